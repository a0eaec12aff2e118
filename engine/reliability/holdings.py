"""The MW of its own that a contingency bid draws on. Nobody can shed or turn down a rival's."""

import numpy as np

from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Floats, Ints
from gridclear.engine.model.bids import Book
from gridclear.engine.model.revisions import Change
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.units import registered_capacities, unit_name
from gridclear.engine.simplex.actions import UNHELD

_SIDE_OF = {"shed": "buy", "reserve_down": "sell"}
_Key = tuple[str, str, str | None, int]  # participant, side, registered unit, bus


class Holdings:
    """A holding is one participant's purchases, or its sales, at one bus.

    A registered unit or site has its own. The room that a unit's sales leave in its capacity is one too.
    """

    def __init__(self, rules: Rules, book: Book, bid_bus: Ints, reserve_bus: Ints) -> None:
        registered = {(unit.participant, unit.side, unit.name) for unit in book.units}

        def key_of(participant: str, side: str, unit: str | None, bus: int) -> _Key:
            return participant, side, unit if (participant, side, unit) in registered else None, bus

        numbers: dict[_Key, int] = {}
        self.of_reserve = np.full(len(book.contingency_bids), UNHELD)
        for index, bid in enumerate(book.contingency_bids if rules.has(Change.OWN_MW_ONLY) else ()):
            if side := _SIDE_OF.get(bid.action):
                key = key_of(bid.participant, side, bid.unit, int(reserve_bus[index]))
                self.of_reserve[index] = numbers.setdefault(key, len(numbers) + 1)
        keys = (
            key_of(bid.participant, bid.side, unit_name(bid), bus)
            for bid, bus in zip(book.bids, bid_bus.tolist(), strict=True)
        )
        self.of_bid = np.array([numbers.get(key, UNHELD) for key in keys], np.int64)

        units = [unit for unit in registered_capacities(book) if unit.reserves]
        self.count = len(numbers) + 1 + len(units)
        self._capacity_mw = np.zeros(self.count)
        self._room_of_bid = np.full(len(book.bids), UNHELD)
        for holding, unit in enumerate(units, len(numbers) + 1):
            self._capacity_mw[holding] = unit.capacity_mw
            self._room_of_bid[unit.bids] = holding
            self.of_reserve[unit.reserves] = holding

    def held_mw(self, planned_mw: Floats, award_mw: Floats) -> Floats:
        """A plan scales the awards to leave losses out, but a unit's room is what its whole award leaves."""
        room_mw = self._capacity_mw - sum_by(self._room_of_bid, award_mw, self.count)
        held_mw = sum_by(self.of_bid, planned_mw, self.count) + np.maximum(room_mw, 0.0)
        held_mw[UNHELD] = np.inf
        return held_mw
