import pytest

from gridclear.engine.files.folder import read_bids, read_setup
from gridclear.engine.files.matpower_market import import_matpower
from gridclear.engine.journal.offline import clear_bids
from gridclear.engine.model.errors import InputError

# PGLib's published DC costs, and those of an independent LP in MATPOWER's convention.
COSTS = {
    "5_pjm": (1.7480e4, 17_479.90),
    "14_ieee": (2.0515e3, 2_051.53),
    "24_ieee_rts": (6.1001e4, 61_001.25),
    "73_ieee_rts": (1.8300e5, 183_003.76),
    "118_ieee": (9.3101e4, 93_132.68),
    "300_ieee": (5.1785e5, 517_585.53),
    "1354_pegase": (1.2182e6, 1_218_096.86),
    "2000_goc": (9.4304e5, 943_644.42),
    "2869_pegase": (2.3864e6, 2_386_235.33),
}
LARGE = {"1354_pegase", "2000_goc", "2869_pegase"}
QUADRATIC = {"24_ieee_rts", "73_ieee_rts", "2000_goc"}  # that LP's 100 chords lie a little above the curves

CASE = """mpc.baseMVA = 100;
mpc.bus = [1 3 -5 0 0; 7 1 100 0 2; 9 4 40 0 0];
mpc.gen = [1 0 0 0 0 1 100 1 Inf 10; 7 0 0 0 0 1 100 1 0 -30; 7 0 0 0 0 1 100 0 5 0; 7 0 0 0 0 1 100 1 90 20];
mpc.branch = [1 7 0.01 0.1 0 60 0 70 0 0 1];
mpc.gencost = [2 9 0 3 0.001 10 100 0 0 0; 2 0 0 2 35 0 0 0 0 0; 2 0 0 1 999 0 0 0 0 0;
  1 0 0 3 30 700 50 1300 60 1700];
"""


def cleared(source, out, susceptance="matpower"):
    notes = import_matpower(source, out, susceptance).notes
    setup = read_setup(out)
    (clearing,) = clear_bids(setup, *read_bids(out, setup))
    assert clearing.error is None
    return clearing.results[0], notes


@pytest.mark.parametrize("name", [pytest.param(n, marks=[pytest.mark.slow] * (n in LARGE)) for n in COSTS])
def test_pglib_costs_in_both_conventions(shared, tmp_path, name):
    source = shared / "data" / "pglib_opf" / f"pglib_opf_case{name}.m"
    published, independent = COSTS[name]
    assert float(f"{cleared(source, tmp_path / 'a', 'pglib')[0].cost:.4e}") == published
    chords = 1e-6 * independent * (name in QUADRATIC)
    assert independent - chords - 0.005 <= cleared(source, tmp_path / "b")[0].cost <= independent + 0.005


def test_rts_gmlc(shared, tmp_path):
    result, notes = cleared(shared / "data" / "rts_gmlc" / "MATPOWER" / "RTS_GMLC.m", tmp_path / "out")
    assert (round(result.cost, 2), round(result.price, 2)) == (225_806.07, 34.01)
    assert "DC lines carry whatever is scheduled, and are named dc-ROW: 1" in notes


def test_every_kind_of_row(tmp_path):
    (tmp_path / "case.m").write_text(CASE)
    result, notes = cleared(tmp_path / "case.m", tmp_path / "out")
    # The line brings 60 MW. Unit 4 makes 50 at 30, and unit 2 takes the 8 left over, which it values at 35.
    assert result.cost == pytest.approx(100 + 550 + 0.001 * 55**2 + 1300)
    assert result.welfare == pytest.approx(8 * 35 - result.cost)
    assert result.awards["gen-2"] == {"1": 8}
    assert result.prices == {"1": 10.11, "7": 35, "9": None}
    for words in (
        "out of service",
        "loads at isolated",
        "negative loads",
        "shunt",
        "start and stop",
        "limited to",
    ):
        assert any(words in note for note in notes)


def two_islands(tmp_path, dcline, cheap_bus=1):
    """50 MW of load at each of two buses, with power at 10 at one and at 50 at the other."""
    (tmp_path / "case.m").write_text(
        "mpc.baseMVA = 100;\nmpc.bus = [1 3 50 0 0; 2 1 50 0 0];\nmpc.branch = [];\n"
        f"mpc.gen = [{cheap_bus} 0 0 0 0 1 100 1 200 0; {3 - cheap_bus} 0 0 0 0 1 100 1 200 0];\n"
        f"mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0];\nmpc.dcline = [1 2 1 0 0 0 0 1 1 {dcline}];"
    )
    return cleared(tmp_path / "case.m", tmp_path / "out")[0]


@pytest.mark.parametrize(
    ("dcline", "cheap_bus", "cost"),
    [
        ("-20 30 0 0 0 0 0 0", 1, 80 * 10 + 20 * 50),
        ("-20 30 0 0 0 0 0 0", 2, 70 * 10 + 30 * 50),
        ("5 30 0 0 0 0 0 0", 2, 45 * 10 + 55 * 50),
        ("-18 30 0 0 0 0 2 0.1", 1, 80 * 10 + (52 - 27) * 50),
        ("-18 30 0 0 0 0 2 0.1", 2, 72 * 10 + 32 * 50),
        ("-18 -9 0 0 0 0 0 0.1", 1, 41 * 10 + 60 * 50),
    ],
)
def test_a_dc_line_carries_what_is_scheduled_less_its_losses(tmp_path, dcline, cheap_bus, cost):
    assert two_islands(tmp_path, dcline, cheap_bus).cost == pytest.approx(cost)


@pytest.mark.parametrize(
    ("limits", "cost", "net_mw"),
    [
        ("0 -30", "2 0 0 3 0.5 40 0 0 0 0", 20),  # its value falls from 40 by 1 for each MW
        ("-25 -30", "2 0 0 3 0.5 40 0 0 0 0", 25),
        ("0 -30", "1 0 0 3 -30 -600 -10 -400 0 0", 10),
        ("0 -30", "1 0 0 3 -30 -900 -30 -900 0 0", 30),  # with a repeated point
    ],
)
def test_a_dispatchable_load_buys_its_net_mw(tmp_path, limits, cost, net_mw):
    (tmp_path / "case.m").write_text(
        "mpc.baseMVA = 100;\nmpc.bus = [1 3 0 0 0];\nmpc.branch = [];\n"
        f"mpc.gen = [1 0 0 0 0 1 100 1 200 0; 1 0 0 0 0 1 100 1 {limits}; 1 0 0 0 0 1 100 1 0 0];\n"
        f"mpc.gencost = [1 0 0 3 0 0 100 2000 100 2000; {cost}; 1 0 0 3 0 0 0 0 0 0];"
    )
    result, _ = cleared(tmp_path / "case.m", tmp_path / "out")
    assert sum(result.awards["gen-2"].values()) == pytest.approx(net_mw)
    assert sum(result.awards["gen-1"].values()) == pytest.approx(net_mw)
    assert result.cost == pytest.approx(20 * net_mw)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("3 0.001 10 100 0", "4 1 0.001 10 100", "line 5.*degree 2"),
        ("0.001", "-0.001", "line 5.*bend down"),
        ("60 1700", "60 1400", "line 6.*bends down"),
        ("50 1300", "30 1300", "line 6.*MW that rise"),
        ("90 20", "10 20", "line 3.*Pmin"),
        ("mpc.gencost", "mpc.other", "no mpc.gencost"),
    ],
)
def test_what_a_pool_cannot_take_is_refused(tmp_path, old, new, words):
    (tmp_path / "case.m").write_text(CASE.replace(old, new))
    with pytest.raises(InputError, match=words):
        import_matpower(tmp_path / "case.m", tmp_path / "out")
    assert not (tmp_path / "out").exists()
