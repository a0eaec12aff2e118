"""An instance of PGLib-UC, the IEEE PES benchmark for unit commitment."""

import json
import re
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from gridclear.engine.files.problems import refusal
from gridclear.engine.files.records import plain_reason
from gridclear.engine.files.text import read_text
from gridclear.engine.files.writing import Imported, Setting, write_market
from gridclear.engine.model.bids import Bid
from gridclear.engine.model.frozen import MAX_MW, Frozen
from gridclear.engine.model.mechanism_rules import SpinningReserve
from gridclear.engine.model.validation import MIN_QUANTITY_MW

DEMAND = "demand"
DEFAULT_DAY = date(2020, 1, 1)

Amount = Annotated[float, Meta(ge=0, le=MAX_MW)]


class _Start(Frozen, frozen=True):
    lag: Amount
    cost: float


class _CostPoint(Frozen, frozen=True):
    mw: Amount
    cost: float


class _Thermal(Frozen, frozen=True):
    must_run: Literal[0, 1]
    power_output_minimum: Amount
    power_output_maximum: Amount
    ramp_up_limit: Amount
    ramp_down_limit: Amount
    ramp_startup_limit: Amount
    ramp_shutdown_limit: Amount
    time_up_minimum: Amount
    time_down_minimum: Amount
    power_output_t0: Amount
    unit_on_t0: Literal[0, 1]
    time_up_t0: Amount
    time_down_t0: Amount
    startup: Annotated[list[_Start], Meta(min_length=1, max_length=3)]
    piecewise_production: Annotated[list[_CostPoint], Meta(min_length=1)]
    name: str = ""


class _Renewable(Frozen, frozen=True):
    power_output_minimum: list[Amount]
    power_output_maximum: list[Amount]
    name: str = ""


class _Instance(Frozen, frozen=True):
    time_periods: Annotated[int, Meta(ge=1, le=10_000)]
    demand: list[Amount]
    reserves: list[Amount]
    thermal_generators: dict[str, _Thermal]
    renewable_generators: dict[str, _Renewable]


def import_pglib_uc(source: Path | str, out: Path | str, *, day: date | None = None) -> Imported:
    """Write a commitment market of one bus, with each generator a participant."""
    path = Path(source)
    instance = _read(path)
    for fault in _faults(instance):
        raise refusal(path, None, fault)
    day = day or _day_in(path.name)
    start = datetime(day.year, day.month, day.day, tzinfo=UTC)
    periods = [start + timedelta(hours=hour) for hour in range(instance.time_periods)]
    bids = [bid for hour, period in enumerate(periods) for bid in _bids(instance, hour, period)]
    reserves = [
        SpinningReserve(period, mw) for period, mw in zip(periods, instance.reserves, strict=True) if mw
    ]
    settings: dict[str, Setting] = {
        "name": f"pglib-uc-{day}",
        "mechanism": "commitment",
        "horizon_periods": instance.time_periods,
        "commitment.gap": 0.01,
        "commitment.reserves": msgspec.to_builtins(reserves),
    }
    notes = [
        f"the source names no times, so its hours count from {day} 00:00 UTC",
        "the search stops within 1% of the optimum: see gap under [commitment]",
    ]
    return write_market(Path(out), settings, {"bids": bids}, notes)


def _read(path: Path) -> _Instance:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise refusal(path, None, f"gives the key {key!r} twice")
            found[key] = value
        return found

    text = read_text(path)
    try:
        return msgspec.convert(json.loads(text, object_pairs_hook=without_repeats), _Instance)
    except json.JSONDecodeError as error:
        raise refusal(path, error.lineno, f"is not valid JSON: {error.msg}") from None
    except (msgspec.ValidationError, RecursionError) as error:
        reason, _, where = str(error).partition(" - at ")
        raise refusal(path, None, f"is not a PGLib-UC instance: {where} {plain_reason(reason)}") from None


def _faults(instance: _Instance) -> Iterator[str]:
    series = {"demand": instance.demand, "reserves": instance.reserves}
    for name, plant in instance.renewable_generators.items():
        series[f"the minimum of {name!r}"] = plant.power_output_minimum
        series[f"the maximum of {name!r}"] = plant.power_output_maximum
        if name in instance.thermal_generators:
            yield f"generator {name!r} is both thermal and renewable"
    for name, values in series.items():
        if len(values) != instance.time_periods:
            yield f"{name} has {len(values)} values, and time_periods is {instance.time_periods}"
    for name, unit in instance.thermal_generators.items():
        points = unit.piecewise_production
        ends = (points[0].mw - unit.power_output_minimum, points[-1].mw - unit.power_output_maximum)
        if max(map(abs, ends)) > MIN_QUANTITY_MW or any(a.mw > b.mw for a, b in pairwise(points)):
            yield f"the piecewise_production of {name!r} must rise from its minimum output to its maximum"
        if any(a.lag >= b.lag or a.cost > b.cost for a, b in pairwise(unit.startup)):
            yield f"the startup of {name!r} must rise in lag, and not fall in cost"


def _day_in(file_name: str) -> date:
    try:
        return date.fromisoformat(re.findall(r"20\d\d-\d\d-\d\d", file_name)[0])
    except (IndexError, ValueError):
        return DEFAULT_DAY


def _bids(instance: _Instance, hour: int, period: datetime) -> Iterator[Bid]:
    for name, unit in instance.thermal_generators.items():
        if curve := _curve(name, unit, period):
            terms = _terms(unit) if hour == 0 else {}
            terms |= {"must_run": bool(unit.must_run), "start_cost": unit.startup[0].cost}
            yield msgspec.structs.replace(curve[0], fixed_cost=unit.piecewise_production[0].cost, **terms)
            yield from curve[1:]
    for name, plant in instance.renewable_generators.items():
        least_mw = plant.power_output_minimum[hour]
        most_mw = plant.power_output_maximum[hour]
        if max(least_mw, most_mw) >= MIN_QUANTITY_MW:
            must_run = least_mw > 0
            yield Bid(period, name, "1", "sell", 0.0, most_mw, min_quantity_mw=least_mw, must_run=must_run)
    if instance.demand[hour]:
        yield Bid(period, DEMAND, DEMAND, "buy", None, instance.demand[hour])


def _curve(name: str, unit: _Thermal, period: datetime) -> list[Bid]:
    """The cost of minimum output is the fixed cost, so that row has no price of its own."""
    points, rows = unit.piecewise_production, []
    if (least_mw := points[0].mw) >= MIN_QUANTITY_MW:
        rows.append(Bid(period, name, "0", "sell", 0.0, least_mw, unit=name, min_quantity_mw=least_mw))
    for number, (low, high) in enumerate(pairwise(points), 1):
        if (mw := round(high.mw - low.mw, 9)) >= MIN_QUANTITY_MW:
            price = round((high.cost - low.cost) / mw, 9)
            rows.append(Bid(period, name, str(number), "sell", price, mw, unit=name))
    return rows


def _terms(unit: _Thermal) -> dict[str, Any]:
    """The benchmark's ramps limit the MW above the minimum in a start or a stop too."""
    least_mw = unit.power_output_minimum
    terms = {
        "min_up_hours": unit.time_up_minimum,
        "min_down_hours": unit.time_down_minimum,
        "ramp_up_mw": unit.ramp_up_limit,
        "ramp_down_mw": unit.ramp_down_limit,
        "start_limit_mw": min(unit.ramp_startup_limit, least_mw + unit.ramp_up_limit),
        "stop_limit_mw": min(unit.ramp_shutdown_limit, least_mw + unit.ramp_down_limit),
        "initial_mw": max(unit.power_output_t0, MIN_QUANTITY_MW) if unit.unit_on_t0 else None,
        "initial_hours": unit.time_up_t0 if unit.unit_on_t0 else unit.time_down_t0,
    }
    for heat, (hotter, colder) in zip(("warm", "cold"), pairwise(unit.startup), strict=False):
        terms |= {f"{heat}_hours": colder.lag, f"{heat}_cost": round(colder.cost - hotter.cost, 9)}
    return terms
