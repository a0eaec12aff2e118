"""Tidy tables of what happened around the cycles: rejections, outages, instructions and bills."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from gridclear.engine.model.names import slug
from gridclear.engine.model.times import iso
from gridclear.engine.model.topics import OPERATOR
from gridclear.replay.history.invoices import INVOICE_COLUMNS, LINE_COLUMNS, invoice_rows, line_rows
from gridclear.replay.history.stored import History
from gridclear.replay.history.tables import Row

BILL_ITEMS = ("compensation", "penalty", "net")
_PERFORMANCE = (
    *("role", "class", "contracted_mwh", "undelivered_mwh"),
    *("availability", "promised_availability", "ees", "promised_ees", "amount"),
)


class Listing(NamedTuple):
    name: str
    columns: tuple[str, ...]
    rows: Callable[[History, str | None], Iterator[Row]]  # of one participant, or of all
    for_participants: bool = True


def listings(participant: str | None = None) -> list[Listing]:
    return [listing for listing in _LISTINGS if participant is None or listing.for_participants]


def _concerns(who: str | None, name: str) -> bool:
    return who is None or slug(who) == slug(name)


def _rejections(history: History, who: str | None) -> Iterator[Row]:
    for r in history.rejections(who):
        yield r.period, r.seq, iso(r.time), r.sender, r.message, r.row, r.bid, r.field, r.reason


def withdrawals(history: History, who: str | None) -> Iterator[Row]:
    for event in history.events(OPERATOR if who is None else slug(who), "withdrawn"):
        for bid, reason in zip(event["bids"], event["reasons"], strict=True):
            yield event["period"], event["seq"], event["participant"], bid, reason


def _outages(history: History, _: str | None) -> Iterator[Row]:
    for event in history.events(OPERATOR, "outage"):
        out: list[Row] = [(line, None, None) for line in event["lines"]]
        out += [(None, unit["participant"], unit["unit"]) for unit in event["units"]]
        yield from ((event["period"], event["seq"], *row) for row in out or [(None, None, None)])


def instruction_rows(remedy: Mapping[str, Any]) -> Iterator[Row]:
    """A `remedy` event as participant, action, class, bid or unit, and MW."""
    for name, actions in remedy["instructions"].items():
        yield from ((name, *row) for row in action_rows(actions) or [("none", None, None, None)])


def action_rows(actions: Mapping[str, Any]) -> list[Row]:
    """One participant's instruction as action, class, bid or unit, and MW."""
    rows: list[Row] = [
        (kind, None, *x) for kind in ("called", "taken_back", "lost") for x in actions[kind].items()
    ]
    return rows + [("curtailed", c, *x) for c, bids in actions["curtailed"].items() for x in bids.items()]


def instructions(history: History, who: str | None) -> Iterator[Row]:
    for event in history.events(OPERATOR, "remedy"):
        own = (row for row in instruction_rows(event) if _concerns(who, row[0]))
        yield from ((event["period"], event["seq"], *row) for row in own)


def bills(history: History, who: str | None) -> Iterator[Row]:
    for event in history.events(OPERATOR, "billed"):
        for name, money in event["settlements"].items():
            if _concerns(who, name):
                yield event["period"], event["end"], name, *(money[item] for item in BILL_ITEMS)
        if who is None:
            yield event["period"], event["end"], None, None, None, event["operator"]


def performance(history: History, who: str | None) -> Iterator[Row]:
    for event in history.events(OPERATOR, "billed"):
        for name, records in event["records"].items():
            for record in records if _concerns(who, name) else ():
                yield event["period"], event["end"], name, *(record[key] for key in _PERFORMANCE)


_LISTINGS = (
    Listing(
        "rejections",
        ("period", "record", "time", "participant", "message", "index", "bid", "field", "reason"),
        _rejections,
    ),
    Listing("withdrawals", ("period", "record", "participant", "bid", "reason"), withdrawals),
    Listing("outages", ("period", "record", "line", "participant", "unit"), _outages, for_participants=False),
    Listing(
        "instructions", ("period", "record", "participant", "action", "class", "name", "mw"), instructions
    ),
    Listing("bills", ("period", "end", "participant", *BILL_ITEMS), bills),
    Listing("performance", ("period", "end", "participant", *_PERFORMANCE), performance),
    Listing("invoices", INVOICE_COLUMNS, invoice_rows),
    Listing("invoice_lines", LINE_COLUMNS, line_rows),
)
