"""The program that a horizon becomes, and the parts of it that each offer owns.

Costs are per hour, so that a balance's dual is a price: a start's cost is divided by the period's length.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from gridclear.engine.auctions.commitment.bids import BidRow, Block, ScheduledUnit, StateCurve
from gridclear.engine.grid.compiled import Floats
from gridclear.engine.lp.program import Program

Sum = list[tuple[int, float]]


class Curvature(NamedTuple):
    """The column's cost has a further slope x² / 2."""

    column: int
    slope: float
    gate: int | None  # the binary without which it is zero


class UnitRule(NamedTuple):
    """A unit's row that its own bids may contradict. `cause` has a place for the MW."""

    row: int
    period: int
    cause: str


@dataclass
class Stack:
    """Rows that are on together, and fill in order above their minimums."""

    rows: Sequence[BidRow]
    on: int | None  # None: always
    columns: list[int] = field(default_factory=list)

    @property
    def output(self) -> Sum:
        least = [] if self.on is None else [(self.on, math.fsum(row.least_mw for row in self.rows))]
        return least + [(column, 1.0) for column in self.columns]


@dataclass
class Mode:
    curve: StateCurve
    on: int
    stack: Stack


@dataclass
class UnitPart:
    unit: ScheduledUnit
    modes: list[list[Mode]]  # by period
    start_columns: list[list[int]]  # by period: those that carry what its start costs
    starts: list[int]  # binaries by period, as are the stops. Empty if nothing links its periods.
    stops: list[int]
    columns: range = range(0)

    def on(self, period: int) -> Sum:
        return [(mode.on, 1.0) for mode in self.modes[period]]

    def output(self, period: int) -> Sum:
        return [term for mode in self.modes[period] for term in mode.stack.output]

    def output_mw(self, period: int, values: Floats) -> float:
        return math.fsum(values[column] * mw for column, mw in self.output(period))

    def running(self, values: Floats) -> list[Mode | None]:
        """By period. A unit with nothing to decide counts as on only where it produces."""
        linked = self.unit.links_periods
        return [
            next(
                (m for m in modes if values[m.on] > 0.5 and (linked or self.output_mw(t, values) > 1e-6)),
                None,
            )
            for t, modes in enumerate(self.modes)
        ]


@dataclass
class BlockPart:
    block: Block
    on: int
    stacks: list[Stack]
    columns: range


@dataclass
class HorizonModel:
    period_hours: float
    program: Program = field(default_factory=Program)
    curvatures: list[Curvature] = field(default_factory=list)
    units: list[UnitPart] = field(default_factory=list)
    blocks: list[BlockPart] = field(default_factory=list)
    steps: list[Stack] = field(default_factory=list)
    balances: list[list[int]] = field(default_factory=list)  # rows, by period and bus
    flows: list[list[int]] = field(default_factory=list)  # columns, by period and line
    unserved: dict[tuple[int, int], int] = field(default_factory=dict)  # columns, by period and bus
    reserve_mw: list[float] = field(default_factory=list)
    reserve_short: dict[int, int] = field(default_factory=dict)  # columns, by period
    unit_rules: list[UnitRule] = field(default_factory=list)
    choices: list[int] = field(default_factory=list)  # the binaries that change what can be awarded

    @property
    def stacks(self) -> list[Stack]:
        of_units = [mode.stack for part in self.units for modes in part.modes for mode in modes]
        return of_units + [stack for part in self.blocks for stack in part.stacks] + self.steps

    def add_room(self, row: BidRow, gate: int | None) -> int:
        """A column for the row's MW above its minimum."""
        column = self.program.column(row.price_at(row.least_mw), 0.0, row.room_mw)
        if row.slope:
            self.curvatures.append(Curvature(column, row.slope, gate))
        return column


def scaled(terms: Sum, factor: float) -> Sum:
    return [(column, factor * coefficient) for column, coefficient in terms]
