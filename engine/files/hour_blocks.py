"""Blocks of numbered hours, such as `HE 1-2`. Taken for the time from 01:00 to 02:00, one would lose half."""

import re

from gridclear.engine.files.problems import refusal
from gridclear.engine.files.remarks import says_ends
from gridclear.engine.files.spelling import Reading
from gridclear.engine.files.table import Table
from gridclear.engine.files.usual_words import CLOCK_COLUMNS, HOUR_PREFIXES
from gridclear.engine.files.words import squeezed

_BLOCK = re.compile(r"([a-z ]*?) ?(\d\d?) ?(?:[-\u2010-\u2015~]|to|thru|through) ?[a-z ]*?(\d\d?)")
_MAY_HOLD_TIMES = ("period", "deliveryperiod", "timeslot", "slot", "timeblock", "mtu")


def refuse_blocks(table: Table, reading: Reading) -> None:
    for key in (key for key in CLOCK_COLUMNS if key in table.columns):
        cells = dict.fromkeys(table.columns[key])
        spans = {cell: found for cell in cells if (found := _BLOCK.fullmatch(str(cell)[:40].casefold()))}
        if spans and _are_blocks(table, key, list(spans.values()), reading):
            cell = next(iter(spans))
            fix = "give each its own row or column or, for one period, write its times, as in 09:00-10:00"
            cause = f"{table.heading(key)} {cell!r} may be a block of several periods: {fix}"
            raise refusal(table.path, table.lines[table.columns[key].index(cell)], cause)


def _are_blocks(table: Table, key: str, spans: list[re.Match[str]], reading: Reading) -> bool:
    if any(HOUR_PREFIXES.get(squeezed(span[1]), "hour") != "hour" for span in spans):
        return True
    if key in ("hour_ending", "hour_beginning"):
        return True
    if key == "interval" and table.headings[key].word not in _MAY_HOLD_TIMES:
        return True
    if key == "hour" and (reading.spelling.hours == "ending" or says_ends(table)):
        return True
    # Times meet, as 1-2 and 2-3 do. Blocks follow on, as 1-2 and 3-4 do.
    firsts = {int(span[2]) for span in spans}
    lasts = {int(span[3]) for span in spans}
    return firsts.isdisjoint(lasts) and any(last + 1 in firsts for last in lasts)
