"""Turn a caller's numbers into arrays of the right shape, or say which argument is wrong."""

from __future__ import annotations

from functools import lru_cache
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from ridgekf_node.arrays import Array, symmetrised
from ridgekf_node.errors import InputError
from ridgekf_node.library.covariance import CovarianceHealth, health_of


def as_array(name: str, value: ArrayLike | None, allow_nan: bool = False) -> Array:
    """Return a copy of `value` as finite floats. Masked entries become NaN."""
    if value is None:
        raise InputError(f"{name} is missing: pass {name}=...")
    try:
        if isinstance(value, np.ndarray | np.generic) and np.iscomplexobj(value):
            raise TypeError("it is complex")
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}") from None
    if isinstance(value, np.ma.MaskedArray):
        array[value.mask] = np.nan
    if not array.size:
        raise InputError(f"{name} is empty")
    if allow_nan and np.isinf(array).any():
        raise InputError(f"{name} holds an infinity; mark a missing entry with NaN")
    if not allow_nan and not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or an infinity")
    return array


def as_vector(
    name: str, value: ArrayLike | None, size: int | None = None, allow_nan: bool = False
) -> Array:
    """Return shape (size,) from a number, a sequence, a row or a column."""
    array = as_array(name, value, allow_nan)
    if array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape):
        raise InputError(f"{name} must be a vector, but has shape {array.shape}")
    if size is not None and array.size != size:
        raise InputError(f"{name} must have {size} entries, but has {array.size}")
    return array.ravel()


def as_matrix(
    name: str, value: ArrayLike | None, rows: int | None = None, columns: int | None = None
) -> Array:
    """Return shape (rows, columns), where None is any size. A flat input is a row or a column."""
    array = as_array(name, value)
    given = array.shape
    if array.ndim < 2:
        is_row = rows == 1 or (rows is None and columns != 1)
        array = array.reshape((1, -1) if is_row else (-1, 1))
    if array.ndim != 2 or rows not in (None, len(array)) or columns not in (None, array.shape[1]):
        raise InputError(
            f"{name} must have shape ({rows or 'any'}, {columns or 'any'}), but has shape {given}"
        )
    return array


def as_square(name: str, value: ArrayLike | None) -> Array:
    """Return a square matrix of any size."""
    return as_matrix(name, value, *[len(np.atleast_1d(as_array(name, value)))] * 2)


def as_covariance(name: str, value: ArrayLike | None, size: int) -> Array:
    """Return a (size, size) covariance from a variance, a diagonal or a whole matrix."""
    array = as_array(name, value)
    if array.shape in ((), (size,)):
        array = np.eye(size) * array
    if array.shape != (size, size):
        raise InputError(
            f"{name} must have shape ({size}, {size}), or be its diagonal or one variance, "
            f"but has shape {array.shape}"
        )
    health = _remembered_health(array.tobytes(), size)
    if not health.symmetric:
        raise InputError(f"{name} is not symmetric; a covariance equals its transpose")
    if not health.semidefinite:
        raise InputError(
            f"{name} is not positive semidefinite: its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(array)[0]:.3g}"
        )
    return symmetrised(array)


def whitener(name: str, R: Array) -> Array:
    """Return W with W R W' = I, for a covariance that must have an inverse."""
    try:
        return np.asarray(np.linalg.inv(np.linalg.cholesky(R)), dtype=np.float64)
    except np.linalg.LinAlgError:
        raise InputError(f"{name} must be positive definite here, but is singular") from None


def as_number(name: str, value: object, low: float, high: float = np.inf) -> float:
    """Return a number from low to high, both included."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        bounds = f"of at least {low:g}" if high == np.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be a number {bounds}, not {value!r}")
    return float(value)


def as_fraction(name: str, value: object) -> float:
    """Return a number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must be a number above 0 and below 1, not {value!r}")
    return float(value)


def as_count(name: str, value: object) -> int:
    """Return a whole number of at least 1."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}")
    return int(value)


@lru_cache(maxsize=32)
def _remembered_health(entries: bytes, size: int) -> CovarianceHealth:
    """Most callers pass the same Q and R at every step."""
    return health_of(np.frombuffer(entries).reshape(size, size))
