"""An invoice as a file: a printable page that needs no other, or a table."""

from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from gridclear.engine.model.errors import InputError
from gridclear.engine.model.messages import Bill
from gridclear.engine.model.times import iso
from gridclear.replay.history.invoices import bills_of
from gridclear.replay.history.stored import open_history
from gridclear.replay.output import written_whole
from gridclear.replay.spreadsheets import csv_file, workbook
from gridclear.replay.views.invoice import TABLE_COLUMNS, Invoice
from gridclear.replay.views.pages import inlined, render

MEDIA_TYPES = {
    ".html": "text/html",
    ".csv": "text/csv",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


def find_invoice(state: Path, participant: str, period: datetime | None) -> tuple[Invoice, list[str]]:
    """Of the window that holds `period`, or else the latest, with a warning of each other for that window.

    A period that clears after its window was billed goes on a further bill.
    """
    with open_history(state) as history:
        who, rules = history.participant(participant), history.latest.rules
        bills = sorted(bills_of(history, who), key=_window)
    if not bills:
        raise InputError(f"{who} has no bill in this journal: a window is billed after it ends")
    holding = [bill for bill in bills if period is None or _window(bill)[0] <= period < _window(bill)[1]]
    if period and not holding:
        span = f"{bills[0].period} to {bills[-1].end}"
        raise InputError(f"no bill of {who} holds {iso(period)}. Its bills lie from {span}")
    own = [bill for bill in holding if period and iso(period) in _periods(bill)]
    chosen = (own or holding)[-1]
    others = (_periods(bill) for bill in bills if bill.end == chosen.end and bill is not chosen)
    warnings = [
        f"this window has another invoice: for it, give --period {each[0]}" for each in others if each
    ]
    return Invoice(rules.name, rules.time_zone, chosen), warnings


def _periods(bill: Bill) -> list[str]:
    return [line.period for line in bill.statements or ()]


def _window(bill: Bill) -> tuple[datetime, datetime]:
    return datetime.fromisoformat(bill.period), datetime.fromisoformat(bill.end)


def write_invoice(invoice: Invoice, out: Path) -> None:
    """The name's ending chooses the format."""
    if (suffix := out.suffix.lower()) not in MEDIA_TYPES or out.is_dir():
        raise InputError(f"cannot write {out}: name a file that ends in .html, .csv or .xlsx")
    with written_whole(out) as partial:
        if suffix == ".html":
            page = render("invoice", invoice.time_zone, invoice=invoice, **inlined("tables.js"))
            partial.write_text(page, "utf-8")
            return
        with (csv_file if suffix == ".csv" else workbook)(partial) as new_table:
            add = new_table("invoice", TABLE_COLUMNS)
            for row in invoice.rows():
                add(row)


def invoice_bytes(invoice: Invoice, suffix: str) -> bytes:
    """The same file, for a download."""
    with TemporaryDirectory() as scratch:
        write_invoice(invoice, path := Path(scratch, f"invoice{suffix}"))
        return path.read_bytes()
