"""The outages in a MATPOWER change table, which is how MATPOWER and MOST list contingencies.

A row is: label, probability, table, row, column, kind of change, value. Rows with one label happen together.
"""

from dataclasses import dataclass, field
from pathlib import Path

from gridclear.engine.files.matlab import read_matrix
from gridclear.engine.files.power_system import Notes
from gridclear.engine.files.problems import first_few, refusal
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.grid import Contingency, Grid

_CONSTANTS = {"CT_TGEN": 2, "CT_TBRCH": 3, "GEN_STATUS": 8, "BR_STATUS": 11, "CT_REP": 1, "CT_REL": 2}
_GENERATOR = _CONSTANTS["CT_TGEN"], _CONSTANTS["GEN_STATUS"]
_BRANCH = _CONSTANTS["CT_TBRCH"], _CONSTANTS["BR_STATUS"]
_ZEROING = _CONSTANTS["CT_REP"], _CONSTANTS["CT_REL"]  # with a value of 0, each switches off


@dataclass
class _ChangeSet:
    line: int
    probability: float
    branches: dict[int, int] = field(default_factory=dict)  # each row of the case, with its line here
    generators: dict[int, int] = field(default_factory=dict)
    changes_more: bool = False  # than what is in service

    @property
    def is_of_branches(self) -> bool:
        return not (self.generators or self.changes_more)

    @property
    def is_of_one_generator(self) -> bool:
        return len(self.generators) == 1 and not (self.branches or self.changes_more)


@dataclass(frozen=True)
class OutageTable:
    """Many leave every probability at 0. `default` then stands in, and `source` says where it is set."""

    path: Path
    by_label: dict[int, _ChangeSet]

    def check_rows(self, branches: int, generators: int) -> None:
        for each in self.by_label.values():
            for kind, rows, count in (
                ("branch", each.branches, branches),
                ("gen", each.generators, generators),
            ):
                for row in (row for row in rows if row > count):
                    reason = f"is beyond the case's {count}: is this the table of another case?"
                    raise refusal(self.path, rows[row], FieldError(f"{kind} row", row, reason))

    def contingencies(
        self, grid: Grid, default: float | None, source: str, notes: Notes
    ) -> list[Contingency]:
        """Those of branches, on a grid whose lines are named by row. Labels of the same lines are one."""
        names = {line.name for line in grid.lines}
        found: dict[frozenset[str], Contingency] = {}
        unread = []
        for label, each in self.by_label.items():
            if not each.is_of_branches:
                unread += [str(label)] * (not each.is_of_one_generator)
                continue
            lines = tuple(str(row) for row in each.branches if str(row) in names)
            for row in each.branches:
                note = "outages of branches that are not in the grid are left out"
                notes.count(note, row, str(row) not in names)
            if not lines:
                continue
            name, probability = f"label-{label}", self._probability(label, default, source)
            if twin := found.get(frozenset(lines)):
                notes.count("labels that repeat another's lines count once, at the higher probability", label)
                name, probability = twin.name, max(twin.probability, probability)
            found[frozenset(lines)] = Contingency(name, lines, probability)
        if unread:
            notes.add(f"label {first_few(unread)} is left out: it is not just branches out, or one generator")
        return list(found.values())

    def generators(self, default: float | None, source: str) -> dict[int, float]:
        """The probability of each that fails alone, by its row."""
        found: dict[int, float] = {}
        for label, each in self.by_label.items():
            for row in each.generators if each.is_of_one_generator else ():
                probability = self._probability(label, default, source)
                found[row] = max(found.get(row, 0.0), probability)
        return found

    def _probability(self, label: int, default: float | None, source: str) -> float:
        each = self.by_label[label]
        if (probability := each.probability or default) is None:
            raise refusal(
                self.path, each.line, f"label {label} has a probability of 0: give one with {source}"
            )
        return probability


def read_outages(path: Path) -> OutageTable:
    by_label: dict[int, _ChangeSet] = {}
    for line, numbers in read_matrix(path, _CONSTANTS).rows:
        if len(numbers) != 7:
            raise refusal(path, line, f"a row of a change table has 7 entries, and this has {len(numbers)}")
        label, probability, table, row, column, kind, value = numbers
        for name, number in (("label", label), ("row", row)):
            if not number.is_integer() or number < 0:
                raise refusal(path, line, FieldError(name, number, "must be a whole number, from 0"))
        if not 0 <= probability <= 1:
            raise refusal(path, line, FieldError("probability", probability, "must be from 0 to 1"))
        each = by_label.setdefault(int(label), _ChangeSet(line, probability))
        if probability and probability != each.probability:
            reason = f"differs from the {each.probability:g} that its label has on line {each.line}"
            raise refusal(path, line, FieldError("probability", probability, reason))
        # Row 0 is every row at once, which is no outage to plan for.
        if row and kind in _ZEROING and value == 0 and (table, column) in (_BRANCH, _GENERATOR):
            (each.branches if (table, column) == _BRANCH else each.generators)[int(row)] = line
        else:
            each.changes_more = True
    if not any(each.is_of_branches or each.is_of_one_generator for each in by_label.values()):
        raise refusal(path, None, "lists no outage of a branch or a generator")
    return OutageTable(path, by_label)
