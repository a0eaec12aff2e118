"""Compression. This is a stored format: see docs/journal.md.

Most events are small, and much like their neighbours. So those of one record are joined, and cut into blocks
that are compressed one by one. A row then holds the text `BLOCK:OFFSET:SIZE` in the place of its bytes.
Hashes are always of the bytes themselves, so nothing depends on what a compressor makes of them.
"""

import re
import sqlite3
import threading
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import zstandard

from gridclear.engine.journal.millionths import GROWTH, figures_apart, figures_in_place
from gridclear.engine.model.errors import JournalError

BLOCK_BYTES = 2**16  # larger ones compress a little better, but a reader of one event expands a whole block
PLAIN_BYTES = 2**12  # less is not worth the time
LARGEST_VALUE_BYTES = 900_000_000  # so that format 1 can hold it: SQLite's limit is 1,000,000,000

BLOCKS_TABLE = "CREATE TABLE IF NOT EXISTS blocks (id INTEGER PRIMARY KEY, frame BLOB NOT NULL)"

_PLACE = re.compile(r"([0-9]{1,18}):([0-9]{1,5}):([0-9]{1,10})")


class DamagedData(JournalError, sqlite3.DatabaseError):
    """Damage that SQLite cannot see. Readers treat it as they do the damage that it can."""


class _Codecs(threading.local):
    def __init__(self) -> None:
        self.compressor = zstandard.ZstdCompressor(level=1, write_checksum=True)
        self.decompressor = zstandard.ZstdDecompressor()


_codecs = _Codecs()


def _expand(frame: object, most_bytes: int, what: str) -> bytes:
    try:
        if not isinstance(frame, bytes):
            raise DamagedData(f"{what} is missing")
        if not 0 <= zstandard.frame_content_size(frame) <= most_bytes:
            raise DamagedData(f"{what} is damaged: it does not state a size of up to {most_bytes} bytes")
        return _codecs.decompressor.decompress(frame, allow_extra_data=False)
    except zstandard.ZstdError as error:
        raise DamagedData(f"{what} is damaged: {error}") from None


def compressed_json(value: bytes) -> bytes:
    """For table `kept`, whose rows get deleted, so cannot share blocks. No JSON begins as a frame does.

    Small values too, as no hash covers this table, and a frame has a checksum.
    """
    return value if value.startswith(zstandard.FRAME_HEADER) else _codecs.compressor.compress(value)


def expanded_json(stored: bytes) -> bytes:
    if isinstance(stored, bytes) and stored.startswith(zstandard.FRAME_HEADER):
        return _expand(stored, LARGEST_VALUE_BYTES, "a value of table kept")
    return stored


class Packed(NamedTuple):
    """Values that are ready to be written. Any thread can make them so."""

    frames: list[bytes]
    starts: list[tuple[int, str]]  # by value: its frame, and the rest of its place

    def places(self, first_block: int) -> list[str]:
        return [f"{first_block + frame}{rest}" for frame, rest in self.starts]


def pack(values: Sequence[bytes]) -> Packed | None:
    """None: they are best stored as they are."""
    sizes = list(map(len, values))
    if sum(sizes) < PLAIN_BYTES:
        return None
    whole = memoryview(b"".join(values))
    blocks = (figures_apart(whole[at : at + BLOCK_BYTES]) for at in range(0, len(whole), BLOCK_BYTES))
    spans = zip(accumulate(sizes, initial=0), sizes, strict=False)
    starts = [(at // BLOCK_BYTES, f":{at % BLOCK_BYTES}:{size}") for at, size in spans]
    return Packed(list(map(_codecs.compressor.compress, blocks)), starts)


class BlockPlace(NamedTuple):
    block: int
    offset: int
    size: int


def place_of(text: str, what: str) -> BlockPlace:
    if (found := _PLACE.fullmatch(text)) is None or int(found[3]) > LARGEST_VALUE_BYTES:
        raise DamagedData(f"{what} is damaged: it is neither bytes nor a place in table blocks")
    return BlockPlace(int(found[1]), int(found[2]), int(found[3]))


class BlockReader:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self._last = -1, b""  # the next value is likely to be in it too
        self.expanded_bytes = 0  # so far

    def read(self, place: BlockPlace, what: str, start: int = 0, end: int = LARGEST_VALUE_BYTES) -> bytes:
        """A value, or a part of it."""
        at, end = place.offset + start, place.offset + min(end, place.size)
        pieces = []
        while at < end:
            further, offset = divmod(at, BLOCK_BYTES)
            piece = self._block(place.block + further, what)[offset : offset + end - at]
            if not piece:
                raise DamagedData(f"{what} is damaged: block {place.block + further} ends too soon")
            pieces.append(piece)
            at += len(piece)
        return b"".join(pieces)

    def _block(self, block: int, what: str) -> bytes:
        if block != self._last[0]:
            row = self._db.execute("SELECT frame FROM blocks WHERE id = ?", (block,)).fetchone()
            what = f"block {block}, of {what},"
            try:
                self._last = block, figures_in_place(_expand(row and row[0], GROWTH * BLOCK_BYTES, what))
            except (ValueError, IndexError, TypeError):
                raise DamagedData(f"{what} is damaged: its figures do not fit it") from None
            self.expanded_bytes += BLOCK_BYTES
        return self._last[1]
