"""The gate and the Kalman update, for any measurement model. In the compiled subset."""

from __future__ import annotations

from ridgekf_node.kernel import adaptation, linalg, wander
from ridgekf_node.kernel.generated.models import MEASUREMENT_MODELS, reset_heading, reset_scales
from ridgekf_node.kernel.layout import (
    BODY_STATES,
    FAILED,
    GATED,
    LINEARISED,
    MAX_COLUMNS,
    MAX_SLOTS,
    NOWHERE,
    ROWS,
    Expectation,
    Innovation,
    ModelRecord,
    PartRecord,
    Screened,
    State,
    seconds,
    was_fused,
)
from ridgekf_node.kernel.manifold import inject, list_columns, read_slots
from ridgekf_node.kernel.screening import screen
from ridgekf_node.kernel.subset import Matrix, Vector, log, scratch, zero_indices, zeros


def expect(
    model: ModelRecord, state: State, part: PartRecord, seen: Screened, expected: Expectation
) -> None:
    """Evaluate the part's model, and its Jacobian, at the state."""
    learnt = zeros(MAX_SLOTS)
    read_slots(state, part.slots, part.slot_count, learnt)
    MEASUREMENT_MODELS[part.model](model, state, part, seen, learnt, expected)


def fuse_part(
    model: ModelRecord,
    state: State,
    part: PartRecord,
    values: Vector,
    seen: Screened,
    report: Innovation,
) -> int:
    """Screen, linearise and fuse one part of a message, and return its flags."""
    report.rows = 0.0
    now = seconds(state)
    if part.needs_course and state.awaits_course:
        return 0
    if part.tracker != NOWHERE and now - state.trackers[part.tracker].fused_at < part.period:
        return state.trackers[part.tracker].flags  # so that a pause seems no change
    seen.unwanted_rows = adaptation.spare_rows(state, part)
    screen(part, values, seen)
    if not seen.flags or adaptation.is_unfilled_gyro(state, part, seen):
        return 0
    m = seen.count
    if m and part.tracker != NOWHERE and part.adapts:
        adaptation.follow(model, state, part, state.trackers[part.tracker], seen)
        if state.trackers[part.tracker].size < part.least_size:
            return 0
    if m and part.wander != NOWHERE:
        wander.age(state, part, state.wanders[part.wander], seen)
    expected = Expectation()
    expect(model, state, part, seen, expected)
    if not (m and expected.applies):
        return seen.flags if expected.applies else 0
    if part.tracker != NOWHERE and part.is_gyro:
        adaptation.watch_gyro(model, state, state.trackers[part.tracker], seen, expected)
    flags = seen.flags | _fuse_expected(model, state, part, seen, expected, report)
    if part.tracker != NOWHERE and was_fused(flags):
        state.trackers[part.tracker].fused_at, state.trackers[part.tracker].flags = now, flags
    if part.wander != NOWHERE and was_fused(flags):
        wander.adapt(state, part, state.wanders[part.wander], seen, report)
    return flags


def _fuse_expected(
    model: ModelRecord,
    state: State,
    part: PartRecord,
    seen: Screened,
    expected: Expectation,
    report: Innovation,
) -> int:
    """Pick the sound rows, and spread the Jacobian's columns over the state."""
    m = seen.count
    y = scratch(m)
    H = zeros(m, state.n)
    R = scratch(m, m)
    for i in range(m):
        row = seen.rows[i]
        y[i] = seen.z[row] - expected.h[row]
        for k in range(BODY_STATES):
            H[i, k] = expected.J[row, k]
        for k in range(part.slot_count):
            if part.slots[k]:
                H[i, part.slots[k]] += expected.J[row, BODY_STATES + k]
        for j in range(m):
            R[i, j] = seen.R[i, j]
        R[i, i] += expected.variance[row]
    return _update(model, state, part, seen, y, H, R, report)


def fuse_linearised(
    model: ModelRecord,
    state: State,
    part: PartRecord,
    values: Vector,
    seen: Screened,
    report: Innovation,
) -> int:
    """Fuse a measurement that the caller has screened and linearised, and return its flags."""
    m = part.covariance_size
    H = zeros(m, state.n)
    R = zeros(m, m)
    for i in range(m):
        for k in range(BODY_STATES):
            H[i, k] = values[m + i * BODY_STATES + k]
        for j in range(m):
            R[i, j] = values[m + m * BODY_STATES + i * m + j]
    seen.count = min(m, ROWS)
    for i in range(seen.count):
        seen.rows[i] = i
    return (1 << seen.count) - 1 | _update(model, state, part, seen, values, H, R, report)


def _update(
    model: ModelRecord,
    state: State,
    part: PartRecord,
    seen: Screened,
    y: Vector,
    H: Matrix,
    R: Matrix,
    report: Innovation,
) -> int:
    """S = H P Hᵀ + R, K = P Hᵀ S⁻¹, x ← x ⊞ K y, and P ← (I − K H) P."""
    m, n = len(H), state.n
    HP = scratch(m, n)
    S = scratch(m, m)
    L = scratch(m, m)
    report.rows = m
    linalg.project(state.P, H, R, HP, S)
    if not linalg.cholesky(S, L):
        return FAILED
    _report(seen, y, S, L, report)
    if not report.nis <= part.gate[seen.count - 1]:
        return GATED
    is_outlier = report.nis > part.full_weight_nis
    if is_outlier:  # Huber's weight, as an inflation of S
        linalg.add_scaled(R, report.nis / part.full_weight_nis - 1, S)
    elif part.model != LINEARISED and part.wander != NOWHERE:
        is_outlier = wander.allow_for_outlier(state, part, state.wanders[part.wander], seen, report)
    if is_outlier:
        linalg.project(state.P, H, R, HP, S)
        if not linalg.cholesky(S, L):
            return FAILED

    error = scratch(n)
    linalg.kalman_update(state.P, H, HP, R, L, y, error)
    if part.is_in_world:
        _reset_heading(state, error)
    correct(model, state, error)
    return 0


def correct(model: ModelRecord, state: State, error: Vector) -> None:
    """Add an update's error state (n,) to the state."""
    if model.scale_slots[0] or model.scale_slots[1]:
        _reset_scales(model, state, error)
    inject(state, error)


def _report(seen: Screened, y: Vector, S: Matrix, L: Matrix, report: Innovation) -> None:
    root = 1.0
    for i in range(len(L)):
        root *= L[i, i]
    report.nis, report.log_determinant = linalg.mahalanobis(L, y), 2 * log(root)
    for row in range(ROWS):
        report.residual[row] = report.variance[row] = 0.0
    for i in range(seen.count):
        report.residual[seen.rows[i]], report.variance[seen.rows[i]] = y[i], S[i, i]


def _reset_scales(model: ModelRecord, state: State, error: Vector) -> None:
    """Carry P over to the error about the corrected state."""
    scales = zeros(2)
    corrections = zeros(2)
    columns = zero_indices(MAX_COLUMNS)
    D = zeros(BODY_STATES, BODY_STATES + 2)
    list_columns(model.scale_slots, 2, columns)
    for k in range(2):  # a scale of -1 is left alone
        slot = model.scale_slots[k]
        scales[k], corrections[k] = state.x[slot] if slot else -1.0, error[slot]
    reset_scales(state, error, scales, corrections, D)
    linalg.propagate(state.P, D, columns)


def _reset_heading(state: State, error: Vector) -> None:
    columns = zero_indices(MAX_COLUMNS)
    D = zeros(BODY_STATES, BODY_STATES)
    list_columns(columns, 0, columns)
    reset_heading(state, error, D)
    linalg.propagate(state.P, D, columns)
