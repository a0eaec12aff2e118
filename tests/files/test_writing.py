from msgspec import to_builtins
from msgspec.structs import replace

from gridclear.engine.files.folder import read_bids, read_setup
from gridclear.engine.files.writing import write_market
from gridclear.engine.model.grid import Bus, Line
from tests.conftest import ROOT


def test_a_joint_market_reads_back_as_it_was_written(tmp_path):
    source, out = ROOT / "tests" / "cases" / "joint-reserve", tmp_path / "out"
    setup = read_setup(source)
    units, bids, reserves = (
        [replace(row, bus="a") for row in rows] for rows in (setup.units, *read_bids(source, setup))
    )
    lines = [Line("cable", "a", "b", limit_mw=10.0)]
    settings = {
        "name": setup.rules.name,
        "mechanism": "joint",
        "classes": to_builtins(list(setup.rules.classes)),
    }
    tables = {"units": units, "bids": bids, "contingency_bids": reserves}
    write_market(out, settings, tables | {"buses": [Bus("a"), Bus("b")], "lines": lines}, [])
    written = read_setup(out)
    assert (written.rules, list(written.units), list(written.grid.lines)) == (setup.rules, units, lines)
    assert read_bids(out, written) == (bids, reserves) and reserves[0].hold_price == 2
