"""Signs that a column which is not read holds something that the result depends on."""

import difflib
import re
from collections.abc import Collection, Iterable

from gridclear.engine.files import usual_words as usual
from gridclear.engine.files.headings import UNIT, Heading, Layout, bracketed
from gridclear.engine.files.problems import first_few
from gridclear.engine.files.words import keyword, squeezed

_END_OF_BLOCK = re.compile(r"(?:start|end|from|to|first|last)h[eb]|h[eb](?:start|end|from|to)")
# Under these, rows that differ do not belong in one auction.
_SORTS_BIDS = re.compile(
    r"(?:^|_)(?:product|market|auction|session|service|commodity|scenario|case)(?:_type|_name)?$"
)
_VERSIONS = re.compile(r"(?:^|_)(?:version|ver|revision|rev)(?:_no|_number)?$")
_KINDS = re.compile(r"da|dam|rt|rtm|id|dayahead|realtime|intraday|(?:v|ver|version|rev)\d+")
_LIVE = re.compile(
    r"active|live|open|new|ok|valid|firm|final|submitted|sent|accepted|approved|confirmed|working"
)
_IN_SERVICE = re.compile(r"active|ok|in|inservice|on|online|closed|available|operating|operational|existing")


def misspelt_column(heading: Heading, layout: Layout) -> str | None:
    """The column of which an unknown heading could be a misspelling."""
    if heading.word:
        return None
    name = UNIT.sub("", bracketed(heading.text)[0])
    word = re.sub(r"\d", "", squeezed(name))
    own = {squeezed(column): column for column in layout.known}
    others = {w: c for c, words in reversed(layout.words.items()) for w in words if len(w) > 3}
    for words, cutoff, slack in ((own, 0.72, 2), (others, 0.82, 1)):
        as_long = [each for each in words if abs(len(each) - len(word)) <= slack]
        near = difflib.get_close_matches(word, as_long, n=1, cutoff=cutoff)
        # Swapped letters, but `Item` is no slip for `time`.
        near += [e for e in as_long if sorted(e) == sorted(word) and (words is own or e[0] == word[0])]
        near += [each for each in words if words is own and len(word) > 3 and each.startswith(word)]
        if near and near[0] != word and word != "status":
            return words[near[0]]
    return None


def unread_layout(heading: Heading, cells: Collection[str]) -> str | None:
    """The fault of a sheet of bids that this column shows to be in a layout which is not read."""
    if _END_OF_BLOCK.fullmatch(squeezed(heading.text)):
        return "bounds a block of hours: give each hour a row of its own, under 'HE' or 'HB'"
    words = set(map(squeezed, cells)) if len(cells) < 5 else set()
    if "price" in words and not words.isdisjoint(("quantity", *usual.COLUMN_WORDS["quantity"])):
        return "puts prices and MW in rows of their own: put them side by side, as 'HE10 Price' and 'HE10 MW'"
    return None


def mixed_rows(heading: Heading, cells: Collection[str], of_bids: bool) -> str | None:
    """The cells, quoted, which show that some rows are not live or are for another auction."""
    name = keyword(re.sub("(?<=[a-z])(?=[A-Z])", " ", heading.text))
    kinds = {squeezed(cell): cell[:40] for cell in sorted(cells)}
    if name.endswith("status"):
        live = _LIVE if of_bids else _IN_SERVICE
        others = [cell for word, cell in kinds.items() if word and not live.fullmatch(word)]
        return first_few(others) or None
    is_sorted = _SORTS_BIDS.search(name) or _VERSIONS.search(name) or all(map(_KINDS.fullmatch, kinds))
    return first_few(list(kinds.values())) if of_bids and is_sorted and len(kinds) > 1 else None


def is_telling(cell: str) -> bool:
    is_side = squeezed(cell) in ("buy", "sell")
    return is_side or bool(usual.TELLING.search(cell) or re.fullmatch("[kg]wh?", cell, re.IGNORECASE))


def looks_real(text: str, known: Iterable[str]) -> bool:
    """`Customer class` or `Ramp`, but not `Unit type` or `Bid notes`."""
    *_, last = keyword(text).split("_")
    return last in known or any(column.startswith(f"{keyword(text)}_") for column in known)
