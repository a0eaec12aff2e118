"""The unit of an OMIE curve file's prices. Early files are in cents per kWh, and seldom say so."""

import re

from gridclear.engine.files.problems import refusal
from gridclear.engine.files.source import Source
from gridclear.engine.model.errors import FieldError

FIRST_YEAR_IN_EUROS = 2010
CAP_CENTS_PER_KWH = 18.03

_UNIT = re.compile(r"[^\s(\[]+ ?/ ?[km]wh", re.IGNORECASE)
# Windows writes the euro sign as the byte 0x80, and these files are read as Latin-1.
_CENTS = re.compile(r"(?:c[eé]nt\w*\.?|cts?\.?|c)(?:€|\x80|eur|e)? ?/ ?kwh", re.IGNORECASE)
_EUROS = re.compile(r"(?:€|\x80|eur\w*) ?/ ?mwh", re.IGNORECASE)
_THREE_DECIMALS = re.compile(r",\d\d\d$")


def prices_are_in_cents(curves: Source, year: int) -> bool:
    """By the unit that the file states, or else by its prices, or else by its year of delivery."""
    table = curves.table
    in_title = _UNIT.search(table.title[:1000])
    if unit := table.units.get("precio") or (in_title and in_title[0]):
        if not _CENTS.fullmatch(unit) and not _EUROS.fullmatch(unit):
            raise refusal(table.path, None, FieldError("price unit", unit, "is not cent/kWh or EUR/MWh"))
        return _CENTS.fullmatch(unit) is not None
    if year > FIRST_YEAR_IN_EUROS:
        return False
    # The date of the change is known from the files of prices. The curves' own figures outrank it.
    highest = max(row.number("precio") for row in curves)
    if highest == CAP_CENTS_PER_KWH or any(_THREE_DECIMALS.search(str(c)) for c in table.columns["precio"]):
        return True
    return year < FIRST_YEAR_IN_EUROS and highest < CAP_CENTS_PER_KWH
