"""One cleared period, put together from the operator's events."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

import msgspec

from gridclear.engine.model.bids import AnyBid, Bid, ContingencyBid
from gridclear.engine.model.results import Result
from gridclear.engine.model.setup import Setup
from gridclear.engine.model.times import iso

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
        """In clearing order. Only the traced auction has any."""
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

    def bus_of(self, bid: AnyBid) -> str:
        return self.setup.grid.buses[0].name if bid.bus is None else bid.bus

    def buses_of(self, participant: str) -> list[str]:
        own = {self.bus_of(bid) for bid in self.bids_of.get(participant, ())}
        return sorted(own | {self.bus_of(b) for b in self.contingency_bids if b.participant == participant})

    def loading(self) -> Iterator["Loading"]:
        for line in self.setup.grid.lines:
            flow_mw = self.result.flows.get(line.name, 0.0)
            yield Loading(line.name, line.from_bus, line.to_bus, flow_mw, line.limit_for(flow_mw))

    @cached_property
    def binding(self) -> set[str]:
        """The lines that end the period at their limit."""
        return {line for part in list(self.result.classes.values())[-1:] for line in part.binding}


class Loading(NamedTuple):
    line: str
    from_bus: str
    to_bus: str
    flow_mw: float
    limit_mw: float | None

    @property
    def share(self) -> float | None:
        return round(abs(self.flow_mw) / self.limit_mw, 6) if self.limit_mw else None


def by_period(events: Iterable[RawEvent]) -> dict[str, list[RawEvent]]:
    """One cycle's events, for each period that it cleared."""
    grouped: dict[str, list[RawEvent]] = defaultdict(list)
    for event in events:
        grouped[event.get("period", "")].append(event)
    return {name: own for name, own in grouped.items() if any(event["type"] == "result" for event in own)}


def _rows(table: Mapping[str, list[Any]], *columns: str) -> Iterator[tuple[Any, ...]]:
    return zip(*(table[column] for column in columns), strict=True)
