"""A case in a MAT-file: the same fields as in a text one, with no line numbers."""

import io
import subprocess
import sys
from pathlib import Path
from typing import Any

from gridclear.engine.files.libraries import reading_with
from gridclear.engine.files.matlab import Value
from gridclear.engine.files.problems import refusal

_TRIAL = "import io, sys, scipy.io; scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()))"


def read_binary_fields(path: Path, data: bytes) -> dict[str, Value]:
    """Of the one struct that is a case, or else of the plain variables, which are version 1."""
    if data.startswith(b"MATLAB 7.3"):
        raise refusal(path, None, "is a MAT-file of version 7.3, which is not read: save it with -v7")
    # One wrong byte can crash SciPy's reader, so another process tries the file first.
    if subprocess.run([sys.executable, "-P", "-c", _TRIAL], input=data, capture_output=True).returncode < 0:
        raise refusal(path, None, "is a damaged MAT-file: save it again")
    with reading_with("SciPy", path):
        from scipy.io import loadmat

        variables = {name: each for name, each in loadmat(io.BytesIO(data)).items() if name[:2] != "__"}
        cases = {name: each for name, each in variables.items() if "bus" in (each.dtype.names or ())}
        if not cases:
            return {"version": Value(0, [], ["1"])} | {name: _value(each) for name, each in variables.items()}
        if (count := sum(each.size for each in cases.values())) != 1:
            raise refusal(path, None, f"holds {count} cases, in {' and '.join(cases)}: save one by itself")
        [case] = cases.values()
        return {name: _value(case[name].item()) for name in case.dtype.names}


def _value(array: Any) -> Value:
    """Nested structs and cell arrays keep only their name, so that they can be listed as left out."""
    array = array.toarray() if hasattr(array, "toarray") else array
    if array.dtype.kind == "U":
        return Value(0, [], array.ravel().tolist())
    if array.dtype.kind not in "biufc" or array.ndim != 2 or array.imag.any() or not array.size:
        return Value(0)
    return Value(0, [(0, row) for row in array.real.astype(float).tolist()])
