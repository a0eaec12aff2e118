"""The tables that the operator sends to a running market, as its messages spell their rows."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from gridclear.engine.files.problems import Problems, refusal
from gridclear.engine.files.records import read_records
from gridclear.engine.files.settings import SETTINGS_FILE, read_settings
from gridclear.engine.files.spelling import Reading
from gridclear.engine.model.answers import LineEnds
from gridclear.engine.model.delivery import Delivered
from gridclear.engine.model.grid import Contingency


def read_contingency_rows(path: Path, lines: Sequence[LineEnds]) -> list[dict[str, Any]]:
    rows = _rows(path, Contingency)
    return [{"contingency": row.pop("name"), **row} for row in rows]


def read_delivery_rows(path: Path) -> list[dict[str, Any]]:
    if not (rows := _rows(path, Delivered)):
        raise refusal(path, None, "has no rows")
    return [{key: value for key, value in row.items() if value is not None} for row in rows]


def _rows(path: Path, record: type[Struct]) -> list[dict[str, Any]]:
    problems = Problems()
    has_settings = (path.parent / SETTINGS_FILE).is_file()
    reading = read_settings(path.parent, problems).reading if has_settings else Reading()
    rows = [msgspec.to_builtins(row) for _, row in read_records(path, record, reading, problems)]
    problems.raise_errors()
    return rows
