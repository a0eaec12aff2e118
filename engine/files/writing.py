"""A new market folder, as an importer writes it."""

import csv
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from gridclear.engine.files.columns import columns_of
from gridclear.engine.files.folder import read_bids, read_setup
from gridclear.engine.files.grid_checks import DC_MARK, takes_lossy_dc_lines
from gridclear.engine.files.problems import refusal
from gridclear.engine.files.settings import SETTINGS_FILE
from gridclear.engine.files.settings_text import as_toml
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.grid import Line
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.times import iso

Setting = str | float | bool | list[dict[str, str | float]]


@dataclass
class Imported:
    """What an importer wrote. `notes` says all that it left out or assumed."""

    bids: int
    periods: int
    participants: int
    notes: list[str]


def write_market(
    out: Path, settings: Mapping[str, Setting], tables: Mapping[str, Sequence[Struct]], notes: list[str]
) -> Imported:
    """Write all of the folder or none of it, and only a folder that reads back. Nothing is overwritten.

    `settings` has dotted keys for sections, and `tables` is by file name without its suffix.
    """
    rules = msgspec.convert({"name": "draft", "mechanism": settings.get("mechanism", "traced")}, Rules)
    try:
        if is_occupied(out):
            raise refusal(out, None, "already exists and is not an empty folder: name a new one")
        with tempfile.TemporaryDirectory() as scratch:
            draft = Path(scratch)
            (draft / SETTINGS_FILE).write_text(_settings_text(settings, notes), encoding="utf-8")
            for stem, records in tables.items():
                if records:
                    write_table(draft / f"{stem}.csv", records, takes_lossy_dc_lines(rules))
            imported = _read_back(draft, out, notes)
            out.mkdir(parents=True, exist_ok=True)
            # The settings go last, so that a folder cut short is not a market.
            for path in sorted(draft.iterdir(), key=lambda p: p.name == SETTINGS_FILE):
                shutil.move(path, out / path.name)
    except OSError as error:
        raise refusal(out, None, f"cannot be written: {error.strerror}") from None
    return imported


def is_occupied(path: Path) -> bool:
    """Whether anything but an empty folder is there."""
    return path.exists() and (not path.is_dir() or any(path.iterdir()))


def write_table(path: Path, records: Sequence[Struct], mark_dc_lines: bool = False) -> None:
    rows = as_rows(records, mark_dc_lines)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(rows[0])
        writer.writerows(map(_cell, row.values()) for row in rows)


def as_rows(records: Sequence[Struct], mark_dc_lines: bool = False) -> list[dict[str, Any]]:
    """Records of one kind, less the optional columns that all of them leave at the default."""
    if not records:
        return []
    kind = type(records[0])
    defaults = {f.name: f.default for f in msgspec.structs.fields(kind)}
    if mark_dc_lines and kind is Line:
        records = [r if getattr(r, "reactance_pu", 0) else replace(r, reactance_pu=DC_MARK) for r in records]
    columns = [
        column
        for column in columns_of(kind).values()
        if column.required or any(getattr(r, column.attribute) != defaults[column.attribute] for r in records)
    ]
    return [{column.name: _joined(getattr(r, column.attribute)) for column in columns} for r in records]


def _joined(value: object) -> object:
    return "+".join(value) if isinstance(value, tuple) else value


def _read_back(draft: Path, out: Path, notes: list[str]) -> Imported:
    try:
        setup = read_setup(draft)
        bids, _ = read_bids(draft, setup)
    except InputError as error:
        faults = str(error).replace(str(draft), str(out))
        raise InputError(f"nothing was written, as the source gives no valid market:\n{faults}") from None
    return Imported(len(bids), len({bid.period for bid in bids}), len(setup.participants), notes)


def _cell(value: object) -> str:
    if isinstance(value, datetime):
        return iso(value)
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)


def _settings_text(settings: Mapping[str, Setting], notes: list[str]) -> str:
    nested: dict[str, Any] = {}
    for dotted, value in settings.items():
        section, _, key = dotted.rpartition(".")
        (nested.setdefault(section, {}) if section else nested)[key] = value
    comments = ("".join(c if c.isprintable() else " " for c in note) for note in notes)
    return "".join(f"# {comment}\n" for comment in comments) + as_toml(nested)
