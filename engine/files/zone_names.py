"""Time zones as a heading or a note names them: `CET`, `UTC+1`, `Eastern time` or `Europe/Berlin`."""

import re
from datetime import datetime

from gridclear.engine.files.words import keyword

OFFSET = re.compile(r"(?:utc|gmt) ?([-+\u2212]) ?(\d\d?)(?::?(\d\d))?", re.IGNORECASE)
_LETTERS = (
    r"(?i:utc|gmt|ces?t)|[WE]ES?T|MES?Z|[BIJKH]ST|A[ECW][SD]T|NZ[SD]?T|[ECMP][SDP]?T|A[SD]T|SAST|SGT|HKT|MSK"
)
_IANA = r"(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Canada|Etc)(?:/[\w+-]+)+"
_IN_WORDS = (
    r"(?:eastern|central|mountain|pacific|central european)(?: (?:standard|daylight|prevailing|summer))?"
)
_KNOWN = rf"(?i:{OFFSET.pattern}|{_IN_WORDS} time|zulu)|{_IANA}|(?:{_LETTERS})(?:/(?:{_LETTERS}))?"
# Any other name is a zone by the words around it: `Time zone: Berlin`, or `in UK time`.
_NAME = r"(?!(?i:local|market|delivery|start|end|the|clock|real|hours?|interval|period|H[EB])\b)[A-Z][\w/]+"
_AFTER_LABEL = r"(?i:(?<=time zone: )|(?<=timezone: )|(?<=time zone )|(?<=timezone )|(?<=times in ))"
_AFTER_WORD = r"(?i:(?<=\bin )|(?<=\bare )|(?<=times )|(?<=\())"
ZONE_IN_PROSE = re.compile(
    rf"(?<![\w/])(?P<zone>{_KNOWN}|{_AFTER_LABEL}{_NAME}|{_AFTER_WORD}{_NAME}(?: {_NAME})? [Tt]ime)(?!\w)"
)
_NO_ZONE = re.compile(r"start|iso_8601|date|time|datetime|hours?|hr|[dmyhs\W\d_]*")


def names_a_zone(unit: str) -> bool:
    """Of what stands in the brackets of a time's heading. `local` is the market's zone."""
    return not _NO_ZONE.fullmatch(keyword(unit))


def meant_by(stated: str) -> set[str]:
    """`CET/CEST` is either, and so is the prevailing time `EPT`."""
    name = stated.upper()
    if offset := OFFSET.fullmatch(name):
        return {f"{'+' if offset[1] == '+' else '-'}{int(offset[2]):02}{offset[3] or '00'}"}
    if re.fullmatch(f"(?i){_IN_WORDS}(?: time)?", name):
        name = "".join(word[0] for word in name.removesuffix(" TIME").split()) + "T"
    if prevailing := re.fullmatch("([ECMP])P?T", name):
        return {f"{prevailing[1]}ST", f"{prevailing[1]}DT"}
    return set(re.split(r"\W+", name))


def kept_at(moment: datetime) -> set[str]:
    """The zone's letters and its offset then, in the forms of `meant_by`."""
    return {f"{moment:%Z}", f"{moment:%z}"}
