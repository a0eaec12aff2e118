"""One day of the RTS-GMLC test system (DOE/NREL/ALLIANCE), from its source data and day-ahead series."""

import math
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from itertools import count, takewhile
from pathlib import Path

from gridclear.engine.files.problems import refusal
from gridclear.engine.files.source import Source, SourceRow
from gridclear.engine.files.table import keyword
from gridclear.engine.files.writing import Imported, Setting, write_market
from gridclear.engine.model.bids import Bid
from gridclear.engine.model.grid import Bus, Contingency, Line

DEFAULT_LOAD_PRICE = 1000.0
HOURS_PER_YEAR = 8760

_BUS = ("Bus ID", "Bus Type", "MW Load", "Area")
_OUTAGE = ("Perm OutRate", "Duration")
_BRANCH = ("UID", "From Bus", "To Bus", "R", "X", "Cont Rating", "LTE Rating", *_OUTAGE, "Tr Ratio")
_GEN = ("GEN UID", "Bus ID", "Unit Type", "PMax MW", "MTTF Hr", "Fuel Price $/MMBTU", "HR_avg_0", "VOM")
_CURVE = [f"{name}_{step}" for name in ("Output_pct", "HR_incr") for step in range(20)]
_POINTER = ("Simulation", "Category", "Object", "Parameter", "Data File")
_DAY = ("year", "month", "day")

Series = dict[tuple[str, str], list[float]]  # (category, object) -> MW in each hour


def import_rts_gmlc(
    source: Path | str, out: Path | str, day: date, *, load_price: float = DEFAULT_LOAD_PRICE
) -> Imported:
    """Write a market in which generators offer at cost, and each bus's load bids `load_price`."""
    tables = _source_data(Path(source))
    buses = list(Source(tables / "bus.csv", _BUS))
    branches = list(Source(tables / "branch.csv", _BRANCH))
    units = list(Source(tables / "gen.csv", _GEN, _CURVE))
    series = _read_series(tables, day)
    sellers = [u for u in units if u.text("unit_type").upper() != "STORAGE" and u.number("pmax_mw") > 0]
    bids: list[Bid] = []
    for hour in range(24):
        period = datetime(day.year, day.month, day.day, tzinfo=UTC) + timedelta(hours=hour)
        bids += [bid for unit in sellers for bid in _offers(unit, period, series)]
        bids += _loads(buses, period, series, load_price)
    settings: dict[str, Setting] = {"name": f"rts-gmlc-{day}"}
    if references := [bus.text("bus_id") for bus in buses if bus.text("bus_type").upper() == "REF"]:
        settings["network.reference_bus"] = references[0]
    nodes = [Bus(bus.text("bus_id")) for bus in buses]
    lines = [_line(branch) for branch in branches]
    outages = [_outage(branch) for branch in branches if branch.number("perm_outrate")]
    idle = [unit.text("gen_uid") for unit in units if unit not in sellers]
    notes = _notes(tables, idle, load_price)
    return write_market(
        Path(out), settings, {"buses": nodes, "lines": lines, "contingencies": outages, "bids": bids}, notes
    )


def _notes(tables: Path, idle: list[str], load_price: float) -> list[str]:
    notes = [
        "the data are RTS-GMLC's: credit DOE/NREL/ALLIANCE, and keep its notice with any copy",
        f"the source has no bids: load bids {load_price:g} per MWh, and units offer their convex cost",
        "minimum outputs, start costs, ramps, reserves and transient outages are left out",
        "a solar thermal plant offers its inflow as it comes, with no storage",
        "the source names no time zone, so its hours are written as UTC",
    ]
    if idle:
        notes.append(f"storage and units with no output are left out: {', '.join(idle)}")
    if (tables / "dc_branch.csv").is_file():
        names = [row.text("uid") for row in Source(tables / "dc_branch.csv", ["UID"])]
        notes += [f"DC lines are left out: {', '.join(names)}"] if names else []
    return notes


def _source_data(source: Path) -> Path:
    for folder in (source, source / "SourceData", source / "RTS_Data" / "SourceData"):
        if (folder / "gen.csv").is_file():
            return folder
    raise refusal(source, None, "is not RTS-GMLC's data folder: it holds no SourceData/gen.csv")


def _line(branch: SourceRow) -> Line:
    return Line(
        branch.text("uid"),
        branch.text("from_bus"),
        branch.text("to_bus"),
        reactance_pu=round(branch.number("x") * (branch.number("tr_ratio") or 1), 12),
        resistance_pu=branch.number("r"),
        limit_mw=branch.number("cont_rating") or None,
        emergency_limit_mw=branch.number("lte_rating") or None,
    )


def _outage(branch: SourceRow) -> Contingency:
    probability = branch.number("perm_outrate") * branch.number("duration") / HOURS_PER_YEAR
    return Contingency(f"{branch.text('uid')}-out", (branch.text("uid"),), round(probability, 9))


def _offers(unit: SourceRow, period: datetime, series: Series) -> Iterator[Bid]:
    name = unit.text("gen_uid")
    max_mw = unit.number("pmax_mw")
    if hourly := series.get(("generator", name)):
        steps = [(min(hourly[period.hour], max_mw), unit.number("vom"))]
    else:
        steps = _cost_steps(unit)
    # A running unit's chance to last the hour. Not the forced outage rate, which counts repairs too.
    availability = round(math.exp(-1 / hours), 9) if (hours := unit.number("mttf_hr")) > 0 else None
    for number, (mw, price) in enumerate(steps, 1):
        if (mw := round(mw, 6)) > 0:
            bus = unit.text("bus_id")
            price = round(price, 4)
            yield Bid(period, name, str(number), "sell", price, mw, bus, unit=name, availability=availability)


def _cost_steps(unit: SourceRow) -> list[tuple[float, float]]:
    """(MW, price) steps. A step dearer than the next is averaged with it, so full output costs the same."""
    steps: list[tuple[float, float]] = []
    reached_mw = 0.0
    for point in takewhile(lambda n: unit.has(f"output_pct_{n}"), count()):
        mw = unit.number(f"output_pct_{point}") * unit.number("pmax_mw") - reached_mw
        if mw <= 0:
            continue
        reached_mw += mw
        btu_per_kwh = unit.number(f"hr_incr_{point}" if point else "hr_avg_0")
        price = btu_per_kwh / 1000 * unit.number("fuel_price_$/mmbtu") + unit.number("vom")
        while steps and steps[-1][1] >= price:
            earlier_mw, earlier_price = steps.pop()
            mw, price = earlier_mw + mw, (earlier_mw * earlier_price + mw * price) / (earlier_mw + mw)
        steps.append((mw, price))
    if not steps:
        raise unit.refusal("gen_uid", "has neither a heat-rate curve nor a day-ahead series")
    return steps


def _loads(buses: list[SourceRow], period: datetime, series: Series, price: float) -> Iterator[Bid]:
    """Each area's load, shared among its buses as their stated loads are."""
    stated_mw: Counter[str] = Counter()
    for bus in buses:
        stated_mw.update({bus.text("area"): bus.number("mw_load")})
    for bus in (bus for bus in buses if bus.number("mw_load")):
        name = bus.text("bus_id")
        area = bus.text("area")
        if ("area", area) not in series:
            raise bus.refusal("area", "has no day-ahead load in timeseries_pointers.csv")
        if mw := round(series["area", area][period.hour] * bus.number("mw_load") / stated_mw[area], 6):
            yield Bid(period, f"load-{name}", "1", "buy", price, mw, name)


def _read_series(tables: Path, day: date) -> Series:
    hours: dict[Path, list[SourceRow]] = {}
    series: Series = {}
    for pointer in Source(tables / "timeseries_pointers.csv", _POINTER):
        wanted = keyword(pointer.text("parameter")) in ("pmax_mw", "mw_load", "natural_inflow")
        if wanted and keyword(pointer.text("simulation")) == "day_ahead":
            path = _in_any_case(tables, pointer.text("data_file"))
            if path not in hours:
                hours[path] = _hours_of(path, day)
            # The pointer of a solar thermal plant may name its store, and the series the plant.
            name = pointer.text("object").replace("_HEAD_STORAGE", "_1")
            series[keyword(pointer.text("category")), name] = [row.number(name) for row in hours[path]]
    return series


def _in_any_case(folder: Path, relative: str) -> Path:
    """The published pointers say HYDRO for the folder Hydro."""
    for part in relative.replace("\\", "/").split("/"):
        beside = sorted(folder.iterdir()) if folder.is_dir() and not (folder / part).exists() else []
        folder = next((path for path in beside if path.name.casefold() == part.casefold()), folder / part)
    return folder


def _hours_of(path: Path, day: date) -> list[SourceRow]:
    days: dict[str, list[SourceRow]] = {}
    for row in Source(path, (*_DAY, "period")):
        days.setdefault("{:04.0f}-{:02.0f}-{:02.0f}".format(*map(row.number, _DAY)), []).append(row)
    if str(day) not in days:
        held = ", ".join(days) if len(days) <= 10 else f"{min(days)} to {max(days)}"
        raise refusal(path, None, f"has no day {day}. It holds {held}")
    rows = sorted(days[str(day)], key=lambda row: row.number("period"))
    if [row.number("period") for row in rows] != list(range(1, 25)):
        raise refusal(path, None, f"does not hold each of the periods 1 to 24 once on {day}")
    return rows
