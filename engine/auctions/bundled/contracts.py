"""Bilateral contracts that exist before the auction. Each party declares its side."""

import math

import numpy as np

from gridclear.engine.grid.compiled import Floats, Ints
from gridclear.engine.model.bids import Book


def matched_contracts(book: Book, island: Ints) -> Floats:
    """The MW of each row that its counterparty confirms, within one island. Rows share pro rata."""
    pairs: dict[tuple[str, str, int], tuple[list[int], list[int]]] = {}
    for index, bid in enumerate(book.bids):
        if bid.counterparty is not None:
            buys = bid.side == "buy"
            seller, buyer = (
                (bid.counterparty, bid.participant) if buys else (bid.participant, bid.counterparty)
            )
            pairs.setdefault((seller, buyer, int(island[index])), ([], []))[buys].append(index)
    quantity_mw = np.array([bid.quantity_mw for bid in book.bids], float)
    matched_mw = np.zeros(len(book.bids))
    for sides in pairs.values():
        declared_mw = [math.fsum(quantity_mw[side]) for side in sides]
        for side, side_mw in zip(sides, declared_mw, strict=True):
            if side_mw:
                matched_mw[side] = quantity_mw[side] * (min(declared_mw) / side_mw)
    return matched_mw
