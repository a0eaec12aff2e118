"""A message that is too large to travel whole goes as parts, which its reader joins."""

import hashlib
from collections.abc import Iterator

from gridclear.engine.model.json_mirror import to_json
from gridclear.engine.model.messages import Part, encode, envelope_of

WHOLE_BYTES = 2**25 - 2**12  # the brokers carry 32 MB, with the topic and their own headers
PART_BYTES = 2**16


def split(payload: bytes, largest_bytes: int, as_json: bool = False) -> Iterator[bytes]:
    """The message itself if it fits, and else its parts. In JSON, they are parts of its text."""
    whole = to_json(payload) if as_json else payload
    if len(whole) <= largest_bytes:
        yield whole
        return
    envelope = envelope_of(payload)
    seq = envelope.seq or 0
    digest = "" if envelope.n else hashlib.sha256(payload).hexdigest()[:16]
    for offset in range(0, len(whole), PART_BYTES):
        part = encode(Part(envelope.n, seq, len(whole), offset, whole[offset : offset + PART_BYTES], digest))
        yield to_json(part) if as_json else part


class Joiner:
    """Joins one topic's parts. They may be lost, repeated or cut differently each time."""

    def __init__(self) -> None:
        self._message: tuple[int, int, str] | None = None
        self._data = bytearray()

    def held_bytes(self, n: int) -> int:
        """How much of event `n` has come."""
        return len(self._data) if self._message and self._message[0] == n else 0

    def add(self, part: Part) -> bytes | None:
        """The whole message, if this part completes it."""
        if (message := (part.n, part.size, part.digest)) != self._message:
            self._message, self._data = message, bytearray()
        if part.offset <= len(self._data):
            self._data += part.data[len(self._data) - part.offset :]
        if len(self._data) < part.size:
            return None
        whole, self._message, self._data = bytes(self._data), None, bytearray()
        return whole
