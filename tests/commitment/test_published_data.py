"""A real day of the Iberian market, and a benchmark instance."""

import json

import pytest
from typer.testing import CliRunner

from gridclear.cli import build_app
from tests.commitment.pglib_check import audited_cost
from tests.commitment.test_files import clear_folder

pytestmark = pytest.mark.slow


def imported(form, source, out):
    assert CliRunner().invoke(build_app(), ["import", form, str(source), str(out)]).exit_code == 0
    return clear_folder(out)


def test_omie_orders_give_the_published_prices_in_22_hours_and_a_range_in_the_others(shared, tmp_path):
    source = shared / "data" / "omie_orders"
    results = imported("omie-orders", source, tmp_path)
    missed = set()
    for result, line in zip(
        results, (source / "marginalpdbc_20250621.1").read_text().split()[1:-1], strict=True
    ):
        hour, *prices = line.split(";")[3:6]
        for zone, price in zip(("PT", "ES"), map(float, prices), strict=True):
            low, high = result.details["price_ranges"][zone]
            assert low <= price <= high
            if abs(result.prices[zone] - price) > 1e-6:
                missed.add(int(hour))
    assert missed == {22, 23}
    assert sum(result.welfare for result in results) == pytest.approx(220_363_908.16, abs=0.01)


def test_a_pglib_instance_is_feasible_and_within_one_percent(shared, tmp_path):
    source = shared / "data" / "pglib_uc" / "2020-07-06.json"
    results = imported("pglib-uc", source, tmp_path)
    cost = audited_cost(json.loads(source.read_text()), results)
    assert results[0].horizon_cost == pytest.approx(cost, abs=0.5)
    assert 0.99 * cost <= results[0].details["bound"] <= cost + 0.5
