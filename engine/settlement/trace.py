"""The record of a traced auction: its columns, its steps and its prices."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from gridclear.engine.grid.bids import BidArrays, sum_by
from gridclear.engine.grid.compiled import Floats, Ints

AT_BOUND_MW = 1e-8


class Transfer(NamedTuple):
    """A limit from cut-back: the auction's injections times `coefficient` stay within `limit_mw`."""

    contingency: str
    coefficient: Floats  # by bus
    limit_mw: float


class ShadowPrices(NamedTuple):
    """By bus, and NaN in an island with no bid. The bounds are NaN where prices differ by bus."""

    shadow: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True)
class Trace:
    """Step s moves the injections of `column[start[s]:start[s + 1]]` by `change_mw`."""

    columns: BidArrays  # equal bids, merged
    bid: Ints  # the bids that took part, sorted by column
    bid_start: Ints  # column c holds bid[bid_start[c]:bid_start[c + 1]]
    share: Floats  # of its column, for each of `bid`
    usage_rate: Floats  # by bus
    start: Ints
    column: Ints
    change_mw: Floats
    ended_by: Ints  # a column, or ~row
    row_line: Ints  # -1 for a balance or a transfer
    row_contingency: dict[int, str]
    prices: ShadowPrices
    unique: bool
    column_price: Floats | None = None  # where each column has a published price of its own

    @property
    def steps(self) -> int:
        return len(self.ended_by)

    @cached_property
    def step(self) -> Ints:
        """The step of each entry."""
        return np.repeat(np.arange(self.steps), np.diff(self.start))

    @cached_property
    def volume_mw(self) -> Floats:
        """What each step's givers give."""
        return self.by_step(np.maximum(self.change_mw, 0.0))

    def by_step(self, values: Floats) -> Floats:
        return sum_by(self.step, values, self.steps)

    def welfare_by_step(self, fee: float = 0.0) -> Floats:
        """Per hour: bids less offers, usage and this fee."""
        cost = self.columns.price + self.usage_rate[self.columns.bus]
        if fee:
            cost += fee * self.columns.sign
        return -self.by_step(cost[self.column] * self.change_mw)

    def injections_mw(self, steps: int) -> Floats:
        """Each column's injection after so many steps, with no rounding residue at its bounds."""
        end, quantity = self.start[steps], self.columns.quantity_mw
        award = np.abs(sum_by(self.column[:end], self.change_mw[:end], len(quantity)))
        award = np.where(award > quantity - AT_BOUND_MW, quantity, np.where(award < AT_BOUND_MW, 0.0, award))
        return award * self.columns.sign

    def awards_mw(self, bids: int, steps: int | None = None) -> Floats:
        return self.to_bids(np.abs(self.injections_mw(self.steps if steps is None else steps)), bids)

    def to_bids(self, by_column: Floats, bids: int) -> Floats:
        """Share each column's amount among its bids, pro rata."""
        shared = np.zeros(bids)
        if len(by_column) == len(self.bid):  # no bids were merged
            shared[self.bid] = by_column
        else:
            shared[self.bid] = np.repeat(by_column, np.diff(self.bid_start)) * self.share
        return shared

    def until(self, steps: int) -> Self:
        """The trace ended early. It still has the prices of its full length."""
        end = self.start[steps]
        return replace(
            self,
            start=self.start[: steps + 1],
            column=self.column[:end],
            change_mw=self.change_mw[:end],
            ended_by=self.ended_by[:steps],
        )
