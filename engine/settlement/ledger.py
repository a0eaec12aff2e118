"""The ledger of one period or one billing window, in cents. It sums to exactly zero."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Floats, Ints
from gridclear.engine.model.errors import ClearingError
from gridclear.engine.model.results import Accounts, LedgerItem, Settlement
from gridclear.engine.settlement.money import cents

Item = LedgerItem | Literal["compensation", "penalty"]


class Ledger:
    """The operator is the counterparty of every entry that does not name the network owner."""

    def __init__(self, participants: Sequence[str], items: Sequence[Item]) -> None:
        self._participants = participants
        self._amounts: dict[Item, Floats] = {item: np.zeros(len(participants)) for item in items}
        self._network = 0.0

    def pay(self, item: Item, participant: Ints, amounts: Floats, *, from_network: bool = False) -> None:
        if not np.isfinite(amounts).all():
            raise ClearingError(f"an amount of {item} is not a number")
        self._amounts[item] += sum_by(participant, amounts, len(self._participants))
        if from_network:
            self._network -= math.fsum(amounts)

    def pay_network(self, amount: float) -> None:
        self._network += amount

    def in_cents(self) -> dict[Item, Ints]:
        """Round each line of each statement by itself, so that a participant can check it alone."""
        return {item: cents(amounts) for item, amounts in self._amounts.items()}

    def close(self) -> tuple[dict[str, Settlement], Accounts]:
        """A period's statements."""
        lines = self.in_cents()
        # Close-out aims at a total, such as nothing at all, which rounding must not undo.
        traded: list[Item] = ["energy", "usage", "fee", "remedial_share"]
        aim = cents(sum((self._amounts[item] for item in traded), self._amounts["close_out"]))
        closed_out = np.abs(self._amounts["close_out"]) >= 1e-6
        lines["close_out"] = np.where(closed_out, aim - sum(lines[item] for item in traded), 0)
        rows, accounts = self.balance(lines)
        keys = [*lines, "net"]
        return {name: Settlement(**dict(zip(keys, row, strict=True))) for name, row in rows.items()}, accounts

    def balance(self, lines: dict[Item, Ints]) -> tuple[dict[str, list[float]], Accounts]:
        """Each participant's lines and their net, and the accounts that bring the sum to zero."""
        table = np.column_stack([*lines.values(), sum(lines.values())])
        rows = dict(zip(self._participants, (table / 100).tolist(), strict=True))
        network = int(cents(self._network))
        return rows, Accounts(network / 100, (-int(table[:, -1].sum()) - network) / 100)
