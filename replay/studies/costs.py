"""True costs, and the bids that would state them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import product
from pathlib import Path

from msgspec.structs import replace

from gridclear.engine.files.costs import Key, TrueCost, read_cost_rows
from gridclear.engine.files.problems import Problems
from gridclear.engine.model.bids import Bid
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.names import slug
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.units import shared_capacities, unit_of
from gridclear.replay.studies.offered import offered_mw
from gridclear.replay.studies.recorded import Archive

# The traced auction takes only steps, so a sloped cost is cut into them.
MOST_STEPS_PER_BID = 256
LEAST_STEPS_PER_BID = 8
STEPS_PER_BOOK = 20_000


class Costs:
    def __init__(self, rows: Iterable[TrueCost]) -> None:
        self._rows = {row.key: row for row in rows}

    def row_of(self, bid: Bid) -> TrueCost | None:
        """The most specific row that covers a bid."""
        return next((self._rows[key] for key in _keys(bid) if key in self._rows), None)

    def with_capacity(self, capacity_mw: float) -> "Costs":
        """For the rows that state none."""
        return Costs(replace(row, capacity_mw=row.capacity_mw or capacity_mw) for row in self._rows.values())

    def stated(
        self, rules: Rules, bids: Sequence[Bid], only: Iterable[Bid] | None = None, raised: bool = True
    ) -> list[Bid]:
        """The book with these bids, or all, at cost. If `raised`, each row offers its whole capacity."""
        covered: dict[TrueCost, list[Bid]] = defaultdict(list)
        for bid in bids if only is None else only:
            if row := self.row_of(bid):
                covered[row].append(bid)
        honest = {
            (bid.participant, bid.id): bid
            for row, own in covered.items()
            for bid in _at_cost(row, own, raised)
        }
        book = [honest.get((bid.participant, bid.id), bid) for bid in bids]
        return book if "slope" in design_of(rules).bid_fields else list(_in_steps(rules, book))


def read_costs(path: Path, archive: Archive, warn: Callable[[list[str]], None]) -> Costs:
    """Raises `InputError` with all that is wrong, also for a row that covers no recorded bid."""
    rows = read_cost_rows(path, archive.first_gate().setup.rules, warn)
    problems = Problems()
    studied = (row for row in rows if row.period is None or archive.span.holds(row.period))
    for row in unmatched(studied, (book.bids for book in archive.books())):
        reason = f"has no {row.side} bid that this row covers in the periods studied"
        problems.error(path, rows[row], FieldError("participant", row.participant, reason))
    problems.raise_errors()
    return Costs(rows)


def unmatched(rows: Iterable[TrueCost], books: Iterable[Iterable[Bid]]) -> list[TrueCost]:
    """The rows that cover no bid. It reads no more books than it must."""
    left = {row.key: row for row in rows}
    for bids in books:
        for key in (key for bid in bids for key in _keys(bid)):
            left.pop(key, None)
        if not left:
            break
    return list(left.values())


def _keys(bid: Bid) -> Iterator[Key]:
    if bid.price is not None and bid.link is None:
        name = slug(bid.participant)
        for each in product((bid.id, None), (unit_of(bid), None), (bid.period, None)):
            yield name, bid.side, *each


def _at_cost(row: TrueCost, bids: list[Bid], raised: bool) -> Iterator[Bid]:
    """The bids follow each other along the row's curve, in their merit order."""
    bids = sorted(bids, key=lambda bid: (bid.price or 0.0) * (1 if bid.side == "sell" else -1))
    withheld_mw = max((row.capacity_mw or 0.0) - offered_mw(bids), 0.0) if raised else 0.0
    bids = _with_more_capacity(bids, withheld_mw)
    before_mw = 0.0
    for bid in bids:
        quantity_mw = bid.quantity_mw + (withheld_mw if bid is bids[-1] else 0.0)
        yield replace(bid, price=row.cost + row.slope * before_mw, slope=row.slope, quantity_mw=quantity_mw)
        before_mw += quantity_mw


def _with_more_capacity(bids: list[Bid], more_mw: float) -> list[Bid]:
    """What was withheld is added to the last bid, and a capacity that it shares must make room for it."""
    sharing = next(members for members, _ in shared_capacities(bids) if len(bids) - 1 in members)
    return [
        replace(bid, capacity_mw=bid.capacity_mw + more_mw)
        if index in sharing and bid.capacity_mw is not None
        else bid
        for index, bid in enumerate(bids)
    ]


def _in_steps(rules: Rules, bids: list[Bid]) -> Iterator[Bid]:
    sloped = sum(bool(bid.slope) for bid in bids)
    count = min(max(STEPS_PER_BOOK // max(sloped, 1), LEAST_STEPS_PER_BID), MOST_STEPS_PER_BID)
    for bid in bids:
        if not bid.slope or bid.price is None:
            yield bid
            continue
        # Outside the traced auction, its minimum, ramps and reserves belong to the whole bid.
        if rules.mechanism != "traced" or not bid.quantity_mw:
            yield replace(bid, price=bid.price + bid.slope * bid.quantity_mw / 2, slope=0.0)
            continue
        step_mw = bid.quantity_mw / count
        for step in range(count):
            price = bid.price + bid.slope * step_mw * (step + 0.5)
            name = f"{bid.id}\n{step}"
            yield replace(bid, id=name, unit=unit_of(bid), price=price, slope=0.0, quantity_mw=step_mw)
