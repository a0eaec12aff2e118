"""A NEM unit's energy bands as bids. Since 2024 a battery is one unit, with bands in each direction."""

import math
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from msgspec.structs import replace

from gridclear.engine.files.mms import Index, MmsRow
from gridclear.engine.model.bids import Bid, Side

_SIDES: dict[str, Side] = {"GENERATOR": "sell", "LOAD": "buy"}
_DIRECTIONS: dict[str, Side] = {"GEN": "sell", "LOAD": "buy"}
_PERIOD_HOURS = 5 / 60


class _UnitRamp(NamedTuple):
    initial_mw: float
    up_mw: float  # per hour
    down_mw: float


def is_bidirectional(detail: MmsRow) -> bool:
    return detail.text("DISPATCHTYPE") == "BIDIRECTIONAL"


def is_for_side(details: Index, side: Side, offer: MmsRow) -> bool:
    """Whether a row of prices or of volumes is on this side."""
    if (detail := details.get(offer.text("DUID"))) is None:
        return side == _DIRECTIONS.get(str(offer.cells.get("DIRECTION")), "sell")  # refused if it has bands
    if is_bidirectional(detail):
        if (direction := offer.text("DIRECTION")) not in _DIRECTIONS:
            raise offer.refusal("DIRECTION", "is not GEN or LOAD")
        return side == _DIRECTIONS[direction]
    if (kind := detail.text("DISPATCHTYPE")) not in _SIDES:
        raise detail.refusal("DISPATCHTYPE", "is not GENERATOR, LOAD or BIDIRECTIONAL")
    return side == _SIDES[kind]


def unit_bids(
    period: datetime, side: Side, bands: MmsRow, prices: MmsRow, state: MmsRow, detail: MmsRow
) -> Iterator[Bid]:
    unit = bands.text("DUID")
    loss_factor = _loss_factor(side, detail)
    two_way = is_bidirectional(detail)
    ramp = _two_way_ramp(side, state) if two_way else _ramp(state)
    charges = two_way and side == "buy"
    left_mw = _load_availability_mw(bands, state) if charges else state.number("AVAILABILITY")
    prefix = ("load-" if charges else "gen-") if two_way else ""
    # Prices rise with the band, so a battery that is cut to its availability buys from the last band down.
    for band in range(10, 0, -1) if charges else range(1, 11):
        if (band_mw := bands.number(f"BANDAVAIL{band}")) < 0:
            raise bands.refusal(f"BANDAVAIL{band}", "is negative")
        if (mw := round(min(band_mw, left_mw), 6)) > 0:
            left_mw -= mw
            price = round(prices.number(f"PRICEBAND{band}") / loss_factor, 6)
            bid = Bid(period, unit, f"{prefix}{band}", side, price, mw, detail.text("REGIONID"), unit=unit)
            yield replace(bid, ramp_up_mw=ramp.up_mw, ramp_down_mw=ramp.down_mw, initial_mw=ramp.initial_mw)


def _ramp(state: MmsRow) -> _UnitRamp:
    return _UnitRamp(state.number("INITIALMW"), state.number("RAMPUPRATE"), state.number("RAMPDOWNRATE"))


def _two_way_ramp(side: Side, state: MmsRow) -> _UnitRamp:
    """AEMO's figures are of net output, which falls as the unit buys more."""
    net = _ramp(state)
    ramp = net if side == "sell" else _UnitRamp(0.0 - net.initial_mw, net.down_mw, net.up_mw)
    if ramp.initial_mw >= 0:
        return ramp
    # It is running the other way, and spends part of the interval getting back to zero.
    return _UnitRamp(0.0, max(round(ramp.up_mw + ramp.initial_mw / _PERIOD_HOURS, 6), 0.0), ramp.down_mw)


def _load_availability_mw(bands: MmsRow, state: MmsRow) -> float:
    if state.has("MIN_AVAILABILITY"):
        return abs(state.number("MIN_AVAILABILITY"))
    return bands.number("MAXAVAIL") if bands.has("MAXAVAIL") else math.inf


def _loss_factor(side: Side, detail: MmsRow) -> float:
    has_second = side == "sell" and is_bidirectional(detail) and detail.has("SECONDARY_TLF")
    column = "SECONDARY_TLF" if has_second else "TRANSMISSIONLOSSFACTOR"
    if (factor := detail.number(column) * detail.number("DISTRIBUTIONLOSSFACTOR")) <= 0:
        raise detail.refusal(column, "times the distribution factor must be above zero")
    return factor
