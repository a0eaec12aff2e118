"""The market.toml that a new market starts from."""

import tempfile
from pathlib import Path

import msgspec

from gridclear.engine.files.folder import read_setup
from gridclear.engine.files.problems import refusal
from gridclear.engine.files.settings import SETTINGS_FILE
from gridclear.engine.files.writing import is_occupied
from gridclear.engine.model.errors import InputError

TEMPLATE = """\
# A market on one bus. For a grid, add buses.csv and lines.csv. `gridclear check` tests the folder.
name = {name}
period_minutes = 60

[gates]
lead_minutes = 0  # how long before its period a gate closes
"""


def write_starter(folder: Path, name: str) -> None:
    if is_occupied(folder):
        cause = f"is neither empty nor a market with a {SETTINGS_FILE}: name a new folder"
        raise refusal(folder, None, cause)
    if not name.isprintable():
        raise InputError(f"market name {name!r} must be printable text")
    text = TEMPLATE.format(name=msgspec.json.encode(name).decode())
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, SETTINGS_FILE).write_text(text, "utf-8")
        try:
            read_setup(scratch)
        except InputError as error:
            raise InputError(str(error).replace(scratch, str(folder))) from None
    folder.mkdir(parents=True, exist_ok=True)
    (folder / SETTINGS_FILE).write_text(text, "utf-8")
