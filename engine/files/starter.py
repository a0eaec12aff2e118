"""The market.toml that a new market starts from, and the tables of an example."""

import tempfile
from pathlib import Path

from gridclear.engine.files.folder import read_setup
from gridclear.engine.files.problems import refusal
from gridclear.engine.files.settings import SETTINGS_FILE
from gridclear.engine.files.settings_text import quoted
from gridclear.engine.files.writing import is_occupied
from gridclear.engine.model.errors import InputError

_FOR_EMPTY = "A market on one bus. For a grid, add buses.csv and lines.csv."
_FOR_EXAMPLE = "An example on three buses. Put your own rows in the tables beside this file."
TEMPLATE = """\
# {about} `gridclear check` tests the folder.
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

# Cheap coal in the north serves a town and a mill in the south, and gas there stands by for an outage.
_EXAMPLE_TABLES = {
    "participants.csv": """\
participant
coal
gas
town
mill
""",
    "buses.csv": """\
bus
north
east
south
""",
    "lines.csv": """\
line,from,to,reactance,limit
north-south,north,south,0.1,120
north-east,north,east,0.1,120
east-south,east,south,0.1,120
""",
    "contingencies.csv": """\
contingency,lines,probability
storm,north-south,0.001
""",
    "units.csv": """\
participant,unit,capacity,bus,availability
coal,steam,200,north,0.99
gas,turbine,250,south,
""",
    "bids.csv": """\
period,participant,bid,side,price,quantity,bus,unit
2026-01-05T09:00:00Z,coal,1,sell,20,200,north,steam
2026-01-05T09:00:00Z,gas,1,sell,50,70,south,turbine
2026-01-05T09:00:00Z,town,1,buy,100,160,south,
2026-01-05T09:00:00Z,mill,1,buy,70,40,south,
""",
    "contingency_bids.csv": """\
period,participant,bid,action,price,quantity,bus,unit
2026-01-05T09:00:00Z,gas,spare,reserve_up,60,180,south,turbine
2026-01-05T09:00:00Z,mill,pause,shed,90,20,south,
""",
}


def write_starter(folder: Path, name: str, mechanism: str, example: bool = False) -> list[str]:
    """Returns the files' names. With `example`, they include each table, with a few rows that clear."""
    if is_occupied(folder):
        cause = f"is neither empty nor a market with a {SETTINGS_FILE}: name a new folder"
        raise refusal(folder, None, cause)
    if not name.isprintable():
        raise InputError(f"market name {name!r} must be printable text")
    about = _FOR_EXAMPLE if example else _FOR_EMPTY
    text = TEMPLATE.format(about=about, name=quoted(name))
    if mechanism == "joint":
        text = text.replace("\nperiod_minutes", '\nmechanism = "joint"\nperiod_minutes') + _FOR_JOINT
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, SETTINGS_FILE).write_text(text, "utf-8")
        try:
            read_setup(scratch)
        except InputError as error:
            raise InputError(str(error).replace(scratch, str(folder))) from None
    folder.mkdir(parents=True, exist_ok=True)
    tables = _EXAMPLE_TABLES if example else {}
    for file_name, rows in tables.items():
        (folder / file_name).write_text(rows, "utf-8")
    (folder / SETTINGS_FILE).write_text(text, "utf-8")
    return [SETTINGS_FILE, *tables]
