"""A market in memory as a scratch folder, whose faults are told by table and row."""

import filecmp
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gridclear.engine.files.problems import Problems
from gridclear.engine.files.settings import SETTINGS_FILE, read_settings
from gridclear.engine.files.settings_text import as_toml
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.mechanisms import design_of
from gridclear.replay.notebook.loading import RECORDS
from gridclear.replay.notebook.sheets import as_csv, plain, without_columns

_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""  # a user's own words, which stay as they are
_LINES = r"\bline(?P<plural>s?) (?P<numbers>\d+\b(?:(?:, | and | to )\d+\b(?![\d,]* more))*)"
_TABLE = rf"\b(?P<table>{'|'.join(RECORDS)})\.csv"
_SETTINGS = r"(?P<section>under \[(?P<name>\w+)\](?: in market\.toml)?)|(?P<toml>market\.toml)"
_FILE_WORDS = re.compile("|".join([_QUOTED, _LINES, _TABLE, _SETTINGS]))
# A case states these whatever the market, so a mechanism with no use for one passes over it.
_CASE_COLUMNS = {"resistance": "resistance_pu", "emergency_limit": "emergency_limit_mw"}


@dataclass
class Draft:
    folder: Path
    labels: dict[str, dict[int, object]] = field(default_factory=dict)  # by table, then by line

    def write(self, settings: Mapping[str, Any], tables: Mapping[str, Any], is_of_a_case: bool) -> None:
        if case := case_file(settings):
            settings = {**settings, "network": {**settings["network"], "file": self._copied(case)}}
        self._write_file(SETTINGS_FILE, as_toml(settings, _plain_setting), "utf-8")
        read = read_settings(self.folder, Problems())
        decimal_mark = read.spelling.decimal
        if is_of_a_case and "lines" in tables:
            used = design_of(read.rules).line_fields
            unused = [column for column, attribute in _CASE_COLUMNS.items() if attribute not in used]
            tables = {**tables, "lines": without_columns("lines", tables["lines"], unused)}
        for name, table in tables.items():
            written_as = self._change_table if name == "contingencies" else str
            text, self.labels[name] = as_csv(name, table, decimal_mark, written_as)
            # Excel reads UTF-8 only after a byte order mark.
            self._write_file(f"{name}.csv", text, "utf-8" if text.isascii() else "utf-8-sig")

    def _change_table(self, text: str) -> str:
        return self._copied(text) if text.casefold().endswith(".m") else text

    def _copied(self, file: str) -> str:
        """A file that the market names goes into the folder, so that a saved one stands alone."""
        source = Path(file)
        if source.is_dir():  # PyPSA's, which may be large, and is read where it lies
            return str(source.absolute())
        if not source.is_file():
            return file  # for the reader to refuse
        target = self.folder / source.name
        if target.exists() and not filecmp.cmp(source, target, shallow=False):
            raise InputError(f"the market names two files called {source.name}: rename one")
        shutil.copyfile(source, target)
        return source.name

    def _write_file(self, name: str, text: str, encoding: str) -> None:
        try:
            (self.folder / name).write_text(text, encoding, newline="")
        except UnicodeEncodeError as error:
            broken = error.object[error.start : error.end]
            raise InputError(f"{self.folder / name}: holds {broken!r}, which is no character") from None

    def reworded(self, message: str) -> str:
        """`SCRATCH/bids.csv, line 4: ...` becomes `bids, row 2: ...`."""
        return "\n".join(map(self._reworded_line, message.split("\n")))

    def _reworded_line(self, message: str) -> str:
        place = re.match(rf"{re.escape(str(self.folder))}(?:/([^,:]+))?(?:, line (\d+))?: ", message)
        if not place:
            return message
        file, line = place[1] or "", int(place[2] or 0)
        where = "settings" if file == SETTINGS_FILE else file.removesuffix(".csv")
        labels = self.labels.get(where, {})
        cause = _FILE_WORDS.sub(lambda found: _in_rows(found, labels), message[place.end() :])
        if line in labels:
            where += f", row {labels[line]}"
        elif line and where != "settings" and where not in self.labels:  # a file that a setting names
            where += f", line {line}"
        return f"{where}: {cause}" if where else cause


def case_file(settings: Mapping[str, Any]) -> str | None:
    network = settings.get("network")
    file = network.get("file") if isinstance(network, Mapping) else None
    return str(file) if isinstance(file, str | PathLike) else None


def _plain_setting(value: object) -> object:
    return list(value) if isinstance(value, np.ndarray) else plain(value)


def _in_rows(found: re.Match[str], labels: Mapping[int, object]) -> str:
    if found["numbers"] and labels:
        rows = re.sub(r"\d+", lambda line: str(labels.get(int(line[0]), "of headings")), found["numbers"])
        return f"row{found['plural']} {rows}"
    if found["table"]:
        return f"the {found['table']} table"
    if found["section"]:
        return f"in the settings, as {found['name']}={{...}}"
    return "the settings" if found["toml"] else found[0]


@contextmanager
def drafted(
    settings: Mapping[str, Any], tables: Mapping[str, Any], is_of_a_case: bool = False
) -> Iterator[Draft]:
    """An `InputError` from the block leaves it reworded."""
    with tempfile.TemporaryDirectory() as scratch:
        draft = Draft(Path(scratch))
        try:
            draft.write(settings, tables, is_of_a_case)
            yield draft
        except InputError as error:
            raise InputError(draft.reworded(str(error))) from None
