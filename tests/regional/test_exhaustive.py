"""Random markets against a search over a fine mesh of flows."""

import numpy as np
import pytest

from gridclear.engine.model.errors import ClearingError
from gridclear.engine.model.grid import Line
from gridclear.engine.model.rules import Rules
from tests.regional.builders import award, buy, clear, grid_of, sell

RULES = Rules("test", "regional")
SHAPES = {"pair": ["ab"], "parallel": ["ab", "ba"], "chain": ["ab", "bc"], "ring": ["ab", "bc", "ca"]}


def random_market(seed, links):
    rng = np.random.default_rng(seed)
    names = sorted(set("".join(links)))
    lowest, highest = [(-60, 20), (1, 80), (-40, 60), (-3, 3)][seed % 4]
    bids, lines = [], []
    for name in names:
        for step in range(rng.integers(0 if len(names) > 2 else 1, 5)):
            ramps = (
                {"ramp_up_mw": 15.0, "ramp_down_mw": 10.0, "initial_mw": 18.0} if rng.random() < 0.2 else {}
            )
            price, mw = float(rng.integers(lowest, highest)), float(rng.integers(10, 60))
            bids.append(sell(f"gen {name}", price, mw, name, str(step), **ramps))
        bids.append(buy(f"town {name}", None, float(rng.integers(5, 40)), name))
        if rng.random() < 0.4:
            bids.append(buy(f"mill {name}", float(rng.integers(lowest, highest)), 20.0, name))
    for link in links:
        owner = f"cable {link}" if rng.random() < 0.25 else None
        lines.append(
            Line(
                link,
                *link,
                limit_mw=float(rng.integers(10, 60)),
                reverse_limit_mw=float(rng.integers(10, 60)),
                loss_quadratic=float(rng.choice([0, 0.0002, 0.002, 0.02, 0.1])),
                loss_linear=float(rng.choice([0, 0, 0.03])),
                loss_share=float(rng.choice([0, 0.3, 0.5, 1])),
                owner=owner,
            )
        )
        for end in link if owner else ():
            bids += [
                sell(owner, float(rng.integers(-5, 10)), 15.0, end, f"{end}{n}", link=link) for n in (1, 2)
            ]
    return grid_of(names, *lines), bids


def limits(bid):
    if bid.initial_mw is None:
        return 0.0, bid.quantity_mw
    low, high = bid.initial_mw - bid.ramp_down_mw, bid.initial_mw + bid.ramp_up_mw
    return min(low, bid.quantity_mw), min(high, bid.quantity_mw)


def draws(grid, flows):
    """What each region, and each end of a merchant link, must supply."""
    need = {(None, bus.name): 0.0 * flows[0] for bus in grid.buses}
    for line, flow in zip(grid.lines, flows, strict=True):
        loss = line.loss_linear * abs(flow) + line.loss_quadratic * flow**2
        for end, sent, share in (
            (line.from_bus, flow, line.loss_share),
            (line.to_bus, -flow, 1 - line.loss_share),
        ):
            need[None, end] = need[None, end] + sent + share * loss
            if line.owner:
                need[line.name, end] = np.where(sent > 0, sent + share * loss, 0.0)
    return need


def least_cost(bids, need_mw):
    """Fill the merit order for every point of the mesh at once."""
    cost, rest = np.zeros_like(need_mw), need_mw.copy()
    for bid in bids:
        taken = limits(bid)[0] if bid.side == "sell" else -bid.quantity_mw
        cost, rest = cost + (bid.price or 0) * taken, rest - taken
    possible = rest >= -1e-9
    for bid in sorted((b for b in bids if b.price is not None), key=lambda b: b.price):
        taken = np.clip(rest, 0, limits(bid)[1] - limits(bid)[0])
        cost, rest = cost + bid.price * taken, rest - taken
    return np.where(possible & (rest <= 1e-9), cost, np.inf)


def exhaustive(grid, bids):
    points = {1: 20_001, 2: 301, 3: 41}[len(grid.lines)]
    axes = [np.append(np.linspace(-x.reverse_limit_mw, x.limit_mw, points), 0.0) for x in grid.lines]
    need = draws(grid, np.meshgrid(*axes))
    return sum(least_cost([b for b in bids if (b.link, b.bus) == key], mw) for key, mw in need.items()).min()


def check(seed, shape):
    grid, bids = random_market(seed, SHAPES[shape])
    best = exhaustive(grid, bids)
    try:
        result = clear(RULES, grid, bids)
    except ClearingError as error:
        assert np.isinf(best) and "MW" in str(error) and "region" in str(error)
        return
    # The dispatch is real: it balances with the losses that its flows cause.
    need = draws(grid, [np.array(result.flows[line.name]) for line in grid.lines])
    for key, mw in need.items():
        supplied = sum(
            award(result, b) * (1 if b.side == "sell" else -1) for b in bids if (b.link, b.bus) == key
        )
        assert supplied == pytest.approx(mw, abs=2e-5)
    assert all(limits(bid)[0] - 1e-6 <= award(result, bid) <= limits(bid)[1] + 1e-6 for bid in bids)
    assert all(-x.reverse_limit_mw <= result.flows[x.name] <= x.limit_mw for x in grid.lines)
    assert result.details["proved"]
    assert all(link["condition"] != "none" for link in result.details["links"].values())
    if result.unserved:
        assert np.isinf(best)
        assert all(result.prices[region] == RULES.price_cap for region in result.details["unserved"])
        return
    # And no point of the mesh is better, so it is the global optimum.
    assert result.details["lower_bound"] <= -result.welfare + 1e-6 <= best + 1e-4
    assert result.details["gap"] < 1e-3
    for name, link in result.details["links"].items():
        if link["condition"] == "equal_reduced_prices" and result.flows[name]:
            assert link["reduced_price_from"] == pytest.approx(link["reduced_price_to"], abs=1e-3)
    for bid in bids:
        if bid.price is not None and bid.link is None:
            gain = (result.prices[bid.bus] - bid.price) * (1 if bid.side == "sell" else -1)
            if abs(gain) > 1e-3:
                assert award(result, bid) == pytest.approx(limits(bid)[gain > 0], abs=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(16))
def test_the_optimum_is_global(seed, shape):
    check(seed, shape)


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_the_optimum_is_global_in_many_markets(shape):
    for seed in range(16, 200):
        check(seed, shape)
