"""The one rule for a source that disagrees with the filter. In the compiled subset.

A source that fails its test is suspect. If it keeps failing, and agrees with itself, the other
sources vote. Outvoted, it is faulty until it agrees again. Else it is followed.
"""

from __future__ import annotations

from math import inf

from ridgekf_node.kernel import filter as kalman
from ridgekf_node.kernel import heading
from ridgekf_node.kernel.constants import (
    BLAME_TIME,
    CARRY_DISTANCE,
    DRIFT_SHARE,
    FEWEST_DISAGREEMENTS,
    LEAST_STRAY,
    LIVE_PERIODS,
    LONGEST_EVIDENCE,
    LONGEST_PATIENCE,
    MOST_STRAY,
    ODOMETRY_ERROR,
    PATIENCE,
    PERSISTENCE,
    REACH_MARGIN,
    REFUSAL_PER_METRE,
    STRAY_TIME,
    TEST_SIGMAS,
    TOP_SPEED,
    WRONG_LENGTH,
)
from ridgekf_node.kernel.layout import (
    BODY_STATES,
    FAULTY,
    FOLLOWED,
    FUSING,
    GATED,
    HORIZONTAL_ROWS,
    IMPOSSIBLE,
    NOWHERE,
    ROLL,
    ROWS,
    STEPPED,
    SUSPECT,
    VX,
    YAW,
    AidSource,
    Innovation,
    ModelRecord,
    PartRecord,
    Screened,
    State,
    X,
    Y,
    Z,
    seconds,
)
from ridgekf_node.kernel.noise_levels import raise_drift
from ridgekf_node.kernel.subset import Matrix, Vector, isfinite, sqrt, zeros


def judge(
    model: ModelRecord,
    state: State,
    part: PartRecord,
    seen: Screened,
    H: Matrix,
    report: Innovation,
) -> int:
    """Set a source's status by one innovation. Return GATED, IMPOSSIBLE or FOLLOWED if need be."""
    source, m = state.sources[part.source], seen.count
    limit = (TEST_SIGMAS + sqrt(m) - 1) * (TEST_SIGMAS + sqrt(m) - 1)
    offset = zeros(ROWS)  # the disagreement, with what the source's fast error has taken up
    lasting = _lasting_nis(state, part, source, seen, report, offset)
    is_gated = not report.nis <= part.gate[m - 1]
    source.test_ratio = max(report.nis, lasting) / min(limit, part.gate[m - 1])
    fails = is_gated or (part.is_robust and source.test_ratio > 1)
    shift = zeros(BODY_STATES)
    if fails or part.axes & HORIZONTAL_ROWS == HORIZONTAL_ROWS:
        _explain(model, part, seen, H, offset, shift)
    # Only a place that the source has jumped to can be beyond reach.
    is_step = seen.persistence < report.nis / PERSISTENCE and lasting < limit
    is_sudden = seen.ends_silence or is_step
    may_refuse = (is_sudden or source.refusal > 0) and (part.is_robust or isfinite(part.gate[0]))
    delay = source.refusal = _refusal_time(state, part, source, shift) if may_refuse else 0.0
    is_run = source.disagreements > 0 and (_is_steady(source, report) or lasting > limit)
    is_doubted = fails or delay > 0
    # A fast error of half the test's size may be the filter's own, although the test passes.
    leans = lasting > limit / 4
    for i in range(ROWS):
        source.shift[i] = shift[i] * ((is_doubted and is_run) or leans)
    if not (is_doubted or leans):  # an error must not widen its own test
        source.usual_slow, source.has_stepped = source.slow, False
    if not is_doubted:
        _agree(state, source, seen, shift)
        return 0

    if source.status == FUSING:
        source.has_stepped |= is_step and not seen.ends_silence
    elif seen.step > limit and seen.persistence > 0:
        source.has_stepped = False  # it goes on drifting
    # One or two readings are no record, and the step from a wild one must not pass for a speed.
    is_unconfirmed = part.is_robust and 0 < source.count <= 2 and _is_far(part, shift)
    source.has_stepped |= is_unconfirmed
    if _outlasts_patience(state, part, source, seen, is_run) or is_unconfirmed:
        is_outvoted = _is_outvoted(model, state, part, _disputed_axes(part, seen, report, offset))
        if part.offset_state and (is_outvoted or source.has_stepped):
            return _follow_alone(state, part, source, seen, offset)
        if not is_outvoted:
            return _follow(model, state, part, seen, shift)
        _forget_error(state, part, source, seen)
        source.status = FAULTY
    if delay > 0 and (is_run or part.is_decisive or not is_gated):
        return GATED | IMPOSSIBLE
    return GATED if is_gated or delay > 0 or source.status == FAULTY else 0


def cover_disagreements(state: State) -> None:
    """Widen a published pose to where each suspect source would have it."""
    for index in range(state.source_count):
        source = state.sources[index]
        shift = source.shift
        size = abs(shift[X]) + abs(shift[Y]) + abs(shift[Z]) + abs(shift[YAW])
        if source.status != FAULTY and size > 0:
            kalman.inflate_along(state, shift, ROWS, 1.0)


def is_live(model: ModelRecord, state: State, source: AidSource) -> bool:
    """Say whether a source has been heard lately."""
    live_time = max(model.shortest_live_time, LIVE_PERIODS * source.period)
    return bool(source.count > 0 and seconds(state) - source.heard_at < live_time)


def _agree(state: State, source: AidSource, seen: Screened, shift: Vector) -> None:
    source.status, source.doubt, source.disagreements = FUSING, 0.0, 0.0
    source.trust += min(seen.silence, LONGEST_EVIDENCE)
    source.agreed_at, source.travelled, source.blind = seconds(state), state.travelled, state.blind
    for i in range(2):
        source.place[i], source.agreed_shift[i] = state.x[i], shift[i]


def _outlasts_patience(
    state: State, part: PartRecord, source: AidSource, seen: Screened, is_run: bool
) -> bool:
    """Count a disagreement, and say whether a run of them has lasted long enough for a vote."""
    evidence = min(seen.silence, LONGEST_EVIDENCE)
    # Multipath comes and goes. A wrong heading or speed takes the robot ever further off.
    is_growing = source.test_ratio > max(source.worst, 1.0) and not source.has_stepped
    if part.has_reach and is_growing and source.refusal == 0:
        evidence *= sqrt(source.test_ratio)
    source.worst = max(source.worst if is_run else 0.0, source.test_ratio)
    source.worst = inf if seen.ends_silence else source.worst  # how this one grew is not known
    source.doubt = source.doubt + evidence if is_run else 0.0
    source.disagreements = source.disagreements + 1 if is_run else 1.0
    source.status = FAULTY if source.status == FAULTY else SUSPECT
    patience = part.patience
    if part.has_reach:  # a coarse receiver strays for longer than a fine one
        patience += min(_stray_variance(source) * STRAY_TIME, LONGEST_PATIENCE)
    if seen.ends_silence and not state.is_felt and state.blind - source.blind > seen.silence / 2:
        source.doubt = patience  # nothing has measured the motion, so nothing speaks against it
    fewest = FEWEST_DISAGREEMENTS if part.patience > 0 else 2.0
    return source.doubt >= patience + source.refusal and source.disagreements >= fewest


def _lasting_nis(
    state: State,
    part: PartRecord,
    source: AidSource,
    seen: Screened,
    report: Innovation,
    offset: Vector,
) -> float:
    """Return how unusual the fast error is, which could else hide any disagreement."""
    square = 0.0
    for i in range(seen.count):
        row = seen.rows[i]
        error = state.x[part.lasting_states[row]] if part.lasting_states[row] else 0.0
        offset[row] = report.residual[row] + error
        square += error * error
    return square / _stray_variance(source) if square > 0 else 0.0


def _stray_variance(source: AidSource) -> float:
    """Return the variance of a fast error that is still usual for this source."""
    return min(max(source.usual_slow, LEAST_STRAY), MOST_STRAY) * source.unit


def _explain(
    model: ModelRecord, part: PartRecord, seen: Screened, H: Matrix, offset: Vector, shift: Vector
) -> None:
    """Find the move of the measured states that would explain a disagreement."""
    for i in range(seen.count):
        axes, square = part.row_axes[seen.rows[i]] & model.free, 0.0
        for k in range(BODY_STATES):
            square += H[i, k] * H[i, k] * (axes >> k & 1)
        for k in range(BODY_STATES if square > 0 else 0):
            shift[k] += H[i, k] * (axes >> k & 1) * offset[seen.rows[i]] / square


def _is_steady(source: AidSource, report: Innovation) -> bool:
    """Outliers disagree with each other. A source that the filter has lost does not."""
    change, size, variance = 0.0, 0.0, 0.0
    for row in range(ROWS):
        step = report.residual[row] - source.innovation[row]
        change += step * step
        size += source.innovation[row] * source.innovation[row]
        variance += report.variance[row]
    return sqrt(change) <= TEST_SIGMAS * sqrt(variance) + DRIFT_SHARE * sqrt(size)


def _is_far(part: PartRecord, shift: Vector) -> bool:
    square = shift[X] * shift[X] + shift[Y] * shift[Y]
    return bool(part.has_reach and square > REACH_MARGIN * REACH_MARGIN)


def _refusal_time(state: State, part: PartRecord, source: AidSource, shift: Vector) -> float:
    """Return the added patience for a place that is further than the robot can have got."""
    if not _is_far(part, shift):
        return 0.0
    east = state.x[X] + shift[X] - source.place[X]
    north = state.x[Y] + shift[Y] - source.place[Y]
    reach = REACH_MARGIN + (1 + ODOMETRY_ERROR) * (state.travelled - source.travelled)
    reach += TOP_SPEED * (state.blind - source.blind)
    reach += 2 * TEST_SIGMAS * sqrt(source.stated + source.slow * source.unit)
    outage = seconds(state) - source.agreed_at - source.doubt - 2 * source.period
    excess = sqrt(east * east + north * north) - reach
    if excess < min(TOP_SPEED * max(outage, 0.0), CARRY_DISTANCE):
        return 0.0
    # The old place counts only as far as fixes have confirmed it: the first may be the wild ones.
    longest = min(LONGEST_PATIENCE, PATIENCE * (source.trust - 2))
    return min(REFUSAL_PER_METRE * excess, longest)


def _disputed_axes(part: PartRecord, seen: Screened, report: Innovation, offset: Vector) -> int:
    """Return the states of the rows that fail by themselves, or else of all."""
    axes = 0
    for i in range(seen.count):
        row = seen.rows[i]
        if offset[row] * offset[row] > TEST_SIGMAS * TEST_SIGMAS * report.variance[row]:
            axes |= part.row_axes[row]
    if not axes:
        return part.axes
    return axes


def _is_outvoted(model: ModelRecord, state: State, part: PartRecord, axes: int) -> bool:
    """Other sources of the same states side with the filter, or with this one."""
    votes, covered = 0, 0
    for index in range(state.source_count):
        other = state.sources[index]
        if index != part.source and other.axes & axes and is_live(model, state, other):
            votes += 1 if other.status == FUSING else -1
            covered |= other.axes if other.status == FUSING else 0
    return votes > 0 and not axes & ~covered


def _follow_alone(
    state: State, part: PartRecord, source: AidSource, seen: Screened, offset: Vector
) -> int:
    """Let the source's own offset take up the disagreement, and leave the robot where it is."""
    row = seen.rows[seen.count - 1]
    kalman.inflate(state, part.offset_state, offset[row] * offset[row] * TEST_SIGMAS * TEST_SIGMAS)
    _forget_disagreement(state, part, source, seen)
    return FOLLOWED | STEPPED


def _follow(
    model: ModelRecord, state: State, part: PartRecord, seen: Screened, shift: Vector
) -> int:
    """Doubt what the source measures, and all that could have led the filter so far from it."""
    source = state.sources[part.source]
    span = max(seconds(state) - source.agreed_at, PATIENCE)
    for i in range(BODY_STATES):
        first = 3 * ((i > 2) + (i > 5) + (i > 8) + (i > 11))
        square = 0.0
        for k in range(first, first + 3):
            square += shift[k] * shift[k] * ((part.axes & model.free) >> i & 1)
        kalman.inflate(state, i, square * TEST_SIGMAS * TEST_SIGMAS)
        if i < VX and not source.has_stepped:
            raise_drift(model, state, i, square / span)
        is_carried = i < ROLL and seconds(state) > state.driven_until[i]
        if is_carried and state.P[VX + i, VX + i] > 0 and model.is_vehicle:
            variance = min(square / (span * span), model.largest_variance[VX + i])
            kalman.inflate(state, VX + i, variance)
    if seen.shows_heading and not source.has_stepped:
        heading.reopen(model, state)
        if seen.silence < span / 2 and _has_wrong_length(state, source, shift):
            state.misscaled_until = seconds(state) + BLAME_TIME
    if part.level != NOWHERE:  # what it has learnt from the disagreement was not the source's
        level = state.levels[part.level]
        level.value = min(level.value, 1.0)
    _forget_disagreement(state, part, source, seen)
    source.trust = 0.0
    return FOLLOWED


def _has_wrong_length(state: State, source: AidSource, shift: Vector) -> bool:
    """Say whether the source has gone further, or less far, than any heading would explain."""
    east, north = state.x[X] - source.place[X], state.x[Y] - source.place[Y]
    reckoned = sqrt(east * east + north * north)
    east += shift[X] - source.agreed_shift[X]
    north += shift[Y] - source.agreed_shift[Y]
    seen = sqrt(east * east + north * north)
    travelled = state.travelled - source.travelled
    return seen > WRONG_LENGTH * travelled or WRONG_LENGTH * seen < reckoned


def _forget_error(state: State, part: PartRecord, source: AidSource, seen: Screened) -> None:
    for i in range(seen.count):
        if part.lasting_states[seen.rows[i]]:
            kalman.reset(state, part.lasting_states[seen.rows[i]], 0.0, source.slow * source.unit)


def _forget_disagreement(state: State, part: PartRecord, source: AidSource, seen: Screened) -> None:
    _forget_error(state, part, source, seen)
    source.refusal = 0.0
    for i in range(ROWS):
        source.shift[i] = 0.0
    source.status, source.doubt, source.disagreements = FUSING, 0.0, 0.0
    source.agreed_at = seconds(state)
