"""The settings that settle what a table leaves ambiguous: `[files]` in market.toml."""

from typing import Literal

from gridclear.engine.model.frozen import Frozen

DateOrder = Literal["dmy", "mdy", "ymd"]


class Spelling(Frozen, frozen=True):
    decimal: Literal[".", ","] | None = None
    date_order: DateOrder | None = None
    encoding: str | None = None  # of files that are not Unicode


class Reading(Frozen, frozen=True):
    """All that a table's reader may know of the market. None: not known, so never assumed."""

    spelling: Spelling = Spelling()
    time_zone: str | None = None
    period_minutes: int | None = None
