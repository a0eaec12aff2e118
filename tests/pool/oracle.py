"""The pool in angle form, for SciPy: it shares no code with the engine."""

import numpy as np
from scipy.optimize import linprog


class Oracle:
    """Columns are the bids' MW, then the lines' flows, then the buses' angles."""

    def __init__(self, bids, grid):
        self.bids, self.grid = bids, grid
        bus = {b.name: n for n, b in enumerate(grid.buses)}
        n, lines, buses = len(bids), len(grid.lines), len(bus)
        self.sign = np.array([1.0 if b.side == "sell" else -1.0 for b in bids])
        self.fixed = np.array([b.price is None for b in bids])
        self.rows = np.zeros((buses + lines, n + lines + buses))
        self.rows[[bus[b.bus] for b in bids], range(n)] = self.sign
        for k, line in enumerate(grid.lines):
            a, b = bus[line.from_bus], bus[line.to_bus]
            self.rows[[a, b, buses + k], n + k] = -1, 1, line.reactance_pu
            self.rows[buses + k, [n + lines + a, n + lines + b]] = -1, 1
        self.bounds = [(b.min_quantity_mw, b.quantity_mw) for b in bids]
        self.bounds += [(x.limit_mw and -x.limit_mw, x.limit_mw) for x in grid.lines] + [(None, None)] * buses

    def minimise(self, cost, at_most=(), bounds=None):
        """`at_most` holds pairs: weights by bid, and a bound on their sum."""
        padding = np.zeros(self.rows.shape[1] - len(self.bids))
        weights = [np.append(w, padding) for w, _ in at_most] or None
        limits = [limit for _, limit in at_most] or None
        every = self.bounds if bounds is None else [*bounds, *self.bounds[len(self.bids) :]]
        found = linprog(np.append(cost, padding), weights, limits, self.rows, np.zeros(len(self.rows)), every)
        assert found.status in (0, 2)
        return found.fun if found.status == 0 else None

    def most_served_mw(self):
        """None if the market is infeasible."""
        least = self.minimise(-1.0 * self.fixed)
        return None if least is None else -least

    def carries(self, award_mw):
        return self.minimise(0 * award_mw, bounds=[(mw - 1e-5, mw + 1e-5) for mw in award_mw]) is not None

    def marginal_cost(self, award_mw):
        return self.sign * [(b.price or 0) + b.slope * mw for b, mw in zip(self.bids, award_mw, strict=True)]

    def improvement(self, award_mw, served_mw):
        """Cost is convex, so no dispatch can beat this one by more than its tangent does."""
        cost = self.marginal_cost(award_mw)
        return cost @ award_mw - self.minimise(cost, [(-1.0 * self.fixed, 1e-9 - served_mw)])
