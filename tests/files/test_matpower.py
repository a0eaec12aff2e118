import itertools
import math

import highspy
import pytest

from gridclear.engine.files.check import check_folder
from gridclear.engine.files.matpower import case_grid, left_out_of_grid, read_case
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.grid import Line

CASE = """function mpc = small
% it's 100% comment; mpc.baseMVA = 1;
mpc.version = '2'; mpc.baseMVA = 50;
%{
mpc.bus = [];
%}
mpc.bus = [
  10 1 -5 0 2 0 1 1 0 230 1 1.1 0.9;  % a negative load, and a shunt
  20, 3, 1e2, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9
  35 4 0 0 0 0 1 1 0 ...
     230 1 1.1 0.9;
];
mpc.gen = [10 0 0 Inf -Inf 1 100 1 80 5; 20 0 0 0 0 1 100 0 60 0];
mpc.branch = [
  10 20 0.03 0.04 0 100 110 120 1.25 3 1 -360 360;
  10 20 0 0.1 0 5 0 0 0 0 0 -360 360;
  20 10 0 -0.5 0 0 0 0 0 0 1 -30 30;
  20 35 0 0.1 0 0 0 0 0 0 1 0 0;
];
mpc.gencost = [2 7 0 3 0.01 20 300 0; 1 0 0 2 0 10 60 900];
mpc.bus_name = { 'a % }'; 'O''Neil'; 'c' };
mpc.dcline = [10 20 1 5 5 0 0 1 1 -10 10 0 0 0 0 1 0.02];
"""


@pytest.fixture
def case(tmp_path):
    def read(text=CASE):
        (tmp_path / "grid.m").write_text(text)
        return read_case(tmp_path / "grid.m")

    return read


def test_every_table_is_kept(case):
    read = case()
    assert [bus[1:] for bus in read.bus] == [("10", 1, -5, 2), ("20", 3, 100, 0), ("35", 4, 0, 0)]
    assert [unit[1:] for unit in read.gen] == [("10", 0, True, 80, 5), ("20", 0, False, 60, 0)]
    assert [cost[1:] for cost in read.gencost] == [
        (7, 0, (300, 20, 0.01), ()),
        (0, 0, (), ((0, 10), (60, 900))),
    ]
    assert read.dcline[0][1:] == ("10", "20", True, 5, -10, 10, 1, 0.02)
    assert read.other_fields == ("bus_name",)


def test_the_grid_folds_in_taps_and_says_what_it_leaves_out(case):
    grid = case_grid(case())
    assert (grid.base_mva, grid.reference_bus) == (50, "20")
    assert all(bus.base_injection_mw == 0 for bus in grid.buses)
    assert grid.lines == (
        Line("1", "10", "20", 0.05, 0.03, 100, 120, phase_shift_deg=3),
        Line("3", "20", "10", -0.5, limit_mw=pytest.approx(50 * math.pi / 6 / 0.5)),
    )
    assert [note.split()[0] for note in left_out_of_grid(case())] == ["branches", "buses", "DC"]


def test_a_folder_takes_a_case_in_either_convention(market):
    market.write("grid.m", CASE).settings(
        '[network]\nfile = "grid.m"\nsusceptance = "pglib"\nreference_bus = "10"'
    )
    grid = market.setup().grid
    assert grid.reference_bus == "10"
    assert (grid.lines[0].reactance_pu, grid.lines[0].phase_shift_deg) == (pytest.approx(0.0625), 0)
    assert grid.lines[1].limit_mw == pytest.approx(50 * math.pi / 6 / 0.5)
    assert "base_mva 100 differs" in market.settings('[network]\nfile = "grid.m"\nbase_mva = 100').refusal()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CASE + "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;", "line 23: .* is code"),
        (CASE + "[PQ, PV] = idx_bus;", "line 23: .* is code"),
        (CASE + "mpc = scale_load(2, mpc);", "line 23: .* is code"),
        (CASE + "mpc.baseMVA = 10;", "line 23: mpc.baseMVA is already set on line 3"),
        (CASE.replace("= 50;", "= 50/3;"), "line 3: .* is code"),
        (CASE.replace("0.9;\n];", "0.9;\n] / 1e3;"), "line 12: .* is code"),
        (CASE.replace("0.9;\n];", "0.9;\n]';"), "line 12: .* is code"),
        (CASE.replace("1e2", "200/2"), "line 9: '200/2' is not a plain number"),
        (CASE.replace("1e2", "NaN"), "line 9: bus load_mw nan is not a number"),
        (CASE.replace("1e2, ", ""), "line 9: this row of mpc.bus has 12 numbers, not 13"),
        (CASE.replace("  35 4", "  20 4"), "line 10: bus '20' is already on line 9"),
        (CASE.replace("20 35", "20 36"), "line 18: bus '36' is not in mpc.bus"),
        (CASE.replace("-0.5", "0"), "line 17: reactance 0.0"),
        (CASE.replace("-30 30", "30 -30"), "line 17: angmin 30.0 is above angmax"),
        (CASE.replace("3 1 -360 360", "3 1 80 90"), "line 15: angmin 80.0 .* allow no flow within rateA"),
        (CASE.replace("2 7 0 3", "2 7 0 9"), "line 20: gencost n 9.0 does not fit"),
        (CASE[: CASE.index("  20 35")], "line 14: the table that starts here never ends"),
        ("", "sets no mpc.baseMVA"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_case_that_could_be_misread_is_refused(case, text, message):
    with pytest.raises(InputError, match=message):
        case_grid(case(text))


@pytest.mark.parametrize(
    ("branch", "susceptance", "flow_deg"),
    [
        ("0.1 0 0 0 0 0 0 1 0 30", "matpower", (0, 30)),
        ("0.1 0 0 0 0 0 0 1 -10 0", "pglib", (-10, 0)),
        ("0.1 0 0 0 0 0 0 1 0 0", "matpower", (-math.inf, math.inf)),
        ("0.1 0 0 0 0 0 0 1 0 360", "matpower", (0, math.inf)),
        ("0.1 0 0 0 0 2 5 1 -10 30", "matpower", (-7.5, 12.5)),
        ("0.1 0 0 0 0 2 5 1 -10 30", "pglib", (-10, 30)),
        ("-0.1 0 0 0 0 0 0 1 -10 30", "matpower", (-30, 10)),
        ("0.1 0 0 0 0 0 0 1 10 30", "matpower", (10, 30)),
    ],
)
def test_each_angle_limit_holds_in_its_own_direction(case, branch, susceptance, flow_deg):
    text = CASE.replace("0 -0.5 0 0 0 0 0 0 1 -30 30", f"0 {branch}")
    flow_mw = [50 * math.radians(degrees) / 0.1 for degrees in flow_deg]
    assert case_grid(case(text), susceptance).lines[1].flow_range_mw == pytest.approx(flow_mw)


@pytest.mark.parametrize(
    "header", ["function [baseMVA, bus, gen, branch, area, gencost] = old", "% a script, with no function"]
)
def test_a_solved_version_1_case_has_flows_where_version_2_has_angle_limits(case, header):
    read = case(
        f"{header}\nbaseMVA = 100;\nbus = [1 3 0 0 0; 2 1 50 0 0];\ngen = [1 0 0 0 0 1 100 1 80 0];\n"
        "branch = [1 2 0 0.1 0 70 0 0 0 0 1 50 2 -50 -1];\narea = [1 1];\ngencost = [2 0 0 2 10 0];\nreturn;"
    )
    assert case_grid(read).lines == (Line("1", "1", "2", 0.1, limit_mw=70),)
    assert read.gencost[0].coefficients == (0, 10)


@pytest.mark.parametrize(
    ("mechanism", "loss", "names", "warning"),
    [
        ("pool", "1 0.02", ["dc-1", "dc-1-reverse"], "fixed losses of DC lines are left out"),
        ("commitment", "0 0", ["dc-1"], ""),
        ("commitment", "0 0.02", [], "DC lines with losses are left out: 1"),
        ("traced", "0 0", [], "DC lines are left out: 1"),
    ],
)
def test_a_grid_file_gives_the_dc_lines_that_the_mechanism_can_carry(market, mechanism, loss, names, warning):
    market.write("grid.m", CASE.replace("1 0.02]", f"{loss}]"))
    market.settings(f'mechanism = "{mechanism}"\n[network]\nfile = "grid.m"')
    assert [line.name for line in market.setup().grid.lines[2:]] == names
    assert warning in " ".join(check_folder(market.folder).warnings)


def least_cost(case, grid):
    """A DC optimal power flow on angles, by HiGHS. Quadratic costs are taken in 100 segments."""
    lp = highspy.Highs()
    lp.silent()
    angle = {bus.name: lp.addVariable(*[(-math.inf, math.inf), (0, 0)][bus.type == 3]) for bus in case.bus}
    net = {bus.name: highspy.highs_linear_expression(-bus.load_mw - bus.shunt_mw) for bus in case.bus}
    fixed = 0
    for unit, cost in zip(case.gen, case.gencost, strict=True):
        if unit.in_service:
            points = cost_points(unit, cost)
            fixed += points[0][1]
            net[unit.bus] += points[0][0]
            for (mw, money), (next_mw, next_money) in itertools.pairwise(points):
                if next_mw > mw and mw < unit.max_mw:
                    price = (next_money - money) / (next_mw - mw)
                    net[unit.bus] += lp.addVariable(0, min(next_mw, unit.max_mw) - mw, price)
    for line in grid.lines:
        flow = lp.addVariable(*line.flow_range_mw)
        shift = math.radians(line.phase_shift_deg) * grid.base_mva
        lp.addConstr(flow * line.reactance_pu - angle[line.from_bus] + angle[line.to_bus] == -shift)
        net[line.from_bus] -= flow
        net[line.to_bus] += flow
    for balance in net.values():
        lp.addConstr(balance == 0)
    lp.run()
    return fixed + lp.getObjectiveValue()


def cost_points(unit, cost):
    segments = 100 if any(cost.coefficients[2:]) else 1
    outputs = [unit.min_mw + (unit.max_mw - unit.min_mw) * n / segments for n in range(segments + 1)]
    return cost.points or [(mw, sum(c * mw**n for n, c in enumerate(cost.coefficients))) for mw in outputs]


@pytest.mark.parametrize(
    ("name", "published", "matpower"),
    [
        ("5_pjm", 1.7480e4, 17_479.90),
        ("14_ieee", 2.0515e3, 2_051.53),
        ("24_ieee_rts", 6.1001e4, 61_001.25),
        ("118_ieee", 9.3101e4, 93_132.68),
        ("300_ieee", 5.1785e5, 517_585.53),
        pytest.param("73_ieee_rts", 1.8300e5, 183_003.76, marks=pytest.mark.slow),
        pytest.param("1354_pegase", 1.2182e6, 1_218_096.86, marks=pytest.mark.slow),
        pytest.param("2000_goc", 9.4304e5, 943_644.42, marks=pytest.mark.slow),
        pytest.param("2869_pegase", 2.3864e6, 2_386_235.33, marks=pytest.mark.slow),
    ],
)
def test_pglib_cases_give_their_known_costs_in_both_conventions(shared, name, published, matpower):
    case = read_case(shared / f"data/pglib_opf/pglib_opf_case{name}.m")
    assert least_cost(case, case_grid(case)) == pytest.approx(matpower, abs=0.02)
    assert f"{least_cost(case, case_grid(case, 'pglib')):.4e}" == f"{published:.4e}"


def test_rts_gmlc_gives_its_published_cost(shared):
    case = read_case(shared / "data/rts_gmlc/MATPOWER/RTS_GMLC.m")
    assert least_cost(case, case_grid(case)) == pytest.approx(225_806.07, abs=0.02)
