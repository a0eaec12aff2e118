"""A grid with its plants and loads, as a power-flow program holds them, before they are a market."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from gridclear.engine.model.grid import Grid

UNDATED = datetime(2000, 1, 1, tzinfo=UTC)  # the period of a source that has no date
UNDATED_NOTE = f"the case has no date, so it is the hour from {UNDATED:%Y-%m-%d %H:%M} UTC"


class CostCurve(NamedTuple):
    """Money per hour: a polynomial or a piecewise line. The other is empty."""

    line: int  # of the file, or 0 where it has none
    start_cost: float = 0.0
    stop_cost: float = 0.0
    coefficients: tuple[float, ...] = ()  # the constant first, then by rising power of MW
    points: tuple[tuple[float, float], ...] = ()  # (MW, cost); they may reach past the unit's limits


class Plant(NamedTuple):
    """What can be dispatched, in one period. Output below zero is power that it takes."""

    name: str
    bus: str
    min_mw: float
    max_mw: float
    cost: CostCurve
    line: int = 0
    period: datetime = UNDATED


class Load(NamedTuple):
    """What cannot be dispatched, in one period. Below zero, it gives power."""

    name: str
    bus: str
    mw: float
    period: datetime = UNDATED


class Notes:
    """What an import assumed or left out, in the order in which it was found."""

    def __init__(self) -> None:
        self._subjects: dict[str, set[object] | None] = {}

    def add(self, *notes: str) -> None:
        self._subjects |= dict.fromkeys(notes)

    def count(self, note: str, subject: object, applies: object = True) -> None:
        """The note ends with how many subjects it applies to. One that recurs each period counts once."""
        if applies:
            self._subjects[note] = subjects = self._subjects.get(note) or set()
            subjects.add(subject)

    def __iter__(self) -> Iterator[str]:
        return (f"{note}: {len(subjects)}" if subjects else note for note, subjects in self._subjects.items())


@dataclass
class PowerSystem:
    path: Path
    grid: Grid
    plants: list[Plant]
    loads: list[Load]
    notes: Notes = field(default_factory=Notes)
    period_minutes: int = 60
