"""The market's LPs, written again with dense matrices and solved by HiGHS. Shares no code with the engine."""

from itertools import combinations

import numpy as np
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components


class DenseGrid:
    def __init__(self, grid, without=()):
        self.lines = [line for line in grid.lines if line.name not in without]
        self.bus = {bus.name: index for index, bus in enumerate(grid.buses)}
        incidence = np.zeros((len(self.lines), len(self.bus)))
        for row, line in zip(incidence, self.lines, strict=True):
            row[self.bus[line.from_bus]], row[self.bus[line.to_bus]] = 1, -1
        _, self.island = connected_components(np.abs(incidence.T) @ np.abs(incidence))
        self.members = [np.flatnonzero(self.island == each) for each in np.unique(self.island)]
        chosen = self.bus.get(grid.reference_bus, -1)
        self.references = [chosen if chosen in inside else inside[0] for inside in self.members]
        rest = np.setdiff1d(np.arange(len(self.bus)), self.references)
        susceptance = np.array([1 / line.reactance_pu for line in self.lines])
        branch = susceptance[:, None] * incidence
        self.ptdf = np.zeros_like(incidence)
        self.ptdf[:, rest] = branch[:, rest] @ np.linalg.inv((incidence.T @ branch)[np.ix_(rest, rest)])
        shift = susceptance * np.radians([line.phase_shift_deg for line in self.lines]) * grid.base_mva
        self.base = np.array([bus.base_injection_mw for bus in grid.buses])
        self.base_flow = self.ptdf @ (self.base + incidence.T @ shift) - shift
        self.limit = np.array([1e9 if line.limit_mw is None else line.limit_mw for line in self.lines])
        self.emergency = np.array(
            [x.emergency_limit_mw or y for x, y in zip(self.lines, self.limit, strict=True)]
        )

    def at(self, bids):
        """[bus, bid]"""
        return np.eye(len(self.bus))[:, [self.bus.get(bid.bus, 0) for bid in bids]]


class Auction:
    """One class's auction from the flows in place."""

    def __init__(self, rules, grid, bids, quantity, flow):
        dense = DenseGrid(grid)
        sign = np.array([1.0 if bid.side == "sell" else -1.0 for bid in bids])
        injection = dense.at(bids) * sign
        resistance = np.array([line.resistance_pu for line in grid.lines])
        loss = (2 * resistance * flow / grid.base_mva) @ dense.ptdf * (grid.losses == "marginal")
        usage = (np.array([line.usage_price for line in grid.lines]) * np.sign(flow.round(6))) @ dense.ptdf
        self.usage = usage @ injection
        self.cost = np.array([bid.price for bid in bids]) * sign + self.usage + rules.fee
        self.balance = np.array(
            [((1 - loss) * (dense.island == i)) @ injection for i in np.unique(dense.island)]
        )
        self.flows = dense.ptdf @ injection
        self.room = np.maximum(np.concatenate([dense.limit - flow, dense.limit + flow]), 0)
        self.bounds = [(0, q) for q in quantity]

    def solve(self, cost=None, at_most=None):
        rows, room = np.vstack([self.flows, -self.flows]), self.room
        if at_most is not None:
            rows, room = np.vstack([rows, self.cost]), np.append(room, at_most)
        cost = self.cost if cost is None else cost
        found = linprog(cost, rows, room, self.balance, np.zeros(len(self.balance)), self.bounds)
        assert found.status == 0
        return found


class Remedial:
    """One contingency's LP on the rebuilt grid. `awards` is [class, bid]."""

    def __init__(self, grid, book, awards, lines=(), seller=None):
        lost = seller if isinstance(seller, set) else {seller}
        intact, dense = DenseGrid(grid), DenseGrid(grid, lines)
        bids, offers = book.bids, [each for each in book.contingency_bids if each.participant not in lost]
        at, sells = dense.at(bids), np.array([bid.side == "sell" for bid in bids])
        sold, self.bought = awards.sum(axis=0) * sells, (awards * ~sells) @ at.T
        for inside in (at[members].any(axis=0) for members in intact.members):
            if sold[inside].sum() > 0:
                sold[inside] *= (awards * ~sells)[:, inside].sum() / sold[inside].sum()
        sales = at @ (sold * [bid.participant not in lost for bid in bids])
        traded = sales - self.bought.sum(axis=0)

        # Variables: contingency bids, take-back by bus, curtailment by class and bus.
        eye, classes = np.eye(len(sales)), len(awards)
        kinds = np.array(
            [each.action for each in offers] + ["back"] * len(eye) + ["cut"] * (classes * len(eye))
        )
        place = np.hstack([dense.at(offers), *[eye] * (1 + classes)])
        lowers = np.isin(kinds, ["reserve_down", "back"])
        injection = place * np.where(lowers, -1, 1)
        self.upper = np.concatenate([[each.quantity_mw for each in offers], sales, self.bought.ravel()])
        self.equal = np.array([injection[inside].sum(axis=0) for inside in dense.members])
        self.equal_to = np.array([-traded[inside].sum() for inside in dense.members])
        flows, flow = dense.ptdf @ injection, dense.base_flow + dense.ptdf @ traded
        self.rows = np.vstack([flows, -flows, place * np.isin(kinds, ["shed", "cut"]), place * lowers])
        room = [self.bought.sum(axis=0) + np.maximum(-dense.base, 0), sales + np.maximum(dense.base, 0)]
        # No set of bidders may shed or turn down more than their own awards at a bus, and its base injection.
        own = {
            "shed": awards.sum(axis=0) * ~sells,
            "reserve_down": sold * [b.participant not in lost for b in bids],
        }
        for (action, held), base in zip(own.items(), (-dense.base, dense.base), strict=True):
            for bus in range(len(eye)):
                here = [i for i, each in enumerate(offers) if each.action == action and place[bus, i]]
                names = sorted({offers[i].participant for i in here})
                for group in (g for size in range(len(names)) for g in combinations(names, size + 1)):
                    row = np.isin(np.arange(len(kinds)), [i for i in here if offers[i].participant in group])
                    self.rows = np.vstack([self.rows, row])
                    room.append(
                        [at[bus] @ (held * [b.participant in group for b in bids]) + max(base[bus], 0)]
                    )
        self.room = np.concatenate([dense.emergency - flow, dense.emergency + flow, *room])

        self.cut = np.flatnonzero(kinds == "cut").reshape(classes, -1)
        price = np.zeros(len(kinds))
        price[: len(offers)] = [each.price for each in offers]
        levels = [np.isin(np.arange(len(kinds)), each) * 1.0 for each in self.cut[::-1]]
        self.unsecurable = self.minimise(price) is None
        if self.unsecurable:
            self.upper[: len(offers)] = 0
            eased = [np.maximum(dense.emergency, s * dense.base_flow) - s * flow for s in (1, -1)]
            self.room = np.concatenate([*eased, *room])
        self.optimum = [self.hold(objective) for objective in [*levels, (kinds == "back") * 1.0, price]]

    def minimise(self, cost):
        bounds = [(0, upper) for upper in self.upper]
        found = linprog(
            cost, self.rows, self.room + 1e-9, self.equal, self.equal_to, bounds, options={"presolve": False}
        )
        return found.fun if found.status == 0 else None

    def hold(self, objective):
        """Minimise, and keep later solves at this optimum."""
        best = self.minimise(objective)
        self.rows, self.room = np.vstack([self.rows, objective]), np.append(self.room, best + 1e-7)
        return best

    def least_worst_share(self, place):
        """Among the best plans, the least that the class's most curtailed bus can lose."""
        caps = np.zeros((len(self.cut[place]), len(self.upper) + 1))
        caps[np.arange(len(caps)), self.cut[place]], caps[:, -1] = 1, -self.bought[place]
        rows = np.vstack([np.pad(self.rows, ((0, 0), (0, 1))), caps])
        room, equal = np.pad(self.room + 1e-7, (0, len(caps))), np.pad(self.equal, ((0, 0), (0, 1)))
        bounds = [(0, upper) for upper in self.upper] + [(0, None)]
        return linprog(
            np.eye(len(bounds))[-1], rows, room, equal, self.equal_to, bounds, options={"presolve": False}
        ).fun


def class_awards(result, book):
    """[class, bid], from a published result."""
    return np.array(
        [
            [each.awards.get(b.participant, {}).get(b.id, 0.0) for b in book.bids]
            for each in result.classes.values()
        ]
    )
