"""Which bids a journalled message was about."""

from typing import Any

import msgpack

from gridclear.engine.model.answers import RejectedBid
from gridclear.engine.model.bids import EVERY_PERIOD
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.messages import Rejection
from gridclear.engine.model.times import iso, parse_time


def rejected_bids(message: bytes, rejections: list[Rejection]) -> list[RejectedBid]:
    rows = bid_rows(message) if any(each.index is not None for each in rejections) else []
    found = []
    for each in rejections:
        row = rows[each.index] if each.index is not None and each.index < len(rows) else None
        found.append(RejectedBid(each.index, *period_and_id(row), each.field, each.reason))
    return found


def bid_rows(message: bytes) -> list[Any]:
    try:
        rows = msgpack.unpackb(message, timestamp=3, strict_map_key=False)["bids"]
    except (ValueError, TypeError, KeyError, OverflowError):
        return []
    return rows if isinstance(rows, list) else []


def period_and_id(row: object) -> tuple[str | None, str | None]:
    """As far as a rejected row can be read."""
    if not isinstance(row, dict):
        return None, None
    try:
        period: str | None = iso(parse_time("period", row.get("period")))
    except InputError:
        period = EVERY_PERIOD if row.get("period") == EVERY_PERIOD else None
    return period, str(row["bid"])[:200] if isinstance(row.get("bid"), str | int) else None
