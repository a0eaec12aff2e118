"""The bid curves of OMIE, the Iberian day-ahead market: `curva_pbc_uof` and `curva_pbc` files."""

import re
from collections import Counter
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from pathlib import Path
from zoneinfo import ZoneInfo

from gridclear.engine.files.omie_units import prices_are_in_cents
from gridclear.engine.files.periods import PeriodReader
from gridclear.engine.files.problems import refusal
from gridclear.engine.files.source import Source, SourceRow
from gridclear.engine.files.writing import Imported, Setting, write_market
from gridclear.engine.model.bids import Bid, Side
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.grid import Bus

TIME_ZONE = "Europe/Madrid"
COUPLED = "MI"  # the zone of a period in which Spain and Portugal have one price
ZONES = ("ES", "PT", COUPLED)
NO_UNIT = "unnamed"

_REQUIRED = ("periodo", "fecha", "pais", "unidad", "tipo_oferta", "precio", "ofertada/casada")
_OPTIONAL = ("energia", "potencia", "tipologia")
_ALIASES = {
    "hora": "periodo",
    "país": "pais",
    "energía_compra/venta": "energia",
    "energia_compra/venta": "energia",
    "potencia_compra/venta": "potencia",
    "precio_compra/venta": "precio",
    "ofertada_(o)/casada_(c)": "ofertada/casada",
    "tipología_de_oferta": "tipologia",
    "tipologia_de_oferta": "tipologia",
}
SIDES: dict[str, Side] = {"C": "buy", "V": "sell"}
_VIEWS = {"O": "offered", "C": "matched"}
_PERIOD = re.compile(r"H(\d{1,2})Q([1-4])|(\d{1,3})", re.IGNORECASE)


def import_omie(
    source: Path | str, out: Path | str, *, matched: bool = False, zone: str | None = None
) -> Imported:
    """Write a market of the offered (or matched) steps, with each unit a participant.

    Several zones become buses with no line between them. `zone` keeps one, with the coupled periods.
    """
    path = Path(source)
    curves = Source(path, _REQUIRED, _OPTIONAL, _ALIASES, decimal=",")
    minutes = period_minutes_of(curves)
    rows, notes = _select(curves, "C" if matched else "O", zone and zone.upper())
    zones = [] if zone else sorted({row.text("pais").upper() for row in rows})
    in_cents = prices_are_in_cents(curves, period_of(rows[0], minutes).astimezone(ZoneInfo(TIME_ZONE)).year)
    bids = _bids(rows, minutes, by_zone=len(zones) > 1, in_cents=in_cents)
    if in_cents:
        notes.append("prices are in cents per kWh, so each was multiplied by 10 to give EUR per MWh")
    if len(zones) > 1:
        notes.append(f"zones {', '.join(zones)} clear apart, as the file gives no capacity between them")
    if count := sum(not row.text("unidad") for row in rows):
        notes.append(f"rows that name no unit are given to the participant {NO_UNIT!r}: {count:,}")
    if count := sum(row.has("tipologia") and row.text("tipologia").upper() != "S" for row in rows):
        notes.append(f"rows of a type other than simple are read as plain steps: {count:,}")
    if minutes != 60 and not rows[0].has("potencia"):
        notes.append("quantities are headed as energy, so each quarter-hour's MWh became four times the MW")
    if others := [name for name in curves.table.columns if name not in (*_REQUIRED, *_OPTIONAL)]:
        notes.append(f"other columns are left out: {', '.join(others)}")
    if not matched:
        note = "the file holds no complex conditions and no exchange with France, so prices will differ"
        notes.append(note)
    first_day = min(bid.period for bid in bids).astimezone(ZoneInfo(TIME_ZONE)).date()
    settings: dict[str, Setting] = {
        "name": f"omie-{first_day}",
        "period_minutes": minutes,
        "time_zone": TIME_ZONE,
    }
    buses = [Bus(name) for name in zones if len(zones) > 1]
    return write_market(Path(out), settings, {"buses": buses, "bids": bids}, notes)


def period_minutes_of(curves: Source) -> int:
    labels = {str(label).upper() for label in curves.table.columns["periodo"]}
    # Some files number their quarter-hours, of which a day has at least 92.
    return 15 if "92" in labels or any("Q" in label for label in labels) else 60


def _select(curves: Source, view: str, zone: str | None) -> tuple[list[SourceRow], list[str]]:
    if zone and zone not in ZONES:
        raise FieldError("zone", zone, f"is not one of {', '.join(ZONES)}")
    rows = []
    left_out: Counter[str] = Counter()
    for row in curves:
        if (kind := row.text("ofertada/casada").upper()) not in _VIEWS:
            raise row.refusal("ofertada/casada", "is not O or C")
        if (row_zone := row.text("pais").upper()) not in ZONES:
            raise row.refusal("pais", f"is not one of {', '.join(ZONES)}")
        if kind != view:
            left_out[f"{_VIEWS[kind]} rows, a second view of the same bids,"] += 1
        elif zone and row_zone not in (zone, COUPLED):
            left_out["rows of other zones"] += 1
        elif _quantity(row) == 0:
            left_out["rows with a quantity of zero"] += 1
        else:
            rows.append(row)
    if not rows:
        raise refusal(curves.table.path, None, f"has no {_VIEWS[view]} rows to import")
    return rows, [f"{what} are left out: {count:,}" for what, count in left_out.items()]


def _quantity(row: SourceRow) -> float:
    column = "potencia" if "potencia" in row.source.table.columns else "energia"
    if (quantity := row.number(column)) < 0:
        raise row.refusal(column, "is below zero")
    return quantity


def _bids(rows: list[SourceRow], minutes: int, *, by_zone: bool, in_cents: bool) -> list[Bid]:
    mw_per_unit = 1 if rows[0].has("potencia") else 60 / minutes
    steps: Counter[tuple[datetime, str]] = Counter()
    bids = []
    for row in rows:
        period = period_of(row, minutes)
        unit = row.text("unidad") or NO_UNIT
        if (side := SIDES.get(row.text("tipo_oferta").upper())) is None:
            raise row.refusal("tipo_oferta", "is not C or V")
        steps[period, unit] += 1
        bus = row.text("pais").upper() if by_zone else None
        price = round(10 * row.number("precio"), 6) if in_cents else row.number("precio")
        quantity_mw = _quantity(row) * mw_per_unit
        bids.append(Bid(period, unit, str(steps[period, unit]), side, price, quantity_mw, bus=bus))
    return bids


def period_of(row: SourceRow, minutes: int) -> datetime:
    """Periods count on from local midnight, so a day on which the clocks change has 23 or 25 hours."""
    try:
        start, end = _day(row.text("fecha"))
    except ValueError as error:
        raise row.refusal("fecha", str(error)) from None
    if not (label := _PERIOD.fullmatch(row.text("periodo"))):
        raise row.refusal("periodo", "is not a period such as 1 or H1Q1")
    number = int(label[3]) if label[3] else 4 * (int(label[1]) - 1) + int(label[2])
    period = start + timedelta(minutes=minutes * (number - 1))
    if not start <= period < end:
        raise row.refusal("periodo", f"is not in this day of {(end - start) / timedelta(hours=1):g} hours")
    return period


@lru_cache(maxsize=64)
def _day(text: str) -> tuple[datetime, datetime]:
    midnight = PeriodReader((), "dmy", "UTC").read(text).replace(tzinfo=ZoneInfo(TIME_ZONE))
    return midnight.astimezone(UTC), (midnight + timedelta(days=1)).astimezone(UTC)
