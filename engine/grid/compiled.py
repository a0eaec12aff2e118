"""How kernels are compiled, and the array types that they take."""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numpy.typing import NDArray

from gridclear.engine.grid.inlining import NEVER_INLINED, SubroutineCompiler
from gridclear.engine.model.garbage import no_garbage_collection

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]  # for bounds that only rule things out
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.uint32]  # unsigned, which spares hot loops the test for a negative index

Function = TypeVar("Function", bound=Callable[..., Any])


def _digest_of_kernels() -> str:
    engine = Path(__file__).parent.parent
    paths = sorted([*engine.glob("grid/*.py"), *engine.glob("simplex/*.py")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:10]


_DIGEST = _digest_of_kernels()


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """numba's own, but a full disk or a file that cannot be read costs only the time to compile."""

    def load_overload(self, *arguments: object) -> object:
        with suppress(Exception):  # a damaged pickle can raise anything
            if compiled := super().load_overload(*arguments):
                return compiled
        if ".simplex." in self._py_func.__module__:  # the others take a second
            _say_compiling()
        return None

    def is_empty(self) -> bool:
        with suppress(Exception):
            return not self._cache_file._load_index()
        return False

    def save_overload(self, *arguments: object) -> None:
        try:
            super().save_overload(*arguments)
        except Exception as error:
            _warn_uncached(getattr(error, "strerror", None) or "its files are damaged")


@cache  # these two: once, and not for each kernel
def _say_compiling() -> None:
    logging.getLogger(__name__).warning(
        "compiling a solver for this machine: about half a minute, once for each after an install or upgrade"
    )


@cache
def _warn_uncached(cause: str) -> None:
    logging.getLogger(__name__).warning(
        f"the solver has no cache ({cause}), so each run compiles it. Set NUMBA_CACHE_DIR to a new folder."
    )


def _compile(function: Function, **options: object) -> Function:
    # No fast-math and no BLAS, so that every CPU gives the same bits. Kernels never allocate,
    # which lets them drop reference counting: it would cost more than a pivot does.
    return cast(Function, numba.njit(_nrt=False, no_rewrites=True, error_model="numpy", **options)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk if it can be."""
    # numba's cache misses a change to a callee in another file, so the name carries them all.
    function.__qualname__ += f"_{_DIGEST}"
    compiled = cast(Any, _compile(function, nogil=True))
    compiled.compile = no_garbage_collection()(compiled.compile)  # which would take a tenth of the time
    try:
        compiled._cache = _OptionalCache(function)  # as `cache=True` does
    except (RuntimeError, OSError):
        _warn_uncached("no folder can be written")
    return cast(Function, compiled)


def must_compile(compiled: Any) -> bool:
    """Whether a kernel is neither loaded nor in its cache, and has a cache to go to."""
    return (
        not compiled.signatures and isinstance(compiled._cache, _OptionalCache) and compiled._cache.is_empty()
    )


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": SubroutineCompiler}
    compiled = cast(Any, _compile(function, **options))
    typed_for = compiled.get_call_template
    # Once for all kinds of integer. numba would compile it again for each width, and for each constant.
    compiled.get_call_template = lambda kinds, named: typed_for(tuple(map(_widest, kinds)), named)
    return cast(Function, compiled)


def vector_loop(function: Function) -> Function:
    """A subroutine that is called from dozens of places. To vectorise a copy at each takes seconds."""
    NEVER_INLINED.add(function.__qualname__)
    return subroutine(function)


def _widest(kind: Any) -> Any:
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)
