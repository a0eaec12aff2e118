"""What one class's buyers lose in the states that curtail it, and the risks that those add up to."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Floats, Ints
from gridclear.engine.reliability.states import States

CURTAILED_MW = 0.001  # less is no loss of load


class LossTable(NamedTuple):
    """A party's loss, from 0 to 1, in a state. The entries are sorted by state and party, and none is 0."""

    state: Ints
    party: Ints
    loss: Floats
    parties: int

    def sums(self, states: States) -> Floats:
        """[way, party], as `States.high` takes them."""
        return np.array(
            [sum_by(self.party, way, self.parties) for way in states.charges(self.state, self.loss)]
        )

    def parties_over(self, states: States, allowed: float) -> Ints:
        return np.flatnonzero(states.steered(self.sums(states), allowed) > allowed)

    def at(self, state: int) -> tuple[Ints, Floats]:
        """The parties that lose in a state, and their losses."""
        entries = slice(*np.searchsorted(self.state, [state, state + 1]))
        return self.party[entries], self.loss[entries]

    def of_parties(self, parties: Ints) -> "LossTable":
        kept = np.isin(self.party, parties)
        return LossTable(
            self.state[kept], np.searchsorted(parties, self.party[kept]), self.loss[kept], len(parties)
        )


class ClassLosses:
    """A party is the whole class, or a buyer. Buyers that only buy at one and the same load are one party."""

    def __init__(
        self, class_mw: Floats, load_mw: sparse.csr_array, loads_mw: Floats, stakes: sparse.csr_array
    ) -> None:
        """`class_mw` is curtailed by state, `load_mw` by state and load, and `loads_mw` can be.
        `stakes` is [participant, load]: the share of its purchases that it has exposed there."""
        self.class_mw = class_mw
        self._load_mw, self._loads_mw = load_mw, loads_mw
        key = stakes.shape[1] + np.arange(stakes.shape[0])
        alone = np.flatnonzero(np.diff(stakes.indptr) == 1)
        alone = alone[stakes.data[stakes.indptr[alone]] == 1]
        key[alone] = stakes.indices[stakes.indptr[alone]]
        key[np.diff(stakes.indptr) == 0] = -1
        _, first, self.party_of = np.unique(key, return_index=True, return_inverse=True)  # by participant
        self._stakes = sparse.csr_array(stakes[first].T)

    @cached_property
    def of_class(self) -> LossTable:
        state = np.flatnonzero(self.class_mw > CURTAILED_MW)
        return LossTable(state, np.zeros(len(state), np.int64), np.ones(len(state)), 1)

    @cached_property
    def of_buyers(self) -> LossTable:
        """A buyer is curtailed when any load that it has a part in is."""
        table = self._by_party(1.0 * (self._load_mw.data > CURTAILED_MW))
        return table._replace(loss=np.ones(len(table.loss)))

    @cached_property
    def shares(self) -> LossTable:
        """Of each buyer's purchases."""
        loads_mw = self._loads_mw[self._load_mw.indices]
        return self._by_party(np.divide(self._load_mw.data, loads_mw, out=0 * loads_mw, where=loads_mw > 0))

    def promised(self, each_buyer: bool) -> LossTable:
        """Those whose LOLP the promise limits."""
        return self.of_buyers if each_buyer else self.of_class

    def _by_party(self, by_load: Floats) -> LossTable:
        load_mw = self._load_mw
        table = sparse.csr_array((by_load, load_mw.indices, load_mw.indptr), load_mw.shape) @ self._stakes
        table.sort_indices()
        state = np.repeat(np.arange(table.shape[0]), np.diff(table.indptr))
        return LossTable(state, table.indices.astype(np.int64), np.minimum(table.data, 1.0), table.shape[1])
