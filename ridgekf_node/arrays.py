"""The array type of the maths."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]


def symmetrised(P: Array) -> Array:
    """Return the symmetric part of a square matrix."""
    return (P + P.T) / 2
