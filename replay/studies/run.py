"""What all studies share: spreading recorded gates over workers, and clearing them again."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from difflib import get_close_matches
from functools import partial
from typing import Protocol, TypeVar

import numpy as np
from msgspec.structs import replace

from gridclear.engine.grid.compiled import Floats
from gridclear.engine.market.clearing import clear_gate
from gridclear.engine.market.gate import Clearing, Gate
from gridclear.engine.model.bids import Bid
from gridclear.engine.model.errors import ClearingError, InputError
from gridclear.engine.model.grid import Grid, Line
from gridclear.engine.model.results import Result
from gridclear.engine.model.times import iso
from gridclear.replay.parallel import Progress, Workers
from gridclear.replay.studies.recorded import GATES_PER_BATCH, Archive, Recorded, batches


class Dated(Protocol):
    @property
    def period(self) -> datetime: ...


Row = TypeVar("Row", bound=Dated)


@dataclass(frozen=True)
class Run:
    archive: Archive
    workers: Workers
    progress: Progress | None = None

    def rows(
        self, work: Callable[[list[Recorded]], Iterable[Row]], size: int = GATES_PER_BATCH
    ) -> Iterator[Row]:
        """What `work` finds in each batch, in time order. A horizon clears whole, and is then cut."""
        done = 0
        with closing(self.workers.map(partial(_counted, work), batches(self.archive, size))) as outcomes:
            for gates, rows in outcomes:
                done += gates
                if self.progress:
                    self.progress(done, self.archive.gates)
                yield from (row for row in rows if self.archive.span.holds(row.period))

    def require(self, what: str, name: str, names: Callable[[Gate], Iterable[str]]) -> None:
        """A misspelt name must not pass for a study that found nothing."""
        near: list[str] = []
        for each in self.archive:
            if name in (known := set(names(each.gate))):
                return
            near = near or get_close_matches(name, sorted(known), 1)
        raise InputError(f"{what} {name!r} is in no cleared period" + "".join(f": try {n!r}" for n in near))

    def require_line(self, name: str) -> None:
        self.require("line", name, lambda gate: (line.name for line in gate.setup.grid.lines))


def _counted(work: Callable[[list[Recorded]], Iterable[Row]], batch: list[Recorded]) -> tuple[int, list[Row]]:
    return len(batch), list(work(batch))


def require_dc_auction(gate: Gate, study: str, reason: str = "it needs a DC auction of one period") -> None:
    if (mechanism := gate.setup.rules.mechanism) not in ("traced", "joint", "pool"):
        raise InputError(
            f"{study} does not apply to the {mechanism} mechanism, which cleared {iso(gate.period)}: "
            f"{reason}. It takes traced, joint and pool; what-if takes any."
        )


def require_free_flows(gate: Gate, study: str) -> None:
    """For a study in which every flow follows from the injections."""
    for line in gate.setup.grid.lines:
        if not line.reactance_pu:
            raise InputError(
                f"{study} does not apply to the grid of {iso(gate.period)}: line {line.name!r} has no "
                "reactance, so its flow is scheduled. what-if and sensitivity take such a grid."
            )


def forces_a_flow(grid: Grid) -> bool:
    """Whether some line may not stand idle."""
    return any(low_mw > 0 or high_mw < 0 for low_mw, high_mw in (line.flow_range_mw for line in grid.lines))


def maximised_welfare(result: Result) -> float:
    """The joint market gives up welfare for security, so it is judged by its secure welfare."""
    return result.welfare if result.secure_welfare is None else result.secure_welfare


def awarded_mw(bids: Iterable[Bid], result: Result) -> Floats:
    return np.array([result.awards[bid.participant][bid.id] for bid in bids])


def clear_again(gate: Gate, change: str, announce: bool = False) -> Clearing:
    clearing = clear_gate(gate, announce)
    if clearing.error:
        kind = InputError if clearing.infeasible else ClearingError
        raise kind(f"period {iso(gate.period)} does not clear {change}: {clearing.error}")
    return clearing


def with_bids(gate: Gate, change: Callable[[Sequence[Bid]], Iterable[Bid]]) -> Gate:
    return gate._replace(books=tuple(replace(book, bids=tuple(change(book.bids))) for book in gate.books))


def with_line(gate: Gate, line: Line) -> Gate:
    lines = tuple(line if each.name == line.name else each for each in gate.setup.grid.lines)
    return gate._replace(setup=replace(gate.setup, grid=replace(gate.setup.grid, lines=lines)))
