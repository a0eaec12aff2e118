"""What an operator sets up before any bid arrives."""

from engine.model.grid import Contingency, Grid
from engine.model.rules import Frozen, Rules


class Setup(Frozen, frozen=True):
    rules: Rules
    grid: Grid = Grid()
    contingencies: tuple[Contingency, ...] = ()
    participants: tuple[str, ...] = ()
