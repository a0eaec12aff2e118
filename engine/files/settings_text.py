"""Settings, as Python holds them, as the text of market.toml."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from datetime import date, tzinfo
from os import PathLike

from gridclear.engine.model.errors import InputError

Plain = Callable[[object], object]


def as_toml(settings: Mapping[str, object], plain: Plain = lambda value: value) -> str:
    """A setting of None is left out, and so has its default. `plain` gives a value as Python's own type."""
    sections = {name: value for name, value in settings.items() if isinstance(value, Mapping)}
    lines = list(_pairs({name: value for name, value in settings.items() if name not in sections}, "", plain))
    for name, section in sections.items():
        lines += ["", f"[{_key(name)}]", *_pairs(section, f"{name}.", plain)]
    return "".join(f"{line}\n" for line in lines)


def _pairs(section: Mapping[str, object], within: str, plain: Plain) -> Iterator[str]:
    for key, value in section.items():
        if value is not None:
            yield f"{_key(key)} = {_value(value, f'{within}{key}', plain)}"


def _key(key: object) -> str:
    return str(key) if re.fullmatch(r"[\w-]+", str(key), re.ASCII) else quoted(str(key))


def quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f")


def _value(given: object, name: str, plain: Plain) -> str:
    match value := plain(given):
        case bool() | int() | float():
            return str(value).lower()
        case str() | PathLike() | tzinfo():
            return quoted(str(value))
        case date():
            return quoted(value.isoformat())
        case Mapping():
            return "{ " + ", ".join(_pairs(value, f"{name}.", plain)) + " }"
        case list() | tuple():
            return "[\n" + "".join(f"    {_value(item, name, plain)},\n" for item in value) + "]"
    kinds = "text, a number, a dict or a list"
    raise InputError(f"settings: {name} is a {type(given).__name__}, and a setting must be {kinds}")
