"""Screening, in NumPy: which rows of a message are sound, and with what noise."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.geometry import rotations
from ridgekf_node.kernel.layout import (
    DEFAULTED,
    REPAIRED,
    SMALLEST_VARIANCE,
    UNMEASURED_VARIANCE,
    UNSOUND,
    Kind,
    Record,
    row_list,
)

ABSENT = -1.0
# Variance, in (m/s^2)^2, of the robot's own acceleration when gravity is used as a plumb line.
UNMODELLED_ACCELERATION = 1.0


class Screened(NamedTuple):
    """One part of a message, fit to fuse."""

    flags: int  # the sound rows, with DEFAULTED, REPAIRED and UNSOUND
    z: Array  # (6,); a pose's angular rows are in `orientation` instead
    R: Array  # over the sound rows
    orientation: Array | None


def read_orientation(part: Record, values: Array) -> Array | None:
    """Return the message's unit quaternion, where it has one."""
    at = int(part["angular_at"])
    if at < 0 or part["kind"] == Kind.TWIST or (part["is_imu"] and values[at + 4] == ABSENT):
        return None
    return rotations.normalised(values[at : at + 4])


def is_absent(part: Record, values: Array, z: Array, has_orientation: bool, g: float) -> bool:
    """Say whether the message leaves this part out, which is no fault."""
    if part["is_imu"] and values[part["covariance_at"]] == ABSENT:
        return True
    if part["kind"] == Kind.TILT:
        return has_orientation or not 0.5 * g < math.hypot(*z[:3]) < 1.5 * g
    return False


def stated_covariance(part: Record, values: Array) -> Array:
    """Return the covariance (6, 6) as the message, or the user in its place, states it."""
    stated = np.zeros((6, 6))
    first, size = int(part["covariance_first_row"]), int(part["covariance_size"])
    block = values[part["covariance_at"] :][: size * size]
    stated[first : first + size, first : first + size] = block.reshape(size, size)
    overridden = np.diag(part["covariance"]) > 0
    return np.where(overridden[:, None] | overridden, part["covariance"], stated)


def screen(part: Record, values: Array, gravity: float) -> Screened:
    """Drop the rows that are not finite, wild or unmeasured, and repair the covariance."""
    orientation = read_orientation(part, values)
    z = np.zeros(6)
    if part["linear_at"] >= 0:
        size = 1 if part["kind"] == Kind.RANGE else 3
        z[:size] = values[part["linear_at"] :][:size]
    if part["kind"] == Kind.TWIST:
        z[3:] = values[part["angular_at"] :][:3]
    elif orientation is None:
        z[3:] = np.nan
    if is_absent(part, values, z, orientation is not None, gravity):
        return Screened(0, z, np.zeros((0, 0)), orientation)

    stated = stated_covariance(part, values)
    flags = 0
    for row in row_list(part["rows"]):
        variance = abs(stated[row, row])
        if variance >= UNMEASURED_VARIANCE:
            continue
        sound = abs(z[row]) <= part["largest_value"][row] and not math.isnan(variance)
        flags |= 1 << row if sound else UNSOUND
    rows = row_list(flags)
    R, repairs = repair(stated[np.ix_(rows, rows)], part["default_variance"][rows])
    if part["kind"] == Kind.TILT:
        R += UNMODELLED_ACCELERATION * np.eye(len(rows))
    return Screened(flags | repairs, z, R, orientation)


def repair(stated: Array, defaults: Array) -> tuple[Array, int]:
    """Return a positive definite R, and the flags for what was changed."""
    diagonal = np.diag(stated)
    flags = DEFAULTED * bool((diagonal == 0).any()) | REPAIRED * bool((diagonal < 0).any())
    variances = np.where(diagonal == 0, defaults, np.maximum(abs(diagonal), SMALLEST_VARIANCE))
    with np.errstate(all="ignore"):
        cross = (stated + stated.T) / 2
        np.fill_diagonal(cross, 0.0)
        scale = np.sqrt(np.outer(variances, variances))
        if (abs(stated - stated.T) > 1e-3 * scale).any():
            flags |= REPAIRED
    if not cross.any():
        return np.diag(variances), flags
    if (abs(cross) < scale).all() and is_definite(cross + np.diag(variances * (1 - 1e-6))):
        return cross + np.diag(variances), flags
    return np.diag(variances), flags | REPAIRED


def is_definite(A: Array) -> bool:
    """Say whether a finite symmetric matrix is positive definite."""
    try:
        np.linalg.cholesky(A)
    except np.linalg.LinAlgError:
        return False
    return True
