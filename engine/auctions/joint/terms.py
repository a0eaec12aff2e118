"""What each choice costs, and the limits that its own bidder sets on it."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridclear.engine.auctions.pool.curves import Curves, curves_of
from gridclear.engine.auctions.pool.nodal import flow_limits
from gridclear.engine.auctions.ramps import unit_ranges
from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Flags, Floats, Ints
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.units import registered_capacities
from gridclear.engine.reliability.cover import Cover, LinearFigures

_FITS_MW = 1e-7
_OUTBIDS = 0.001


class Floor(NamedTuple):
    """A minimum, a ramp down or a flow that must run. It gives way only if no awards can meet it."""

    name: str
    mw: float  # how far it can give way


class OwnTerms:
    """The variables are the cover's choices, the flows, and then how much of each floor is met."""

    def __init__(self, rules: Rules, cover: Cover, barred: Flags) -> None:
        self._cover = cover
        network, bids = cover.network, cover.bids._replace(quantity_mw=cover.bids.quantity_mw * ~barred)
        self.as_bid = curves_of(network.grid, cover.book.bids)
        self.fixed = self.as_bid.fixed
        self.usage_rate = network.usage_rates(network.base_flow_mw)  # by bus
        self.price = np.where(self.fixed, cover.held_actions.lost_load_price[cover.bid_class], bids.price)
        # By award and not by injection, so a buy's cost is negative.
        cost = bids.sign * (self.price + self.usage_rate[bids.bus]) + rules.fee
        self.curves = Curves(
            bids.bus, cost, self.as_bid.slope, np.zeros(len(cost)), bids.quantity_mw, self.fixed
        )
        self.hold_price = np.array([hold.bid.hold_price for hold in cover.holds], float)
        self._hold_mw = np.array([hold.bid.quantity_mw * (hold.backing != ()) for hold in cover.holds], float)
        self._least_mw = np.array([bid.min_quantity_mw for bid in cover.book.bids], float) * ~(
            self.fixed | barred
        )

        self.first_floor = cover.choices + network.lines
        self.floors: list[Floor] = []
        self._rows = LinearFigures()  # each must stay at or below zero
        self._limit_holds()
        self._limit_units(rules)
        least_flow_mw, most_flow_mw = self._limit_lines()
        self.count = self.first_floor + len(self.floors)
        self.rows = self._rows.matrix(self.count)
        self.row_limit_mw = -np.array(self._rows.constant)
        floor_mw = np.array([floor.mw for floor in self.floors], float)
        self.cost = np.concatenate([cost, self.hold_price, np.zeros(self.count - cover.first_dc)])
        self.lower = np.concatenate([np.zeros(cover.first_dc), least_flow_mw, np.zeros(len(floor_mw))])
        self.upper = np.concatenate([bids.quantity_mw, self._hold_mw, most_flow_mw, floor_mw])
        self.twins = self._find_twins()
        # With its premium, fixed demand of any class outbids the cap. A floor outbids that by far.
        lost_load = cover.held_actions.lost_load_price
        premium = max(rules.price_cap - lost_load[0], 0.0) + 2 * rules.fee + _OUTBIDS
        self.most_price = float(lost_load[-1] + premium)  # that fixed demand can be made to pay
        self.premiums = premium, 3 * max(self.most_price, -rules.price_floor)

    def _limit_holds(self) -> None:
        cover = self._cover
        on_backing, of_bid = defaultdict(list), defaultdict(list)
        for choice, hold in enumerate(cover.holds, cover.first_hold):
            of_bid[hold.origin].append(choice)
            if hold.backing:
                on_backing[hold.backing].append(choice)
        for backing, held in on_backing.items():
            self._rows.add([*((choice, 1.0) for choice in held), *((bid, -1.0) for bid in backing)])
        for origin, parts in of_bid.items():
            if len(parts) > 1:
                self._at_most(parts, cover.book.contingency_bids[origin].quantity_mw)
        for unit in registered_capacities(cover.book):
            self._at_most([*unit.bids, *(of_bid[origin][0] for origin in unit.reserves)], unit.capacity_mw)

    def _limit_units(self, rules: Rules) -> None:
        book = self._cover.book
        for index in np.flatnonzero(self._least_mw).tolist():
            bid = book.bids[index]
            name = f"the minimum of bid {bid.id!r} of {bid.participant!r}"
            self._floor(Floor(name, bid.min_quantity_mw), [(index, 1.0)])
        for unit in unit_ranges(book, rules.period_hours, None):
            self._at_most(unit.bids, unit.high_mw)
            if unit.low_mw > 0:
                floor = Floor(f"the ramp down of {unit.name}", unit.low_mw)
                self._floor(floor, [(bid, 1.0) for bid in unit.bids])

    def _limit_lines(self) -> tuple[Floats, Floats]:
        """The least and the most flow of the DC lines, then of the rest. No trade at all is within them."""
        cover, network, dc = self._cover, self._cover.network, self._cover.network.dc
        names = cover.dc_names + network.line_names
        idle_mw = np.append(np.zeros(len(dc.place)), network.base_flow_mw)
        lower_mw, upper_mw = flow_limits(network)
        lower_mw = np.append(np.maximum(dc.lower_mw, -cover.far_mw), lower_mw)
        upper_mw = np.append(np.minimum(dc.upper_mw, cover.far_mw), upper_mw)
        for sign, short_mw in ((1.0, lower_mw - idle_mw), (-1.0, idle_mw - upper_mw)):
            for line in np.flatnonzero(short_mw > 0).tolist():
                floor = Floor(f"the limit of line {names[line]!r}", short_mw[line])
                self._floor(floor, [(cover.first_dc + line, sign)], sign * idle_mw[line])
        return np.minimum(lower_mw, idle_mw), np.maximum(upper_mw, idle_mw)

    def _at_most(self, choices: Sequence[int], most_mw: float) -> None:
        if most_mw < np.inf:
            self._rows.add([(choice, 1.0) for choice in choices], -most_mw)

    def _floor(self, floor: Floor, terms: Sequence[tuple[int, float]], start_mw: float = 0.0) -> None:
        met = self.first_floor + len(self.floors)
        self._rows.add([(met, 1.0), *((variable, -sign) for variable, sign in terms)], start_mw)
        self.floors.append(floor)

    def _find_twins(self) -> Ints:
        """By bid and hold: a number that is the same for those that the market cannot tell apart."""
        cover, curves, holds = self._cover, self.curves, len(self._cover.holds)
        alone = curves.sloped * np.arange(1, len(curves.price) + 1)
        of_bids = [cover.bid_action, cover.bid_contingency, curves.price + 0.0, curves.fixed, alone]
        reaches = [cover.bid_action[hold.backing[0]] if hold.backing else -1 for hold in cover.holds]
        lost_with = cover.actions.unit[:holds]
        of_holds = [
            -1.0 - cover.action_bus[:holds],
            lost_with,
            self.hold_price,
            cover.reserve_price,
            np.array(reaches),
        ]
        keys = np.vstack([np.column_stack(of_bids), np.column_stack(of_holds)])
        return np.asarray(np.unique(keys, axis=0, return_inverse=True)[1])

    def pro_rata(self, values: Floats) -> Floats:
        """Twins share what they were given, wherever their bidders' own limits allow it."""
        twins, count = self.twins, len(self.twins)
        least_mw = np.minimum(np.append(self._least_mw, np.zeros(len(self._hold_mw))), values[:count])
        room_mw = self.upper[:count] - least_mw
        given_mw, whole_mw = (sum_by(twins, mw, count) for mw in (values[:count] - least_mw, room_mw))
        share = np.divide(given_mw, whole_mw, out=np.zeros(count), where=whole_mw > 0)
        even_mw = least_mw + room_mw * share[twins]
        shares = sum_by(twins, np.abs(even_mw - values[:count]), count) > _FITS_MW
        while shares.any():
            shared = np.append(np.where(shares[twins], even_mw, values[:count]), values[count:])
            broken = self.rows @ shared > np.maximum(self.rows @ values, self.row_limit_mw) + _FITS_MW
            if not broken.any():
                return shared
            shares[twins[(abs(self.rows).T @ broken)[:count] > 0]] = False
        return values
