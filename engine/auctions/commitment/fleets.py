"""Identical units as one fleet, of which a search decides only how many are on.

Otherwise it would try each schedule again in every order of the units. A fleet's columns are the sums of its
units', and so obey the sums of their rows. That is a relaxation: with ramps, some sums are no units' at all.
"""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from gridclear.engine.auctions.commitment.model import HorizonModel
from gridclear.engine.auctions.commitment.ties import twins_of
from gridclear.engine.grid.compiled import Floats
from gridclear.engine.lp.program import Program

Columns = Sequence[int]  # of one unit


class Fleets:
    """Of the program as it is linearised, with a further column for each square."""

    def __init__(self, model: HorizonModel, program: Program) -> None:
        squares = {c.column: len(program.cost) + place for place, c in enumerate(model.curvatures)}
        self._fleets = [
            [[*unit, *(squares[column] for column in unit if column in squares)] for unit in fleet]
            for fleet in _interchangeable(program, [[p.columns for p in parts] for parts in twins_of(model)])
        ]
        units = [unit for fleet in self._fleets for unit in fleet]
        self._unit_of = {column: number for number, unit in enumerate(units) for column in unit}
        # By the first unit's column, which stands for them all: the same column of each unit.
        self._same = {same[0]: same for fleet in self._fleets for same in zip(*fleet, strict=True)}

    def __bool__(self) -> bool:
        return bool(self._fleets)

    def merged(self, program: Program) -> Program:
        """The same columns, of which each fleet's first unit has the sums, and the others nothing."""
        first = {column: same[0] for same in self._same.values() for column in same}
        own = [row for row, terms in enumerate(program.rows) if _sole_owner(terms, self._unit_of) is not None]
        merged = program.with_rows(sorted(set(range(len(program.rows))).difference(own)))
        # Units differ only in their tangents, and each of those holds for all.
        rows = {
            (
                tuple((first[c], a) for c, a in program.rows[r].items()),
                program.row_lower[r],
                program.row_upper[r],
            ): 0
            for r in own
        }
        for terms, lower, upper in rows:
            size = len(self._same[terms[0][0]])
            merged.row(terms, size * lower, size * upper)
        for column, same in self._same.items():
            merged.lower[column] *= len(same)
            merged.upper[column] *= len(same)
            for other in same[1:]:
                merged.fix(other, 0.0)
        return merged

    def sums(self, values: Floats) -> Floats:
        """A point of the program as one of the merged program. It need not have the squares."""
        sums = values.copy()
        for column, same in self._same.items():
            if column < len(values):
                sums[list(same)] = 0.0
                sums[column] = values[list(same)].sum()
        return sums

    def held_to(self, program: Program, sums: Floats) -> Program:
        """The program with nothing left to decide but which of a fleet's units are on."""
        whole = np.rint(sums) + 0.0
        held = program.fixed((column for column in program.integers if column not in self._unit_of), whole)
        for column in program.integers:
            if same := self._same.get(column):
                held.row([(each, 1.0) for each in same], whole[column], whole[column])
        return held


def _sole_owner(terms: Mapping[int, float], unit_of: Mapping[int, int]) -> int | None:
    owners = set(map(unit_of.get, terms))
    return owners.pop() if len(owners) == 1 else None


def _interchangeable(program: Program, twins: list[list[range]]) -> list[list[range]]:
    """Those that the program cannot tell apart. Equal offers may yet differ, as in holding reserve."""
    units = [unit for group in twins for unit in group]
    unit_of = {column: number for number, unit in enumerate(units) for column in unit}
    shapes: list[list[Hashable]] = [
        [(program.cost[c], program.lower[c], program.upper[c]) for c in unit] for unit in units
    ]
    for row, terms in enumerate(program.rows):
        is_own = _sole_owner(terms, unit_of) is not None
        place = (len(terms), program.row_lower[row], program.row_upper[row]) if is_own else row
        for column, coefficient in terms.items():
            if (number := unit_of.get(column)) is not None:
                shapes[number].append((place, column - units[number].start, coefficient))
    alike: dict[Hashable, list[range]] = {}
    for number, group in enumerate(twins):
        for unit in group:
            alike.setdefault((number, *shapes[unit_of[unit.start]]), []).append(unit)
    return [fleet for fleet in alike.values() if len(fleet) > 1]
