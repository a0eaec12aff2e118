"""The settings that settle what a table leaves ambiguous: `[files]` in market.toml."""

from typing import Literal

from gridclear.engine.model.bids import Side
from gridclear.engine.model.frozen import Frozen

DateOrder = Literal["dmy", "mdy", "ymd"]


class Spelling(Frozen, frozen=True):
    decimal: Literal[".", ","] | None = None
    date_order: DateOrder | None = None
    encoding: str | None = None  # of files that are not Unicode
    columns: dict[str, str] | None = None  # a sheet's own heading, and one that is understood
    hours: Literal["ending", "beginning"] | None = None  # what a bare `Hour` or `Time` marks
    clock_change: Literal["counted", "clock"] | None = None  # how hours are numbered on a day of 23 or 25
    positive_quantity: Side | None = None  # in a sheet whose signs give the sides
    bands: Literal["separate", "cumulative"] | None = None
    convert_units: bool = False  # from the kW, GW or MWh that a heading states


class Reading(Frozen, frozen=True):
    """All that a table's reader may know of the market. None: not known, so never assumed."""

    spelling: Spelling = Spelling()
    time_zone: str | None = None
    period_minutes: int | None = None
