"""A row of LANES doubles that compiled code holds in vector registers.

The compiler will not keep a short loop's values in registers by itself, which makes a power flow
of many steps at once five times slower. Each lane is plain IEEE arithmetic, the same on any CPU.
"""

from collections.abc import Callable
from typing import Any, cast

import numba.extending
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from gridclear.engine.grid.compiled import Floats

LANES = 32

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("lanes")
numba.extending.register_model(_LanesType)(
    lambda manager, kind: numba.extending.models.PrimitiveModel(manager, kind, _VECTOR)
)


def _instruction(result: Any, emit: Callable[..., Any], *kinds: Any) -> tuple[Any, Callable[..., Any]]:
    """The signature and code of an intrinsic. `emit` gets the builder, then the arguments."""

    def code(context: Any, builder: Any, signature: Any, values: list[Any]) -> Any:
        def unwrap(kind: Any, value: Any) -> Any:
            is_array = isinstance(kind, types.Array)
            return cgutils.create_struct_proxy(kind)(context, builder, value).data if is_array else value

        return emit(builder, *map(unwrap, kinds, values))

    return result(*kinds), code


def _row(builder: Any, data: Any, row: Any) -> Any:
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


def _splat(builder: Any, value: Any, lanes: int = LANES) -> Any:
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return _pick(builder, first, [0] * lanes)


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def _fold(builder: Any, vector: Any, comparison: str, lanes: int = 4) -> Any:
    while (count := vector.type.count) > lanes:
        low, high = (_pick(builder, vector, list(range(at, at + count // 2))) for at in (0, count // 2))
        vector = builder.select(builder.fcmp_ordered(comparison, low, high), low, high)
    return vector


def _load(_: Any, array: Any, row: Any) -> Any:
    return _instruction(_LANES, lambda b, data, at: b.load(_row(b, data, at), align=8), array, types.intp)


def _store(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    def emit(b: Any, data: Any, at: Any, value: Any) -> Any:
        b.store(value, _row(b, data, at), align=8)
        return value

    return _instruction(_LANES, emit, array, types.intp, lanes)


def _broadcast(_: Any, value: Any) -> Any:
    return _instruction(_LANES, _splat, types.float64)


def _plus_scaled(_: Any, total: Any, scale: Any, lanes: Any) -> Any:
    return _instruction(
        _LANES, lambda b, t, s, x: b.fadd(t, b.fmul(_splat(b, s), x)), total, types.float64, lanes
    )


def _larger(_: Any, first: Any, second: Any) -> Any:
    return _instruction(_LANES, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y), first, second)


def _largest(_: Any, lanes: Any) -> Any:
    def emit(b: Any, x: Any) -> Any:
        return b.extract_element(_fold(b, x, ">", 1), ir.IntType(32)(0))

    return _instruction(types.float64, emit, lanes)


def _any_outside(_: Any, lanes: Any, low: Any, high: Any) -> Any:
    def emit(b: Any, x: Any, lo: Any, hi: Any) -> Any:
        # Fold the lanes to their least and greatest four first, which takes the fewest instructions.
        least = _fold(b, x, "<")
        most = _fold(b, x, ">")
        outside = b.or_(
            b.fcmp_ordered("<", least, _splat(b, lo, 4)), b.fcmp_ordered(">", most, _splat(b, hi, 4))
        )
        return b.icmp_unsigned("!=", b.bitcast(outside, ir.IntType(4)), ir.IntType(4)(0))

    return _instruction(types.boolean, emit, lanes, types.float64, types.float64)


def new_lanes(rows: int) -> Floats:
    """An unfilled [row, LANES] array that starts on a cache line."""
    memory = np.empty(rows * LANES + 8)
    first = -memory.ctypes.data % 64 // 8
    return memory[first : first + rows * LANES].reshape(rows, LANES)


def in_lanes(count: int) -> int:
    """How many rows hold so many figures."""
    return -(-count // LANES)


class Lanes:
    """Exists in compiled code only."""


# The arrays are C-contiguous, and read as [row, LANES].
load = cast(Callable[[Floats, int], Lanes], numba.extending.intrinsic(_load))
store = cast(Callable[[Floats, int, Lanes], Lanes], numba.extending.intrinsic(_store))
broadcast = cast(Callable[[float], Lanes], numba.extending.intrinsic(_broadcast))
plus_scaled = cast(Callable[[Lanes, float, Lanes], Lanes], numba.extending.intrinsic(_plus_scaled))
larger = cast(Callable[[Lanes, Lanes], Lanes], numba.extending.intrinsic(_larger))
largest = cast(Callable[[Lanes], float], numba.extending.intrinsic(_largest))
any_outside = cast(Callable[[Lanes, float, float], bool], numba.extending.intrinsic(_any_outside))
