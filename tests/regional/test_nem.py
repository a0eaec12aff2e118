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


def battery_source(path, demand_mw, coal_price, initial_mw=0, ramp_mw=6000):
    """Coal, and a battery that sells from 90 and buys at 10 and 30, before its loss factors."""
    now = "2024/07/10 12:05:00"

    def bands(column, *values):
        return {f"{column}{n}": value for n, value in enumerate([*values, *[0] * 10][:10], 1)}

    offers = [
        ("COAL", "GEN", [coal_price], [500]),
        ("BAT", "GEN", [90], [50]),
        ("BAT", "LOAD", [10, 30], [30, 30]),
    ]
    keys = [{"DUID": unit, "DIRECTION": direction, "BIDTYPE": "ENERGY"} for unit, direction, *_ in offers]
    state = {"SETTLEMENTDATE": now, "INITIALMW": 0, "RAMPUPRATE": 60_000, "RAMPDOWNRATE": 60_000}
    battery = {"INITIALMW": initial_mw, "RAMPUPRATE": ramp_mw, "RAMPDOWNRATE": ramp_mw}
    detail = {"START_DATE": "2024/07/01 00:00:00", "END_DATE": "2999/12/31 00:00:00", "REGIONID": "SA1"}
    detail |= {"DISTRIBUTIONLOSSFACTOR": 1, "TRANSMISSIONLOSSFACTOR": 1}
    tables = {
        "DISPATCHREGIONSUM": [{"SETTLEMENTDATE": now, "REGIONID": "SA1", "TOTALDEMAND": demand_mw}],
        "BIDDAYOFFER_D": [
            key | {"SETTLEMENTDATE": "2024/07/10 00:00:00"} | bands("PRICEBAND", *offer[2])
            for key, offer in zip(keys, offers, strict=True)
        ],
        "BIDPEROFFER_D": [
            key | {"INTERVAL_DATETIME": now} | bands("BANDAVAIL", *offer[3])
            for key, offer in zip(keys, offers, strict=True)
        ],
        "DISPATCHLOAD": [
            state | {"DUID": "COAL", "AVAILABILITY": 500, "MIN_AVAILABILITY": None},
            state | battery | {"DUID": "BAT", "AVAILABILITY": 45, "MIN_AVAILABILITY": 40},
        ],
        "DUDETAILSUMMARY": [
            detail | {"DUID": "COAL", "DISPATCHTYPE": "GENERATOR", "SECONDARY_TLF": None},
            detail | {"DUID": "BAT", "DISPATCHTYPE": "BIDIRECTIONAL", "SECONDARY_TLF": 0.9},
        ],
    }
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE INTERCONNECTOR (INTERCONNECTORID)")
        for name, rows in tables.items():
            database.execute(f"CREATE TABLE {name} ({', '.join(rows[0])})")
            database.executemany(f"INSERT INTO {name} VALUES (:{', :'.join(rows[0])})", rows)
    return path


@pytest.mark.parametrize(
    ("coal_price", "initial_mw", "ramp_mw", "awards"),
    [
        (5, 0, 6000, {"load-2": 30, "load-1": 10}),
        (95, 0, 6000, {}),  # its loss factor takes its offer from 90 to 100
        (200, 0, 6000, {"gen-1": 45}),
        (200, -10, 360, {"gen-1": 20}),
        (200, -40, 360, {"load-2": 10}),
        (5, 40, 360, {"gen-1": 10}),
    ],
)
def test_a_battery_is_a_sell_bid_and_a_buy_bid(tmp_path, coal_price, initial_mw, ramp_mw, awards):
    import_nem(battery_source(tmp_path / "mms.db", 100, coal_price, initial_mw, ramp_mw), tmp_path / "out")
    setup = read_setup(tmp_path / "out")
    result = clear(setup.rules, setup.grid, read_bids(tmp_path / "out", setup)[0])
    assert {bid: mw for bid, mw in result.awards.get("BAT", {}).items() if mw} == pytest.approx(awards)
