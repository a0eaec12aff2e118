"""Settlement steps as batches of columns: each participant's own, and the whole trace for the operator."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from gridclear.engine.grid.bids import owners_of, sum_by
from gridclear.engine.model.bids import Book
from gridclear.engine.model.messages import Addressed, Steps, Totals, TraceBatch
from gridclear.engine.model.names import slug
from gridclear.engine.model.times import iso
from gridclear.engine.model.topics import OPERATOR
from gridclear.engine.settlement.money import micro, rounded
from gridclear.engine.settlement.steps import Cause, ClassSteps

ENTRIES_PER_BATCH = 4096


class StepBatches:
    """Carries one period's running totals from class to class."""

    def __init__(self, book: Book) -> None:
        self._period = iso(book.period)
        self._names, self._owner, _ = owners_of(book)
        self._slugs = [slug(name) for name in self._names]
        self._ids = np.array([bid.id for bid in book.bids], dtype=object)
        self._totals = [(0.0, 0.0)] * (len(self._names) + 1)  # the last is the operator's

    def of_class(self, steps: ClassSteps) -> Iterator[Addressed]:
        if not steps.count:
            return
        entries = steps.entries()
        money = np.stack([entries.energy, entries.remedial_share])
        causes = steps.causes()
        columns = {
            "step": entries.step + 1,
            "bid": entries.bid,
            "mw": micro(entries.mw),
            "energy": micro(entries.energy),
            "remedial_share": micro(entries.remedial_share),
        }
        yield from self._for_participants(steps.class_name, causes, columns, money)
        yield from self._for_operator(steps, causes, columns, money)

    def _add(self, account: int, money: list[float]) -> Totals:
        energy, remedial_share = self._totals[account]
        self._totals[account] = totals = energy + money[0], remedial_share + money[1]
        return Totals(*map(rounded, totals))

    def _for_participants(
        self, class_name: str, causes: list[Cause], columns: dict[str, np.ndarray], money: NDArray[np.float64]
    ) -> Iterator[Addressed]:
        owner = self._owner[columns["bid"]]
        order = np.argsort(owner, kind="stable")
        ended_by, ended_at = self._endings(causes, columns["step"] - 1, owner)
        own = columns | {"bid": self._ids[columns["bid"]], "ended_by": ended_by, "ended_at": ended_at}
        own = {key: column[order] for key, column in own.items()}
        bounds = np.searchsorted(owner[order], np.arange(len(self._names) + 1)).tolist()
        accounts = [_slices(first, end) for first, end in pairwise(bounds)]
        sums = _sums(money[:, order], [part for parts in accounts for part in parts])
        for account, parts in enumerate(accounts):
            for batch, part in enumerate(parts, 1):
                event = Steps(
                    period=self._period,
                    participant=self._names[account],
                    class_name=class_name,
                    batch=batch,
                    batches=len(parts),
                    totals=self._add(account, next(sums)),
                    **{key: column[part].tolist() for key, column in own.items()},
                )
                yield self._slugs[account], event

    def _endings(
        self, causes: list[Cause], step: np.ndarray, owner: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What ended each entry's step, as its owner may know it. A cut-back's name can be a rival's unit."""
        kinds = np.array(["rival_bid" if c.kind == "bid" else c.kind for c in causes], dtype=object)[step]
        names = np.array([c.name if c.kind == "line" else "" for c in causes], dtype=object)[step]
        bid = np.array([c.index for c in causes], dtype=np.int64)[step]
        own = (bid >= 0) & (self._owner[bid] == owner)
        kinds[own] = "own_bid"
        names[own] = self._ids[bid[own]]
        return kinds, names

    def _for_operator(
        self,
        steps: ClassSteps,
        causes: list[Cause],
        columns: dict[str, np.ndarray],
        money: NDArray[np.float64],
    ) -> Iterator[Addressed]:
        table = {
            "step": list(range(1, steps.count + 1)),
            "volume_mw": steps.volume_mw.tolist(),
            "price": steps.price.tolist(),
            "welfare": steps.welfare.tolist(),
            "remedial_cost": steps.remedial_cost.tolist(),
            "ended_by": [c.kind for c in causes],
            "ended_bid": [int(c.index) for c in causes],
            "ended_at": [c.name for c in causes],
        }
        parts, told = _slices(0, money.shape[1]), 0
        sums = _sums(money, parts)
        for batch, part in enumerate(parts, 1):
            reached = steps.count if batch == len(parts) else int(columns["step"][part][-1])
            rows = {key: column[told:reached] for key, column in table.items()}
            entries = {key: column[part].tolist() for key, column in columns.items()}
            totals, told = self._add(-1, next(sums)), reached
            yield (
                OPERATOR,
                TraceBatch(steps.class_name, batch, len(parts), rows, entries, totals, period=self._period),
            )


def _sums(money: NDArray[np.float64], parts: list[slice]) -> Iterator[list[float]]:
    """The energy and remedial share of each part. Between them, the parts cover all entries in order."""
    part = np.repeat(np.arange(len(parts)), [each.stop - each.start for each in parts])
    return iter(np.column_stack([sum_by(part, row, len(parts)) for row in money]).tolist())


def _slices(first: int, end: int) -> list[slice]:
    return [slice(at, min(at + ENTRIES_PER_BATCH, end)) for at in range(first, end, ENTRIES_PER_BATCH)]
