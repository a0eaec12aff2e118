"""Makes figures compressible. This is a stored format: see docs/journal.md.

Most of a large trace is figures rounded to 1e-6. As doubles, seven of their eight bytes look random. As whole
millionths, half are zero. A figure is moved only if it comes back to the bit, so any bytes will do.
"""

import numpy as np
from numpy.typing import NDArray

_DOUBLE = 0xCB  # in MessagePack, the byte before one
_MOST_MILLIONTHS = 2**53
_COUNT_BYTES = 2
_FEWEST = 256  # below this it is not worth a reader's time

GROWTH = 3  # `figures_apart` gives less than so many times the bytes of a full block


def figures_apart(block: memoryview) -> bytes:
    """Their count, their gaps, their millionths, and the block (up to 64 KiB) with zeros for them."""
    data = np.frombuffer(block, np.uint8)
    starts = np.flatnonzero(data[:-8] == _DOUBLE) + 1
    if len(starts) < _FEWEST:
        return bytes(_COUNT_BYTES) + block
    doubles = _at_every_byte(data)[starts].astype(np.float64)
    with np.errstate(all="ignore"):  # NaN, and what is too large, fail the test below on any processor
        millionths = np.rint(doubles * 1e6).astype(np.int64).clip(-_MOST_MILLIONTHS, _MOST_MILLIONTHS)
    moved = np.flatnonzero((millionths / 1e6).view(np.int64) == doubles.view(np.int64))
    moved = moved[_gaps(starts[moved]) >= 8]  # a figure's own bytes can look like another
    starts, millionths = starts[moved], millionths[moved]
    rest = data.copy()
    _at_every_byte(rest)[starts] = 0
    count = len(moved).to_bytes(_COUNT_BYTES, "little")
    unsigned = millionths << 1 ^ millionths >> 63
    return b"".join([count, _planes(_gaps(starts), "<u2"), _planes(unsigned, "<i8"), rest.data])


def figures_in_place(apart: bytes) -> bytes:
    """Raises `ValueError` or `IndexError` if the parts do not fit together."""
    count = int.from_bytes(apart[:_COUNT_BYTES], "little")
    if not count:
        return apart[_COUNT_BYTES:]
    parts = np.frombuffer(apart, np.uint8)[_COUNT_BYTES:]
    starts = _numbers(parts[: 2 * count], count, "<u2").cumsum(dtype=np.int64)
    unsigned = _numbers(parts[2 * count : 10 * count], count, "<i8")
    data = parts[10 * count :].copy()
    _at_every_byte(data)[starts] = (unsigned >> 1 ^ -(unsigned & 1)) / 1e6
    return data.tobytes()


def _at_every_byte(data: NDArray[np.uint8]) -> NDArray[np.float64]:
    """The double that starts there."""
    return np.ndarray(len(data) - 7, ">f8", data, strides=(1,))


def _gaps(starts: NDArray[np.int64]) -> NDArray[np.int64]:
    gaps = starts.copy()
    gaps[1:] -= starts[:-1]
    return gaps


def _planes(numbers: NDArray[np.int64], kind: str) -> bytes:
    """Every first byte, then every second, and so on."""
    stored = numbers.astype(kind)
    return np.ascontiguousarray(stored.view(np.uint8).reshape(-1, stored.itemsize).T).tobytes()


def _numbers(planes: NDArray[np.uint8], count: int, kind: str) -> NDArray[np.int64]:
    rows = np.empty((count, np.dtype(kind).itemsize), np.uint8)
    for place, plane in enumerate(planes.reshape(rows.shape[::-1])):  # far quicker than a transposed copy
        rows[:, place] = plane
    return rows.view(kind).ravel()
