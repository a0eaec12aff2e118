"""How each unit stands as a horizon ends, and so how it starts the next."""

import dataclasses
import math
from datetime import datetime, timedelta
from itertools import takewhile
from typing import Any

import msgspec

from gridclear.engine.auctions.commitment.bids import ScheduledUnit
from gridclear.engine.auctions.commitment.forced import chosen_offer
from gridclear.engine.auctions.commitment.model import HorizonModel, UnitPart
from gridclear.engine.grid.compiled import Floats
from gridclear.engine.model.bids import PeriodBefore
from gridclear.engine.model.frozen import Frozen
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.rules import Rules

FORGOTTEN_HOURS = 24 * 366  # a unit that has been off for so long has been off for ever


class UnitStanding(Frozen, frozen=True, omit_defaults=True):
    participant: str
    unit: str
    bus: str
    hours: float | None  # for which it has been on, or off; None: for ever
    mw: float | None = None  # None: it is off
    state: str | None = None
    start_cost: float = 0.0  # of that state
    chosen_offer: str | None = None  # see `UnitTerms`


Standings = dict[tuple[str, str, str], UnitStanding]


def standings_at(before: PeriodBefore | None, start: datetime) -> Standings:
    """Every unit was off in the periods, if any, that nobody bid for since the last horizon."""
    if before is None:
        return {}
    gap_hours = (start - before.period) / timedelta(hours=1) - before.carry.get("period_hours", 0.0)
    units = msgspec.convert(before.carry.get("standings", []), list[UnitStanding])
    units = [_off_for(unit, gap_hours) if gap_hours > 1e-3 else unit for unit in units]
    return {(unit.participant, unit.unit, unit.bus): unit for unit in units}


def starting_from(
    standings: Standings, unit: ScheduledUnit, rules: Rules, grid: Grid, released: bool
) -> ScheduledUnit:
    """A stated `initial` outranks what was handed on. A `released` unit is held by no ramp or spell."""
    standing = standings.get(_key(unit, grid))
    if standing is None or any(row.bid.initial_mw is not None for row in unit.rows):
        return unit
    periods = unit.terms.initial_periods
    if math.isinf(periods) and standing.hours is not None:
        periods = round(standing.hours / rules.period_hours, 3)
    if released and (standing.mw is not None or any(unit.must_run)):
        periods = max(periods, unit.terms.min_down if standing.mw is None else unit.terms.min_up)
    state = None if standing.state is None else (standing.state, standing.start_cost)
    terms = unit.terms._replace(
        initial_mw=standing.mw, initial_periods=periods, initial_state=state, released=released
    )
    if math.isinf(unit.terms.initial_periods):  # a stated `initial_hours` could renew its spell for ever
        terms = terms._replace(chosen_offer=standing.chosen_offer)
    return dataclasses.replace(unit, terms=terms)


def carry_of(standings: Standings, model: HorizonModel, grid: Grid, values: Floats) -> dict[str, Any]:
    horizon_hours = len(model.balances) * model.period_hours
    units = {key: _off_for(unit, horizon_hours) for key, unit in standings.items()}
    units |= {_key(part.unit, grid): _at_end(part, model.period_hours, grid, values) for part in model.units}
    remembered = [
        u for _, u in sorted(units.items()) if u.mw is not None or (u.hours or math.inf) < FORGOTTEN_HOURS
    ]
    return {"period_hours": model.period_hours, "standings": msgspec.to_builtins(remembered)}


def _key(unit: ScheduledUnit, grid: Grid) -> tuple[str, str, str]:
    return unit.participant, unit.name, grid.buses[unit.bus].name


def _off_for(unit: UnitStanding, hours: float) -> UnitStanding:
    so_far = unit.hours if unit.mw is None else 0.0
    return UnitStanding(unit.participant, unit.unit, unit.bus, None if so_far is None else so_far + hours)


def _at_end(part: UnitPart, period_hours: float, grid: Grid, values: Floats) -> UnitStanding:
    unit, terms = part.unit, part.unit.terms
    running = part.running(values)
    last = running[-1]
    periods: float = len(list(takewhile(lambda mode: (mode is None) == (last is None), reversed(running))))
    if periods == len(running) and (terms.initial_mw is None) == (last is None):
        periods += terms.initial_periods
    hours = periods * period_hours if math.isfinite(periods) else None
    if last is None:
        return UnitStanding(*_key(unit, grid), hours)
    offer = chosen_offer(unit, [mode is not None for mode in running])
    mw = max(part.output_mw(len(running) - 1, values), 0.0)
    return UnitStanding(*_key(unit, grid), hours, mw, last.curve.state, last.curve.start_cost, offer)
