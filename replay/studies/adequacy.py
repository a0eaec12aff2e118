"""Each class's loss-of-load expectation and expected energy not served, from what its periods published."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any, NamedTuple

import msgspec

from gridclear.engine.model.bids import Book
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.results import Result
from gridclear.engine.model.rules import Rules
from gridclear.engine.settlement.money import rounded
from gridclear.replay.history.risk import Risk, any_examined, buyer_risk, risks_of
from gridclear.replay.studies.recorded import Recorded
from gridclear.replay.studies.run import Run


class ClassAdequacy(msgspec.Struct):
    """Hours and MWh, over all the periods."""

    bought_mwh: float = 0.0
    lole_hours: float = 0.0
    lole_hours_high: float = 0.0
    eens_mwh: float = 0.0
    eens_mwh_high: float = 0.0
    buyer_lole_hours: dict[str, float] = {}
    outages: dict[str, float] = {}  # the hours of the expectation that each explains, the most first


class Adequacy(msgspec.Struct):
    periods: int
    hours: float
    unexamined_hours: float  # in which no contingency was examined. The bounds count them as lost in full.
    unserved_hours: float  # in which fixed demand was refused at the gate, which no class's figures count
    unserved_mwh: float
    classes: dict[str, ClassAdequacy]


class PeriodAdequacy(NamedTuple):
    period: datetime
    hours: float
    examined: bool
    unserved_mw: float
    classes: dict[str, ClassAdequacy]


def by_period(run: Run) -> Iterator[PeriodAdequacy]:
    return run.rows(_of_batch)


def adequacy(periods: list[PeriodAdequacy]) -> Adequacy:
    if not any(each.examined for each in periods):
        raise InputError("no contingency was examined in these periods, so their adequacy is not known")
    parts: dict[str, list[ClassAdequacy]] = defaultdict(list)
    for each in periods:
        for name, part in each.classes.items():
            parts[name].append(part)
    return Adequacy(
        periods=len(periods),
        hours=rounded(sum(each.hours for each in periods)),
        unexamined_hours=rounded(sum(each.hours for each in periods if not each.examined)),
        unserved_hours=rounded(sum(each.hours for each in periods if each.unserved_mw)),
        unserved_mwh=rounded(sum(each.hours * each.unserved_mw for each in periods)),
        classes={name: _total(own) for name, own in parts.items()},
    )


def _total(parts: list[ClassAdequacy]) -> ClassAdequacy:
    def added(field: str) -> Any:
        values = [getattr(part, field) for part in parts]
        return _added(values) if isinstance(values[0], dict) else round(sum(values), 9)

    return ClassAdequacy(*map(added, ClassAdequacy.__struct_fields__))


def _added(tables: Iterable[dict[str, float]]) -> dict[str, float]:
    total: dict[str, float] = defaultdict(float)
    for table in tables:
        for name, hours in table.items():
            total[name] += hours
    return {name: round(total[name], 9) for name in sorted(total, key=lambda name: (-total[name], name))}


def _of_batch(batch: list[Recorded]) -> Iterator[PeriodAdequacy]:
    for gate, results in batch:
        rules = gate.setup.rules
        for book, result in zip(gate.books, results, strict=True):
            examined = any_examined(result, rules, book.bids, book.contingencies)
            risks = risks_of(result, rules, examined)
            classes = {name: _of_class(rules, book, result, name, risk) for name, risk in risks.items()}
            yield PeriodAdequacy(result.period, rules.period_hours, examined, result.unserved or 0.0, classes)


def _of_class(rules: Rules, book: Book, result: Result, name: str, risk: Risk) -> ClassAdequacy:
    part, hours = result.classes[name], rules.period_hours
    bought_mwh = dict.fromkeys(part.ees, 0.0)
    for bid in book.bids:
        if bid.side == "buy" and bid.participant in bought_mwh:
            bought_mwh[bid.participant] += hours * part.awards.get(bid.participant, {}).get(bid.id, 0.0)
    found = ClassAdequacy(hours * part.volume_mw, hours * risk.lolp, hours * risk.lolp_high)
    for buyer, mwh in bought_mwh.items():
        ees_low, lolp, _ = buyer_risk(part, risk, buyer)
        found.eens_mwh += mwh * (1 - part.ees[buyer])
        found.eens_mwh_high += mwh * (1 - (ees_low or 0.0))
        if lolp is not None:
            found.buyer_lole_hours[buyer] = hours * lolp
    found.outages = {outage: hours * chance for outage, chance in part.curtailing.items()}
    if not risk.examined and part.volume_mw:
        found.lole_hours_high, found.eens_mwh_high = hours, found.bought_mwh
    return found
