import json
from datetime import UTC, datetime

import numpy as np
from typer.testing import CliRunner

from gridclear.cli import build_app
from gridclear.engine.model.bids import Bid, Book
from gridclear.engine.model.grid import Bus, Grid, Line
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import Setup
from gridclear.gateways.strategies.game import Game
from gridclear.gateways.strategies.sellers import Seller
from tests.conftest import ROOT

AT = datetime(2026, 1, 5, tzinfo=UTC)
FOUR_BUS, TWO_SELLERS, CROSSOVER = (ROOT / "examples" / n for n in ("best-bid", "two-sellers", "crossover"))
OF_A = ("--participant", "A", "--costs", FOUR_BUS / "costs.csv")


def printed(*arguments):
    result = CliRunner().invoke(build_app(), ["strategy", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def strategy(*arguments):
    return [json.loads(line) for line in printed(*arguments, "--json").splitlines()]


def sell(participant, price, mw, id="1", **more):
    return Bid(AT, participant, id, "sell", price, mw, **more)


def buy(price, mw, id="1", **more):
    return Bid(AT, "town", id, "buy", price, mw, **more)


def pool(grid=None, **rules):
    return Setup(Rules("test", "pool", "nodal", **rules), grid or Grid())


def seller(name, bids):
    own = tuple(bid for bid in bids if bid.participant == name)
    return Seller(name, own, own)


def game(setup, bids):
    names = sorted({bid.participant for bid in bids if bid.side == "sell"})
    return Game(setup, Book(AT, tuple(bids)), [seller(name, bids) for name in names])


class TwoBuses:
    """A seller and a load at each end of a line, cleared by bisection: nothing here is the engine's."""

    def __init__(self, limit_mw, cost=(10, 10), slope=(0.02, 0.02), top=(30, 30), fall=(0.08, 0.08)):
        self.limit_mw = limit_mw
        self.cost, self.slope, self.top, self.fall = (np.array(x, float) for x in (cost, slope, top, fall))

    def game(self):
        grid = Grid((Bus("a"), Bus("b")), (Line("ab", "a", "b", 0.1, limit_mw=self.limit_mw),))
        bids = []
        for bus, cost, slope, top, fall in zip("ab", self.cost, self.slope, self.top, self.fall, strict=True):
            bids.append(sell(bus, cost, 2000, bus=bus, slope=slope))
            bids.append(buy(top, 2000, bus, bus=bus, slope=-fall))
        return game(pool(grid), bids)

    def profits(self, markups):
        """`markups` has a row for each trial."""

        def sold(prices):
            return np.maximum(prices - self.cost - markups, 0) / self.slope

        def exports(prices):
            return sold(prices) - np.maximum(self.top - prices, 0) / self.fall

        def root(excess, shape):
            low, high = np.full(shape, -500.0), np.full(shape, 500.0)
            for _ in range(50):
                above = excess(middle := (low + high) / 2) > 0
                low, high = np.where(above, low, middle), np.where(above, middle, high)
            return low

        one_price = root(lambda price: exports(price).sum(axis=1, keepdims=True), (len(markups), 1))
        flows = np.clip(exports(one_price), -self.limit_mw, self.limit_mw)
        prices = root(lambda prices: exports(prices) - flows, markups.shape)
        return sold(prices) * (prices - self.cost - self.slope * sold(prices) / 2)

    def gain(self, markups, index):
        """What the best deviation on a fine sweep adds."""
        trials = np.tile(markups, (6002, 1))
        trials[1:, index] = np.linspace(-10, 50, 6001)
        profits = self.profits(trials)[:, index]
        return profits.max() - profits[0]
