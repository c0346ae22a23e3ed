"""A value that does not change while the robot moves is no reading. In the compiled subset."""

from __future__ import annotations

from ridgekf_node.kernel.arbitration import is_live
from ridgekf_node.kernel.constants import (
    BURST_TIME,
    FAINT_SPEED,
    FEWEST_REMEMBERED,
    FROZEN_MOTION,
    NAMING_TIME,
    REST_TIME,
    RESTING_SPEED,
    TEST_SIGMAS,
)
from ridgekf_node.kernel.layout import (
    ALL_ROWS,
    DEFAULTED,
    FAULTY,
    FROZEN,
    LINEAR_ROWS,
    NOWHERE,
    REPEATED,
    ROWS,
    STUCK,
    VX,
    AidSource,
    ModelRecord,
    PartRecord,
    Screened,
    State,
    seconds,
)
from ridgekf_node.kernel.subset import Vector, sqrt, zero_indices

SAME_PLACE = 1e-4  # m: one latitude and longitude at two heights are not quite one local point


def leave_out_repeats(
    model: ModelRecord, state: State, part: PartRecord, values: Vector, seen: Screened
) -> None:
    """Drop a position or an orientation that repeats while another source measures its rate."""
    source, now = state.sources[part.source], seconds(state)
    dropped = ALL_ROWS if seen.is_beside_frozen and _repeats(source, seen) else 0
    for block in range(2):
        if not seen.flags & part.watched_rows & LINEAR_ROWS << 3 * block:
            continue
        if _is_new(source, block, values, part.watched_at[block]):
            source.missed[block], source.changed_at[block] = 0.0, now
            continue
        speed = _measured_speed(model, state, part, block)
        source.missed[block] += speed * min(now - source.watched_at, NAMING_TIME)
        allowed = FROZEN_MOTION + 3 * min(sqrt(seen.R[0, 0]), 3.0) * (block == 0)
        is_frozen = now - source.changed_at[block] > NAMING_TIME and source.missed[block] > allowed
        if source.missed[block] > allowed or speed > 0:
            dropped |= LINEAR_ROWS << 3 * block
            seen.flags |= FROZEN << block if is_frozen else REPEATED
            source.status = FAULTY if is_frozen else source.status
    source.watched_at = now
    if dropped:
        _drop_rows(seen, dropped)


def lost_noise(state: State, part: PartRecord, source: AidSource, seen: Screened) -> int:
    """Return REPEATED, and soon STUCK, for a noisy source that repeats itself or drops to zero.

    A source that repeats now and then, or eases into a true zero, never counts as noisy.
    """
    if part.watched_rows or seen.is_beside_frozen or not seen.count:
        return 0  # a pose may well stand still: see `leave_out_repeats`
    checksum = 0.0
    for i in range(seen.count):
        checksum += seen.z[seen.rows[i]] / (1 + seen.rows[i] / ROWS)
    trend, now = checksum - source.checksum, seconds(state)
    is_zero = abs(checksum) < RESTING_SPEED
    is_cut_off = abs(trend) > FAINT_SPEED and not part.may_stop_dead and now > state.rest_until
    if source.reversals >= FEWEST_REMEMBERED and (is_cut_off if is_zero else trend == 0):
        source.trend, lasted = 0.0, now - source.changed_at[0]
        if lasted < NAMING_TIME:
            return REPEATED * (is_zero or lasted > BURST_TIME)
        source.status = FAULTY
        return STUCK
    turn = trend * source.trend
    source.reversals = source.reversals + (turn < 0) if turn != 0 else 0.0
    source.checksum, source.trend, source.changed_at[0] = checksum, trend, now
    return 0


def _is_new(source: AidSource, block: int, values: Vector, at: int) -> bool:
    change = 0.0
    for i in range(2 + block):
        change += abs(values[at + i] - source.marks[block, i])
    if source.count and change <= SAME_PLACE * (block == 0):
        return False
    for i in range(2 + block):
        source.marks[block, i] = values[at + i]
    return True


def _repeats(source: AidSource, seen: Screened) -> bool:
    """Say whether a reading that used to change is the same as the last."""
    repeats = source.has_varied
    for i in range(seen.count):
        repeats = repeats and seen.z[seen.rows[i]] == source.reading[seen.rows[i]]
    return repeats


def is_unfilled(
    state: State, part: PartRecord, source: AidSource, values: Vector, seen: Screened
) -> bool:
    """Say whether a motion has never been anything but zero, although the robot is seen to move."""
    size = 0.0
    for i in range(0 if source.has_spoken else seen.count):
        size += seen.z[seen.rows[i]] * seen.z[seen.rows[i]]
    source.has_spoken |= size > part.least_size * part.least_size
    if source.has_spoken or not (part.is_driving or part.track_at != NOWHERE):
        return False
    if part.track_at == NOWHERE:
        is_moving = seconds(state) - state.moved_at < REST_TIME and not part.is_odometry
        is_doubted = is_moving and seen.flags & DEFAULTED != 0 and not part.is_unaided
        return bool(part.least_size > 0 or is_doubted)
    # An odometry's own pose shows that it moves.
    east, north = values[part.track_at], values[part.track_at + 1]
    if not source.count:
        source.marks[0, 0], source.marks[0, 1] = east, north
    distance = abs(east - source.marks[0, 0]) + abs(north - source.marks[0, 1])
    source.status = FAULTY if distance > FROZEN_MOTION / 10 else source.status
    return bool(distance > FROZEN_MOTION / 10)


def _measured_speed(model: ModelRecord, state: State, part: PartRecord, block: int) -> float:
    """Return how fast a position or an attitude changes, if a sensor shows that beyond doubt."""
    square, variance, measured = 0.0, 0.0, 0
    for index in range(state.source_count):
        if index != part.source and is_live(model, state, state.sources[index]):
            measured |= state.sources[index].axes >> VX
    for axis in range(3 * block, 3 * block + 3):
        if (part.watched_rows & measured) >> axis & 1:
            square += state.x[VX + axis] * state.x[VX + axis]
            variance += min(state.P[VX + axis, VX + axis], FAINT_SPEED * FAINT_SPEED / TEST_SIGMAS)
    slowest = FAINT_SPEED / 2 if block else FAINT_SPEED / 5
    return sqrt(square) if square > max(slowest * slowest, variance) else 0.0


def _drop_rows(seen: Screened, dropped: int) -> None:
    places, count = zero_indices(ROWS), 0
    for i in range(seen.count):
        if not dropped >> seen.rows[i] & 1:
            places[count], seen.rows[count] = i, seen.rows[i]
            count += 1
    for i in range(count):
        for j in range(count):
            seen.R[i, j] = seen.R[places[i], places[j]]
    seen.count = count
    seen.flags &= ~dropped
