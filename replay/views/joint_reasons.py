"""Why each bid got its award in the joint market, from its own price and its bidder's own limits.

At the published prices no participant would choose other awards. So a priced bid that is not where its
price puts it was held there by a limit of its own bidder, and nothing of a rival's needs naming.
"""

import math
from collections import defaultdict
from functools import cached_property

from gridclear.engine.grid.network import network_of
from gridclear.engine.market.delivery.in_service import grid_without
from gridclear.engine.model.bids import Bid, Book, ContingencyBid
from gridclear.engine.model.register import Register
from gridclear.engine.model.units import registered_capacities, unit_name
from gridclear.engine.reliability.holds import holds_of
from gridclear.replay.history.period import ClearedPeriod, settled_price
from gridclear.replay.views.spelling import SAME_PRICE, listed, money, mw

_AT_LIMIT_MW = 1e-4
_UNKNOWN = "a limit that the published figures do not show"
_MARGIN = "it is at the margin, where equal bids share pro rata"
_PROMISE = "no more of it could be both supplied and backed against outages for less, as the promise requires"
_FIRST = "Fixed demand comes before every priced bid."
_SHORTAGE = (
    f"{_FIRST} It goes short, the lowest class first, only where the "
    "search finds no supply, grid or way to keep the promise within the limit on its price, or behind a "
    "minimum, a ramp or a flow that must run."
)


class JointReasons:
    """For one participant's bids of more than 0 MW."""

    def __init__(self, period: ClearedPeriod, participant: str) -> None:
        self._period = period
        self._rules = period.setup.rules
        bids, offers = period.bids_of.get(participant, ()), period.contingency_bids_of(participant)
        self._book = Register(period.setup.units).completed_book(
            Book(period.start, tuple(bids), tuple(offers))
        )
        self._award_mw = period.result.awards.get(participant, {})
        self._unserved_mw = period.details.get("unserved", {}).get(participant, {})
        self._held_mw = period.result.remedial.awards.get(participant, {})

    def of_bid(self, bid: Bid) -> str:
        award_mw = self._award_mw[bid.id]
        full = award_mw > bid.quantity_mw - min(_AT_LIMIT_MW, bid.quantity_mw / 2)
        verdict = "Accepted in full." if full else "Accepted in part." if award_mw else "Not accepted."
        if bid.price is None and (short_mw := self._unserved_mw.get(bid.id)):
            verdict = "Accepted in part." if award_mw else "Not accepted."
            return f"{verdict} {mw(short_mw)} MW of it went unserved. {_SHORTAGE}{_also(self._ceilings(bid))}"
        if (price := settled_price(self._period.result, bid)) is None:
            return f"{verdict} Bus {self._period.bus_of(bid)} has no price, as nothing could trade there."
        if bid.price is None:
            return f"Accepted in full. {_FIRST} It settles at {money(price)}."
        stated, gain = self._margin(bid, bid.price + bid.slope * award_mw, price)
        there = f"the {money(price)} that it {'settles' if award_mw else 'would settle'} at"
        if gain < -SAME_PRICE:
            misses = f"{verdict} {stated} is {'above' if bid.side == 'sell' else 'below'} {there}"
            return f"{misses}, but it was kept in by {self._floors(bid)}." if award_mw else f"{misses}."
        if full:
            return f"{verdict} It settles at {money(price)}."
        if gain > SAME_PRICE:
            ceilings = " or ".join(self._ceilings(bid)) or _UNKNOWN
            return f"{verdict} {stated} beats {there}, but it was held back by {ceilings}."
        why = _MARGIN
        if self._is_protected(bid):
            why = f"{_MARGIN}, and {_PROMISE}" if award_mw else _PROMISE
        return f"{verdict} {stated} equals {there}: {why}.{_also(self._ceilings(bid))}"

    def of_contingency_bid(self, bid: ContingencyBid) -> str:
        held_mw = self._held_mw[bid.id]
        price = settled_price(self._period.result, bid) or 0.0
        paid = f"at {money(price)} per MW and hour, and paid its own price for expected use."
        if held_mw > bid.quantity_mw - min(_AT_LIMIT_MW, bid.quantity_mw / 2):
            return f"Held in full {paid}"
        verdict = f"Held in part {paid}" if held_mw else "Not held."
        if self._backing.get(bid.id) == []:
            side = "buy" if bid.action == "shed" else "sell"
            bus = self._period.bus_of(bid)
            return f"{verdict} Its owner has no bid to {side} at bus {bus} that can back it."
        stated = f"Its hold price of {money(bid.hold_price)}"
        worth = f"the {money(price)} that one more MW of it is worth"
        limits = self._hold_ceilings(bid)
        if price < bid.hold_price - SAME_PRICE:
            return f"{verdict} {stated} is above {worth}."
        if price > bid.hold_price + SAME_PRICE:
            ceilings = " or ".join(limits) or _UNKNOWN
            return f"{verdict} {stated} is below {worth}, but it was limited by {ceilings}."
        if price <= SAME_PRICE:
            return f"{verdict} No plan for a contingency needs {'more of ' * bool(held_mw)}it at its price."
        return f"{verdict} {stated} equals {worth}: {_MARGIN}.{_also(limits)}"

    def _margin(self, bid: Bid, own: float, price: float) -> tuple[str, float]:
        """Its own price in words, and what one more MW would gain it."""
        stated = f"Its {'next MW at' if bid.slope else 'price of'} {money(own)}"
        sign = 1 if bid.side == "sell" else -1
        charges = {
            "the fee": self._rules.fee,
            "line usage": sign * self._usage.get(self._period.bus_of(bid), 0.0),
        }
        if named := [f"{name} of {money(amount)}" for name, amount in charges.items() if amount]:
            stated += f" with {listed(named)}"
        return stated, sign * (price - own) - sum(charges.values())

    def _is_protected(self, bid: Bid) -> bool:
        """Whether it is a purchase that some contingency may not curtail."""
        names = [each.name for each in self._rules.class_sequence]
        up_to_own = names[: names.index(bid.class_name or names[0]) + 1] if bid.side == "buy" else []
        details = self._period.details
        return any(
            lowest in up_to_own for lowest in (*details.get("protected", {}).values(), details.get("spared"))
        )

    def _floors(self, bid: Bid) -> str:
        """What can keep a bid in at a loss."""
        floors = []
        if self._award_mw[bid.id] < bid.min_quantity_mw + _AT_LIMIT_MW and bid.min_quantity_mw:
            floors.append(f"its minimum of {mw(bid.min_quantity_mw)} MW")
        if any(each.ramp_down_mw is not None for each in self._unit_bids[bid.side, unit_name(bid)]):
            floors.append("its ramp down")
        if held := self._held_on.get(bid.id):
            floors.append(f"the MW that must stand behind its held {listed(held)}")
        return " or ".join(floors) or _UNKNOWN

    def _ceilings(self, bid: Bid) -> list[str]:
        """The result does not give a unit's MW in the period before, so any ramp may be the cause."""
        ceilings = [self._full_units[bid.id, False]] if (bid.id, False) in self._full_units else []
        if any(each.ramp_up_mw is not None for each in self._unit_bids[bid.side, unit_name(bid)]):
            ceilings.append("its ramp up")
        return ceilings

    def _hold_ceilings(self, bid: ContingencyBid) -> list[str]:
        if bid.action == "reserve_up":
            return [self._full_units[bid.id, True]] if (bid.id, True) in self._full_units else []
        backing = set(self._backing[bid.id])
        behind_mw = math.fsum(self._award_mw[name] for name in backing)
        sharing = (name for name, bids in self._backing.items() if not backing.isdisjoint(bids))
        several_units = len({unit_name(each) for each in self._book.bids if each.id in backing}) > 1
        if (
            math.fsum(self._held_mw[name] for name in sharing) < behind_mw - _AT_LIMIT_MW
            and not several_units
        ):
            return []
        traded = "bought" if bid.action == "shed" else "sold"
        return [f"the {mw(behind_mw)} MW {traded} at bus {self._period.bus_of(bid)} that can stand behind it"]

    @cached_property
    def _unit_bids(self) -> dict[tuple[str, str], list[Bid]]:
        units: dict[tuple[str, str], list[Bid]] = defaultdict(list)
        for bid in self._book.bids:
            units[bid.side, unit_name(bid)].append(bid)
        return units

    @cached_property
    def _full_units(self) -> dict[tuple[str, bool], str]:
        """By id, and whether it is a contingency bid's: its unit's capacity in words, if all is used."""
        full: dict[tuple[str, bool], str] = {}
        for unit in registered_capacities(self._book):
            bids = [self._book.bids[index].id for index in unit.bids]
            reserves = [self._book.contingency_bids[index].id for index in unit.reserves]
            traded_mw = math.fsum(self._award_mw[name] for name in bids)
            held_mw = math.fsum(self._held_mw[name] for name in reserves)
            if traded_mw + held_mw > unit.capacity_mw - _AT_LIMIT_MW:
                words = f"its registered capacity of {mw(unit.capacity_mw)} MW"
                if reserves:
                    words += f" ({mw(traded_mw)} MW sold, {mw(held_mw)} MW held as reserve)"
                full |= {(name, False): words for name in bids} | {(name, True): words for name in reserves}
        return full

    @cached_property
    def _backing(self) -> dict[str, list[str]]:
        """By `reserve_down` or `shed`: the bids whose awards it must stay within."""
        book = self._book
        backing: dict[str, list[str]] = {}
        for hold in holds_of(self._rules, self._period.setup.grid, book):
            if hold.backing is not None:
                backing.setdefault(hold.bid.id, []).extend(book.bids[index].id for index in hold.backing)
        return backing

    @cached_property
    def _held_on(self) -> dict[str, list[str]]:
        """By bid: the contingency bids that are held on it, in words."""
        held = defaultdict(list)
        for offer in self._book.contingency_bids:
            for name in self._backing.get(offer.id, ()) if self._held_mw[offer.id] else ():
                held[name].append(f"{offer.action} bid {offer.id}")
        return held

    @cached_property
    def _usage(self) -> dict[str, float]:
        """By bus: the charge for line usage on a MWh put in."""
        grid = self._period.setup.grid
        if not any(line.usage_price for line in grid.lines):
            return {}
        network = network_of(grid_without(grid, tuple(self._period.lines_out)))
        return dict(zip(network.bus_names, network.usage_rates(network.base_flow_mw).tolist(), strict=True))


def _also(limits: list[str]) -> str:
    return f" It may also have been held back by {' or '.join(limits)}." if limits else ""
