"""Clear an audit's cycles ahead of it, on other cores.

The books are guessed from the published events, which prove nothing. So a clearing is used only for a gate
that the audit, from the records, finds to be the same to the byte. Any other it clears itself.
"""

import hashlib
from collections.abc import Iterator
from contextlib import suppress

from msgspec import json

from gridclear.engine.journal.reader import JournalReader
from gridclear.engine.market.clearing import clear_gate
from gridclear.engine.market.delivery.in_service import OutOfService
from gridclear.engine.market.gate import Clearing, Gate
from gridclear.engine.model.validation import Validator
from gridclear.replay.history.stored import History
from gridclear.replay.parallel import Workers
from gridclear.replay.studies.recorded import Archive, Recorded, batches, in_service


class Ahead:
    def __init__(self, journal: JournalReader, workers: Workers) -> None:
        self._batches = workers.map(_clear_batch, _guesses(Archive(History(journal))))
        self._clearings = (each for batch in self._batches for each in batch)

    def clear(self, gate: Gate) -> Clearing:
        fingerprint, clearing = next(self._clearings, (None, None))
        if clearing is None or clearing.error or fingerprint != _fingerprint(_encoded(in_service(gate))):
            return clear_gate(gate)
        return clearing

    def close(self) -> None:
        self._batches.close()


def _guesses(archive: Archive) -> Iterator[list[bytes]]:
    with suppress(Exception):  # whatever is wrong with the events, the audit will come to it and name it
        for batch in batches(map(_valid, archive.read(by_time=False))):
            yield [_encoded(each.gate) for each in batch]


def _valid(recorded: Recorded) -> Recorded:
    """The kernels take only bids that the market would."""
    setup = recorded.gate.setup
    validator = Validator(setup.rules, setup.grid, setup.units)
    for book in recorded.gate.books:
        for bid in book.all_bids:
            validator.check(bid)
    return recorded


def _clear_batch(gates: list[bytes]) -> list[tuple[bytes, Clearing]]:
    return [(_fingerprint(gate), _portable(clear_gate(json.decode(gate, type=Gate)))) for gate in gates]


def _fingerprint(encoded_gate: bytes) -> bytes:
    return hashlib.sha256(encoded_gate).digest()


def _portable(clearing: Clearing) -> Clearing:
    """Less its remedial workspace, which only saves time after an outage."""
    obligations = tuple(each._replace(assessment=None) for each in clearing.obligations)
    return clearing._replace(obligations=obligations)


def _encoded(gate: Gate) -> bytes:
    """A pickle would not do: it forgets which fields a bid left out, and the events show that."""
    return json.encode(gate._replace(out=OutOfService()))
