"""One cleared period, put together from the operator's events."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

import msgspec
from msgspec import UNSET

from gridclear.engine.model.bids import AnyBid, Bid, ContingencyBid, RegisteredUnit
from gridclear.engine.model.register import Register
from gridclear.engine.model.results import ClassResult, Result
from gridclear.engine.model.setup import Setup
from gridclear.engine.model.times import iso
from gridclear.replay.history.loading import Loading, binding_lines, loadings
from gridclear.replay.history.paid import mean_paid
from gridclear.replay.history.risk import BuyerRisk, Risk, any_examined, buyer_risk, risks_of

RawEvent = Mapping[str, Any]  # as it was sent, so that types of a later release pass through


class Entry(NamedTuple):
    """One bid's part in a step."""

    bid: Bid
    mw: float  # the change in its award
    energy: float
    remedial_share: float


class Step(NamedTuple):
    class_name: str
    number: int  # from 1 in each class
    volume_mw: float
    price: float
    welfare: float
    remedial_cost: float
    ended_by: str  # bid, line or cut_back
    ended_bid: Bid | None
    ended_at: str  # the line or the contingency
    entries: list[Entry]


@dataclass(frozen=True)
class ClearedPeriod:
    setup: Setup  # in force as its gate closed
    result: Result
    events: list[RawEvent]

    @classmethod
    def of(cls, setup: Setup, events: Iterable[RawEvent]) -> "ClearedPeriod":
        """From one period's events, which include its `result`."""
        events = list(events)
        result = next(event["result"] for event in events if event["type"] == "result")
        return cls(setup, msgspec.convert(result, Result), [e for e in events if e["type"] != "result"])

    @property
    def start(self) -> datetime:
        return self.result.period

    @cached_property
    def name(self) -> str:
        return iso(self.start)

    @property
    def is_joint(self) -> bool:
        return self.setup.rules.mechanism == "joint"

    @property
    def details(self) -> Mapping[str, Any]:
        return self.result.details or {}

    def of_type(self, event_type: str) -> Iterator[RawEvent]:
        return (event for event in self.events if event["type"] == event_type)

    @cached_property
    def bids(self) -> list[Bid]:
        return msgspec.convert([row for part in self.of_type("book") for row in part["bids"]], list[Bid])

    @cached_property
    def contingency_bids(self) -> list[ContingencyBid]:
        rows = [row for part in self.of_type("book") for row in part["contingency_bids"]]
        return msgspec.convert(rows, list[ContingencyBid])

    @cached_property
    def steps(self) -> list[Step]:
        """In clearing order. Only the traced and the joint market have any."""
        steps: dict[tuple[str, int], Step] = {}
        for batch in self.of_type("trace"):
            name, bids = batch["class"], self.bids
            columns = ("step", "volume_mw", "price", "welfare", "remedial_cost", "ended_by")
            for row in _rows(batch["steps"], *columns, "ended_bid", "ended_at"):
                number, volume_mw, price, welfare, cost, ended_by, place, ended_at = row
                ended_bid = bids[place] if place >= 0 else None
                steps[name, number] = Step(
                    name, number, volume_mw, price, welfare, cost, ended_by, ended_bid, ended_at, []
                )
            for number, place, *moved in _rows(
                batch["entries"], "step", "bid", "mw", "energy", "remedial_share"
            ):
                steps[name, number].entries.append(Entry(bids[place], *moved))
        return list(steps.values())

    @cached_property
    def bids_of(self) -> dict[str, list[Bid]]:
        bids: dict[str, list[Bid]] = {}
        for bid in self.bids:
            bids.setdefault(bid.participant, []).append(bid)
        return bids

    def contingency_bids_of(self, participant: str) -> list[ContingencyBid]:
        return [bid for bid in self.contingency_bids if bid.participant == participant]

    @cached_property
    def steps_of(self) -> dict[str, list[Step]]:
        """By participant, the steps that moved one of its bids."""
        steps: dict[str, list[Step]] = {}
        for step in self.steps:
            for name in {entry.bid.participant for entry in step.entries}:
                steps.setdefault(name, []).append(step)
        return steps

    @cached_property
    def lines_out(self) -> set[str]:
        """Those that it cleared without."""
        return {line.name for line in self.setup.grid.lines} - self.result.flows.keys()

    @cached_property
    def _register(self) -> Register:
        return Register(self.setup.units)

    def registered(self, bid: AnyBid) -> RegisteredUnit | None:
        return self._register.find(bid)

    def is_barred(self, bid: Bid) -> bool:
        return any(
            bid.id in (part.barred or {}).get(bid.participant, ()) for part in self.result.classes.values()
        )

    def bus_of(self, bid: AnyBid) -> str:
        return self.setup.grid.buses[0].name if bid.bus is None else bid.bus

    def buses_of(self, participant: str) -> list[str]:
        own = {self.bus_of(bid) for bid in self.bids_of.get(participant, ())}
        return sorted(own | {self.bus_of(b) for b in self.contingency_bids_of(participant)})

    def loading(self) -> Iterator[Loading]:
        return loadings(self.setup, self.result)

    def binding_after(self, part: ClassResult) -> list[str]:
        return binding_lines(self.setup, self.result, part.binding)

    @cached_property
    def binding(self) -> set[str]:
        """The lines that end the period at their limit."""
        return {line for part in list(self.result.classes.values())[-1:] for line in self.binding_after(part)}

    @cached_property
    def risks(self) -> dict[str, Risk]:
        """By class."""
        rules = self.setup.rules
        bids = self.bids if self.result.remedial.examined is UNSET else ()  # a large book is slow to read
        return risks_of(self.result, rules, any_examined(self.result, rules, bids, self.setup.contingencies))

    def least_ees(self, class_name: str, who: str | None = None) -> float | None:
        """For a participant, its own, as the least may be a rival's. None if it bought nothing there."""
        if who is None:
            return self.risks[class_name].least_ees
        return self.result.classes[class_name].ees.get(who)

    def buyer_risk(self, class_name: str, who: str | None = None) -> BuyerRisk:
        return buyer_risk(self.result.classes[class_name], self.risks[class_name], who)

    def paid(self, class_name: str, who: str | None = None) -> float | None:
        """Where it was not published it comes from everyone's money, and so is not for a participant."""
        part = self.result.classes[class_name]
        if part.paid is not UNSET:
            return part.paid
        if who is not None or not part.volume_mw:
            return None
        if not part.steps:
            return mean_paid(self.setup.rules, self.bids, self.result)
        entries = (entry for step in self.steps if step.class_name == class_name for entry in step.entries)
        energy = math.fsum(entry.energy for entry in entries if entry.bid.side == "buy")
        return round(-energy / (part.volume_mw * self.setup.rules.period_hours), 6) + 0.0


def settled_price(result: Result, bid: AnyBid) -> float | None:
    """In the joint market: a bid's price per MWh, or a contingency bid's per MW and hour held."""
    if result.remedial.hold_prices is UNSET:
        return None
    if isinstance(bid, ContingencyBid):
        return result.remedial.hold_prices[bid.participant][bid.id]
    own = (result.details or {}).get("participants", {}).get(bid.participant, {})
    price: float | None = own.get("prices", {}).get(bid.id)
    return price


def by_period(events: Iterable[RawEvent]) -> dict[str, list[RawEvent]]:
    """One cycle's events, for each period that it cleared."""
    grouped: dict[str, list[RawEvent]] = defaultdict(list)
    for event in events:
        grouped[event.get("period", "")].append(event)
    return {name: own for name, own in grouped.items() if any(event["type"] == "result" for event in own)}


def _rows(table: Mapping[str, list[Any]], *columns: str) -> Iterator[tuple[Any, ...]]:
    return zip(*(table[column] for column in columns), strict=True)
