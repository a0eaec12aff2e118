"""A sparse linear or mixed-integer program, built a column and a row at a time."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from gridclear.engine.grid.compiled import Floats

Coefficients = Iterable[tuple[int, float]]  # column, coefficient


@dataclass
class Program:
    cost: list[float] = field(default_factory=list)
    lower: list[float] = field(default_factory=list)
    upper: list[float] = field(default_factory=list)
    integers: list[int] = field(default_factory=list)
    row_lower: list[float] = field(default_factory=list)
    row_upper: list[float] = field(default_factory=list)
    rows: list[dict[int, float]] = field(default_factory=list)
    offset: float = 0.0

    def column(self, cost: float = 0.0, lower: float = 0.0, upper: float = math.inf) -> int:
        self.cost.append(cost)
        self.lower.append(lower)
        self.upper.append(upper)
        return len(self.cost) - 1

    def enter(self, column: int, entries: Coefficients) -> int:
        """Put a column into rows that exist, given as (row, coefficient). Only before any copy is made."""
        for row, coefficient in entries:
            self.rows[row][column] = self.rows[row].get(column, 0.0) + coefficient
        return column

    def binary(self, cost: float = 0.0) -> int:
        self.integers.append(self.column(cost, 0.0, 1.0))
        return self.integers[-1]

    def row(self, terms: Coefficients, lower: float = -math.inf, upper: float = math.inf) -> int:
        """Terms in the same column add up."""
        merged: dict[int, float] = {}
        for column, coefficient in terms:
            merged[column] = merged.get(column, 0.0) + coefficient
        self.rows.append({column: value for column, value in merged.items() if value})
        self.row_lower.append(lower)
        self.row_upper.append(upper)
        return len(self.rows) - 1

    def fix(self, column: int, value: float) -> None:
        self.lower[column] = self.upper[column] = value

    def fixed(self, columns: Iterable[int], values: Floats) -> Self:
        """A copy in which these columns are held at their values."""
        twin = self.copy()
        for column in columns:
            twin.fix(column, float(values[column]))
        return twin

    def with_cost(self, cost: Mapping[int, float]) -> Self:
        """The same constraints, where only these columns cost anything."""
        twin = self.copy()
        twin.cost = [cost.get(column, 0.0) for column in range(len(self.cost))]
        twin.offset = 0.0
        return twin

    def with_rows(self, rows: Iterable[int]) -> Self:
        """The same columns, under these rows alone."""
        twin = self.copy()
        kept = list(rows)
        twin.rows = [self.rows[row] for row in kept]
        twin.row_lower = [self.row_lower[row] for row in kept]
        twin.row_upper = [self.row_upper[row] for row in kept]
        return twin

    def cost_of(self, values: Floats) -> float:
        return math.fsum((values * self.cost).tolist()) + self.offset

    def activities(self, values: Floats) -> list[float]:
        """Each row's sum."""
        listed = values.tolist()
        return [math.fsum(listed[column] * a for column, a in terms.items()) for terms in self.rows]

    def reduced_costs(self, duals: Floats, cost: Sequence[float] | None = None) -> list[float]:
        reduced = list(cost or self.cost)
        for terms, dual in zip(self.rows, duals.tolist(), strict=True):
            for column, coefficient in terms.items() if dual else ():
                reduced[column] -= coefficient * dual
        return reduced

    def copy(self) -> Self:
        """The copy shares its rows' terms with the original: replace a row, and never edit one."""
        twin = copy.copy(self)
        vars(twin).update({name: copy.copy(value) for name, value in vars(self).items()})
        return twin
