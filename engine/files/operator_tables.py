"""The tables that the operator sends to a running market, as its messages spell their rows."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec

from gridclear.engine.files.contingencies import contingencies_of
from gridclear.engine.files.network import FolderGrid
from gridclear.engine.files.problems import Problems, refusal
from gridclear.engine.files.records import read_records
from gridclear.engine.files.settings import reading_beside
from gridclear.engine.model.answers import Reference
from gridclear.engine.model.delivery import Delivered
from gridclear.engine.model.grid import Grid, Line
from gridclear.engine.model.rules import Rules

Warn = Callable[[list[str]], None]


def read_contingency_rows(path: Path, market: Reference, warn: Warn) -> list[dict[str, Any]]:
    """The running market's own lines are those that "every line" stands for."""
    rules = msgspec.convert({"name": market.market, "mechanism": market.mechanism}, Rules)
    grid = Grid(lines=tuple(Line(x.line, x.from_bus, x.to_bus, x.reactance) for x in market.lines or ()))
    problems = Problems()
    found = contingencies_of(
        path, path.parent, rules, reading_beside(path, problems), FolderGrid(grid), problems
    )
    problems.raise_errors()
    warn(problems.warnings)
    return [{"contingency": c.name, "lines": c.lines, "probability": c.probability} for c in found.listed]


def read_delivery_rows(path: Path, warn: Warn) -> list[dict[str, Any]]:
    problems = Problems()
    rows = [row for _, row in read_records(path, Delivered, reading_beside(path, problems), problems)]
    problems.raise_errors()
    warn(problems.warnings)
    if not rows:
        raise refusal(path, None, "has no rows")
    return [msgspec.to_builtins(row) for row in rows]
