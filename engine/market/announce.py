"""A cycle's events in their order: each class's steps, the statements, then the public figures."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import msgspec

from gridclear.engine.market.cycle import Cycle
from gridclear.engine.market.step_batches import StepBatches
from gridclear.engine.model import messages
from gridclear.engine.model.bids import Book
from gridclear.engine.model.grid import SYSTEM_BUS
from gridclear.engine.model.messages import Addressed, Notice, notices_of
from gridclear.engine.model.names import slug
from gridclear.engine.model.results import BuyerFigures, ClassResult, Result, buyer_figures
from gridclear.engine.model.revisions import Change
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.times import iso
from gridclear.engine.model.topics import OPERATOR, PUBLIC

BOOK_BATCH = 2000


def announce_cycle(rules: Rules, book: Book, cycle: Cycle) -> list[Notice]:
    return notices_of(_events(rules, book, cycle), rules.revision)


def _events(rules: Rules, book: Book, cycle: Cycle) -> Iterator[Addressed]:
    result = cycle.result
    yield from _book_parts(book)
    batches = StepBatches(book)
    for steps in cycle.steps:
        yield from batches.of_class(steps)
    buses: dict[str, set[str | None]] = defaultdict(set)
    for bid in book.all_bids:
        buses[bid.participant].add(bid.bus)
    period = iso(result.period)
    for name in result.settlements:
        yield slug(name), _statement(result, period, name, buses[name])
    yield OPERATOR, messages.FullResult(msgspec.to_builtins(result), period=period)
    summary = _summary(rules, result)
    yield from ((party, summary) for party in (OPERATOR, PUBLIC))


def _book_parts(book: Book) -> Iterator[Addressed]:
    starts = range(0, max(len(book.bids), len(book.contingency_bids)), BOOK_BATCH)
    for batch, start in enumerate(starts, 1):
        bids = msgspec.to_builtins(book.bids[start : start + BOOK_BATCH])
        contingency_bids = msgspec.to_builtins(book.contingency_bids[start : start + BOOK_BATCH])
        yield OPERATOR, messages.BookPart(batch, len(starts), bids, contingency_bids, period=iso(book.period))


def _statement(result: Result, period: str, name: str, buses: set[str | None]) -> messages.Statement:
    only_bus = next(iter(result.prices), SYSTEM_BUS.name)
    own = sorted({only_bus if bus is None else bus for bus in buses})
    classes = {
        class_name: messages.ClassStatement(
            part.awards.get(name, {}),
            {bus: part.prices.get(bus) for bus in own},
            part.lolp,
            part.ees.get(name),
            **_shared_figures(part),
            **_own_figures(part, name),
            barred=(part.barred or {}).get(name, msgspec.UNSET),
        )
        for class_name, part in result.classes.items()
    }
    return messages.Statement(
        period=period,
        participant=name,
        awards=result.awards.get(name, {}),
        remedial_awards=result.remedial.awards.get(name, {}),
        hold_prices=prices
        if (prices := result.remedial.hold_prices) is msgspec.UNSET
        else prices.get(name, {}),
        classes=classes,
        details=(result.details or {}).get("participants", {}).get(name, msgspec.UNSET),
        **msgspec.structs.asdict(result.settlements[name]),
    )


def _summary(rules: Rules, result: Result) -> messages.Cleared:
    optional: dict[str, Any] = {
        "price_low": result.price_low,
        "price_high": result.price_high,
        "unserved_mw": result.unserved,
    }
    if rules.mechanism == "traced" and not rules.has(Change.PUBLIC_PRICE_RANGE):
        optional = {}
    return messages.Cleared(
        period=iso(result.period),
        price=result.price,
        volume_mw=round(sum((part.volume_mw for part in result.classes.values()), 0.0), 6),
        classes={name: _class_summary(rules, name, part) for name, part in result.classes.items()},
        unexamined_probability=result.remedial.unexamined_probability,
        examined=result.remedial.examined,
        states_planned=result.remedial.states_planned,
        states_sampled=result.remedial.states_sampled,
        gap=msgspec.UNSET if result.gap is None else result.gap,
        **{key: value for key, value in optional.items() if value is not None},
    )


def _class_summary(rules: Rules, name: str, part: ClassResult) -> messages.ClassSummary:
    promised = rules.class_named(name)
    return messages.ClassSummary(
        part.prices,
        part.volume_mw,
        part.lolp,
        part.availability,
        min(part.ees.values(), default=1.0),
        part.rounds > 1,
        part.binding,
        promise=messages.Promise(promised.availability, promised.ees, rules.reliability.each_buyer),
        states_needed=part.states_needed,
        **_shared_figures(part),
        **buyer_figures(part)._asdict(),
    )


def _shared_figures(part: ClassResult) -> dict[str, Any]:
    return {"paid": part.paid, "lolp_high": part.lolp_high, "proven": part.proven}


def _own_figures(part: ClassResult, name: str) -> dict[str, Any]:
    return buyer_figures(part, name)._asdict() if name in part.ees else dict.fromkeys(BuyerFigures._fields)
