"""Put a drafted market in a user's folder."""

import filecmp
import shutil
import tempfile
from pathlib import Path

from gridclear.engine.files.problems import refusal
from gridclear.engine.files.settings import SETTINGS_FILE
from gridclear.engine.files.table import find_table
from gridclear.engine.files.writing import is_occupied
from gridclear.replay.notebook.loading import RECORDS


def save_draft(draft: Path, out: Path, overwrite: bool) -> None:
    """Nothing in `out` changes until every file is on its disk."""
    try:
        if is_occupied(out) and not (overwrite and out.is_dir()):
            advice = "name a new one, or pass overwrite=True to replace the market in it"
            raise refusal(out, None, f"already exists and is not an empty folder: {advice}")
        out.mkdir(parents=True, exist_ok=True)
        _check_named_files(draft, out)
        stale = [path for path in _tables_to_replace(out) if not (draft / path.name).exists()]
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=out) as scratch:
            copies = [Path(shutil.copy(path, scratch)) for path in draft.iterdir()]
            for path in stale:
                path.unlink()
            # The settings go last, so that a new folder cut short is not a market.
            for path in sorted(copies, key=lambda each: each.name == SETTINGS_FILE):
                path.replace(out / path.name)
    except OSError as error:
        raise refusal(out, None, f"cannot be written: {error.strerror}") from None


def _check_named_files(draft: Path, out: Path) -> None:
    """A case or a change table that the market names must not take the place of another."""
    for path in draft.iterdir():
        theirs = out / path.name
        is_named = path.name != SETTINGS_FILE and path.suffix != ".csv"
        if is_named and theirs.exists() and not filecmp.cmp(path, theirs, shallow=False):
            raise refusal(theirs, None, "differs from the market's file of that name: move it")


def _tables_to_replace(out: Path) -> list[Path]:
    """A workbook may hold more than its table, so only CSV files give way."""
    tables = [path for name in RECORDS if (path := find_table(out, name))]
    for path in tables:
        if path.suffix.casefold() != ".csv":
            raise refusal(
                path, None, "is not a CSV file, so it is not overwritten: move it, or name a new folder"
            )
    return tables
