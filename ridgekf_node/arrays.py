"""The array type of the maths, and two small functions on it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]


def median(values: Array) -> float:
    """Return the median of some numbers. NumPy's own takes 20 ms to import its masked arrays."""
    ordered = np.sort(values)
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def symmetrised(P: Array) -> Array:
    """Return the symmetric part of a square matrix."""
    return (P + P.T) / 2
