"""Figures and lists as people read them, in the terminal and on the pages.

No figure is rounded to look perfect. It takes as many more decimals as tell it from 0, from 1, or from
its limit: a line at 99.96% is not full, and 0.0004 MW unserved is not none.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta, timezone
from decimal import ROUND_CEILING, Context
from zoneinfo import ZoneInfo

from gridclear.engine.model.bids import EVERY_PERIOD

_MW_DECIMALS = 6  # as published. Past these, a sum holds only rounding.
_MOST_DECIMALS = 15
SAME_PRICE = 1e-4  # prices that differ by less are told as equal


def decimal(value: float, decimals: int, apart_from: Iterable[float] = (0,)) -> str:
    """With at least these decimals, and never as one of the marks that it is not."""
    marks = [mark for mark in apart_from if mark != value]
    while decimals < _MOST_DECIMALS and any(round(value, decimals) == round(m, decimals) for m in marks):
        decimals += 1
    return f"{value:z,.{decimals}f}"


def money(value: float | None) -> str:
    return "none" if value is None else f"{value:z,.2f}"


def gap_money(gap: float) -> str:
    """Money that is never shown as zero unless it is."""
    return decimal(gap, 2)


def mw(value: float | None, decimals: int | None = None, limit_mw: float | None = None) -> str:
    """With `decimals` it keeps its last zeros, so that a column lines up."""
    if value is None:
        return "none"
    marks = (0, *(sign * round(limit_mw or 0, _MW_DECIMALS) for sign in (1, -1)))
    spelled = decimal(round(value, _MW_DECIMALS), decimals or 3, marks)
    return spelled if decimals else _trimmed(spelled)


def probability(value: float) -> str:
    """Also an availability or an EES."""
    return _trimmed(decimal(round(value, _MOST_DECIMALS), 9, (0, 1)))


def rounded_up(risk: float) -> float:
    """To three figures, which is all that a sample tells, and never for the better."""
    return float(Context(3, ROUND_CEILING).create_decimal(f"{risk:.9f}"))


def percent(share: float, decimals: int = 0) -> str:
    return decimal(round(100 * share, 10), decimals, (0, 100)) + "%"


def price_range(prices: Iterable[float | None]) -> str:
    known = [price for price in prices if price is not None]
    low = money(min(known, default=None))
    high = money(max(known, default=None))
    return low if low == high else f"{low} to {high}"


def paid_differs(paid: object, prices: Iterable[float | None]) -> bool:
    """Whether what buyers paid is known, and these prices do not already say it."""
    return isinstance(paid, float) and money(paid) != price_range(prices)


def _trimmed(spelled: str) -> str:
    return spelled.rstrip("0").rstrip(".")


def minute(period: str, zone: str = "UTC") -> str:
    """A period's start, without the seconds that are nearly always zero."""
    if period == EVERY_PERIOD:
        return "standing"
    local = datetime.fromisoformat(period).astimezone(ZoneInfo(zone))
    exact = local.second or local.microsecond
    return local.replace(tzinfo=None).isoformat(" ", "auto" if exact else "minutes") + _if_repeated(local)


def second(time: str | datetime, zone: str = "UTC") -> str:
    """The moment at which something happened."""
    local = (datetime.fromisoformat(time) if isinstance(time, str) else time).astimezone(ZoneInfo(zone))
    return f"{local:%Y-%m-%d %H:%M:%S}{_if_repeated(local)}"


def _if_repeated(local: datetime) -> str:
    """When the clocks go back, an hour comes twice, and only its offset tells which is meant."""
    offset = local.utcoffset() or timedelta()
    return "" if offset == local.replace(fold=1 - local.fold).utcoffset() else f" {timezone(offset)}"


def listed(items: Sequence[str], most: int = 4, conjunction: str = "and") -> str:
    shown = list(items) if len(items) <= most else [*items[: most - 1], f"{len(items) - most + 1:,} more"]
    return f" {conjunction} ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
