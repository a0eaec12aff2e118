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
_FOR_JOINT = """
[reliability]
outages = "independent"  # count the outages that happen together
promise = "buyer"  # hold a class's availability for each buyer

# A bid to buy names its class, once there are two. Register each seller's plant in units.csv, with the
# columns participant, unit, capacity, bus and availability.
#
# [[classes]]
# name = "interruptible"
# availability = 0.95  # the least chance of a period with no curtailment
# lost_load_price = 200  # what a curtailed MWh costs: it must rise with the class
#
# [[classes]]
# name = "firm"
# availability = 0.999
# lost_load_price = 10000
"""


def write_starter(folder: Path, name: str, mechanism: str) -> None:
    if is_occupied(folder):
        cause = f"is neither empty nor a market with a {SETTINGS_FILE}: name a new folder"
        raise refusal(folder, None, cause)
    if not name.isprintable():
        raise InputError(f"market name {name!r} must be printable text")
    text = TEMPLATE.format(name=msgspec.json.encode(name).decode())
    if mechanism == "joint":
        text = text.replace("\nperiod_minutes", '\nmechanism = "joint"\nperiod_minutes') + _FOR_JOINT
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, SETTINGS_FILE).write_text(text, "utf-8")
        try:
            read_setup(scratch)
        except InputError as error:
            raise InputError(str(error).replace(scratch, str(folder))) from None
    folder.mkdir(parents=True, exist_ok=True)
    (folder / SETTINGS_FILE).write_text(text, "utf-8")
