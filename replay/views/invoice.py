"""One invoice in words and as one table, for the command and for a participant's page alike."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import msgspec

from gridclear.engine.model.messages import Bill
from gridclear.engine.model.names import slug
from gridclear.replay.history.invoices import LINE_FIGURES, is_complete, owed_by, total_of
from gridclear.replay.history.tables import Row
from gridclear.replay.views.explanation import ITEMS
from gridclear.replay.views.spelling import listed, minute, money

TABLE_COLUMNS = ("market", "participant", "item", "period", "local_time", "end", *LINE_FIGURES, "note")
_LEFT_OUT = "cleared under release 0.1.0, which kept no statement for the invoice"


@dataclass(frozen=True)
class Invoice:
    market: str
    time_zone: str
    bill: Bill

    @property
    def total(self) -> float | None:
        return total_of(self.bill)

    @property
    def file_stem(self) -> str:
        """Safe in a header and on any disk, whatever the names."""
        start = datetime.fromisoformat(self.bill.period).astimezone(ZoneInfo(self.time_zone))
        return f"invoice-{slug(self.bill.participant)}-{start:%Y-%m-%d}"

    def who_owes(self) -> str:
        if self.total is None:
            return "This bill has no total."
        name, operator = self.bill.participant, f"the operator of {self.market}"
        sentence = {
            "participant": f"{name} owes {money(-self.total)} to {operator}",
            "operator": f"The operator of {self.market} owes {money(self.total)} to {name}",
            "nobody": f"Nothing is owed between {name} and {operator}",
        }[owed_by(self.total)]
        return sentence + ("." if is_complete(self.bill) else ", for the periods that are counted.")

    def caveat(self) -> str:
        """What the figures do not count. Empty if they count everything."""
        if self.total is None:
            return (
                "It was issued under revision 1 of the rules, and holds only compensation and penalties. "
                "What is owed for energy is in each period's statement."
            )
        if not (left_out := self.bill.left_out):
            return ""
        periods = listed([minute(period, self.time_zone) for period in left_out], 6)
        return f"The total leaves out {periods}, {_LEFT_OUT}. Settle what is left out from the statements."

    def items(self) -> dict[str, str]:
        """The columns of money that are in use, with their headings."""
        lines = self.bill.statements or ()
        used = {"energy", "net"} | {item for item in ITEMS if any(getattr(line, item) for line in lines)}
        return {item: label for item, label in ITEMS.items() if item in used}

    def sum_of(self, figure: str) -> float:
        return math.fsum(getattr(line, figure) for line in self.bill.statements or ())

    def rows(self) -> Iterator[Row]:
        """The `net` of all the rows above the total adds up to it."""
        bill = self.bill
        for line in bill.statements or ():
            yield self._row("statement", line.period, None, msgspec.structs.astuple(line)[1:])
        for period in bill.left_out or ():
            yield self._row("left_out", period, None, (None,), f"Not in the total: it {_LEFT_OUT}.")
        yield self._row("compensation", bill.period, bill.end, (bill.compensation,))
        yield self._row("penalty", bill.period, bill.end, (bill.penalty,))
        yield self._row("total", bill.period, bill.end, (self.total,), f"{self.who_owes()} {self.caveat()}")

    def _row(self, item: str, period: str, end: str | None, last_figures: Row, note: str = "") -> Row:
        local = datetime.fromisoformat(period).astimezone(ZoneInfo(self.time_zone)).isoformat()
        figures = (*[None] * (len(LINE_FIGURES) - len(last_figures)), *last_figures)
        return self.market, self.bill.participant, item, period, local, end, *figures, note.strip() or None
