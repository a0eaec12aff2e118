"""How kernels are compiled, and the array types that they take."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.uint32]  # unsigned, which spares hot loops the test for a negative index

Function = TypeVar("Function", bound=Callable[..., Any])


def _digest_of_kernels() -> str:
    engine = Path(__file__).parent.parent
    paths = sorted([*engine.glob("grid/*.py"), *engine.glob("simplex/*.py")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:10]


_DIGEST = _digest_of_kernels()


def _compile(function: Function, **options: object) -> Function:
    # No fast-math and no BLAS, so that every CPU gives the same bits. Kernels never allocate,
    # which lets them drop reference counting: it would cost more than a pivot does.
    return cast(Function, numba.njit(_nrt=False, error_model="numpy", **options)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk, and releases the GIL."""
    # numba's cache misses a change to a callee in another file, so the name carries them all.
    function.__qualname__ += f"_{_DIGEST}"
    return _compile(function, cache=True, nogil=True)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call. Inlined, as passing it dozens of arrays is slow."""
    return _compile(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)
