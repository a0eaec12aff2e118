"""A journal as one printable page, which needs no other file."""

import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from gridclear.engine.journal.reader import DAMAGE, JournalReader
from gridclear.engine.journal.store import Store, open_for_reading
from gridclear.engine.journal.wal import raise_unless_damage
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.heads import parse_head
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.names import slug
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import Setup
from gridclear.replay.harness import Audit, audit_store
from gridclear.replay.history import listings
from gridclear.replay.history.invoices import INVOICE_COLUMNS, invoice_rows
from gridclear.replay.history.period import ClearedPeriod
from gridclear.replay.history.stored import History
from gridclear.replay.output import written_whole
from gridclear.replay.parallel import Progress
from gridclear.replay.views.explanation import ITEMS
from gridclear.replay.views.joint_prices import price_sentences
from gridclear.replay.views.outcomes import BidOutcome, outcomes
from gridclear.replay.views.pages import inlined, render
from gridclear.replay.views.reserves import ReserveOutcome, reserve_outcomes
from gridclear.replay.views.security import SecurityFigures, security_figures
from gridclear.replay.views.summary import ClassFigures, class_figures

MOST_ROWS = 2000  # of a table that grows with the bids


@dataclass
class ReportTotals:
    """All periods, for everyone or for one participant. Money is in cents, so that it adds exactly."""

    day: list[ClassFigures] = field(default_factory=list)
    ledger: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    accounts: Counter[str] = field(default_factory=Counter)
    outcomes: list[tuple[str, BidOutcome | ReserveOutcome]] = field(default_factory=list)
    unsecurable: dict[str, list[str]] = field(default_factory=dict)  # by period, for the operator
    # These two by period, for those of the joint market.
    security: dict[str, SecurityFigures] = field(default_factory=dict)
    price_words: dict[str, list[str]] = field(default_factory=dict)

    def add(self, period: ClearedPeriod) -> None:
        self.day += class_figures(period)
        for name, statement in period.result.settlements.items():
            self.ledger[name].update(_cents(statement))
        self.accounts.update(_cents(period.result.accounts))
        if names := period.result.remedial.unsecurable:
            self.unsecurable[period.name] = names
        if security := security_figures(period.result):
            self.security[period.name] = security

    def add_own(self, period: ClearedPeriod, who: str) -> None:
        """A participant's ledger has a row for each period."""
        for name, statement in period.result.settlements.items():
            if slug(name) == slug(who):
                self.day += class_figures(period, name)
                self.ledger[period.name].update(_cents(statement))
                self.outcomes += [(period.name, outcome) for outcome in outcomes(period, name)]
                if period.is_joint:
                    self.outcomes += [(period.name, outcome) for outcome in reserve_outcomes(period, name)]
                    self.price_words[period.name] = price_sentences(period, name)

    def used_items(self) -> dict[str, str]:
        """Columns of zeros would push a large market's ledger off the paper."""
        used = {"energy", "net"} | {item for row in self.ledger.values() for item in row if row[item]}
        return {item: label for item, label in ITEMS.items() if item in used}

    @property
    def sums(self) -> Counter[str]:
        sums = Counter({"net": self.accounts.total()})
        for row in self.ledger.values():
            sums.update(row)
        return sums


def write_report(
    state: Path, out: Path, participant: str | None, heads: list[str], progress: Progress
) -> Audit:
    """The replay and the figures come from one snapshot. If the journal differs, the report says so."""
    if out.is_dir() or out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"cannot write {out}: name a file that ends in .html")
    kept = [parse_head(head) for head in heads]
    try:
        with closing(open_for_reading(state)) as store:
            audit = audit_store(store, kept, lambda done, total: progress(done, 2 * total))
            figures = _figures_or_none(store, audit, participant, progress)
    except sqlite3.DatabaseError as error:
        raise_unless_damage(error)
        audit, figures = Audit(f"the journal file is damaged: {error}"), None
    assets = inlined("tables.js", "plotly.min.js", "charts.js")
    page = render("report", audit=audit, kept=kept, private=participant is not None, r=figures, **assets)
    with written_whole(out) as partial:
        partial.write_text(page, "utf-8")
    return audit


def _figures_or_none(
    store: Store, audit: Audit, participant: str | None, progress: Progress
) -> dict[str, Any] | None:
    try:
        return _figures(History(JournalReader(store)), participant, progress)
    except DAMAGE:
        if audit.ok:
            raise
        return None


def _figures(history: History, participant: str | None, progress: Progress) -> dict[str, Any]:
    who = None if participant is None else history.participant(participant)
    totals = ReportTotals()
    periods = len(history.cleared)
    for done, period in enumerate(history.periods(), 1):
        if who is None:
            totals.add(period)
        else:
            totals.add_own(period, who)
        progress(periods + done, 2 * periods)
    invoices = (dict(zip(INVOICE_COLUMNS, row, strict=True)) for row in invoice_rows(history, who))
    return {
        "market": history.latest.rules.name,
        "who": who,
        "periods": history.cleared,
        "rules": list(_rules_in_force(history.setups, who is None)),
        "only_joint": all(setup.rules.mechanism == "joint" for setup in history.setups.values()),
        "totals": totals,
        "rejections": list(history.rejections(who)),
        "withdrawals": list(listings.withdrawals(history, who)),
        "instructions": list(listings.instructions(history, who)),
        "bills": list(listings.bills(history, who)),
        "invoices": {(each["period"], each["participant"]): each for each in invoices},
        "performance": list(listings.performance(history, who)),
        "most": MOST_ROWS,
    }


def _cents(record: msgspec.Struct) -> dict[str, int]:
    return {item: round(100 * amount) for item, amount in msgspec.to_builtins(record).items()}


def _rules_in_force(setups: Mapping[int, Setup], whole: bool) -> Iterator[tuple[int, dict[str, str], Rules]]:
    """The first set-up, then what each later one changed."""
    before: dict[str, str] = {}
    earlier: Setup | None = None
    for seq, setup in setups.items():
        now = _settings(setup, whole)
        changed = {name: value for name, value in now.items() if before.get(name) != value}
        for part in ("grid", "contingencies"):
            if earlier and getattr(earlier, part) != getattr(setup, part):
                changed[part] = "changed"
        if changed or (earlier and earlier.rules.classes != setup.rules.classes):
            yield seq, changed, setup.rules
        before, earlier = now, setup


def _settings(setup: Setup, whole: bool) -> dict[str, str]:
    """As market.toml names them. A mechanism's own settings can name participants."""
    rules = msgspec.to_builtins(setup.rules)
    tables = ["remedial", "gates", "limits", "billing"]
    if design_of(setup.rules).contingencies:
        tables.append("reliability")
    if whole:
        tables.append(setup.rules.mechanism)
    plain = {name: value for name, value in rules.items() if not isinstance(value, dict | list | tuple)}
    for table in tables:
        plain |= {f"{table}.{name}": value for name, value in (rules.get(table) or {}).items()}
    if setup.rules.mechanism == "joint":  # the defaults of these three are the traced auction's
        plain["pricing"] = "nodal"
        del plain["remedial.checkpoints"], plain["remedial.trim"]
    else:
        del plain["remedial.take_back_price"]
    plain["network.losses"] = setup.grid.losses
    plain["buses"] = len(setup.grid.buses)
    plain["lines"] = len(setup.grid.lines)
    plain["contingencies"] = len(setup.contingencies)
    return {k: v if isinstance(v, str) else msgspec.json.encode(v).decode() for k, v in plain.items()}
