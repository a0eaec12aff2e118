"""A table's columns, derived from the fields of the struct that its rows become."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from msgspec import Struct, inspect, structs

from gridclear.engine.files.headings import Layout
from gridclear.engine.files.periods import known_minutes
from gridclear.engine.files.problems import in_settings
from gridclear.engine.files.spelling import Reading
from gridclear.engine.files.words import keyword

# A column is its field's wire name less the unit or the word "bus": limit_mw is limit, from_bus is from.
_SUFFIX = re.compile(r"_(mw|pu|deg|bus)$")
SHARES = {"availability", "probability", "loss_share"}
SHARES |= {"loss_linear", "reverse_loss_linear", "reactive_loss", "power_factor"}
_MEASURES = {"mw": ("MW", "MVA"), "pu": ("pu", "p.u."), "deg": ("deg", "degrees", "°")}
_CURRENCY = r"(?:[A-Za-z]{0,2}[$€£¥₹]|(?!ct|[mkg]w|gbx|mil|pct)[a-z]{3}|currency|euros?|dollars?)"
_PRICE_UNIT = re.compile(rf"{_CURRENCY}|(?:{_CURRENCY})? ?(?:/|per) ?mwh?", re.IGNORECASE)
_PRICE_PER_KWH = re.compile(
    rf"(?!gbp){_CURRENCY} ?(?:/|per) ?kwh|(?-i:GBP) ?/ ?kwh", re.IGNORECASE
)  # GBp: pence
_POWER = re.compile(r"(?P<prefix>[kmg])w(?P<hours>h)?", re.IGNORECASE)
_MW = {"k": 0.001, "m": 1.0, "g": 1000.0}
_MONEY_UNIT = re.compile(rf"{_CURRENCY}(?: ?/ ?(?:h|start|mwh?(?:\^?2|²| ?/ ?mw)))?", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    name: str
    key: str  # the field's wire name
    attribute: str
    type: inspect.Type
    required: bool
    nullable: bool
    default: object
    annotation: object  # the field's own, with its constraints


@cache
def fields_of(record: type[Struct]) -> tuple[inspect.Field, ...]:
    info = inspect.type_info(record)
    assert isinstance(info, inspect.StructType)
    return info.fields


@cache
def columns_of(record: type[Struct]) -> dict[str, Column]:
    columns = {}
    for field, declared in zip(fields_of(record), structs.fields(record), strict=True):
        types = field.type.types if isinstance(field.type, inspect.UnionType) else (field.type,)
        kind = next(t for t in types if not isinstance(t, inspect.NoneType))
        name = record.__name__.lower() if field.encode_name == "name" else _SUFFIX.sub("", field.encode_name)
        columns[name] = Column(
            name,
            field.encode_name,
            field.name,
            kind,
            field.required,
            len(types) > 1,
            field.default,
            declared.type,
        )
    return columns


def layout_of(*records: type[Struct], also_required: Sequence[str] = ()) -> Layout:
    """The layout that takes a table of any of these records."""
    tables = [columns_of(record) for record in records]
    known = {name: column for table in tables for name, column in table.items()}
    required = [name for name in known if all(name in t and t[name].required for t in tables)]
    aliases = {c.attribute: name for name, c in known.items() if _SUFFIX.search(c.attribute)}
    names = [name for name, c in known.items() if isinstance(c.type, inspect.StrType | inspect.VarTupleType)]
    own_name = next((name for name, column in known.items() if column.attribute == "name"), None)
    of_bids = {"bid", "price", "quantity"} <= set(required)
    return Layout(list(known), [*required, *also_required], aliases, False, names, own_name, of_bids)


def unit_scale(column: Column, unit: str, reading: Reading) -> float:
    """What turns a column's numbers into MW, or into a price per MWh. Raises ValueError with the reason."""
    if not unit or not (fault := _unit_fault(column, unit, reading)):
        return 1.0
    fix = in_settings("convert_units = true")
    power = _POWER.fullmatch(unit) if column.attribute.endswith("_mw") and "ramp" not in column.name else None
    if power and power["hours"]:
        scale = _MW[power["prefix"].casefold()] * 60 / known_minutes(reading.period_minutes)
        fault = f"is not MW, and a period lasts {reading.period_minutes} minutes"
        fault += f". If the numbers are MW, say so in the heading. If they are {unit} in each period, {fix}"
    elif power:
        scale = _MW[power["prefix"].casefold()]
        fault += f". To convert it, {fix}"
    elif column.name.endswith("price") and _PRICE_PER_KWH.fullmatch(unit):
        scale = 1000.0
        fault += f". To convert it, {fix}"
    else:
        raise ValueError(fault)
    if not reading.spelling.convert_units:
        raise ValueError(fault)
    return scale


def _unit_fault(column: Column, unit: str, reading: Reading) -> str | None:
    """Why a column's numbers cannot be taken as they are."""
    if not isinstance(column.type, inspect.FloatType) or unit == "-":
        return None
    if column.name in SHARES:
        allowed = ["0-1", "pu", "p.u.", "share", "fraction"]
    elif column.name.endswith("_hours"):
        allowed = ["h", "hours"]
    elif column.name.startswith("ramp"):
        allowed = ["MW/h", "MW per hour"]
    elif measure := _SUFFIX.search(column.attribute):
        allowed = list(_MEASURES[measure[1]])
        if measure[1] == "mw" and reading.period_minutes == 60:
            allowed.append("MWh")
    elif column.name.endswith("price"):
        return None if _PRICE_UNIT.fullmatch(unit) else "is not currency per MWh"
    else:
        return None if _MONEY_UNIT.fullmatch(unit) else "is not a unit of this column"
    return None if keyword(unit) in map(keyword, allowed) else f"is not one of {', '.join(allowed)}"
