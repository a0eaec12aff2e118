"""Cleared periods at a glance, as a notebook or a Python prompt shows them."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gridclear.replay.history.loading import Loading
from gridclear.replay.history.period import ClearedPeriod
from gridclear.replay.history.risk import Risk
from gridclear.replay.views.promises import NONE_EXAMINED, doubt, unsecured
from gridclear.replay.views.security import gap_sentence, releases
from gridclear.replay.views.spelling import listed, minute, money, mw, price_range, probability, rounded_up
from gridclear.replay.views.summary import ClassFigures, by_class, class_figures
from gridclear.replay.views.text import printable

MOST_ACCOUNTS = 10
MOST_ALERTS = 8


class OverviewTable(NamedTuple):
    """The first column has names, and the others figures."""

    headings: list[str]
    rows: list[list[str]]


class Overview(NamedTuple):
    title: str
    notes: list[str]
    alerts: list[str]
    tables: list[OverviewTable]

    def as_text(self) -> str:
        top = [self.title, *self.notes, *(f"! {alert}" for alert in self.alerts)]
        return "\n\n".join(["\n".join(map(printable, top)), *map(_aligned, self.tables)])


def overview(periods: Sequence[ClearedPeriod]) -> Overview:
    if not periods:
        return Overview("No period was cleared", [], [], [])
    rules = periods[0].setup.rules
    first, last = (minute(choose(period.name for period in periods)) for choose in (min, max))
    span = first if len(periods) == 1 else f"{len(periods):,} periods, {first} to {last}"
    day = [figures for period in periods for figures in class_figures(period)]
    tables = [_trade(day, rules.period_hours), *_reliability(day), _accounts(periods)]
    alerts = [*_promise_alerts(day), *_dispatch_alerts(periods)]
    if len(alerts) > MOST_ALERTS:
        alerts[MOST_ALERTS:] = [f"And {len(alerts) - MOST_ALERTS:,} more."]
    title = f"{rules.name} ({rules.mechanism}): {span} UTC"
    return Overview(title, list(_notes(periods, day)), alerts, tables)


def _notes(periods: Sequence[ClearedPeriod], day: list[ClassFigures]) -> Iterator[str]:
    results = [period.result for period in periods]
    welfare = math.fsum(result.welfare for result in results)
    cost = math.fsum(result.cost for result in results)
    has_fixed_demand = any(bid.is_fixed_demand for period in periods for bid in period.bids)
    unpriced = " Fixed demand has no price, and adds nothing to welfare." if has_fixed_demand else ""
    yield f"Welfare {money(welfare)}, cost {money(cost)}.{unpriced}"
    if periods[0].is_joint:
        secure_welfare = math.fsum(result.secure_welfare or 0 for result in results)
        gap = math.fsum(result.gap or 0 for result in results)
        yield f"Secure welfare {money(secure_welfare)}." + (f" {gap_sentence(gap)}" if gap else "")
    if binding := sorted({line for period in periods for line in period.binding}):
        yield f"Lines that reach their limit: {listed(binding, 8)}."
    if cut_back := list(dict.fromkeys(figures.name for figures in day if figures.cut_back)):
        yield f"Cut back to keep a promise: {listed(cut_back, 8)}."
    if unexamined := len({figures.period for figures in day if not figures.risk.examined}):
        some = f"In {unexamined:,} of these periods {NONE_EXAMINED}."
        yield some if unexamined < len(periods) else f"{NONE_EXAMINED[0].upper()}{NONE_EXAMINED[1:]}."
    if any(figures.risk.sampled for figures in day):
        yield "Outages that coincide were sampled, so each bound holds with 99% confidence."
    elif any(figures.risk.unexamined for figures in day):
        yield "Outages that coincide were not examined, so each bound counts them all as lost load."


def _promise_alerts(day: list[ClassFigures]) -> Iterator[str]:
    for name, own in by_class(day).items():
        if doubted := [figures for figures in own if doubt(figures.risk)]:
            worst = max(doubted, key=lambda f: (f.risk.verdict == "broken", f.risk.promised_lolp[1]))
            yield f"At {minute(worst.period)}, {name} is {doubt(worst.risk)}."
        elif any(figures.risk.promised and not figures.risk.examined for figures in own):
            yield f"Where no contingency was examined, the promise of {name} is not proven."


def _dispatch_alerts(periods: Sequence[ClearedPeriod]) -> Iterator[str]:
    if short := [period for period in periods if period.result.unserved]:
        unserved_mwh = math.fsum((p.result.unserved or 0) * p.setup.rules.period_hours for p in short)
        times = listed([minute(period.name) for period in short])
        yield f"{mw(unserved_mwh)} MWh of fixed demand is unserved, at {times}."
    if names := sorted({name for period in periods for name in period.result.remedial.unsecurable}):
        yield unsecured(names)
    if names := sorted({line.line for period in periods for line in _in_service(period) if line.overloaded}):
        yield f"Lines over their limit: {listed(names, 8)}."
    if names := sorted({line for period in periods for line in period.details.get("both_ways", ())}):
        yield f"DC lines {listed(names)} flow both ways at once, and waste power."
    for period in periods:
        if period.is_joint:
            yield from (f"At {minute(period.name)}, {clause}." for clause in releases(period.result))


def _in_service(period: ClearedPeriod) -> Iterator[Loading]:
    return (line for line in period.loading() if line.line in period.result.flows)


def _trade(day: list[ClassFigures], period_hours: float) -> OverviewTable:
    rows = []
    for name, own in by_class(day).items():
        volume_mw = math.fsum(f.volume_mw for f in own)
        paid = math.fsum((f.paid or 0) * f.volume_mw for f in own) / volume_mw if volume_mw else None
        prices = price_range(price for f in own for price in (f.price_low, f.price_high))
        rows.append([name, mw(volume_mw * period_hours, 1), prices, money(paid)])
    return OverviewTable(["class", "MWh", "price per MWh", "buyers paid"], rows)


def _reliability(day: list[ClassFigures]) -> Iterator[OverviewTable]:
    """Each figure is that of the class's worst period."""
    if not any(figures.risk.examined for figures in day):
        return
    lolp = "worst buyer's LOLP" if day[0].risk.each_buyer else "worst LOLP"
    headings = ["class", lolp, "at most", "allowed", "least EES", "at least", "promised", "promise"]
    rows = []
    for name, own in by_class(day).items():
        risks = [figures.risk for figures in own if figures.risk.examined]
        promise = own[0].promise
        allowed = probability(own[0].allowed_lolp) if promise.availability else ""
        promised = probability(promise.ees) if promise.ees else ""
        rows.append([name, *_worst_lolp(risks), allowed, *_worst_ees(risks), promised, _verdicts(own)])
    yield OverviewTable(headings, rows)


def _verdicts(own: list[ClassFigures]) -> str:
    """`kept`, or `kept in 20, not proven in 4`."""
    counts = Counter(figures.risk.verdict for figures in own)
    return ", ".join(f"{word} in {count:,}" if len(counts) > 1 else word for word, count in counts.items())


def _worst_lolp(risks: list[Risk]) -> list[str]:
    """The estimate, and its bound."""
    return [probability(max(_as_known(r, r.promised_lolp[end]) for r in risks)) for end in (0, 1)]


def _worst_ees(risks: list[Risk]) -> list[str]:
    shortfalls = ((_as_known(r, 1 - r.least_ees), _as_known(r, 1 - r.ees_low)) for r in risks)
    return [probability(1 - max(each)) for each in zip(*shortfalls, strict=True)]


def _as_known(risk: Risk, chance: float) -> float:
    return rounded_up(chance) if risk.sampled else chance


def _accounts(periods: Sequence[ClearedPeriod]) -> OverviewTable:
    sold_mwh: Counter[str] = Counter()
    bought_mwh: Counter[str] = Counter()
    net_cents: Counter[str] = Counter()
    for period in periods:
        result = period.result
        net_cents.update({name: round(100 * statement.net) for name, statement in result.settlements.items()})
        for bid in period.bids:
            if bid.link is None:  # a merchant link sells transport, and no power
                energy_mwh = result.awards[bid.participant][bid.id] * period.setup.rules.period_hours
                (sold_mwh if bid.side == "sell" else bought_mwh).update({bid.participant: energy_mwh})

    def row(label: str, names: list[str]) -> list[str]:
        traded = (mw(math.fsum(side[name] for name in names), 1) for side in (sold_mwh, bought_mwh))
        return [label, *traded, money(sum(net_cents[name] for name in names) / 100)]

    names = sorted(net_cents, key=lambda name: -abs(net_cents[name]))
    rows = [row(name, [name]) for name in sorted(names[:MOST_ACCOUNTS])]
    if rest := names[MOST_ACCOUNTS:]:
        rows.append(row(f"({len(rest):,} more)", rest))
    for account in ("network", "operator"):
        if net := math.fsum(getattr(period.result.accounts, account) for period in periods):
            rows.append([f"({account})", "", "", money(net)])
    return OverviewTable(["account", "MWh sold", "MWh bought", "net income"], rows)


def _aligned(table: OverviewTable) -> str:
    rows = [list(map(printable, row)) for row in (table.headings, *table.rows)]
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join("  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]) for row in rows)
