"""Whole rows whose name is that of a sum, such as `Grand Total`. Read as records, they would count twice."""

import re
from collections.abc import Iterator

from gridclear.engine.files import usual_words as usual
from gridclear.engine.files.header import Header
from gridclear.engine.files.headings import Layout
from gridclear.engine.files.rows import Body, joined
from gridclear.engine.files.words import squeezed

_TOTAL = re.compile(r"\b(?:grand ?|sub-? ?)?totals?\b|^sum of\b", re.IGNORECASE)
_TOTAL_WORDS = ("total", "sum of")  # whatever `_TOTAL` finds has one of these in it
_BARE = re.compile(r"(?:sum|average|avg|mean|net|all|overall|aggregate|combined)\b", re.IGNORECASE)
_LEGAL_FORM = re.compile(
    r" (?:ltd|limited|plc|inc|llc|corp|co|gmbh|ag|s\.?a|se|bv|nv|energies)\.?$", re.IGNORECASE
)
_GROUPS = {"", *usual.SIDE_WORDS, "buys", "sells", "buyers", "sellers", "mw", "volume", "all"}


def named_as_sums(body: Body, header: Header, layout: Layout) -> Iterator[tuple[int, str, bool]]:
    """Each such row's line and name, and whether it is surely a sum."""
    places = {key: place for key, place in header.places.items() if key in (*layout.names, "band")}
    if len(places) == len(header.places):  # a list of names has nothing to add up
        return
    for key, place in places.items():
        is_of_bidder = key in ("participant", "unit", "band")
        if not is_of_bidder:  # ids are too many to look at one by one
            text = joined(body.columns[place]).casefold()
            if not any(word in text for word in _TOTAL_WORDS):
                continue
        sums = {name for name in body.texts(place) if _may_be_sum(name[:100], is_of_bidder)}
        if not sums:
            continue
        groups = _GROUPS | {squeezed(text) for each in places.values() for text in body.texts(each)}
        sure = {name for name in sums if _is_sum(name, groups)}
        for line, name in zip(body.lines, map(str, body.columns[place]), strict=True):
            if name in sums:
                yield line, name, name in sure


def _may_be_sum(name: str, is_of_bidder: bool) -> bool:
    if _TOTAL.search(name):
        return not _LEGAL_FORM.search(name)
    found = _BARE.match(name)
    return is_of_bidder and found is not None and squeezed(name[found.end() :]) in _GROUPS


def _is_sum(name: str, groups: set[str]) -> bool:
    """`Subtotal`, `Total buys` or `town Total`, where town is in the sheet. `Total` may be a company."""
    rest = squeezed(_TOTAL.sub("", name))
    if not rest:
        return squeezed(name) != "total"
    # `Total gas` may be a company, even beside one called gas.
    is_of_group = rest in _GROUPS or (rest in groups and name.casefold().endswith("total"))
    return is_of_group and bool(_TOTAL.search(name))
