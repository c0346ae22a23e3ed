"""Which rows of a message are sound, and with what noise. In the compiled subset."""

from __future__ import annotations

from math import nan

from ridgekf_node.kernel import linalg
from ridgekf_node.kernel.layout import (
    ALL_ROWS,
    DEFAULTED,
    HORIZONTAL_ROWS,
    LINEAR_ROWS,
    LOST,
    NOWHERE,
    REPAIRED,
    ROWS,
    SMALLEST_VARIANCE,
    UNMEASURED_VARIANCE,
    UNSOUND,
    PartRecord,
    Screened,
)
from ridgekf_node.kernel.subset import Matrix, Vector, isnan, sqrt, zeros

ABSENT = -1.0  # in the first place of an Imu's covariance, or of a twist's angular block
LOST_VARIANCE = 9999.0  # on every axis, from RTAB-Map and its like while they cannot track


def screen(part: PartRecord, values: Vector, seen: Screened) -> None:
    """Drop the rows that are not finite, implausible or unmeasured, and repair the covariance."""
    seen.has_orientation = not seen.ignores_orientation and read_orientation(
        part, values, seen.orientation
    )
    if _is_marked(values, part.absent_at) or (part.needs_no_orientation and seen.has_orientation):
        return
    rows = part.rows & (LINEAR_ROWS if _is_unfilled_orientation(part, values, seen) else ALL_ROWS)
    if is_lost(part, values):
        seen.flags = LOST
        return
    for row in range(ROWS):
        if part.value_at[row] != NOWHERE:
            seen.z[row] = values[part.value_at[row]]
        elif row >= 3 and part.orientation_at != NOWHERE and not seen.has_orientation:
            seen.z[row] = nan
        if not rows >> row & 1:
            continue
        variance = abs(stated_covariance(part, values, row, row))
        if variance >= UNMEASURED_VARIANCE:
            continue
        if abs(seen.z[row]) <= part.largest_value[row] and not isnan(variance):
            seen.flags |= 1 << row
            seen.rows[seen.count] = row
            seen.count += 1
        else:
            seen.flags |= UNSOUND
    defaults = zeros(ROWS)
    for i in range(seen.count):
        defaults[i] = part.default_variance[seen.rows[i]]
        for j in range(seen.count):
            seen.R[i, j] = stated_covariance(part, values, seen.rows[i], seen.rows[j])
    seen.flags |= repair(seen.R, seen.count, defaults)


def _is_unfilled_orientation(part: PartRecord, values: Vector, seen: Screened) -> bool:
    """A vehicle's default mask takes an orientation if there is one, so none is no fault."""
    if part.orientation_at == NOWHERE or part.needs_no_orientation or not part.ignores_identity:
        return False
    return not seen.has_orientation and not isnan(values[part.orientation_at])


def is_lost(part: PartRecord, values: Vector) -> bool:
    """Say whether a driver marks a whole pose or twist as invalid."""
    return part.covariance_size == ROWS and (
        _has_lost_variances(part, values) or _is_null(part, values)
    )


def _has_lost_variances(part: PartRecord, values: Vector) -> bool:
    """Larger ones may be placeholders, which the user's own covariance replaces."""
    for row in range(ROWS):
        variance = values[part.covariance_at + row * (ROWS + 1)]
        largest = LOST_VARIANCE if part.covariance[row, row] > 0 else UNMEASURED_VARIANCE - 1
        if not LOST_VARIANCE <= variance <= largest:
            return False
    return True


def _is_null(part: PartRecord, values: Vector) -> bool:
    """Say whether it is a pose of seven zeros. A height alone may well be that."""
    if part.orientation_at == NOWHERE or not part.rows & HORIZONTAL_ROWS:
        return False
    for i in range(7):  # noqa: SIM110, as the subset has no generators
        if values[part.value_at[0] + i] != 0:
            return False
    return True


def read_orientation(part: PartRecord, values: Vector, q: Vector) -> bool:
    """Put the message's unit quaternion into q, and say whether it has one."""
    at = part.orientation_at
    if at == NOWHERE or _is_marked(values, part.orientation_absent_at):
        return False
    square = 0.0
    for i in range(4):
        square += values[at + i] * values[at + i]
    if part.ignores_identity and square == 1 and abs(values[at + 3]) == 1:
        return False
    if not 1e-6 < square < 1e6:
        return False
    length = sqrt(square)
    for i in range(4):
        q[i] = values[at + i] / length
    return True


def stated_covariance(part: PartRecord, values: Vector, row: int, column: int) -> float:
    """Return one entry of the covariance, as the message or the user in its place states it."""
    entry: float = part.covariance[row, column]
    if part.covariance[row, row] > 0 or part.covariance[column, column] > 0:
        return entry
    entry = 0.0
    i, j = row - part.covariance_first_row, column - part.covariance_first_row
    size = part.covariance_size
    if 0 <= i < size and 0 <= j < size:
        entry = values[part.covariance_at + i * size + j]
    if size == ROWS and i == j:
        # MAVROS marks an unknown covariance so, and u-blox the rates that it does not measure.
        if i == 0 and entry == ABSENT:
            entry = 0.0
        elif i >= 3 and values[part.covariance_at + 3 * (ROWS + 1)] == ABSENT and entry <= 0:
            entry = UNMEASURED_VARIANCE
    return entry


def repair(R: Matrix, m: int, defaults: Vector) -> int:
    """Make the corner (m, m) of R positive definite, and return the flags for what was changed."""
    flags, is_diagonal, is_bounded = 0, True, True
    for i in range(m):
        flags |= DEFAULTED if R[i, i] == 0 else REPAIRED if R[i, i] < 0 else 0
        R[i, i] = defaults[i] if R[i, i] == 0 else max(abs(R[i, i]), SMALLEST_VARIANCE)
        for j in range(i):
            if R[i, j] == 0 and R[j, i] == 0:
                continue
            scale = sqrt(R[i, i] * R[j, j])
            if abs(R[i, j] - R[j, i]) > 1e-3 * scale:
                flags |= REPAIRED
            R[i, j] = R[j, i] = (R[i, j] + R[j, i]) / 2
            is_diagonal = is_diagonal and R[i, j] == 0
            is_bounded = is_bounded and abs(R[i, j]) < scale
    if is_diagonal or (is_bounded and _is_definite(R, m)):
        return flags
    for i in range(m):
        for j in range(i):
            R[i, j] = R[j, i] = 0.0
    return flags | REPAIRED


def _is_definite(R: Matrix, m: int) -> bool:
    """With a margin, so that a singular matrix cannot pass by rounding."""
    narrowed = zeros(m, m)
    L = zeros(m, m)
    for i in range(m):
        for j in range(m):
            narrowed[i, j] = R[i, j] * (1 - 1e-6 if i == j else 1.0)
    return linalg.cholesky(narrowed, L)


def _is_marked(values: Vector, at: int) -> bool:
    return at != NOWHERE and bool(values[at] == ABSENT)
