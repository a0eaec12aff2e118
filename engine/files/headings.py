"""What one heading says: `Offer MW 2` is the quantity of a second band, in MW, to sell."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from gridclear.engine.files import usual_words as usual
from gridclear.engine.files.hour_labels import CLOCK, MARK, read_label
from gridclear.engine.files.words import keyword, squeezed, trimmed
from gridclear.engine.files.workbook import Cell

_BRACKETED = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")
_MONEY = r"(?:[a-z]{0,2}[$€£¥₹]|eur|euros?|usd|gbp|aud|cad|nzd|chf|nok|sek|dkk|pln|inr|jpy|cny|brl|zar)"
_PER_ENERGY = rf"(?:(?:{_MONEY}|ct?|p|cents?|pence) ?(?:/|per )|{_MONEY}|/|per ) ?[kmg]wh?"
_ZONE = r"utc|gmt|local|ces?t|bst|aest|[ecmp][sdp]t"
UNIT = re.compile(
    rf"(?:(?<![a-z])|(?=/))(?:in )?(?P<unit>(?P<price>{_PER_ENERGY})|(?P<energy>[kmg]wh)|(?P<power>[kmg]w)"
    rf"|(?P<money>{_MONEY})|mva|p\.?u\.?|deg|%|{_ZONE})(?![a-z])",
    re.IGNORECASE,
)
_SIGN = r"\(?(?P<sign>\+|[-\u2212\u2013]|\bpos(?:itive)?\b|\bneg(?:ative)?\b)(?:ve)?\)?"
_SIDE = r"\b(?P<side>buy|sell|bid|offer|purchase|sale|demand|supply|load|generation)s?\b"
_SIGN_FIRST = re.compile(rf"(?<![a-z]){_SIGN} ?(?:[=:]|is|for|means)? ?{_SIDE}", re.IGNORECASE)
_SIDE_FIRST = re.compile(rf"{_SIDE} ?(?:[=:]|is|are)? ?{_SIGN}(?![a-z])", re.IGNORECASE)
_PREFIX = "|".join(" ?".join(word) for word in sorted(usual.HOUR_PREFIXES, key=len, reverse=True))
_HOUR = re.compile(
    rf"\b(?:(?P<prefix>{_PREFIX}) ?|(?=\d\d?:))(?P<label>(?:{CLOCK}|\d{{1,4}})(?: ?{MARK})?)(?!\w)"
)
_DATED = re.compile(r"\d{1,4}[-/.]\w+[-/.]\d{2,4}[ T]\d\d?:\d\d.*")
_BAND = re.compile(r"(?:\b(?:band|block|step|segment|seg|tranche|tier|level|b) ?)?\b(\d\d?)\b")
_CUMULATIVE = re.compile(r"\b(?:cumulative|cumul|cum)\b")
_DIRECTIONS = {word: to for word, to in (usual.SIDE_WORDS | usual.ACTION_WORDS).items() if len(word) > 1}


@dataclass(frozen=True)
class Heading:
    text: str  # as the file has it
    word: str = ""  # what is left once all below is taken out. Empty if it is not understood.
    unit: str = ""
    direction: str = ""  # the word in it for a side or an action, such as "offer"
    band: int | None = None
    hour: tuple[str, str] | None = None  # the clock column that it stands for, and that column's cell
    is_cumulative: bool = False
    positive_side: str | None = None  # as in `MW (+buy/-sell)`

    @property
    def place(self) -> tuple[tuple[str, str] | None, str | None, int | None]:
        """Which of a row's several bids it belongs to. None: any."""
        return self.hour, _DIRECTIONS.get(self.direction), self.band

    @property
    def is_spread(self) -> bool:
        return self.place != (None, None, None)

    @property
    def value_column(self) -> str:
        """For a heading that `is_spread`."""
        return "price" if self.word in ("price", *usual.COLUMN_WORDS["price"]) else "quantity"


@dataclass(frozen=True)
class Layout:
    """The columns that a table may have."""

    known: Collection[str]
    required: Collection[str] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)
    open_ended: bool = False  # other columns are kept, under their own headings, and no usual word is taken
    names: Collection[str] = ()  # the columns in which any text is valid, even "Total"
    own_name: str | None = None  # the column that names a row
    of_bids: bool = False  # so it may have bands, hours and the other forms of a trader's sheet

    def column(self, heading: Cell) -> tuple[str, str]:
        """The column that a heading names by its own name, and the unit in its brackets."""
        text = trimmed(str(heading))[:200]
        for name, unit in [(text, ""), bracketed(text)]:
            key = keyword(name.lstrip("# "))  # some programs write the header as a comment
            key = self.aliases.get(key, key)
            if key in self.known:
                return key, unit
        return text, ""

    def named(self, cells: Iterable[Cell]) -> set[str]:
        return {self.column(cell)[0] for cell in cells}.intersection(self.known)

    @cached_property
    def words(self) -> dict[str, tuple[str, ...]]:
        """Each column's words, its own name first, in the order in which columns take their headings."""
        columns = dict.fromkeys([*self.known, *usual.SHEET_COLUMNS * self.of_bids])
        ordered = [column for column in usual.COLUMN_WORDS if column in columns] + list(columns)
        return {
            column: (
                squeezed(column),
                *(squeezed(alias) for alias, name in self.aliases.items() if name == column),
                *usual.COLUMN_WORDS.get(column, ()),
                *usual.OWN_NAME_WORDS * (column == self.own_name),
            )
            for column in ordered
        }

    @cached_property
    def column_words(self) -> set[str]:
        return {word for words in self.words.values() for word in words}

    @cached_property
    def name_words(self) -> set[str]:
        return {word for column in self.names for word in self.words[column]}

    @cached_property
    def _number_words(self) -> set[str]:
        others = {*self.names, *usual.SHEET_COLUMNS, *usual.KEYWORD_WORDS}
        return {word for column, words in self.words.items() if column not in others for word in words}

    def heading(self, cell: Cell) -> Heading:
        """By the usual words as well as the columns' own names."""
        text = " ".join(trimmed(str(cell))[:200].split())
        rest, positive_side = without_sign_rule(text) if self.of_bids else (text, None)
        bare, in_brackets = bracketed(rest)
        for name, unit in [_without_unit(rest), (_spaced(bare), in_brackets)]:
            word = squeezed(name) or _word_for(unit)
            # In `Bid MW` or `Start (€)`, the unit shows that the word is not a name or a time.
            is_measured = _word_for(unit) and word not in self._number_words
            if word in usual.NOTE_WORDS or (word in self.column_words and not is_measured):
                return Heading(text, word, unit, positive_side=positive_side)
            if self.of_bids and (spread := _spread(Heading(text, unit=unit), name)):
                return replace(spread, positive_side=positive_side or spread.positive_side)
        is_note = keyword(_spaced(text)).rpartition("_")[2] in usual.NOTE_ENDINGS  # as `Last modified` is
        return Heading(text, "notes" if is_note else "")


def bracketed(text: str) -> tuple[str, str]:
    """What stands before a last pair of brackets, and what is in them."""
    found = _BRACKETED.fullmatch(text[:200])
    return (found[1], found[2].strip()) if found else (text, "")


def _spaced(text: str) -> str:
    """`OfferMW_2` as `Offer MW 2`."""
    if _DATED.fullmatch(text):
        return text
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", text)
    return " ".join(re.sub(r"[_,()\[\]]|(?<=[A-Za-z])-|-(?=[A-Za-z])", " ", text).split())


def _without_unit(text: str) -> tuple[str, str]:
    text = _spaced(text)
    if not (found := list(UNIT.finditer(text))):
        return text, ""
    # In `MW 1 (MW)` the unit is there twice. Two that differ are left, and then nothing is understood.
    unit = found[-1]["unit"]
    rest = UNIT.sub(lambda each: " " if keyword(each["unit"]) == keyword(unit) else each[0], text)
    if found[-1]["price"] and not re.search("/|per", unit, re.IGNORECASE):
        unit = re.sub(r" ?([kmg]wh?)$", r"/\1", unit, flags=re.IGNORECASE)  # from price_eur_mwh
    if (squeezed(rest), keyword(unit)) == ("price", "mwh"):
        unit = "/MWh"
    elif squeezed(rest) in ("quantity", *usual.COLUMN_WORDS["quantity"]):
        unit = unit.removeprefix("/")  # from Volume/MW
    return " ".join(rest.split()), unit


def _word_for(unit: str) -> str:
    """What a heading that is only a unit stands for."""
    found = UNIT.fullmatch(unit)
    words = {"price": "price", "energy": "energy", "power": "mw", "money": "cost"}
    return next((word for kind, word in words.items() if found and found[kind]), "")


def without_sign_rule(text: str, is_prose: bool = False) -> tuple[str, str | None]:
    """From `MW (+buy/-sell)`, the side of a positive quantity."""
    starts = {form: found.start() for form in (_SIGN_FIRST, _SIDE_FIRST) if (found := form.search(text))}
    if not starts:
        return text, None
    form = min(starts, key=starts.__getitem__)
    rules = list(form.finditer(text))
    sides = {
        "buy"
        if (usual.SIDE_WORDS[rule["side"].casefold()] == "buy") == (rule["sign"][0] in "+pP")
        else "sell"
        for rule in rules
    }
    # Neither `MW - Sell` nor the title `Bids + offers` is a rule.
    is_spelt_out = any(re.search(r"[=(]|\b(?:is|are|for|means)\b", rule[0]) for rule in rules)
    has_both_signs = len({rule["sign"][0] in "+pP" for rule in rules}) > 1
    if len(sides) > 1 or not (is_spelt_out or (has_both_signs and not is_prose)):
        return text, None
    return re.sub(r"[/;](?![A-Za-z])", " ", form.sub(" ", text)), sides.pop()


def _spread(heading: Heading, name: str) -> Heading | None:
    """A price or quantity of one hour, side or band, if `name` is nothing more."""
    name, hour = _without_hour(name, heading.text[:1].isdigit())
    name, cumulative = _CUMULATIVE.subn(" ", name)
    band = _BAND.search(name)
    tokens = re.findall(r"[^\W_]+", _BAND.sub(" ", name, count=1))
    direction = ""
    for length in (2, 1):
        for start in range(len(tokens)):
            if not direction and (joined := "".join(tokens[start : start + length])) in _DIRECTIONS:
                direction = joined
                del tokens[start : start + length]
    word = "".join(tokens) or _word_for(heading.unit)
    if not word and (hour or direction in ("buy", "sell")):  # a bare `Offer 1` could be a price
        word = "quantity"
    if word not in ("price", "quantity", *usual.COLUMN_WORDS["price"], *usual.COLUMN_WORDS["quantity"]):
        return None
    number = int(band[1]) if band else None
    spread = Heading(heading.text, word, heading.unit, direction, number, hour, bool(cumulative))
    if word.startswith("net") and direction in usual.SIDE_WORDS:  # a negative `Net purchase` is a sale
        return replace(spread, direction="", positive_side=usual.SIDE_WORDS[direction])
    return spread


def _without_hour(name: str, may_be_bare: bool) -> tuple[str, tuple[str, str] | None]:
    """A bare number is an hour in `1 (MW)`, and a band in `MW 1`."""
    if _DATED.fullmatch(name):
        return "", ("hour", name)
    name = re.sub(r"(?<=\d)\.1$", "*", name.casefold())  # pandas' name for the second of two equal headings
    if may_be_bare and read_label(name):
        return "", ("hour", name)
    if not (found := _HOUR.search(name)):
        return name, None
    column = usual.HOUR_PREFIXES[squeezed(found["prefix"] or "hour")]
    return name.replace(found[0], " "), (column, found["label"])
