"""Billing windows. Their sums are kept up as periods clear and reports come, so a bill is quick to make."""

from collections import Counter
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from gridclear.engine.market.delivery.contracts import Contract, ContractKey
from gridclear.engine.market.delivery.obligations import Obligations
from gridclear.engine.market.delivery.stored import DeliveryTables, UnbilledPeriod, Window
from gridclear.engine.market.delivery.tallies import Tallies, summed, tallies_of
from gridclear.engine.model.delivery import Delivered, DeliveryReport, Role
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.messages import Addressed, InvoiceLine
from gridclear.engine.model.names import slug
from gridclear.engine.model.revisions import Change
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import Setup
from gridclear.engine.model.times import iso


class Billing:
    def __init__(self, tables: DeliveryTables) -> None:
        self._tables = tables
        self._oldest: list[Window] | None = None  # none or one; every message asks whether it is due
        self._owed_cents: Counter[str] | None = None  # every bid of one with a credit limit asks
        self._latest_setup: tuple[datetime, int, Setup] | None = None  # a large grid is slow to read back

    @property
    def owed_cents(self) -> Counter[str]:
        """By slug, on unbilled statements. A window in credit offsets no other, as it may be paid first."""
        if self._owed_cents is None:
            self._owed_cents = Counter()
            for end, _ in self._tables.balances.listed():
                self._owed_cents += -Counter(self._tables.balances.take(end))
        return self._owed_cents

    @property
    def oldest_window(self) -> Window | None:
        if self._oldest is None:
            self._oldest = [self._tables.windows.take(end) for end, _ in self._tables.windows.listed()[:1]]
        return self._oldest[0] if self._oldest else None

    def hold(self, setup: Setup, cleared: Obligations) -> None:
        """Add a cleared period to its window."""
        tables, rules, period = self._tables, setup.rules, cleared.period
        start, end = window_of(rules, period)
        window = tables.windows.get(end) or Window(start, end, end, end, 0)
        setup, setups = Setup(rules, setup.grid), window.setups
        if not setups or (
            self._latest_setup != (end, setups, setup) and tables.setups.take(end, setups - 1) != setup
        ):
            tables.setups.put(end, setup, setups)
            setups += 1
        self._latest_setup = end, setups, setup
        delivered = max(window.delivered, period + timedelta(minutes=rules.period_minutes))
        due = max(window.due, delivered + timedelta(hours=rules.billing.report_hours))
        tables.windows.put(end, Window(min(start, window.start), end, delivered, due, setups))
        tables.unbilled.put(period, UnbilledPeriod(end, setups - 1))
        if cleared.book:
            tables.books.put(period, cleared.book)
        tables.contracts.put(period, cleared.contracts)
        self._count(end, cleared.tallies)
        if _keeps_statements(rules):
            tables.invoice_lines.put(period, cleared.invoice_lines)
            balances = Counter(tables.balances.get(end))
            balances.update(cleared.net_cents)
            tables.balances.put(end, dict(balances))
        self._oldest = self._owed_cents = None

    def amend(self, period: datetime, old: list[Contract], new: list[Contract]) -> None:
        changed = [pair for pair in zip(old, new, strict=True) if pair[0] != pair[1]]
        if changed:
            self._tables.contracts.put(period, new)
            end = self._tables.unbilled.take(period).window_end
            rules = self._tables.setup_of(period).rules
            were, are = zip(*changed, strict=True)
            self._count(end, tallies_of(rules, were, -1), tallies_of(rules, are))

    def report(self, report: DeliveryReport) -> None:
        """Take a report whole, or raise `FieldError`. A row replaces any earlier one for its contract."""
        contracts = self._tables.contracts.take(report.period)
        slugs = {name: slug(name) for name in {contract.participant for contract in contracts}}
        place = {(slugs[c.participant], c.role, c.name): i for i, c in enumerate(contracts) if c.mw}
        amended = list(contracts)
        seen = set()
        for row in report.deliveries:
            field, key = _subject(row)
            if key not in place:
                reason = f"of {row.participant[:60]!r} has nothing to deliver in {iso(report.period)}"
                raise FieldError(field, key[2], reason)
            if key in seen:
                raise FieldError(field, key[2], f"of {row.participant[:60]!r} is reported twice")
            seen.add(key)
            amended[place[key]] = replace(contracts[place[key]], delivered_mw=row.delivered_mw)
        self.amend(report.period, contracts, amended)

    def close(self, window: Window) -> list[Addressed]:
        """Bill a window, and forget it."""
        from gridclear.engine.market.delivery.bills import (
            announce_bills,  # the ledger needs the numeric stack
        )

        tables = self._tables
        periods = [period for period, _ in tables.unbilled.listed(window.start, window.end)]
        periods = [period for period in periods if tables.unbilled.take(period).window_end == window.end]
        lines = {period: self._invoice_lines(period) for period in periods}
        events = announce_bills(window, tables.tallies.take(window.end), lines)
        for period in periods:
            for by_period in (
                tables.unbilled,
                tables.books,
                tables.contracts,
                tables.outages,
                tables.invoice_lines,
            ):
                by_period.drop(period)
        for by_window in (tables.windows, tables.setups, tables.tallies, tables.balances):
            by_window.drop(window.end)
        self._oldest = self._owed_cents = None
        return events

    def _invoice_lines(self, period: datetime) -> dict[str, InvoiceLine] | None:
        """None only if it cleared under rules that kept none."""
        lines = self._tables.invoice_lines.get(period)
        if lines is None and _keeps_statements(self._tables.setup_of(period).rules):
            return self._tables.invoice_lines.take(period)
        return lines

    def _count(self, end: datetime, *changes: Tallies) -> None:
        self._tables.tallies.put(end, summed(self._tables.tallies.get(end) or (), *changes))


def _keeps_statements(rules: Rules) -> bool:
    return rules.has(Change.INVOICES)


def window_of(rules: Rules, period: datetime) -> tuple[datetime, datetime]:
    """The start and end of the day, week or month, in the market's time zone, in which a period starts."""
    zone = ZoneInfo(rules.time_zone)
    first = period.astimezone(zone).date()
    if rules.billing.window == "month":
        first = first.replace(day=1)
        following = (first + timedelta(days=31)).replace(day=1)
    elif rules.billing.window == "week":
        first -= timedelta(days=first.weekday())
        following = first + timedelta(days=7)
    else:
        following = first + timedelta(days=1)
    start, end = (datetime.combine(day, time(), zone).astimezone(UTC) for day in (first, following))
    return start, end


def _subject(row: Delivered) -> tuple[str, ContractKey]:
    named: list[tuple[str, Role, str | None]] = [
        ("class", "buyer", row.class_name),
        ("unit", "seller", row.unit),
        ("bid", "reserve", row.bid),
    ]
    found = [(field, (slug(row.participant), role, name)) for field, role, name in named if name]
    if len(found) != 1:
        raise FieldError("participant", row.participant, "needs just one of class, unit and bid in its row")
    return found[0]
