"""Settles a class's trace, step by step."""

from typing import Literal, NamedTuple

import numpy as np

from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Floats, Ints
from gridclear.engine.model.rules import Rules
from gridclear.engine.settlement.money import micro
from gridclear.engine.settlement.trace import Trace


class Cause(NamedTuple):
    """What ended a step: a bid that was filled or bought out, a line, or a limit from cut-back."""

    kind: Literal["bid", "line", "cut_back"]
    index: int  # type: ignore[assignment]  # into the book's bids, or -1
    name: str  # the line or the contingency


class StepEntries(NamedTuple):
    """One entry for each bid that a step moves. Money is not yet rounded."""

    step: Ints
    bid: Ints
    mw: Floats  # the change in its award
    energy: Floats
    remedial_share: Floats


class ClassSteps:
    """Money is for the period, and positive when paid to the bid."""

    def __init__(
        self, class_name: str, rules: Rules, trace: Trace, remedial_cost: Floats, line_names: list[str]
    ) -> None:
        self.class_name, self.count = class_name, trace.steps
        self._trace = trace
        self._line_names = line_names
        hours = rules.period_hours
        gives = trace.change_mw > 0
        # Each entry's part of its side of the step: of what is given, or of what is taken.
        side = 2 * trace.step + gives
        part = trace.change_mw / sum_by(side, trace.change_mw, 2 * trace.steps)[side]
        self._energy = hours * _energy_per_hour(rules, trace, side, part)
        self._remedial_share = (-hours / 2 * remedial_cost)[trace.step] * part

        self.volume_mw = micro(trace.volume_mw)
        self.price = micro(trace.by_step(self._energy * gives) / (hours * trace.volume_mw))
        self.welfare = micro(hours * trace.welfare_by_step())
        self.remedial_cost = micro(hours * remedial_cost)

    def totals(self, bids: int) -> tuple[Floats, Floats]:
        """Each bid's energy and remedial share, over all steps."""
        trace, columns = self._trace, len(self._trace.columns.bus)
        energy = trace.to_bids(sum_by(trace.column, self._energy, columns), bids)
        if not self._remedial_share.any():
            return energy, np.zeros(bids)
        return energy, trace.to_bids(sum_by(trace.column, self._remedial_share, columns), bids)

    def entries(self) -> StepEntries:
        trace = self._trace
        members = np.diff(trace.bid_start)[trace.column]
        entry = np.repeat(np.arange(len(members)), members)
        member = np.arange(len(entry)) + (trace.bid_start[trace.column] - np.cumsum(members) + members)[entry]
        share = trace.share[member]
        award_mw = trace.change_mw * trace.columns.sign[trace.column]
        return StepEntries(
            trace.step[entry],
            trace.bid[member],
            award_mw[entry] * share,
            self._energy[entry] * share,
            self._remedial_share[entry] * share,
        )

    def causes(self) -> list[Cause]:
        trace = self._trace
        first_bid = trace.bid[trace.bid_start[:-1]].tolist()
        return [
            Cause("bid", first_bid[x], "") if x >= 0 else self._row_cause(~x) for x in trace.ended_by.tolist()
        ]

    def _row_cause(self, row: int) -> Cause:
        if row in self._trace.row_contingency:
            return Cause("cut_back", -1, self._trace.row_contingency[row])
        return Cause("line", -1, self._line_names[self._trace.row_line[row]])


def _energy_per_hour(rules: Rules, trace: Trace, side: Ints, part: Floats) -> Floats:
    if trace.column_price is not None:
        return trace.column_price[trace.column] * trace.change_mw
    if rules.pricing == "nodal":
        # A bid that was bought out before an early end may be in an island left with no price.
        return np.nan_to_num(trace.prices.shadow)[trace.columns.bus[trace.column]] * trace.change_mw
    price = trace.columns.price[trace.column]
    if rules.pricing == "pay_as_bid":
        return price * trace.change_mw
    # Each giver deals with each taker in proportion, at their midpoint. Summed over one side, that
    # is the midpoint with the other side's mean price. Takers pay for all that is given: the losses.
    mean_price = sum_by(side, part * price, 2 * trace.steps)
    dealt_mw: Floats = np.copysign(part * trace.volume_mw[trace.step], trace.change_mw)
    midpoint: Floats = (price + mean_price[side ^ 1]) / 2
    return dealt_mw * midpoint
