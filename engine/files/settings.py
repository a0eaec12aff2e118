"""market.toml. Its keys are the fields of `Rules`, and of `Grid` under [network]."""

import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar
from zoneinfo import ZoneInfo

import msgspec
from msgspec import Struct, inspect

from gridclear.engine.files.columns import fields_of
from gridclear.engine.files.problems import Problems, refusal, suggestion
from gridclear.engine.files.records import plain_reason
from gridclear.engine.files.spelling import Reading, Spelling
from gridclear.engine.files.text import decode, read_bytes
from gridclear.engine.files.words import keyword, trimmed
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.frozen import Frozen
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.mechanisms.design import SHARED_SETTINGS
from gridclear.engine.model.rules import ReliabilityRules, Rules
from gridclear.engine.model.usage import not_used

SETTINGS_FILE = "market.toml"

Section = TypeVar("Section", bound=Struct)
Keys = tuple[str | int, ...]


class CaseFile(Frozen, frozen=True):
    """The keys of [network] that say where the grid comes from."""

    file: str | None = None
    susceptance: Literal["matpower", "pglib"] = "matpower"

    def path_in(self, folder: Path) -> Path | None:
        return None if self.file is None else folder / self.file.replace("\\", "/")


@dataclass(frozen=True)
class Settings:
    path: Path
    text: str
    rules: Rules
    case: CaseFile
    grid_fields: dict[str, Any]  # only those that the file sets
    spelling: Spelling

    @property
    def reading(self) -> Reading:
        return Reading(self.spelling, self.rules.time_zone, self.rules.period_minutes)

    def report(self, problems: Problems, keys: Keys, value: object, reason: str) -> None:
        _Checker(self.path, self.text, problems).report(keys, value, reason)


def read_settings(folder: Path, problems: Problems) -> Settings:
    """A bad setting goes to `problems`, and its default stands in so that checking can go on."""
    path = folder / SETTINGS_FILE
    if not folder.is_dir():
        raise refusal(folder, None, f"is not a folder. A market is a folder that holds {SETTINGS_FILE}")
    text = decode(path, read_bytes(path), None, problems)
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise refusal(path, None, f"is not valid TOML: {error}") from None
    checker = _Checker(path, text, problems)
    network = {k: t for k, t in _fields(Grid).items() if k not in ("buses", "lines")} | _fields(CaseFile)
    known = {key: kind for key, kind in _fields(Rules).items() if key != "revision"}
    top = checker.section(document, known | dict.fromkeys(["network", "files"], inspect.AnyType()), ())
    grid_fields = checker.section(top.pop("network", {}), network, ("network",))
    case = {key: grid_fields.pop(key) for key in _fields(CaseFile) if key in grid_fields}
    files = checker.section(top.pop("files", {}), _fields(Spelling), ("files",))
    checker.drop_unknown_lookups(top, files)
    checker.build(grid_fields, Grid(), ("network",))
    rules = checker.build(top, Rules(name="unnamed"), ())
    case_file = checker.build(case, CaseFile(), ("network",))
    spelling = checker.build(files, Spelling(), ("files",))
    _check_rules(rules, checker)
    # If the mechanism is misspelt, the default stands in, and what it does not use says nothing.
    if "mechanism" in top or "mechanism" not in map(keyword, document):
        dotted = {f"network.{key}": value for key, value in (grid_fields | case).items()}
        _refuse_unused(rules, top | dotted, checker)
    return Settings(path, text, rules, case_file, grid_fields, spelling)


def reading_beside(table: Path, problems: Problems) -> Reading:
    """For a table that is sent by itself: the settings of the market.toml beside it, if there is one."""
    has_settings = (table.parent / SETTINGS_FILE).is_file()
    return read_settings(table.parent, problems).reading if has_settings else Reading()


def _refuse_unused(rules: Rules, given: dict[str, Any], checker: "_Checker") -> None:
    design = design_of(rules)
    for key, value in given.items():
        if key not in (*SHARED_SETTINGS, *design.settings, *["horizon_periods"] * design.horizon):
            checker.report(tuple(key.split(".")), value, not_used(rules.mechanism))
        elif key == "pricing" and value not in design.pricings:
            choices = " or ".join(design.pricings)
            checker.report((key,), value, f"{not_used(rules.mechanism)}: choose {choices}")


def _check_rules(rules: Rules, checker: "_Checker") -> None:
    if rules.price_floor > rules.price_cap:
        checker.report(("price_floor",), rules.price_floor, f"is above price_cap, {rules.price_cap:g}")
    limit = rules.reliability.state_limit
    if limit != ReliabilityRules().state_limit and not rules.reliability.are_independent:
        checker.report(("reliability", "state_limit"), limit, 'is used only with outages = "independent"')
    names = [c.name.casefold() for c in rules.classes]
    for index, name in enumerate(names):
        if name in names[:index]:
            checker.report(("classes", index, "name"), rules.classes[index].name, "is repeated")
        for promise in ("availability", "ees"):
            if (value := getattr(rules.classes[index], promise)) and not design_of(rules).contingencies:
                checker.report(("classes", index, promise), value, not_used(rules.mechanism))


def _fields(section: type[Struct]) -> dict[str, inspect.Type]:
    return {field.encode_name: field.type for field in fields_of(section)}


@dataclass
class _Checker:
    path: Path
    text: str
    problems: Problems

    def report(self, keys: Keys, value: object, reason: str) -> None:
        name = ".".join(key for key in keys if isinstance(key, str))
        shown = None if isinstance(value, dict | list) else value
        self.problems.error(self.path, self._line(keys), FieldError(name, shown, reason))

    def section(self, given: object, fields: dict[str, inspect.Type], keys: Keys) -> dict[str, Any]:
        """The section's known keys, with keywords and names in their plain form."""
        if not isinstance(given, dict):
            self.report(keys, given, "must be a [section]")
            return {}
        kept = {}
        for key, value in given.items():
            if (name := keyword(key)) not in fields:
                self.report((*keys, key), None, f"is an unknown setting: {suggestion(key, fields)}")
            elif name in kept:
                self.report((*keys, key), value, "is set twice")
            elif (value := self._value(value, fields[name], (*keys, name))) is not None:
                kept[name] = value
        return kept

    def _value(self, value: object, kind: inspect.Type, keys: Keys) -> object:
        match kind:
            case inspect.UnionType(types=types):
                return self._value(value, types[0], keys) if len(types) == 2 else value
            case inspect.StructType(cls=section):
                return self.section(value, _fields(section), keys)
            case inspect.VarTupleType(item_type=item) if isinstance(value, list):
                return [self._value(each, item, (*keys, index)) for index, each in enumerate(value)]
            case inspect.DictType():
                if isinstance(value, dict) and all(isinstance(each, str) for each in value.values()):
                    return value
                self.report(keys, value, 'must pair headings with columns, as in { "Menge" = "quantity" }')
                return None
            case inspect.LiteralType(values=words):
                if (word := keyword(value) if isinstance(value, str) else value) in words:
                    return word
                self.report(keys, value, f"is not one of {', '.join(map(repr, words))}")
                return None
            case inspect.StrType() if type(value) in (int, str):
                return trimmed(str(value))
        return value

    def drop_unknown_lookups(self, top: dict[str, Any], files: dict[str, Any]) -> None:
        try:
            ZoneInfo(str(top.get("time_zone", "UTC")))
        except (KeyError, ValueError, OSError):
            self.report(("time_zone",), top.pop("time_zone"), "is not a time zone such as 'Europe/Berlin'")
        try:
            "a".encode(str(files.get("encoding", "utf-8")))
        except (LookupError, ValueError):
            self.report(("files", "encoding"), files.pop("encoding"), "is not an encoding such as 'cp1252'")

    def build(self, given: dict[str, Any], default: Section, keys: Keys) -> Section:
        """The section as its struct. Each bad key is reported and taken out of `given`."""
        stand_ins: dict[str, Any] = {}
        while True:
            try:
                return msgspec.convert(stand_ins | given, type(default))
            except msgspec.ValidationError as error:
                reason, _, where = str(error).partition(" - at `$")
            inner = [int(k) if k.isdigit() else k for k in re.findall(r"\w+", where)]
            value: Any = given
            for key in inner:
                value = value[key]
            if missing := re.fullmatch(r"Object missing required field `(\w+)`", reason):
                inner, value, reason = [*inner, missing[1]], None, "is missing"
            self.report((*keys, *inner), value, plain_reason(reason))
            if not inner:
                return default
            given.pop(str(inner[0]), None)
            stand_ins[str(inner[0])] = msgspec.to_builtins(getattr(default, str(inner[0])))

    def _line(self, keys: Keys) -> int | None:
        """tomllib keeps no positions, so follow the section headings to the key."""
        section: Keys = ()
        counts: dict[str, int] = {}
        wanted = tuple(keyword(key) if isinstance(key, str) else key for key in keys)
        nearest = None
        here: Keys
        for number, line in enumerate(self.text.split("\n"), 1):
            if heading := re.match(r"\s*\[(\[?)([\w -]+)\]", line):
                name = keyword(heading[2])
                counts[name] = counts.get(name, -1) + 1
                here = section = (name, counts[name]) if heading[1] else (name,)
            elif key := re.match(r"""\s*["']?([\w -]+)["']?\s*[=.]""", line):
                here = (*section, keyword(key[1]))
            else:
                continue
            if here[: len(wanted)] == wanted:
                return number
            if wanted[: len(here)] == here:
                nearest = number
        return nearest
