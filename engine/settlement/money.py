"""Rounding. Real bids land exactly on half cents, so amounts go first to 1e-6 and then to the cent."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gridclear.engine.grid.compiled import Floats, Ints


def micro(values: ArrayLike) -> Floats:
    """To 1e-6, with no negative zero."""
    return np.asarray(np.rint(np.asarray(values, float) * 1e6) / 1e6 + 0.0)


def rounded(value: float) -> float:
    """As `micro`, without NumPy's cost for one figure."""
    return round(float(value) * 1e6) / 1e6 if math.isfinite(value) else float(value)


def cents(amounts: ArrayLike) -> Ints:
    """Whole cents, with halves away from zero, so that payer and payee round alike."""
    exact = np.asarray(amounts, float)
    whole = np.trunc(exact)
    fraction = (np.rint(np.abs(exact - whole) * 1e6).astype(np.int64) + 5000) // 10_000
    return np.asarray(100 * whole.astype(np.int64) + np.where(exact < 0, -fraction, fraction))
