"""Cleared periods as tidy tables: one row for each observation. docs/results.md lists the columns."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import msgspec

from gridclear.engine.model.results import Settlement
from gridclear.engine.model.setup import Setup
from gridclear.replay.history.paid import mean_paid
from gridclear.replay.history.period import ClearedPeriod, Step, settled_price
from gridclear.replay.history.price_terms import price_terms, priced_loads

Row = tuple[Any, ...]
STATEMENT_ITEMS = Settlement.__struct_fields__


class ResultTable(NamedTuple):
    """Every row starts with its period, which `columns` leaves out."""

    name: str
    columns: dict[str, type]
    rows: Callable[[ClearedPeriod, str | None], Iterator[Row]]  # of one participant, or of all
    for_participants: bool = True
    joint_columns: int = 0  # how many of the last columns only the joint market fills

    def without_joint_columns(self) -> "ResultTable":
        kept = len(self.columns) - self.joint_columns
        return self._replace(
            columns=dict(list(self.columns.items())[:kept]),
            rows=lambda period, who: (row[:kept] for row in self.rows(period, who)),
            joint_columns=0,
        )


def tables(setups: Iterable[Setup], participant: str | None = None) -> list[ResultTable]:
    """The joint market's tables and columns are there only if one of these set-ups is of it."""
    if any(setup.rules.mechanism == "joint" for setup in setups):
        found = [*_TABLES, *_JOINT_TABLES]
    else:
        found = [table.without_joint_columns() for table in _TABLES]
    return [table for table in found if participant is None or table.for_participants]


def _periods(period: ClearedPeriod, _: str | None) -> Iterator[Row]:
    result, rules = period.result, period.setup.rules
    yield (
        period.start.astimezone(ZoneInfo(rules.time_zone)).isoformat(),
        round(sum(part.volume_mw for part in result.classes.values()), 6),
        *(result.price, result.price_low, result.price_high, result.welfare, result.cost),
        *(result.unserved or 0.0, result.steps, result.unique),
        *(result.remedial.expected_cost, result.remedial.unexamined_probability),
        _known(result.remedial.examined),
        mean_paid(rules, period.bids, result),
        *map(_known, (result.remedial.states_planned, result.remedial.states_sampled)),
        *(result.secure_welfare, result.gap, period.details.get("security_cost")),
    )


def _known(value: object) -> object:
    return None if value is msgspec.UNSET else value


def _awards(period: ClearedPeriod, who: str | None) -> Iterator[Row]:
    for name, part in period.result.classes.items():
        for bid in period.bids:
            award_mw = part.awards.get(bid.participant, {}).get(bid.id)
            if award_mw is not None and who in (None, bid.participant):
                place = (bid.participant, bid.id, bid.side, period.bus_of(bid), bid.unit)
                yield name, *place, bid.price, bid.quantity_mw, award_mw, settled_price(period.result, bid)


def _remedial_awards(period: ClearedPeriod, who: str | None) -> Iterator[Row]:
    for bid in period.contingency_bids:
        if who in (None, bid.participant):
            award_mw = period.result.remedial.awards[bid.participant][bid.id]
            place = (bid.participant, bid.id, bid.action, period.bus_of(bid), bid.unit)
            hold_prices = (bid.hold_price if period.is_joint else None, settled_price(period.result, bid))
            yield *place, bid.price, bid.quantity_mw, award_mw, *hold_prices


def _prices(period: ClearedPeriod, who: str | None) -> Iterator[Row]:
    buses = list(period.result.prices) if who is None else period.buses_of(who)
    for name, part in period.result.classes.items():
        paid = period.paid(name, who)
        yield from ((name, bus, part.prices.get(bus), paid) for bus in buses)


def _flows(period: ClearedPeriod, _: str | None) -> Iterator[Row]:
    for line in period.loading():
        state = (line.line in period.binding, line.line not in period.lines_out)
        ends = (mw + 0.0 if math.isfinite(mw) else None for mw in (line.min_flow_mw, line.max_flow_mw))
        yield line.line, line.from_bus, line.to_bus, line.flow_mw, line.limit_mw, line.share, *state, *ends


def ending_for(step: Step, who: str) -> tuple[str, str]:
    """What ended a step, as a participant may know it. A cut-back's name can be a rival's unit."""
    if step.ended_bid is None:
        return step.ended_by, step.ended_at if step.ended_by == "line" else ""
    return ("own_bid", step.ended_bid.id) if step.ended_bid.participant == who else ("rival_bid", "")


def _steps(period: ClearedPeriod, _: str | None) -> Iterator[Row]:
    for step in period.steps:
        bid = step.ended_bid
        ending = (bid.participant, bid.id) if bid else (None, step.ended_at)
        figures = (step.volume_mw, step.price, step.welfare, step.remedial_cost)
        yield step.class_name, step.number, *figures, step.ended_by, *ending


def _step_entries(period: ClearedPeriod, who: str | None) -> Iterator[Row]:
    for step in period.steps:
        for bid, *moved in step.entries:
            if who in (None, bid.participant):
                ended_by, ended_at = ending_for(step, bid.participant)
                place = (step.class_name, step.number, bid.participant, bid.id)
                yield *place, *moved, ended_by, ended_at or None


def _reliability(period: ClearedPeriod, who: str | None) -> Iterator[Row]:
    for name, part in period.result.classes.items():
        if who is None or who in part.awards:
            risk = period.risks[name]
            promised = (risk.promise.availability, risk.promise.ees) if risk.promise else (None, None)
            yield (
                *(name, part.volume_mw, part.lolp, part.availability, period.least_ees(name, who), *promised),
                *(part.rounds > 1, risk.verdict, period.paid(name, who), risk.lolp_high, risk.proven),
                _known(part.states_needed),
            )


def _ees(period: ClearedPeriod, who: str | None) -> Iterator[Row]:
    for name, part in period.result.classes.items():
        for buyer, ees in part.ees.items():
            if who in (None, buyer):
                yield name, buyer, ees, *period.buyer_risk(name, buyer)


def _contingencies(period: ClearedPeriod, _: str | None) -> Iterator[Row]:
    for name, part in period.result.classes.items():
        yield from ((name, *curtailing) for curtailing in part.curtailing.items())


def _unsecurable(period: ClearedPeriod, _: str | None) -> Iterator[Row]:
    yield from ((name,) for name in period.result.remedial.unsecurable)


def _statements(period: ClearedPeriod, who: str | None) -> Iterator[Row]:
    for name, statement in period.result.settlements.items():
        if who in (None, name):
            yield name, *map(_known, msgspec.structs.astuple(statement))


def _accounts(period: ClearedPeriod, _: str | None) -> Iterator[Row]:
    yield from msgspec.structs.asdict(period.result.accounts).items()


def _price_terms(period: ClearedPeriod, who: str | None) -> Iterator[Row]:
    for load in priced_loads(period, who):
        yield from ((*load, *term) for term in price_terms(period, *load, who))


def _protected(period: ClearedPeriod, _: str | None) -> Iterator[Row]:
    yield from period.details.get("protected", {}).items()


def _released(period: ClearedPeriod, _: str | None) -> Iterator[Row]:
    if period.is_joint:
        yield from period.details.get("released", {}).items()


def _columns(spelled: str) -> dict[str, type]:
    """Columns are numbers unless marked: `$` text, `#` a count, `?` true or false."""
    marks = {"$": str, "#": int, "?": bool}
    return {word.rstrip("$#?"): marks.get(word[-1], float) for word in spelled.split()}


_BID = "bus$ unit$ price quantity_mw award_mw"
_TABLES = (
    ResultTable(
        "periods",
        _columns(
            "local_time$ volume_mw price price_low price_high welfare cost unserved_mw steps# unique? "
            "remedial_cost unexamined_probability examined paid states_planned states_sampled "
            "secure_welfare gap security_cost"
        ),
        _periods,
        for_participants=False,
        joint_columns=3,
    ),
    ResultTable(
        "statements", _columns(" ".join(("participant$", *STATEMENT_ITEMS))), _statements, joint_columns=1
    ),
    ResultTable("accounts", _columns("account$ net"), _accounts, for_participants=False),
    ResultTable(
        "awards", _columns(f"class$ participant$ bid$ side$ {_BID} settled_price"), _awards, joint_columns=1
    ),
    ResultTable(
        "remedial_awards",
        _columns(f"participant$ bid$ action$ {_BID} hold_price settled_hold_price"),
        _remedial_awards,
        joint_columns=2,
    ),
    ResultTable("prices", _columns("class$ bus$ price paid"), _prices),
    ResultTable(
        "flows",
        _columns("line$ from$ to$ flow_mw limit_mw loading binding? in_service? min_flow_mw max_flow_mw"),
        _flows,
        for_participants=False,
    ),
    ResultTable(
        "steps",
        _columns("class$ step# volume_mw price welfare remedial_cost ended_by$ ended_participant$ ended_at$"),
        _steps,
        for_participants=False,
    ),
    ResultTable(
        "step_entries",
        _columns("class$ step# participant$ bid$ mw energy remedial_share ended_by$ ended_at$"),
        _step_entries,
    ),
    ResultTable(
        "reliability",
        _columns(
            "class$ volume_mw lolp availability least_ees promised_availability promised_ees cut_back? "
            "verdict$ paid lolp_high proven? states_needed"
        ),
        _reliability,
    ),
    ResultTable("ees", _columns("class$ participant$ ees ees_low buyer_lolp buyer_lolp_high"), _ees),
    ResultTable(
        "contingencies", _columns("class$ contingency$ probability"), _contingencies, for_participants=False
    ),
    ResultTable("unsecurable", _columns("contingency$"), _unsecurable, for_participants=False),
)
_JOINT_TABLES = (
    ResultTable("price_terms", _columns("class$ bus$ term$ contingency$ amount"), _price_terms),
    ResultTable("protected", _columns("contingency$ class$"), _protected, for_participants=False),
    ResultTable("released", _columns("limit$ mw"), _released, for_participants=False),
)
