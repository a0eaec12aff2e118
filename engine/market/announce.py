"""A cycle's events in their order: each class's steps, the statements, then the public figures."""

from collections import defaultdict
from collections.abc import Iterator

import msgspec

from engine.market.cycle import Cycle
from engine.market.step_batches import StepBatches
from engine.model import messages
from engine.model.bids import Book
from engine.model.grid import SYSTEM_BUS
from engine.model.messages import Notice, notice
from engine.model.names import slug
from engine.model.results import ClassResult, Result
from engine.model.times import iso
from engine.model.topics import OPERATOR, PUBLIC

BOOK_BATCH = 2000


def announce_cycle(book: Book, cycle: Cycle) -> Iterator[Notice]:
    result = cycle.result
    yield from _book_parts(book)
    batches = StepBatches(book)
    for steps in cycle.steps:
        yield from batches.of_class(steps)
    buses: dict[str, set[str | None]] = defaultdict(set)
    for bids in (book.bids, book.contingency_bids):
        for bid in bids:
            buses[bid.participant].add(bid.bus)
    for name in result.settlements:
        yield notice(slug(name), _statement(result, name, buses[name]))
    yield notice(OPERATOR, messages.FullResult(msgspec.to_builtins(result), period=iso(book.period)))
    summary = _summary(result)
    if not cycle.steps:  # the traced auction's stored events do not have these
        more = {
            "price_low": result.price_low,
            "price_high": result.price_high,
            "unserved_mw": result.unserved,
        }
        summary = msgspec.structs.replace(summary, **{k: v for k, v in more.items() if v is not None})
    yield notice(OPERATOR, summary)
    yield notice(PUBLIC, summary)


def _book_parts(book: Book) -> Iterator[Notice]:
    starts = range(0, max(len(book.bids), len(book.contingency_bids)), BOOK_BATCH)
    for batch, start in enumerate(starts, 1):
        bids = msgspec.to_builtins(book.bids[start : start + BOOK_BATCH])
        offers = msgspec.to_builtins(book.contingency_bids[start : start + BOOK_BATCH])
        yield notice(OPERATOR, messages.BookPart(batch, len(starts), bids, offers, period=iso(book.period)))


def _statement(result: Result, name: str, buses: set[str | None]) -> messages.Statement:
    only_bus = next(iter(result.prices), SYSTEM_BUS.name)
    own = sorted({only_bus if bus is None else bus for bus in buses})
    classes = {
        class_name: messages.ClassStatement(
            part.awards.get(name, {}),
            {bus: part.prices.get(bus) for bus in own},
            part.lolp,
            part.ees.get(name),
        )
        for class_name, part in result.classes.items()
    }
    return messages.Statement(
        period=iso(result.period),
        participant=name,
        awards=result.awards.get(name, {}),
        remedial_awards=result.remedial.awards.get(name, {}),
        classes=classes,
        details=(result.details or {}).get("participants", {}).get(name, msgspec.UNSET),
        **msgspec.structs.asdict(result.settlements[name]),
    )


def _summary(result: Result) -> messages.Cleared:
    return messages.Cleared(
        period=iso(result.period),
        price=result.price,
        volume_mw=round(sum((part.volume_mw for part in result.classes.values()), 0.0), 6),
        classes={name: _class_summary(part) for name, part in result.classes.items()},
        unexamined_probability=result.remedial.unexamined_probability,
    )


def _class_summary(part: ClassResult) -> messages.ClassSummary:
    least_ees = min(part.ees.values(), default=1.0)
    return messages.ClassSummary(
        part.prices, part.volume_mw, part.lolp, part.availability, least_ees, part.rounds > 1, part.binding
    )
