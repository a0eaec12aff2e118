"""What a table's titles and notes say of its rows. Each is honoured, refused, or quoted as not used."""

import re

from gridclear.engine.files.problems import Problems, refusal
from gridclear.engine.files.table import Table
from gridclear.engine.files.usual_words import CLOCK_COLUMNS, DATE_COLUMNS
from gridclear.engine.files.zone_names import OFFSET, ZONE_IN_PROSE, names_a_zone

_SCALE = re.compile(
    r"(?<!per )\b(?:(?:euro)?cents?|pence|pennies|[øö]re|paise|(?-i:GBp)|thousands?|millions?|hundreds|tenths"
    r"|in lots|lots of)\b|(?<![\d,.])['\u2019]?000(?:'?s)?\b|(?:\b(?:x|in|of)|[*\u00d7]) ?1[,.]?000s?\b"
    r"|\bk(?:[$€£]|eur|usd|gbp)|[$€£]k\b",
    re.IGNORECASE,
)
END_OR_START = re.compile(
    r"\b(?!period \w+ (?:on )?(?:[a-z]+,? )?\d)"  # "the period ending 31 March" tells nothing of the rows
    r"(?:(?:hour|interval|period|time|timestamp)s?(?:[ _-]| are | is )(?:end(?:ing)?|beginning|starting)"
    r"|(?:ends?|start|beginning)[ -]of[ -](?:the |each |its )?(?:\w+ )?(?:hour|interval|period)s?"
    r"|(?:hour|interval|period)(?:'s)? (?:ends?|starts?)|(?:end|start) times|(?-i:H[EB]))\b",
    re.IGNORECASE,
)


def take_remarks(table: Table) -> None:
    """Those that hold for a table of any kind."""
    for found in table.said(_SCALE):
        fix = "write the numbers in MW and whole currency, and delete that line"
        raise refusal(table.path, None, f"says {found.string[:60]!r}, which may scale its numbers: {fix}")
    times = [key for key in (*DATE_COLUMNS, *CLOCK_COLUMNS) if key in table.columns]
    has_times = times or any(heading.hour for heading in table.headings.values())
    if has_times and not any(names_a_zone(table.units.get(key, "")) for key in times):
        table.zone = _zone(table)
    if table.is_plain and "period" in table.columns and says_ends(table):
        fix = "head it 'Interval ending', or delete the note"
        raise refusal(table.path, None, f"has a note that times are ends, but 'period' is a start: {fix}")


def _zone(table: Table) -> str:
    said = table.said(ZONE_IN_PROSE, unless=_is_not_of_the_rows)
    zones = sorted({found["zone"].upper(): found["zone"] for found in said}.values())
    zones = [zone for zone in zones if not OFFSET.fullmatch(zone)] or zones  # as in CET (UTC+1)
    if len(zones) > 1:
        fix = "put the one that holds in the heading, such as 'Hour ending (UTC)'"
        raise refusal(table.path, None, f"names the time zones {zones[0]!r} and {zones[1]!r}: {fix}")
    return zones[0] if zones else ""


def _is_not_of_the_rows(found: re.Match[str]) -> bool:
    """As in `Printed at 10:32 UTC`, `CT offers` for a turbine's, or `WEST DESK`."""
    before = found.string[max(0, found.start() - 10) : found.start()]
    if re.search(r"(?i)\d(?::\d\d| ?[ap]m) ?\(?$", before) and not re.search("(?i)times|hours", found.string):
        return True
    may_be_a_word = len(found["zone"]) == 2 or found["zone"] in ("WEST", "WET")
    return may_be_a_word and not before.endswith("(") and not re.search("(?i)time|hour", found.string)


def says_ends(table: Table) -> bool | None:
    """Whether times are said to be their periods' ends. None if nothing is said."""
    said = {bool(re.search("(?i:end)|HE", found[0])) for found in table.said(END_OR_START)}
    if len(said) > 1:
        raise refusal(table.path, None, "says both that times are ends and that they are starts: delete one")
    return said.pop() if said else None


def tell_of_unused_titles(table: Table, problems: Problems) -> None:
    if unused := [text for text in table.titles if text not in table.used_remarks]:
        quoted = ", ".join(repr(text[:200]) for text in unused)
        problems.warn(table.path, f"took nothing from the text above the header: {quoted}")
