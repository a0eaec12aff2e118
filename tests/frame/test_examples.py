import runpy

import pytest

from gridclear.engine.files.check import check_folder
from gridclear.engine.files.folder import read_bids, read_setup
from gridclear.engine.market.cycle import run_cycle
from gridclear.engine.model.bids import Book
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.register import Register
from gridclear.example_folders import example_folder

RTS24 = example_folder("rts24")


def test_an_unknown_example_is_refused_with_the_known_ones():
    with pytest.raises(InputError, match="rts24"):
        example_folder("../engine")


def test_the_script_writes_the_committed_files(tmp_path):
    runpy.run_path(str(RTS24 / "make_bids.py"))["main"](tmp_path)
    written = list(tmp_path.glob("*/*.csv"))
    assert len(written) == 3 + 6
    for path in written:
        assert path.read_text() == (example_folder(path.parent.name) / path.name).read_text()


def test_the_demo_market_warns_only_of_its_pricing_and_its_classes():
    findings = check_folder(RTS24)
    assert findings.errors == []
    pricing, *classes = findings.warnings
    assert "trace pricing meets bids far above the offers" in pricing
    assert all("a lower class clears first" in warning for warning in classes)
    assert [findings.counts[what] for what in ("buses", "lines", "periods")] == [24, 38, 24]


def test_the_joint_demo_market_has_no_warning():
    findings = check_folder(example_folder("rts24-joint"))
    assert (findings.errors, findings.warnings, findings.counts["units"]) == ([], [], 19)


@pytest.mark.parametrize("name", ["rts24", pytest.param("rts24-joint", marks=pytest.mark.slow)])
def test_the_demo_day_shows_congestion_and_proves_its_promises(name):
    setup = read_setup(example_folder(name))
    bids, offers = read_bids(example_folder(name), setup)
    classes = []
    for period in sorted({bid.period for bid in bids}):
        now = [tuple(bid for bid in kind if bid.period == period) for kind in (bids, offers)]
        book = Register(setup.units).completed_book(Book(period, *now, setup.contingencies))
        result = run_cycle(setup.rules, setup.grid, book).result
        classes += result.classes.values()
    assert len(classes) == 3 * 24
    assert all(c.volume_mw > 0 and c.proven for c in classes)
    assert any(c.binding for c in classes)
    assert any(c.cut_back_welfare > 0 for c in classes) == (name == "rts24")
