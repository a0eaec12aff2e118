"""What a folder's bids allow, but may not be meant."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from itertools import pairwise

from gridclear.engine.files.merit_warnings import class_order_warnings, trace_pricing_warnings
from gridclear.engine.files.problems import first_few
from gridclear.engine.market.schedule import Schedule
from gridclear.engine.model.bids import Bid, ContingencyBid
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import Setup


def bid_warnings(
    setup: Setup, bids: Sequence[Bid], contingency_bids: Sequence[ContingencyBid]
) -> Iterator[str]:
    rules = setup.rules
    yield from _untested_promises(setup, bids)
    books: dict[datetime, list[Bid]] = defaultdict(list)
    for bid in bids:
        books[bid.period].append(bid)
    books = dict(sorted(books.items()))
    yield from _settings_for_no_period(rules, books)
    if not bids:
        yield "there are no bids: the market can be served, but `clear` has nothing to do"
        return
    yield from _spacing(list(books), rules.period_minutes)
    if idle := {bid.period for bid in contingency_bids}.difference(books):
        yield f"contingency bids are for period {_periods(idle)}, which has no bids for them to back"
    yield from _one_sided(rules, books)
    design = design_of(rules)
    if "counterparty" in design.bid_fields:
        counterparties = {bid.counterparty for bid in bids if bid.counterparty}
        if absent := sorted(counterparties - {bid.participant for bid in bids}):
            yield f"counterparty {first_few(absent)} has no bid, so nothing that names it can trade"
    if design.unit_terms:
        yield from _limits_below_minimums(bids)
    if rules.pricing == "trace" and "trace" in design.pricings:
        yield from trace_pricing_warnings(books)
    if len(rules.classes) > 1 and rules.mechanism == "traced":
        yield from class_order_warnings(rules, books)


def reserve_warnings(
    setup: Setup, bids: Sequence[Bid], contingency_bids: Sequence[ContingencyBid]
) -> Iterator[str]:
    if bids and not contingency_bids and any(each.probability for each in setup.contingencies):
        yield (
            "lines can fail, but nobody offers reserve, so an outage may curtail load while plant stands"
            " idle: offer reserve_up in contingency_bids.csv"
        )


def _untested_promises(setup: Setup, bids: Sequence[Bid]) -> Iterator[str]:
    promising = [c.name for c in setup.rules.class_sequence if c.availability or c.ees]
    if not promising or any(contingency.probability for contingency in setup.contingencies):
        return
    if not any(each.availability is not None and each.availability < 1 for each in bids or setup.units):
        yield (
            f"class {first_few(promising)} makes a promise, but there are no contingencies to test it, so it"
            " is not examined: list line outages in contingencies.csv, or give sell bids an availability"
        )


def _settings_for_no_period(rules: Rules, books: Mapping[datetime, object]) -> Iterator[str]:
    def is_no_period(period: datetime) -> bool:
        return period not in books if books else not Schedule(rules).starts_a_period(period)

    stated = {
        "a reserve": [reserve.period for reserve in rules.commitment.reserves],
        "a line capacity": [capacity.period for capacity in rules.commitment.capacities],
    }
    for what, periods in stated.items():
        if unused := set(filter(is_no_period, periods)):
            why = "has no bids" if books else "is not the start of a period"
            yield f"market.toml sets {what} for period {_periods(unused)}, which {why}, so it has no effect"


def _spacing(periods: list[datetime], period_minutes: int) -> Iterator[str]:
    gaps = {later: (later - earlier) / timedelta(minutes=1) for earlier, later in pairwise(periods)}
    if not gaps:
        return
    least = min(gaps.values())
    advice = f"If each row is for {least:g} minutes, set period_minutes = {least:g} in market.toml"
    if close := [period for period, minutes in gaps.items() if minutes < period_minutes]:
        yield (
            f"period {_periods(close)} starts within period_minutes of the one before: every row is billed"
            f" for {period_minutes} minutes, so the same time is paid for more than once. {advice}"
        )
    elif len(gaps) > 1 and period_minutes < least == max(gaps.values()) <= 60:
        yield f"periods are {least:g} minutes apart, but each is billed for only {period_minutes}. {advice}"


def _one_sided(rules: Rules, books: Mapping[datetime, list[Bid]]) -> Iterator[str]:
    sides = {period: {(bid.side, bid.class_name) for bid in book} for period, book in books.items()}
    for name in (c.name for c in rules.class_sequence):
        if bare := [
            p for p, present in sides.items() if present.isdisjoint([("sell", name), ("sell", None)])
        ]:
            yield f"nobody offers into class {name!r} in period {_periods(bare)}"
        if all(present.isdisjoint([("buy", name), ("buy", None)]) for present in sides.values()):
            yield f"nobody bids to buy in class {name!r}"


def _limits_below_minimums(bids: Sequence[Bid]) -> Iterator[str]:
    units: dict[tuple[str, str, str | None], list[Bid]] = defaultdict(list)
    for bid in bids:
        if bid.unit is not None:
            units[bid.participant, bid.unit, bid.bus].append(bid)
    for (participant, unit, _), rows in units.items():
        for verb, attribute in (("start", "start_limit_mw"), ("stop", "stop_limit_mw")):
            stated = {row.period: mw for row in rows if (mw := getattr(row, attribute)) is not None}
            if not stated:
                continue
            limit_mw = stated[min(stated)]
            for period, minimum_mw in sorted(_minimums_mw(rows).items()):
                limit_mw = stated.get(period, limit_mw)
                if limit_mw < round(minimum_mw, 6):
                    yield (
                        f"unit {unit!r} of {participant!r} has a {verb}_limit of {limit_mw:g} MW, below its"
                        f" minimum of {minimum_mw:g} MW in period {_periods([period])}, so it cannot {verb}"
                    )
                    break


def _minimums_mw(rows: Iterable[Bid]) -> dict[datetime, float]:
    """The least that a unit can make while it is on. A row's minimum takes all the rows before it."""
    filled_mw: dict[tuple[datetime, str | None], float] = defaultdict(float)
    by_state: dict[datetime, dict[str | None, float]] = defaultdict(dict)
    for row in rows:
        by_state[row.period].setdefault(row.state, 0.0)
        if row.min_quantity_mw:
            by_state[row.period][row.state] = filled_mw[row.period, row.state] + row.min_quantity_mw
        filled_mw[row.period, row.state] += row.quantity_mw
    return {period: min(states.values()) for period, states in by_state.items()}


def _periods(periods: Iterable[datetime]) -> str:
    return first_few([period.isoformat() for period in sorted(periods)])
