import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import pytest

from gridclear.engine.files.folder import read_bids, read_setup
from gridclear.engine.files.nem import import_nem
from gridclear.engine.model.errors import InputError
from tests.regional.builders import clear


@pytest.fixture
def source(shared, tmp_path):
    return shutil.copyfile(shared / "data/nem/mms_20190110_1205.db", tmp_path / "mms.db")


def run(source, script):
    with closing(sqlite3.connect(source)) as database, database:
        return database.execute(script).fetchall()


def test_the_published_interval_is_reproduced(source, tmp_path):
    import_nem(source, tmp_path / "out")
    setup = read_setup(tmp_path / "out")
    bids, _ = read_bids(tmp_path / "out", setup)
    result = clear(setup.rules, setup.grid, bids)
    assert {bid.period for bid in bids} == {datetime(2019, 1, 10, 2, 0, tzinfo=UTC)}
    assert result.prices == pytest.approx(
        dict(run(source, "SELECT REGIONID, ROP FROM DISPATCHPRICE")), rel=0.035
    )
    assert result.details["proved"] and result.details["gap"] < 0.01
    energy = "DUID IN (SELECT DUID FROM BIDPEROFFER_D WHERE BIDTYPE = 'ENERGY')"
    cleared = run(source, f"SELECT DUID, TOTALCLEARED FROM DISPATCHLOAD WHERE {energy}")
    close = sum(abs(sum(result.awards.get(unit, {}).values()) - mw) <= 1 for unit, mw in cleared)
    assert close >= 0.95 * len(cleared)
    lines = {line.name: line for line in setup.grid.lines}
    for name, flow, loss in run(
        source, "SELECT INTERCONNECTORID, MWFLOW, MWLOSSES FROM DISPATCHINTERCONNECTORRES"
    ):
        assert (lines[name].loss_linear + lines[name].loss_quadratic * flow) * flow == pytest.approx(
            loss, abs=0.1
        )


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ("DROP TABLE DISPATCHLOAD", "DISPATCHLOAD"),
        ("DELETE FROM DUDETAILSUMMARY WHERE DUID = 'AGLHAL'", "DUDETAILSUMMARY has no row for 'AGLHAL'"),
        ("UPDATE DISPATCHLOAD SET INITIALMW = 'n/a'", "'AGLHAL': INITIALMW 'n/a' is not a number"),
        ("UPDATE DISPATCHREGIONSUM SET TOTALDEMAND = NULL", "'NSW1': TOTALDEMAND is missing"),
        ("INSERT INTO DISPATCHREGIONSUM VALUES ('2019/01/10 12:10:00', 'SA1', 1, 1, 1)", "--interval"),
    ],
)
def test_a_damaged_source_is_refused_with_its_cause(source, tmp_path, damage, cause):
    run(source, damage)
    with pytest.raises(InputError, match=cause):
        import_nem(source, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_one_interval_of_several_can_be_chosen(source, tmp_path):
    run(source, "INSERT INTO DISPATCHREGIONSUM VALUES ('2019/01/10 12:10:00', 'SA1', 1, 1, 1)")
    assert import_nem(source, tmp_path / "out", interval_end=datetime(2019, 1, 10, 12, 5)).periods == 1


def test_a_file_of_another_kind_is_refused(tmp_path):
    (tmp_path / "bids.csv").write_text("period,price\n" * 20)
    with pytest.raises(InputError, match="not a database"):
        import_nem(tmp_path / "bids.csv", tmp_path / "out")
