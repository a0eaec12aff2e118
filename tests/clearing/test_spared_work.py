"""Work that is skipped for speed must leave the result as it was."""

import pytest
from msgspec.structs import replace

from gridclear.engine.auctions.traced.rounds import Round
from gridclear.engine.market.cycle import run_cycle
from gridclear.engine.model.grid import Bus, Contingency, Grid, Line
from gridclear.engine.model.rules import AvailabilityClass, Rules
from gridclear.engine.reliability import exposure
from gridclear.engine.reliability.planner import Planner, Workspace
from tests.clearing.markets import Dice, book, buy, offer, random_market, seeds, sell


def counted(monkeypatch, owner, name):
    calls, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(a) or method(*a, **k))
    return calls


def small_units(seed):
    """Sixty units of two sizes. A few owners offer reserve: on a unit, or beside their units."""
    dice, buses = Dice(seed), "abc"
    ends = ("ab", "bc", "ca")
    lines = tuple(Line(a + b, a, b, 0.1, limit_mw=float(dice.randint(3, 20))) for a, b in ends)
    bids = [
        sell(
            f"g{n % 20}",
            dice.randint(10, 40),
            dice.choice([1, 2]),
            buses[n % 3],
            id=str(n),
            availability=0.99,
        )
        for n in range(60)
    ]
    bids += [
        buy(f"d{bus}", 90, 11, bus, id=name, class_name=name) for bus in buses for name in ("low", "high")
    ]
    offers = [
        offer("g0", "reserve_up", 50, 0.4, "a", unit="0"),
        offer("g1", "reserve_up", 60, dice.choice([0.3, 1.1]), "b"),
        offer("g2", "reserve_down", 5, 1, "c"),
    ]
    classes = AvailabilityClass("low", dice.choice([0, 0.9])), AvailabilityClass("high", 0.97)
    return Rules("units", classes=classes), Grid(tuple(map(Bus, buses)), lines), book(bids, offers)


@pytest.mark.parametrize("revision", [1, 2])
@pytest.mark.parametrize("seed", seeds(4))
def test_units_that_share_a_plan_clear_as_if_each_had_its_own(seed, revision, monkeypatch):
    rules, *market = small_units(seed)
    rules = replace(rules, revision=revision)
    runs = counted(monkeypatch, Workspace, "run")
    shared = run_cycle(rules, *market).result
    planned = sum(len(chosen) for _, _, chosen, *_ in runs)
    monkeypatch.setattr(exposure, "_FEWEST_TWINS", 10**6)
    runs.clear()
    assert run_cycle(rules, *market).result == shared
    assert sum(len(chosen) for _, _, chosen, *_ in runs) > planned


def import_behind_two_lines(reserve_price):
    """If a line fails, 60 MW can cross and 10 be made up. So the promise holds the import to 70."""
    grid = Grid((Bus("a"), Bus("b")), tuple(Line(name, "a", "b", 0.1, limit_mw=60.0) for name in "12"))
    bids = [sell("far", 10, 60, "a"), sell("far", 12, 60, "a", id="2"), buy("town", 50, 100, "b")]
    offers = [offer("peaker", "reserve_up", reserve_price, 10, "b")]
    rules = Rules("m", classes=(AvailabilityClass("firm", 0.99),))
    return rules, grid, book(bids, offers, [Contingency("1", ("1",), 0.1)])


def test_only_the_last_round_has_checkpoints_where_trade_clearly_pays(monkeypatch):
    costed = counted(monkeypatch, Planner, "expected_costs")
    firm = run_cycle(*import_behind_two_lines(reserve_price=100)).result.classes["firm"]
    assert (firm.volume_mw, firm.lolp, firm.rounds, len(costed)) == (70, 0, 2, 1)


def test_trim_comes_first_where_backing_could_cost_more_than_a_stretch_adds():
    firm = run_cycle(*import_behind_two_lines(reserve_price=2000)).result.classes["firm"]
    assert (firm.volume_mw, firm.lolp, firm.rounds) == (60, 0, 1)


@pytest.mark.parametrize("seed", seeds(30))
def test_random_markets_clear_alike_whether_or_not_trim_waits(seed, monkeypatch):
    market = random_market(seed, classes=True, outages=True, promises=True, trim=True)
    waiting = run_cycle(*market).result
    monkeypatch.setattr(Round, "clearly_pays", False)
    assert run_cycle(*market).result == waiting
