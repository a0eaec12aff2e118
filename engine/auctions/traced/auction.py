"""The traced power auction: sets up the primal simplex, and reads its trace and prices."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridclear.engine.auctions.traced.ties import optimum_is_unique
from gridclear.engine.grid.bids import BidArrays, first_equals, sum_by
from gridclear.engine.grid.compiled import Flags, Floats, Ints
from gridclear.engine.grid.lanes import LANES
from gridclear.engine.grid.network import Network
from gridclear.engine.lp.prices import PriceRange, closed_range
from gridclear.engine.model.errors import ClearingError
from gridclear.engine.model.rules import Rules
from gridclear.engine.settlement.trace import AT_BOUND_MW, ShadowPrices, Trace, Transfer
from gridclear.engine.simplex.basis import BASIC, OPTIMAL, OUT_OF_ROOM, Basis, Rows, new_basis, new_rows
from gridclear.engine.simplex.merit import Columns, Merit, new_merit
from gridclear.engine.simplex.primal import IDLE_PIVOTS_BEFORE_BLAND, Ray, new_undo, trace_auction
from gridclear.engine.simplex.watch import STRETCH, StepLog, new_step_log, new_watch

_FIRST_ROWS = 264  # room for watched lines; a trace that needs more starts again with more


class _KernelState(NamedTuple):
    merit: Merit
    basis: Basis
    rows: Rows
    steps: StepLog


class TracedAuction:
    """The auction of one class, from the flows that the earlier classes left."""

    def __init__(self, network: Network, rules: Rules, flow_mw: Floats) -> None:
        self._network, self._rules = network, rules
        self._delivered = 1 - network.loss_factors(flow_mw)
        self._usage_rate = network.usage_rates(flow_mw)
        # A line that is over its limit may not get worse, so trading nothing is always feasible.
        self._lower_mw = np.minimum(-network.reverse_limit_mw - flow_mw, 0.0)
        self._upper_mw = np.maximum(network.limit_mw - flow_mw, 0.0)
        if self._delivered.min() < 0.01:
            bus = network.bus_names[self._delivered.argmin()]
            raise ClearingError(f"bus {bus!r} would lose all that it injects: are resistances per unit?")

    def run(self, bids: BidArrays, transfers: Sequence[Transfer] = (), alone: Flags | None = None) -> Trace:
        """Clear the bids. Those flagged `alone` do not share a column with their equals."""
        order, ordered, bid_start = _sort_bids(bids, self._rules.fee, alone)
        merged, share = _merge_equals(ordered, bid_start)
        columns, node_bus = self._kernel_columns(merged, order[bid_start[:-1]])
        islands, opening = self._opening_columns(columns, merged)
        solved = self._solve(columns, node_bus, islands, opening, transfers)

        steps, rows = solved.steps, solved.rows
        count = steps.used[0]
        return Trace(
            columns=merged,
            bid=order,
            bid_start=bid_start,
            share=share,
            usage_rate=self._usage_rate,
            start=steps.start[: count + 1].copy(),
            column=steps.column[: steps.start[count]].copy(),
            change_mw=steps.change_mw[: steps.start[count]].copy(),
            ended_by=steps.ended_by[:count].copy(),
            row_line=rows.line[: rows.used[0]].copy(),
            row_contingency={len(islands) + i: transfer.contingency for i, transfer in enumerate(transfers)},
            prices=self._prices(columns, merged, solved, islands, transfers),
            unique=optimum_is_unique(columns, solved.merit, solved.basis, rows),
        )

    def end_early(self, trace: Trace, steps: int, bids: BidArrays, transfers: Sequence[Transfer]) -> Trace:
        """The trace up to a step, priced with each bid capped at its award."""
        awarded = bids._replace(quantity_mw=trace.awards_mw(len(bids.bus), steps))
        return replace(trace.until(steps), prices=self.run(awarded, transfers).prices)

    def _kernel_columns(self, merged: BidArrays, priority: Ints) -> tuple[Columns, Ints]:
        """The kernel sees only the buses that have bids, and calls them nodes."""
        node_start = _run_starts(merged.bus[1:] != merged.bus[:-1], len(merged.bus))
        node_bus = merged.bus[node_start[:-1]]
        columns = Columns(
            node_start=node_start,
            node=np.repeat(np.arange(len(node_bus)), np.diff(node_start)),
            cost=merged.price + (self._rules.fee * merged.sign if self._rules.fee else 0.0),
            low=merged.quantity_mw * (merged.sells - 1.0),
            high=merged.quantity_mw * merged.sells,
            priority=priority,
            usage_rate=self._usage_rate[node_bus],
            largest_usage_rate=float(np.abs(self._usage_rate).max()),
        )
        return columns, node_bus

    def _opening_columns(self, columns: Columns, merged: BidArrays) -> tuple[Ints, list[int]]:
        """The islands that have bids, and the highest buy bid of each, or else its lowest offer."""
        start = columns.node_start
        island = self._network.island[merged.bus[start[:-1]]]
        islands, opening = np.flatnonzero(np.bincount(island)), []
        # Costs rise within a node, so its last buy is its highest. With none, this lands before it.
        last_buy = np.maximum.accumulate(np.arange(1, len(merged.bus) + 1) * ~merged.sells)[start[1:] - 1] - 1
        buys = last_buy >= start[:-1]
        for inside in (island == each for each in islands):
            best = last_buy[inside & buys] if (inside & buys).any() else start[:-1][inside]
            merit = np.lexsort(
                [columns.priority[best], np.where(merged.sells[best], 1, -1) * columns.cost[best]]
            )
            opening.append(int(best[merit[0]]))
        return islands, opening

    def _solve(
        self,
        columns: Columns,
        node_bus: Ints,
        islands: Ints,
        opening: list[int],
        transfers: Sequence[Transfer],
    ) -> _KernelState:
        network, balances = self._network, len(islands)
        fixed = balances + len(transfers)
        most_rows = fixed + network.lines + 1
        for room in (1, 4, 16, 64, 256):
            capacity = min(fixed + room * _FIRST_ROWS, most_rows)
            rows = new_rows(capacity, len(node_bus))
            basis = new_basis(capacity)
            merit = new_merit(columns, capacity)
            rows.used[0], basis.size[0] = fixed, balances
            rows.coefficient[:balances] = (network.island[node_bus] == islands[:, None]) * self._delivered[
                node_bus
            ]
            rows.slot[:balances] = basis.row[:balances] = np.arange(balances)
            basis.column[:balances] = opening
            basis.node[:balances] = columns.node[opening]
            merit.status[opening] = BASIC
            for row, transfer in enumerate(transfers, balances):
                rows.coefficient[row] = transfer.coefficient[node_bus]
                rows.lower[row], rows.upper[row] = -np.inf, transfer.limit_mw
            watch = new_watch(network.factor, node_bus, self._lower_mw, self._upper_mw, capacity)
            most_steps = room * (2 * len(columns.cost) + 4 * STRETCH)
            steps = new_step_log(most_steps, most_steps * min(capacity, 32) + STRETCH * capacity)
            ray = Ray(np.zeros(capacity), np.zeros(capacity + LANES))
            undo = new_undo(new_basis(capacity))
            status = trace_auction(
                network.factor, columns, merit, basis, rows, watch, ray, undo, steps, IDLE_PIVOTS_BEFORE_BLAND
            )
            if status == OPTIMAL:
                return _KernelState(merit, basis, rows, steps)
            if status != OUT_OF_ROOM:
                break
        raise ClearingError("the auction did not reach its optimum within the limit on pivots")

    def _prices(
        self,
        columns: Columns,
        merged: BidArrays,
        solved: _KernelState,
        islands: Ints,
        transfers: Sequence[Transfer],
    ) -> ShadowPrices:
        network = self._network
        size = solved.basis.size[0]
        count = solved.rows.used[0]
        fixed = len(islands) + len(transfers)
        dual = np.zeros(count)
        dual[solved.basis.row[:size]] = solved.merit.dual[:size]
        dual[len(islands) :] *= np.abs(dual[len(islands) :]) > solved.merit.tolerance[0]
        congestion = network.weighted_shift_factors(
            sum_by(solved.rows.line[fixed:count], dual[fixed:], network.lines)
        )
        for transfer, value in zip(transfers, dual[len(islands) : fixed], strict=True):
            congestion += value * transfer.coefficient
        balance = np.full(network.islands, np.nan)
        balance[islands] = dual[: len(islands)]
        shadow = balance[network.island] * self._delivered + congestion

        varies = (congestion != 0) | (self._delivered != 1) | (self._usage_rate != 0)
        uniform = ~np.isnan(balance) & (np.bincount(network.island, varies) == 0)
        low, high = np.where(uniform, self._price_ranges(columns, merged, solved), np.nan)
        ruled = PriceRange(low, high).chosen(self._rules.price_rule)
        shadow = np.where(uniform[network.island], ruled[network.island], shadow)
        return ShadowPrices(shadow, low[network.island], high[network.island])

    def _price_ranges(self, columns: Columns, merged: BidArrays, solved: _KernelState) -> PriceRange:
        """By island: the dearest injection that could fall, and the cheapest that could rise."""
        network, size = self._network, solved.basis.size[0]
        low = np.full(network.islands, -np.inf)
        high = np.full(network.islands, np.inf)
        node_island = network.island[merged.bus[columns.node_start[:-1]]]
        np.maximum.at(low, node_island, solved.merit.falling_cost[: len(node_island)])
        np.minimum.at(high, node_island, solved.merit.rising_cost[: len(node_island)])
        basic = solved.basis.column[:size]
        value = solved.basis.value[:size]
        falls = basic[value > columns.low[basic] + AT_BOUND_MW]
        rises = basic[value < columns.high[basic] - AT_BOUND_MW]
        np.maximum.at(low, network.island[merged.bus[falls]], columns.cost[falls])
        np.minimum.at(high, network.island[merged.bus[rises]], columns.cost[rises])
        return closed_range(low, high)


def _sort_bids(bids: BidArrays, fee: float, alone: Flags | None) -> tuple[Ints, BidArrays, Ints]:
    """The bids with MW to offer, by bus and cost: their indices, themselves, and where equal ones start."""
    live = np.flatnonzero(bids.quantity_mw > 0)
    cost = bids.price + fee * bids.sign if fee else bids.price
    cost = cost[live] if len(live) < len(cost) else cost
    order, close = _roughly_sorted(cost)
    if len(close):
        tied = order[close]
        keys = [bids.sells[live[tied]], cost[tied]]
        order[close] = tied[
            np.lexsort(keys if alone is None else [_column_order(live, bids, alone)[tied], *keys])
        ]
    if len(live) < len(bids.bus):
        order = live[order]
    bus = bids.bus[: len(order)]
    if last_bus := bids.bus.max(initial=0):  # small integers sort by radix
        order = order[np.argsort(bids.bus.astype(np.min_scalar_type(last_bus))[order], kind="stable")]
        bus = bids.bus[order]
    sells = bids.sells[order]
    price = bids.price[order]
    differs = (bus[1:] != bus[:-1]) | (sells[1:] != sells[:-1]) | (price[1:] != price[:-1])
    if alone is not None:
        differs |= alone[order[1:]] | alone[order[:-1]]
    ordered = BidArrays(bus, sells, price, bids.quantity_mw[order])
    return order, ordered, _run_starts(differs, len(live))


def _merge_equals(ordered: BidArrays, bid_start: Ints) -> tuple[BidArrays, Floats]:
    """One column for each run of equal bids, and each bid's share of its column."""
    first, quantity_mw = bid_start[:-1], ordered.quantity_mw
    if len(first) == len(quantity_mw):
        return ordered, np.ones(len(first))
    column_of = np.repeat(np.arange(len(first)), np.diff(bid_start))
    whole_mw = sum_by(column_of, quantity_mw, len(first))
    merged = BidArrays(ordered.bus[first], ordered.sells[first], ordered.price[first], whole_mw)
    return merged, quantity_mw / whole_mw[column_of]


def _roughly_sorted(values: Floats) -> tuple[Ints, Ints]:
    """The order by all but the last bits, and the places in it of those that this leaves tied.

    Each value's index takes the place of those bits, since NumPy sorts integers far faster than it argsorts.
    """
    index_bits = (1 << len(values).bit_length()) - 1
    keys = (values + 0.0).view(np.int64)
    keys ^= (keys >> 63) & np.iinfo(np.int64).max  # negative floats order backwards
    keys &= ~index_bits
    keys |= np.arange(len(keys))
    keys.sort()
    order = keys & index_bits
    keys -= order
    is_close = np.zeros(len(keys), bool)
    is_close[1:] = keys[1:] == keys[:-1]
    is_close[:-1] |= is_close[1:]
    return order, np.flatnonzero(is_close)


def _column_order(live: Ints, bids: BidArrays, alone: Flags) -> Ints:
    """The journal position of each bid's column: its own, or that of the first of its equals."""
    keys = bids.bus, bids.sells, bids.price, alone * np.arange(1, len(alone) + 1)
    position = first_equals([key[live] for key in keys])
    return np.where(bids.sells[live], position, -position)  # purchases are taken from the top down


def _run_starts(differs: Flags, length: int) -> Ints:
    is_edge = np.ones(length + 1, bool)
    is_edge[1:-1] = differs
    return np.flatnonzero(is_edge)
