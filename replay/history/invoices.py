"""The invoices in a journal: each is a `bill` event, as its participant was sent it."""

from collections.abc import Iterator
from typing import Literal

import msgspec
from msgspec import UNSET

from gridclear.engine.model.messages import Bill, InvoiceLine
from gridclear.engine.model.names import slug
from gridclear.engine.model.topics import OPERATOR
from gridclear.replay.history.stored import History
from gridclear.replay.history.tables import Row

LINE_FIGURES = InvoiceLine.__struct_fields__[1:]
INVOICE_COLUMNS = (
    *("period", "end", "participant", "record", "statements_net", "compensation", "penalty"),
    *("total", "owed_by", "complete", "left_out"),
)
LINE_COLUMNS = ("period", "end", "participant", "statement_period", *LINE_FIGURES)


def bills_of(history: History, who: str | None) -> Iterator[Bill]:
    """One participant's in the order of their issue, or each participant's in turn."""
    billed = (name for event in history.events(OPERATOR, "billed") for name in event["settlements"])
    for party in [slug(who)] if who else sorted(set(map(slug, billed))):
        yield from (
            msgspec.msgpack.decode(each, type=Bill) for each in history.journal.payloads(party, "bill")
        )


def total_of(bill: Bill) -> float | None:
    """None for a bill of revision 1, which did not add up the statements."""
    return None if bill.total is UNSET else bill.total


def is_complete(bill: Bill) -> bool:
    """Whether its total counts every period of the window."""
    return bill.total is not UNSET and not bill.left_out


def owed_by(amount: float) -> Literal["participant", "operator", "nobody"]:
    return "participant" if amount < 0 else "operator" if amount > 0 else "nobody"


def invoice_rows(history: History, who: str | None) -> Iterator[Row]:
    for bill in bills_of(history, who):
        total = total_of(bill)
        yield (
            *(bill.period, bill.end, bill.participant, bill.seq),
            *(None if total is None else bill.statements_net, bill.compensation, bill.penalty),
            *(total, None if total is None else owed_by(total), is_complete(bill)),
            " ".join(bill.left_out or ()) or None,
        )


def line_rows(history: History, who: str | None) -> Iterator[Row]:
    for bill in bills_of(history, who):
        for line in bill.statements or ():
            yield bill.period, bill.end, bill.participant, *msgspec.structs.astuple(line)
