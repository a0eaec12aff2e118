"""One day of OMIE's order book: the fixed-width CAB and DET files, and the capacities at its borders."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import msgspec
from msgspec.structs import replace

from gridclear.engine.files.fixed_width import FixedRow, read_fixed
from gridclear.engine.files.omie import SIDES, TIME_ZONE, period_minutes_of, period_of
from gridclear.engine.files.problems import refusal
from gridclear.engine.files.source import Source, SourceRow
from gridclear.engine.files.writing import Imported, Setting, write_market
from gridclear.engine.model.bids import Bid, Side
from gridclear.engine.model.grid import Bus, Line
from gridclear.engine.model.mechanism_rules import LineCapacity

SPAIN, PORTUGAL, LINK, FRANCE = "ES", "PT", "ES-PT", "France"
ZONES_FILE = "participants_bidding_zones.csv"

_ORDER = {"order": 10, "version": 5, "unit": 7, "name": 30, "side": 1, "kind": 1, "fixed term": 17}
_ORDER |= {"maximum": 7, "entered": 16}
_STEP = {"order": 10, "version": 5, "period": 3, "block": 2, "step": 2, "group": 2, "price": 17}
_STEP |= {"MW": 7, "minimum volume": 7, "minimum ratio": 5}
_IMPORT_CAPACITY = "capacidad_importación"
_IMPORTED = "ocupación_importación"
_EXPORT_CAPACITY = "capacidad_exportación"
_EXPORTED = "ocupación_exportación"
_BORDER = ("periodo", "fecha", "frontera", _IMPORT_CAPACITY, _IMPORTED, _EXPORT_CAPACITY, _EXPORTED)
_WITH_PORTUGAL, _WITH_FRANCE = "2", "3"


@dataclass
class _Order:
    id: str
    version: int
    unit: str
    zone: str
    side: Side
    fixed_term: float
    rows: list[FixedRow] = field(default_factory=list)


def import_omie_orders(source: Path | str, out: Path | str, *, zones: Path | None = None) -> Imported:
    """Write a commitment market of two zones. `zones` is a table of each unit's zone."""
    folder = Path(source)
    border_file = _only(folder, "capacidad_inter_pbc_*")
    borders = Source(border_file, _BORDER, aliases={"hora": "periodo"}, decimal=",")
    minutes = period_minutes_of(borders)
    portugal, france = (_border(borders, code, minutes) for code in (_WITH_PORTUGAL, _WITH_FRANCE))
    periods = list(portugal)
    day = periods[0].astimezone(ZoneInfo(TIME_ZONE)).date()
    headers, steps = (_only(folder, f"{kind}_{day:%Y%m%d}*") for kind in ("CAB", "DET"))
    orders = _orders(headers, _zones(zones or folder / ZONES_FILE))
    left_out = _attach_steps(steps, orders, len(periods), 60 // minutes)
    bids = [bid for order in orders.values() for bid in _bids(order, periods)]
    bids += [bid for period, row in france.items() for bid in _exchange(period, row)]
    capacities = [
        LineCapacity(LINK, period, row.number(_EXPORT_CAPACITY), abs(row.number(_IMPORT_CAPACITY)))
        for period, row in portugal.items()
    ]
    settings: dict[str, Setting] = {
        "name": f"omie-orders-{day}",
        "mechanism": "commitment",
        "period_minutes": minutes,
        "time_zone": TIME_ZONE,
        "price_floor": min([-500.0, *(bid.price or 0.0 for bid in bids)]),
        "price_cap": max([4000.0, *(bid.price or 0.0 for bid in bids)]),
        "commitment.nearest_zero": True,
        "commitment.capacities": msgspec.to_builtins(capacities),
    }
    notes = [
        f"the exchange with France is fixed as published, as bids of the participant {FRANCE!r}",
        "where France would set the price, a range clears here, and its price nearest zero is taken",
        "an order's fixed term counts as a cost, and not as a condition on its income",
        "an order's maximum MW is left out: its steps alone limit it",
        *(f"{what} are left out: {count:,}" for what, count in left_out.items()),
    ]
    if count := sum(0 < row.number("minimum ratio") < 1 for order in orders.values() for row in order.rows):
        notes.append(f"rows of blocks that may be taken in part need not share one ratio: {count:,}")
    buses = [Bus(SPAIN), Bus(PORTUGAL)]
    lines = [Line(LINK, SPAIN, PORTUGAL, limit_mw=0.0)]
    return write_market(Path(out), settings, {"buses": buses, "lines": lines, "bids": bids}, notes)


def _only(folder: Path, pattern: str) -> Path:
    if not folder.is_dir():
        raise refusal(folder, None, "is not a folder: name the one that holds the CAB and DET files")
    if len(found := sorted(folder.glob(pattern))) != 1:
        raise refusal(folder, None, f"must hold one file named {pattern}, and holds {len(found)}")
    return found[0]


def _border(borders: Source, code: str, minutes: int) -> dict[datetime, SourceRow]:
    """Its row for every period of one day, in order."""
    rows: dict[datetime, SourceRow] = {}
    for row in borders:
        if row.text("frontera") == code and rows.setdefault(period_of(row, minutes), row) is not row:
            raise row.refusal("periodo", f"is repeated for border {code}")
    periods = sorted(rows)
    length = timedelta(minutes=minutes)
    zone = ZoneInfo(TIME_ZONE)
    ends = [time.astimezone(zone) for time in periods[:1] + [last + length for last in periods[-1:]]]
    whole = bool(ends) and not any(end.hour or end.minute for end in ends)
    if not whole or (ends[1] - ends[0]).days != 1 or periods[-1] - periods[0] != (len(periods) - 1) * length:
        raise refusal(borders.table.path, None, f"must give border {code} for every period of one day")
    return {period: rows[period] for period in periods}


def _zones(path: Path) -> dict[str, str]:
    if not path.is_file():
        cause = "is missing: OMIE's files name no zones, so give a table of them with --zones"
        raise refusal(path, None, cause)
    zones: dict[str, str] = {}
    for row in Source(path, ("unit", "zone"), aliases={"id_unidad": "unit", "cat_bidding_zone": "zone"}):
        if (zone := row.text("zone").upper()) not in (SPAIN, PORTUGAL):
            raise row.refusal("zone", f"is not {SPAIN} or {PORTUGAL}")
        if zones.setdefault(row.text("unit"), zone) != zone:
            raise row.refusal("unit", "is in both zones")
    return zones


def _orders(path: Path, zones: dict[str, str]) -> dict[int, _Order]:
    orders: dict[int, _Order] = {}
    for row in read_fixed(path, _ORDER):
        if (side := SIDES.get(row.text("side"))) is None:
            raise row.refusal("side", "is not C or V")
        if (unit := row.text("unit")) not in zones:
            raise row.refusal("unit", "is not in the table of zones")
        if (number := row.whole("order")) in orders:
            raise row.refusal("order", "is repeated")
        version = row.whole("version")
        orders[number] = _Order(str(number), version, unit, zones[unit], side, row.number("fixed term"))
    return orders


def _attach_steps(path: Path, orders: dict[int, _Order], periods: int, per_hour: int) -> Counter[str]:
    left_out: Counter[str] = Counter()
    for row in read_fixed(path, _STEP):
        if (order := orders.get(row.whole("order"))) is None or order.version != row.whole("version"):
            raise row.refusal("order", "is not in the CAB file, in this version")
        if not 1 <= row.whole("period") <= 25 * per_hour:
            raise row.refusal("period", f"must be from 1 to {25 * per_hour}")
        if row.whole("period") > periods:  # standing orders cover the longest day
            left_out["rows for periods past the end of the day"] += 1
        elif row.number("MW") == 0:
            left_out["rows with a quantity of zero"] += 1
        else:
            order.rows.append(row)
    if count := sum(not order.rows for order in orders.values()):
        left_out["orders with no rows in the DET file"] = count
    return left_out


def _bids(order: _Order, periods: list[datetime]) -> Iterator[Bid]:
    """An order with a fixed term or a minimum volume is one divisible block for the day."""
    steps = [row for row in order.rows if not row.whole("block")]
    owed_mw: dict[int, float] = {}
    for row in steps:
        if mw := row.number("minimum volume"):
            owed_mw[row.whole("period")] = max(mw, owed_mw.get(row.whole("period"), 0.0))
    scalable = bool(order.fixed_term or owed_mw)
    fixed_term = order.fixed_term
    rows = sorted(order.rows, key=lambda row: (row.whole("period"), row.whole("block"), row.whole("step")))
    for row in rows:
        period = row.whole("period")
        block = row.whole("block")
        mw = row.number("MW")
        name = f"{order.id}-{block}-{row.whole('step')}"
        bid = Bid(periods[period - 1], order.unit, name, order.side, row.number("price"), mw, bus=order.zone)
        if block:
            ratio = row.number("minimum ratio")
            group = row.whole("group")
            yield replace(
                bid,
                block=f"{order.id}-{block}",
                divisible=ratio != 1,
                min_quantity_mw=0.0 if ratio == 1 else round(ratio * mw, 6),
                exclusive_group=f"{order.id}-{group}" if group else None,
            )
        elif scalable:
            least_mw = min(owed_mw.get(period, 0.0), mw)
            owed_mw[period] = round(owed_mw.get(period, 0.0) - least_mw, 6)
            yield replace(
                bid, block=order.id, divisible=True, min_quantity_mw=least_mw, start_cost=fixed_term
            )
            fixed_term = 0.0
        else:
            yield bid


def _exchange(period: datetime, row: SourceRow) -> Iterator[Bid]:
    if mw := abs(row.number(_EXPORTED)):
        yield Bid(period, FRANCE, "export", "buy", None, mw, bus=SPAIN)
    if mw := abs(row.number(_IMPORTED)):
        yield Bid(period, FRANCE, "import", "sell", 0.0, mw, bus=SPAIN, min_quantity_mw=mw, must_run=True)
