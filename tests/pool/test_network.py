import numpy as np
import pytest
from msgspec.structs import replace

from gridclear.engine.auctions.pool.curves import curves_of
from gridclear.engine.auctions.pool.nodal import clear_nodal
from gridclear.engine.grid.network import Network
from gridclear.engine.model.errors import ClearingError
from gridclear.engine.model.grid import Bus, Grid, Line
from tests.pool.markets import awards, buy, clear, sell

BUSES = tuple(map(Bus, "abc"))
TRIANGLE = Grid(
    BUSES, (Line("ab", "a", "b", 0.1), Line("bc", "b", "c", 0.1), Line("ac", "a", "c", 0.1, limit_mw=50))
)
OFFERS = [sell("cheap", 10, 200, "a"), sell("dear", 30, 200, "b")]
PAIR = Grid(BUSES[:2], (Line("ab", "a", "b", 0.1, limit_mw=50),))


@pytest.mark.parametrize("interior", [False, True])
def test_the_vertex_and_its_basis(interior):
    bids = [*OFFERS, buy("town", None, 90, "c"), sell("idle", 60, 10, "c"), sell("idler", 70, 10, "c")]
    nodal = clear_nodal(Network(TRIANGLE), curves_of(TRIANGLE, bids), 1000, interior)
    assert nodal.injection_mw == pytest.approx([60, 30, -90, 0, 0], abs=1e-12)
    assert nodal.prices == pytest.approx([10, 30, 50])
    assert (nodal.basis.marginal.tolist(), nodal.basis.lines.tolist()) == (
        [True, True, False, False, False],
        [2],
    )
    assert nodal.basis.line_prices == pytest.approx([-60])
    assert nodal.basis.shift_factors == pytest.approx(np.array([[0, -1 / 3, -2 / 3]]))
    assert (nodal.unique, nodal.prices_unique, nodal.interior_iterations > 0) == (True, True, interior)


def test_congestion_rent_goes_to_the_network():
    result = clear([*OFFERS, buy("town", None, 90, "c")], TRIANGLE)
    assert (result.accounts.network, result.price, result.classes["default"].binding) == (3000, None, ["ac"])
    assert result.details["basis"] == {"bids": [["cheap", "1"], ["dear", "1"]], "lines": {"ac": 60}}


def test_crossover_leaves_the_middle_of_a_tie():
    bids = [sell("x", 10, 40, "a"), sell("y", 10, 40, "b"), buy("z", 50, 60, "b")]
    result = clear(bids, PAIR, solver="interior")
    assert (sorted(awards(result).values()), result.unique) == ([20, 40, 60], False)


def test_a_line_just_at_its_limit_leaves_the_prices_open():
    result = clear([sell("x", 10, 80, "a"), sell("y", 30, 80, "b"), buy("z", None, 50, "b")], PAIR)
    assert (result.unique, result.details["prices_unique"]) == (True, False)


def test_fixed_demand_is_served_even_where_that_costs_more_than_the_cap():
    result = clear([*OFFERS, buy("town", None, 160, "c")], TRIANGLE, price_cap=40)
    assert (awards(result), result.unserved) == ({"cheap": 0, "dear": 150, "town": 150}, 10)
    assert result.prices["c"] == 40


def test_a_minimum_behind_a_line_is_named():
    with pytest.raises(ClearingError, match=r"over the grid by 20 MW.*'x' bid '1' at bus 'a'"):
        clear([sell("x", 10, 80, "a", least=70), buy("z", 50, 100, "b")], PAIR)


def test_an_overload_by_a_phase_shift_is_named():
    lines = (Line("1", "a", "b", 0.1, limit_mw=5, phase_shift_deg=10), Line("2", "a", "b", 0.1, limit_mw=5))
    with pytest.raises(ClearingError, match=r"phase shifts overload line '.' by 82.266\d* MW"):
        clear([sell("x", 10, 80, "a"), buy("z", 50, 100, "b")], replace(PAIR, lines=lines))


def test_base_flows_bring_losses_and_usage_charges():
    line = Line("ab", "a", "b", 0.1, resistance_pu=0.05, limit_mw=500, usage_price=2)
    grid = Grid((Bus("a", 100), Bus("b", -100)), (line,), losses="marginal")
    result = clear([sell("x", 10, 80, "a"), buy("z", 50, 10, "b")], grid)
    assert (awards(result), result.prices) == ({"x": 11, "z": 10}, {"a": 10, "b": 11})
    assert (result.settlements["z"].usage, result.accounts.network, result.welfare) == (-20, 20, 370)
