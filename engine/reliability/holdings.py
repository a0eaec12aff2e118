"""The MW of its own that a contingency bid draws on. Nobody can shed or turn down a rival's."""

import numpy as np

from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Floats, Ints
from gridclear.engine.model.bids import Book
from gridclear.engine.model.revisions import Change
from gridclear.engine.model.rules import Rules
from gridclear.engine.simplex.actions import UNHELD

_SIDE_OF = {"shed": "buy", "reserve_down": "sell"}


class Holdings:
    """A holding is one participant's purchases, or its sales, at one bus."""

    def __init__(self, rules: Rules, book: Book, bid_bus: Ints, reserve_bus: Ints) -> None:
        numbers: dict[tuple[str, str, int], int] = {}
        self.of_reserve = np.full(len(book.contingency_bids), UNHELD)
        for index, bid in enumerate(book.contingency_bids if rules.has(Change.OWN_MW_ONLY) else ()):
            if side := _SIDE_OF.get(bid.action):
                key = (bid.participant, side, int(reserve_bus[index]))
                self.of_reserve[index] = numbers.setdefault(key, len(numbers) + 1)
        keys = (
            (bid.participant, bid.side, bus) for bid, bus in zip(book.bids, bid_bus.tolist(), strict=True)
        )
        self.of_bid = np.array([numbers.get(key, UNHELD) for key in keys], np.int64)
        self.count = len(numbers) + 1

    def held_mw(self, award_mw: Floats) -> Floats:
        held_mw = sum_by(self.of_bid, award_mw, self.count)
        held_mw[UNHELD] = np.inf
        return held_mw
