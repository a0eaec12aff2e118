"""The files that a new market starts from."""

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

JOINT_TEMPLATE = """\
# A joint market on one bus. For a grid, add buses.csv and lines.csv. `gridclear check` tests the folder.
# The tables beside this file are a sample that `gridclear clear` runs. Replace them before you open.
name = {name}
mechanism = "joint"
period_minutes = 60

[gates]
lead_minutes = 0  # how long before its period a gate closes

[[classes]]
name = "interruptible"
availability = 0.95  # the least chance of a period with no curtailment
lost_load_price = 200  # what a curtailed MWh costs: it must rise with the class

[[classes]]
name = "firm"
availability = 0.999
lost_load_price = 10000
"""
# If the dam fails, the turbine's reserve keeps the clinic supplied, and the mill is curtailed.
JOINT_TABLES = {
    "units.csv": """\
participant,unit,capacity,availability
hydro,dam,120,0.99
gas,turbine,80,0.995
""",
    "bids.csv": """\
period,participant,bid,side,price,quantity,unit,class
2026-01-05T00:00:00Z,hydro,1,sell,10,120,dam,
2026-01-05T00:00:00Z,gas,1,sell,40,80,turbine,
2026-01-05T00:00:00Z,clinic,1,buy,500,40,,firm
2026-01-05T00:00:00Z,mill,1,buy,60,50,,interruptible
""",
    "contingency_bids.csv": """\
period,participant,bid,action,price,quantity,unit,hold_price
2026-01-05T00:00:00Z,gas,spare,reserve_up,50,80,turbine,3
""",
}
_STARTERS: dict[str, tuple[str, dict[str, str]]] = {
    "traced": (TEMPLATE, {}),
    "joint": (JOINT_TEMPLATE, JOINT_TABLES),
}


def write_starter(folder: Path, name: str, mechanism: str) -> None:
    if is_occupied(folder):
        cause = f"is neither empty nor a market with a {SETTINGS_FILE}: name a new folder"
        raise refusal(folder, None, cause)
    if not name.isprintable():
        raise InputError(f"market name {name!r} must be printable text")
    template, tables = _STARTERS[mechanism]
    text = template.format(name=msgspec.json.encode(name).decode())
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, SETTINGS_FILE).write_text(text, "utf-8")
        try:
            read_setup(scratch)
        except InputError as error:
            raise InputError(str(error).replace(scratch, str(folder))) from None
    folder.mkdir(parents=True, exist_ok=True)
    # The settings go last, so that a folder cut short is not a market.
    for file, content in (tables | {SETTINGS_FILE: text}).items():
        (folder / file).write_text(content, "utf-8")
