"""Settings, as Python holds them, as the text of market.toml."""

import json
import re
from collections.abc import Iterator, Mapping
from datetime import date, tzinfo
from os import PathLike

import numpy as np

from gridclear.engine.model.errors import InputError
from gridclear.replay.notebook.sheets import plain


def as_toml(settings: Mapping[str, object]) -> str:
    """A setting of None is left out, and so has its default."""
    sections = {name: value for name, value in settings.items() if isinstance(value, Mapping)}
    lines = list(_pairs({name: value for name, value in settings.items() if name not in sections}, ""))
    for name, section in sections.items():
        lines += ["", f"[{_key(name)}]", *_pairs(section, f"{name}.")]
    return "".join(f"{line}\n" for line in lines)


def _pairs(section: Mapping[str, object], within: str) -> Iterator[str]:
    for key, value in section.items():
        if value is not None:
            yield f"{_key(key)} = {_value(value, f'{within}{key}')}"


def _key(key: object) -> str:
    return str(key) if re.fullmatch(r"[\w-]+", str(key), re.ASCII) else _quoted(str(key))


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f")


def _value(given: object, name: str) -> str:
    match value := plain(given):
        case bool() | int() | float():
            return repr(value).lower()
        case str() | PathLike() | tzinfo():
            return _quoted(str(value))
        case date():
            return _quoted(value.isoformat())
        case Mapping():
            return "{ " + ", ".join(_pairs(value, f"{name}.")) + " }"
        case list() | tuple() | np.ndarray():
            return "[\n" + "".join(f"    {_value(item, name)},\n" for item in value) + "]"
    kinds = "text, a number, a dict or a list"
    raise InputError(f"settings: {name} is a {type(given).__name__}, and a setting must be {kinds}")
