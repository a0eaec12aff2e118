"""Commitment folders, and the two importers on small files of their formats."""

import json
import shutil
from datetime import date

import pytest

from gridclear.engine.files.folder import read_bids, read_setup
from gridclear.engine.files.omie_orders import import_omie_orders
from gridclear.engine.files.pglib_uc import import_pglib_uc
from gridclear.engine.journal.offline import clear_bids
from gridclear.engine.model.errors import InputError
from tests.commitment.markets import cleared, output, town, unit
from tests.commitment.pglib_check import audited_cost
from tests.conftest import ROOT

T0 = "2026-01-05T00:00:00Z"


def clear_folder(folder):
    setup = read_setup(folder)
    [clearing] = clear_bids(setup, *read_bids(folder, setup))
    assert clearing.error is None
    return clearing.results


def test_the_example_gives_what_its_page_says():
    results = clear_folder(ROOT / "examples" / "commitment")
    states = [[u["state"] for u in result.details["on"] if "state" in u] for result in results]
    assert states == [[], *[["combined"]] * 4, []]
    assert [result.prices["south"] for result in results[2:4]] == [33, 85]
    assert results[3].settlements["peaker-a"].close_out == 400
    assert output(results, "hydro") == [0, 0, 60, 60, 0, 0]
    assert (output(results, "peaker-a"), output(results, "peaker-b")) == ([0, 0, 0, 60, 0, 0], [0] * 6)


@pytest.mark.parametrize(
    ("columns", "rows", "settings", "cause"),
    [
        ("min_up_hours", ["sell,5,9,2"], "", "line 2: min_up_hours 2.0 belongs on a sell bid that names its"),
        ("unit,min_up_hours", ["sell,5,9,u,-1"], "", "min_up_hours -1.0 must be from 0"),
        ("unit,min_up_hours (min)", ["sell,5,9,u,30"], "", "unit 'min' is not one of h, hours"),
        ("unit,ramp_up", ["sell,5,9,u,2", "sell,6,9,u,3"], "", "line 3: ramp_up 3.0 differs from 2"),
        ("unit,warm_cost", ["sell,5,9,u,2"], "", "warm_cost and warm_hours must be given together"),
        ("unit", ["buy,5,9,u"], "", "unit 'u' belongs on sell bids only"),
        ("unit,block", ["sell,5,9,u,b"], "", "takes no unit or must_run"),
        ("block", ["buy,,9,b"], "", "block 'b' needs a price"),
        ("block,min_quantity", ["sell,5,9,b,4"], "", "min_quantity 4.0 is below the quantity"),
        ("exclusive_group", ["sell,5,9,g"], "", "exclusive_group 'g' belongs on the rows of a block"),
        ("slope", ["sell,5,9,-1"], "", "slope -1.0 must not be negative"),
        ("availability", ["sell,5,9,0.9"], "", "is not used by the commitment mechanism"),
        ("unit", ["sell,5,9,u"], "iterations = 5", 'is used only with method = "lagrangian"'),
        (
            "unit",
            ["sell,5,9,u"],
            f'capacities = [{{line = "x", period = {T0}, forward = 1, reverse = 1}}]',
            "commitment.capacities.line 'x' is not a line",
        ),
        ("unit", ["sell,5,9,u"], f"reserves = [{f'{{period = {T0}, quantity = 1}},' * 2}]", "is repeated"),
    ],
)
def test_what_cannot_be_used_is_refused(tmp_path, columns, rows, settings, cause):
    (tmp_path / "market.toml").write_text(f'name = "m"\nmechanism = "commitment"\n[commitment]\n{settings}\n')
    lines = [f"{T0},p,{number},{row}" for number, row in enumerate(rows)]
    (tmp_path / "bids.csv").write_text(
        "\n".join([f"period,participant,bid,side,price,quantity,{columns}", *lines])
    )
    with pytest.raises(InputError) as error:
        read_bids(tmp_path, read_setup(tmp_path))
    assert cause in str(error.value)


def test_terms_that_arrive_in_conflict_keep_the_first_and_are_reported():
    bids = unit("a", [0], 1, 1, 99, ramp_up_mw=5) + unit("a", [1], 1, 1, 99, ramp_up_mw=50) + town(30, 40)
    results = cleared(bids)
    assert output(results, "a") == [30, 35]
    assert results[0].details["overruled"] == [{"participant": "a", "unit": "u", "columns": ["ramp_up"]}]


def thermal(points, starts, **fields):
    return {
        "must_run": 0,
        "power_output_minimum": points[0][0],
        "power_output_maximum": points[-1][0],
        **dict.fromkeys(["ramp_up_limit", "ramp_down_limit"], 40),
        **dict.fromkeys(["ramp_startup_limit", "ramp_shutdown_limit"], 90),
        **dict.fromkeys(["time_up_minimum", "time_down_minimum", "time_down_t0"], 1),
        **dict.fromkeys(["power_output_t0", "unit_on_t0", "time_up_t0"], 0),
        "startup": [{"lag": lag, "cost": cost} for lag, cost in starts],
        "piecewise_production": [{"mw": mw, "cost": cost} for mw, cost in points],
    } | fields


INSTANCE = {
    "time_periods": 5,
    "demand": [60, 95, 170, 180, 120],
    "reserves": [0, 5, 10, 10, 5],
    "thermal_generators": {
        "base": thermal(
            [(30, 500), (70, 1100), (110, 1900)], [(1, 900)], unit_on_t0=1, power_output_t0=50, time_up_t0=4
        ),
        "peak": thermal([(20, 900), (90, 3700)], [(1, 10), (2, 200), (3, 350)], time_up_minimum=2),
    },
    "renewable_generators": {
        "wind": {"power_output_minimum": [5, 0, 0, 0, 9], "power_output_maximum": [9] * 5}
    },
}


def test_a_pglib_instance_clears_to_a_schedule_that_passes_its_own_rules(tmp_path):
    (tmp_path / "case.json").write_text(json.dumps(INSTANCE))
    import_pglib_uc(tmp_path / "case.json", tmp_path / "out", day=date(2031, 2, 3))
    results = clear_folder(tmp_path / "out")
    assert results[0].period.date() == date(2031, 2, 3)
    assert results[0].horizon_cost == pytest.approx(audited_cost(INSTANCE, results))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[60, ", "[", "demand has 4 values, and time_periods is 5"),
        ("[60, ", "[NaN, ", "demand"),
        ('"peak"', '"base"', "gives the key 'base' twice"),
        ('"mw": 20', '"mw": 25', "piecewise_production of 'peak' must rise from its minimum"),
        ('"cost": 350', '"cost": 3', "startup of 'peak' must rise"),
        ('"reserves"', '"storage"', "storage"),
        ("}}}", "", "is not valid JSON"),
    ],
)
def test_a_bad_pglib_instance_is_refused(tmp_path, old, new, cause):
    (tmp_path / "case.json").write_text(json.dumps(INSTANCE).replace(old, new))
    with pytest.raises(InputError, match=cause):
        import_pglib_uc(tmp_path / "case.json", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def write_order_book(folder, hours=23, day="30/03/2025"):
    def header(order, name, side, term=0):
        return f"{order:10}{0:5}{name:7}{'CAÑÓN':30}{side}O{term:17.3f}{999:7.1f} 120250318101015\n"

    def step(order, period, price, mw, block=0, group=0, least=0):
        ratio = 1 if block else 0
        return (
            f"{order:10}{0:5}{period:3}{block:2} 1{group:2}{price:17.3f}{mw:7.1f}{least:7.1f}{ratio:5.3f}\n"
        )

    folder.mkdir()
    stamp = "".join(reversed(day.split("/")))
    headers = [header(1, "LOAD", "C"), header(2, "GAS", "V", 500), header(3, "LAKE", "V")]
    (folder / f"CAB_{stamp}.1").write_text("".join(headers), "latin-1")
    steps = [step(1, period, 300, 100) for period in range(1, 26)]
    steps += [step(2, period, 50, 400, least=20) for period in range(1, 26)]
    steps += [step(3, 1, 10, 30, 1, 1), step(3, 2, 5, 30, 2, 1), step(3, 3, 1, 101, 3)]
    (folder / f"DET_{stamp}.1").write_text("".join(steps))
    rows = ["Periodo;Fecha;Frontera;Capacidad importación;Ocupación Importación;Capacidad exportación;"]
    rows[0] += "Ocupación exportación;"
    rows += [f"{hour};{day};2;-1.000,0;0;80,0;0;" for hour in range(1, hours + 1)]
    rows += [
        f"{hour};{day};3;-9,0;{'-7,5;9,0;0' if hour > 1 else '0;9,0;4,0'};" for hour in range(1, hours + 1)
    ]
    (folder / f"capacidad_inter_pbc_{stamp}.1").write_text("\n".join(rows), "latin-1")
    (folder / "participants_bidding_zones.csv").write_text("unit,zone\nLOAD,PT\nGAS,ES\nLAKE,PT\n")
    return folder


@pytest.mark.parametrize(("hours", "day"), [(23, "30/03/2025"), (25, "27/10/2024")])
def test_an_order_book_clears_with_its_conditions(tmp_path, hours, day):
    import_omie_orders(write_order_book(tmp_path / "in", hours, day), tmp_path / "out")
    results = clear_folder(tmp_path / "out")
    assert output(results, "LAKE") == [0, 30] + [0] * (hours - 2)
    assert output(results, "GAS")[:3] == [84, 62.5, 72.5]
    assert (results[0].prices, results[0].cost) == ({"ES": 50, "PT": 300}, 84 * 50 + 500)


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("DET", " 300.000", "300.000", "line 1: has 59 characters"),
        ("DET", "300.000", "300,000", "line 1: price '300,000' is not a number"),
        ("DET", "         3    0", "         3    1", "order '3' is not in the CAB file"),
        ("par", "GAS,ES\n", "", "line 2: unit 'GAS' is not in the table of zones"),
        ("cap", "\n7;30/03/2025;2;-1.000,0;0;80,0;0;", "", "border 2 for every period"),
    ],
)
def test_a_bad_order_book_is_refused(tmp_path, file, old, new, cause):
    [path] = write_order_book(tmp_path / "in").glob(f"{file}*")
    path.write_text(path.read_text("latin-1").replace(old, new), "latin-1")
    with pytest.raises(InputError, match=cause):
        import_omie_orders(tmp_path / "in", tmp_path / "out")


def test_two_versions_of_a_file_are_not_guessed_between(tmp_path):
    folder = write_order_book(tmp_path / "in")
    shutil.copy(folder / "DET_20250330.1", folder / "DET_20250330.2")
    with pytest.raises(InputError, match="holds 2"):
        import_omie_orders(folder, tmp_path / "out")
