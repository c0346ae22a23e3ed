"""Every measurement's steps: screen, model, test, weigh, fuse. In the compiled subset."""

from __future__ import annotations

from ridgekf_node.kernel import (
    arbitration,
    drive,
    heading,
    lasting,
    lever_arms,
    linalg,
    noise_levels,
    robust,
    shrinkage,
    white_noise,
)
from ridgekf_node.kernel import filter as kalman
from ridgekf_node.kernel.constants import (
    LARGEST_SURPRISE,
    LEAST_NIS,
    LIVE_PERIODS,
    NAMING_TIME,
)
from ridgekf_node.kernel.correction import correct, read_slots
from ridgekf_node.kernel.generated.models import MEASUREMENT_MODELS
from ridgekf_node.kernel.layout import (
    BODY_STATES,
    FAILED,
    FAULTY,
    FOLLOWED,
    GATED,
    HORIZONTAL_ROWS,
    LINEARISED,
    MAX_SLOTS,
    NOWHERE,
    ROWS,
    SEARCHING,
    STEPPED,
    UNFILLED,
    YAW,
    AidSource,
    Expectation,
    Innovation,
    ModelRecord,
    PartRecord,
    Screened,
    State,
    seconds,
)
from ridgekf_node.kernel.screening import screen
from ridgekf_node.kernel.stuck import is_unfilled, leave_out_repeats, lost_noise
from ridgekf_node.kernel.subset import Matrix, Vector, exp, log, scratch, zeros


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
    """Fuse one part of a message, and return its flags."""
    source, now = state.sources[part.source], seconds(state)
    report.rows = 0.0
    if source.count and now - source.heard_at < part.period:
        return source.flags  # so that a pause seems no change
    seen.silence = now - source.heard_at if source.count else 0.0
    seen.ends_silence = seen.silence > model.shortest_live_time
    if part.model == LINEARISED:
        seen.count = min(part.covariance_size, ROWS)
        seen.flags = (1 << seen.count) - 1
        for i in range(seen.count):
            seen.rows[i] = i
    else:
        screen(part, values, seen)
        if seen.count and is_unfilled(state, part, source, values, seen):
            return UNFILLED if source.status == FAULTY else 0
        repeats = lost_noise(state, part, source, seen)
        if repeats:
            return repeats
        leave_out_repeats(model, state, part, values, seen)
    if not seen.count:
        return seen.flags
    is_told = part.orientation_at != NOWHERE and seen.flags >> YAW & 1 != 0
    seen.shows_heading = part.shows_heading and seen.flags & HORIZONTAL_ROWS != 0 and not is_told
    _prepare(model, state, part, source, seen)
    flags = _fuse_screened(model, state, part, values, seen, report, True)
    # The ridge must not gate out the very data that would prove it wrong.
    may_lift = flags == GATED and shrinkage.may_be_miscalibrated(model, state, part)
    if flags & FOLLOWED or (may_lift and shrinkage.lift(model, state, part)):
        flags &= FOLLOWED | STEPPED if part.patience > NAMING_TIME else 0
        flags |= _fuse_screened(model, state, part, values, seen, report, False)
    source.flags = flags | seen.flags if report.rows else 0
    if report.rows:
        source.count += 1
        source.heard_at, source.axes = now, part.axes
    return source.flags


def _prepare(
    model: ModelRecord, state: State, part: PartRecord, source: AidSource, seen: Screened
) -> None:
    """Bring the source's own states and noise up to this reading."""
    # One outage must not pass for the source's usual period.
    gap = min(seen.silence, LIVE_PERIODS * source.period + 0.1)
    if source.count < 2:
        source.period = seen.silence
    else:
        source.period += (gap - source.period) / min(source.count, 10.0)
    source.stated = seen.R[0, 0]
    if seen.shows_heading:
        heading.prepare(model, state)
    if part.is_odometry:
        drive.watch_odometry(model, state, source, seen)
    if part.is_driving:
        drive.take_mean(state, part, source, seen)
        drive.allow_manoeuvre(model, state, part, source, seen)
    if part.level != NOWHERE:
        lasting.advance(state, part, source, seen)
    for i in range(seen.count):
        row = seen.rows[i]
        source.has_varied |= source.count > 0 and source.reading[row] != seen.z[row]
        source.reading[row], seen.stated[row] = seen.z[row], seen.R[i, i]
    if part.adapts:
        white_noise.adapt_covariance(model, part, source, seen)
    if part.is_driving and (part.is_sampled or not seen.is_checked):
        drive.note_noise(state, part, seen)


def _fuse_screened(
    model: ModelRecord,
    state: State,
    part: PartRecord,
    values: Vector,
    seen: Screened,
    report: Innovation,
    is_judged: bool,
) -> int:
    m = part.covariance_size if part.model == LINEARISED else seen.count
    y = scratch(m)
    H = zeros(m, state.n)
    R = scratch(m, m)
    if part.model == LINEARISED:
        _read_linearised(part, values, y, H, R)
    elif not _linearise(model, state, part, seen, y, H, R):
        return 0
    HP = scratch(m, state.n)
    S = scratch(m, m)
    L = scratch(m, m)
    report.rows = m
    linalg.project(state.P, H, R, HP, S)
    if not linalg.cholesky(S, L):
        return FAILED
    source = state.sources[part.source]
    _report(source, seen, y, S, L, report)
    verdict = 0 if report.nis <= part.gate[seen.count - 1] else GATED
    if is_judged:
        verdict = arbitration.judge(model, state, part, seen, H, report)
        nis = min(report.nis / report.rows, LARGEST_SURPRISE) if source.count else 1.0
        source.mean_nis += white_noise.memory_weight(source) * (nis - source.mean_nis)
        if part.adapts and not part.is_driving:
            white_noise.learn_from_innovation(source, seen, report)
    for row in range(ROWS):
        source.innovation[row], source.variance[row] = report.residual[row], report.variance[row]
        source.residual[row] = report.residual[row]
    source.weight = 0.0
    if verdict:
        return verdict
    source.weight = robust.weigh(state, part, seen, y, HP, S, L, R, report.nis)
    if source.weight < 1:
        linalg.project(state.P, H, R, HP, S)
        if not linalg.cholesky(S, L):
            return FAILED
    _update(model, state, part, seen, y, H, HP, S, R, L)
    return 0


def _linearise(
    model: ModelRecord,
    state: State,
    part: PartRecord,
    seen: Screened,
    y: Vector,
    H: Matrix,
    R: Matrix,
) -> bool:
    """Pick the sound rows, spread the Jacobian over the state, and say if the model applies."""
    expected = Expectation()
    expect(model, state, part, seen, expected)
    for i in range(seen.count):
        row = seen.rows[i]
        y[i] = seen.z[row] - expected.h[row]
        for k in range(BODY_STATES):
            H[i, k] = expected.J[row, k]
        for k in range(part.slot_count):
            if part.slots[k]:
                H[i, part.slots[k]] += expected.J[row, BODY_STATES + k]
        for j in range(seen.count):
            R[i, j] = seen.R[i, j]
        R[i, i] += expected.variance[row]
    return expected.applies


def _read_linearised(part: PartRecord, values: Vector, y: Vector, H: Matrix, R: Matrix) -> None:
    m, width = len(H), BODY_STATES + part.slot_count
    for i in range(m):
        y[i] = values[i]
        for k in range(width):
            H[i, k if k < BODY_STATES else part.slots[k - BODY_STATES]] = values[m + i * width + k]
        for j in range(m):
            R[i, j] = values[m + m * width + i * m + j]


def _report(
    source: AidSource, seen: Screened, y: Vector, S: Matrix, L: Matrix, report: Innovation
) -> None:
    root = 1.0
    for i in range(len(L)):
        root *= L[i, i]
    report.nis, report.log_determinant, seen.step = linalg.mahalanobis(L, y), 2 * log(root), 0.0
    for row in range(ROWS):
        report.residual[row] = report.variance[row] = 0.0
    for i in range(seen.count):
        row = seen.rows[i]
        report.residual[row], report.variance[row] = y[i], S[i, i]
        step = y[i] - (0.0 if seen.ends_silence else source.residual[row])
        seen.step += step * step / S[i, i]
        seen.persistence += y[i] * source.innovation[row] / S[i, i] * (not seen.ends_silence)


def _update(
    model: ModelRecord,
    state: State,
    part: PartRecord,
    seen: Screened,
    y: Vector,
    H: Matrix,
    HP: Matrix,
    S: Matrix,
    R: Matrix,
    L: Matrix,
) -> None:
    n, source = state.n, state.sources[part.source]
    error = scratch(n)
    before = scratch(n)
    for i in range(n if part.teaches else 0):
        before[i] = state.P[i, i]
    kalman.update(state, H, HP, R, L, y, error)
    if part.teaches and state.level_count:
        memory = exp(-2 * source.period / part.lasting_time) if part.level != NOWHERE else 0.0
        size = source.weight * min(max(source.mean_nis, LEAST_NIS), 1.0)
        noise_levels.learn(model, state, y, H, S, R, error, before, memory, size)
    for i in range(seen.count if part.adapts and not part.is_driving else 0):
        for k in range(n):
            source.residual[seen.rows[i]] -= H[i, k] * error[k]
    correct(model, state, error, part.is_in_world)
    if model.first_arm and part.teaches:
        lever_arms.follow_turn(model, state, error[YAW])
    source.fused_at = seconds(state)
    if part.shows_heading and state.search == SEARCHING:
        heading.conclude(model, state, False)
