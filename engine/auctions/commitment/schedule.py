"""A solution of the program, read back as each bid's award and cost."""

import math

import numpy as np

from gridclear.engine.auctions.commitment.bids import BidRow, HorizonBids, fill_in_order
from gridclear.engine.auctions.commitment.model import HorizonModel
from gridclear.engine.grid.compiled import Floats


class HorizonAwards:
    """By period and bid. A cost is for the period, has the fee in it, and is negative for a buy."""

    def __init__(self, model: HorizonModel, bids: HorizonBids, sizes: list[int], values: Floats) -> None:
        self._model, self._values = model, values.tolist()
        self.award_mw = [np.zeros(size) for size in sizes]
        self.cost = [np.zeros(size) for size in sizes]
        for stack in model.stacks:
            if stack.on is None or self.is_on(stack.on):
                above_mw = math.fsum(self._values[column] for column in stack.columns)
                for row, mw in fill_in_order(stack.rows, above_mw):
                    self._award(row, mw)
        for row in bids.fixed_demand:
            column = model.unserved[row.period, row.bus]
            if demand_mw := model.program.upper[column]:
                self._award(row, row.most_mw * (1 - self._values[column] / demand_mw))
        self._charge_starts()

    def is_on(self, column: int) -> bool:
        return bool(self._values[column] > 0.5)

    def _award(self, row: BidRow, mw: float) -> None:
        self.award_mw[row.period][row.place] = mw
        self.cost[row.period][row.place] = (row.cost_at(mw) + row.bid.fixed_cost) * self._model.period_hours

    def _charge_starts(self) -> None:
        model = self._model
        for part in model.units:
            for modes, columns in zip(part.modes, part.start_columns, strict=True):
                hourly = math.fsum(model.program.cost[column] * self._values[column] for column in columns)
                for row in (mode.curve.rows[0] for mode in modes if self.is_on(mode.on)):
                    self.cost[row.period][row.place] += hourly * model.period_hours
        for row in (row for block in model.blocks if self.is_on(block.on) for row in block.block.rows):
            self.cost[row.period][row.place] += row.bid.start_cost
