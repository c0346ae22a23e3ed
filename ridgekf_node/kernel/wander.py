"""Errors of a position that last, as those of GNSS do. In the compiled subset.

The error is white noise plus a fast and a slow Gauss–Markov state. Each variance is a multiple of
the stated one. The multiples follow the innovations, within bounds: their size shows how much error
there is, and their correlation from fix to fix shows how much of it is wander.
"""

from __future__ import annotations

from ridgekf_node.kernel import linalg
from ridgekf_node.kernel.layout import (
    DEFAULTED,
    ROLL,
    VX,
    VZ,
    YAW,
    Innovation,
    PartRecord,
    Screened,
    State,
    Wander,
    seconds,
)
from ridgekf_node.kernel.penalty import pull_to_zero
from ridgekf_node.kernel.subset import exp, log, sqrt, zero_indices, zeros

# Multiples of the stated variance: at the start, and their bounds.
FIRST_WHITE, LEAST_WHITE = 0.25, 0.0225
FIRST_FAST, FIRST_FAST_UNSTATED = 2.25, 1.0
LEAST_FAST, LEAST_FAST_UNSTATED = 0.09, 0.018
LEAST_TOTAL, LEAST_TOTAL_UNSTATED = 0.64, 0.07
MOST = 100.0
SLOW_PER_FAST, SLOW_TIMES = 2.25, 40.0  # the slow error's variance and time, against the fast one's
# A fast error beyond this multiple is multipath, of which less lasts.
MULTIPATH_FROM, SLOW_PER_MULTIPATH = 9.0, 0.75
NEW_REGIME = 4.0  # a stated variance that changes by this factor, as from RTK fix to float
STUDENT_DEGREES = 4.0
OUTLIER_SHARE = 0.3  # of an outlier's excess, that is taken to last
LARGEST_NIS = 10.0  # for each row, that the adaptation counts
ADAPTATION_RATE, SLOW_ADAPTATION_RATE = 0.1, 1 / 300  # per second
DRIFT_SECONDS, LARGEST_DOUBT = 3.0, 4.0  # the second in (m/s)²
TILT_PER_VELOCITY = 1 / (9.8 * DRIFT_SECONDS) ** 2
LARGEST_HEADING_VARIANCE = 0.1
SHRINKING_SECONDS = 45.0
# Fixes that stay this many deviations away for so long show that the filter has lost the robot.
LOST_SIGMAS, LOST_SECONDS = 5.0, 5.0
# A fix that states less is a carrier-phase one. It is as good as it says, or plainly wrong, so
# where it disagrees a little it is the prediction that errs.
PRECISE = 0.15**2
BASE_STATION = 0.02**2  # m², of errors that a carrier-phase fix leaves out of what it states
PRECISE_WANDER, PRECISE_LOST_SECONDS, PLAINLY_WRONG_NIS = 0.1, 1.5, 100.0


def age(state: State, part: PartRecord, wander: Wander, seen: Screened) -> None:
    """Bring the error states up to this fix, and make R its white part."""
    stated, now = 0.0, seconds(state)
    for i in range(seen.count):
        stated += seen.R[i, i] / seen.count
    first = FIRST_FAST_UNSTATED if seen.flags & DEFAULTED else FIRST_FAST
    kept = 1.0
    if not wander.count:
        wander.white = wander.usual_white = FIRST_WHITE
        kept = 0.0
    elif not 1 / NEW_REGIME < stated / wander.stated < NEW_REGIME:
        kept = min(1.0, stated / wander.stated)
    if kept < 1 or stated > NEW_REGIME * wander.stated:
        wander.fast, wander.usual_fast = max(wander.fast, first), max(wander.usual_fast, first)
        wander.slow = max(wander.slow, SLOW_PER_FAST * first)
        if stated < PRECISE:
            wander.white, wander.fast = 1.0, PRECISE_WANDER
            wander.slow = min(PRECISE_WANDER + BASE_STATION / stated, SLOW_PER_FAST * first)
        fresh = stated - kept * kept * wander.stated
        _decay(state, part, seen, 0, kept, wander.fast * fresh)
        _decay(state, part, seen, 3, kept, wander.slow * fresh)
    wander.period = now - wander.fixed_at if wander.count else 0.0
    fast = exp(-wander.period / part.wander_time)
    slow = exp(-wander.period / (SLOW_TIMES * part.wander_time))
    _decay(state, part, seen, 0, fast, wander.fast * stated * (1 - fast * fast))
    _decay(state, part, seen, 3, slow, wander.slow * stated * (1 - slow * slow))
    wander.stated, wander.fixed_at = stated, now
    for i in range(seen.count):
        for j in range(seen.count):
            seen.R[i, j] *= wander.white


def allow_for_outlier(
    state: State, part: PartRecord, wander: Wander, seen: Screened, report: Innovation
) -> bool:
    """Put Student's excess variance into the fast error, as multipath comes in runs."""
    m = seen.count
    excess, spread = (STUDENT_DEGREES + report.nis) / (STUDENT_DEGREES + m) - 1, 0.0
    for i in range(m):
        spread += report.variance[seen.rows[i]] / m
    is_believed = wander.stated < PRECISE and report.nis < PLAINLY_WRONG_NIS * m
    # Soon after the start, it may as well be the first fixes that were wrong.
    youth = exp(-2 * wander.count * wander.period / part.wander_time)
    for i in range(m if excess > 0 else 0):
        at = seen.rows[i] if is_believed else part.wander_states[seen.rows[i]]
        state.P[at, at] += OUTLIER_SHARE * excess * spread
        if not is_believed:
            _shift(state, seen.rows[i], at, youth * OUTLIER_SHARE * excess * spread)
    if excess > 0 and part.doubts_motion and m > 1:
        _doubt_motion(state, OUTLIER_SHARE * excess * spread)
    return excess > 0


def _doubt_motion(state: State, square: float) -> None:
    """Allow for the errors of velocity and tilt that would have led to this one of position."""
    velocity = min(square / (DRIFT_SECONDS * DRIFT_SECONDS), LARGEST_DOUBT)
    for i in range(VX, VZ + 1):
        state.P[i, i] += velocity if state.P[i, i] > 0 else 0.0
    for i in range(ROLL, YAW):
        state.P[i, i] += velocity * TILT_PER_VELOCITY if state.P[i, i] > 0 else 0.0


def adapt(
    state: State, part: PartRecord, wander: Wander, seen: Screened, report: Innovation
) -> None:
    """Learn the multiples from one fix's innovation."""
    wander.count += 1
    if part.wander_adapts and wander.count > 1 and wander.stated >= PRECISE:
        _learn(state, part, wander, seen, report)
    _recover(state, part, wander, seen)


def _learn(
    state: State, part: PartRecord, wander: Wander, seen: Screened, report: Innovation
) -> None:
    m, span, correlation, spread = seen.count, min(wander.period, 1.0), 0.0, 0.0
    nis = min(report.nis, LARGEST_NIS * m)
    for i in range(m if nis > 0 else 0):
        row = seen.rows[i]
        error = report.residual[row] * sqrt(nis / report.nis / report.variance[row])
        correlation += error * wander.last[row] / m
        wander.last[row] = error
        spread += report.variance[row] / m
    rate, surplus = max(ADAPTATION_RATE * span, 1 / (wander.count + 1)), nis / m - 1
    # Where the prediction is far less sure than the fix, the innovation says little of the fix.
    own = wander.white + wander.fast * min(2 * wander.period / part.wander_time, 1.0)
    rate *= min(2 * own * wander.stated / spread, 1.0) * m / 2 if spread > 0 else 0.0
    is_unstated = bool(seen.flags & DEFAULTED)
    least = LEAST_FAST_UNSTATED if is_unstated else LEAST_FAST
    wander.white = _stepped(wander.white, rate * (surplus - 3 * correlation), LEAST_WHITE)
    wander.fast = _stepped(wander.fast, rate * (surplus + 10 * correlation), least)

    weight = min(1.0, max(SLOW_ADAPTATION_RATE * span, 3 / (wander.count + 2)))
    if wander.fast < wander.usual_fast:  # a slow error takes time to show
        weight = min(weight, span / SHRINKING_SECONDS)
    wander.usual_fast *= exp(weight * log(wander.fast / wander.usual_fast))
    wander.usual_white *= exp(weight * log(wander.white / wander.usual_white))
    total = LEAST_TOTAL_UNSTATED if is_unstated else LEAST_TOTAL
    multipath = max(wander.usual_fast - MULTIPATH_FROM, 0.0)
    slow = SLOW_PER_FAST * (wander.usual_fast - multipath) + SLOW_PER_MULTIPATH * multipath
    slow = max(slow, total - wander.usual_white)
    if not 1 / 1.02 < slow / wander.slow < 1.02:
        _change_prior(state, part, seen, wander.slow * wander.stated, slow * wander.stated)
        wander.slow = slow


def _stepped(multiple: float, step: float, least: float) -> float:
    return min(max(multiple * exp(step), least), MOST)


def _decay(
    state: State, part: PartRecord, seen: Screened, first: int, factor: float, variance: float
) -> None:
    for i in range(seen.count):
        at = part.wander_states[first + seen.rows[i]]
        if factor < 1:
            state.x[at] *= factor
            linalg.scale_state(state.P, at, factor)
        state.P[at, at] += variance


def _shift(state: State, axis: int, at: int, variance: float) -> None:
    """Doubt how a sum that is known splits between the position and an error."""
    P = state.P
    P[axis, axis] += variance
    P[at, at] += variance
    P[axis, at] = P[at, axis] = P[axis, at] - variance


def _change_prior(state: State, part: PartRecord, seen: Screened, old: float, new: float) -> None:
    """Make the slow error's prior what it would have been, had its size been known."""
    states = zero_indices(3)
    penalty = zeros(3)
    for i in range(seen.count):
        states[i] = part.wander_states[3 + seen.rows[i]]
        penalty[i] = (old - new) / new / max(old, state.P[states[i], states[i]])
        if new > old:
            _shift(state, seen.rows[i], states[i], new - old)
    if new > old and seen.count > 1 and state.P[YAW, YAW] < LARGEST_HEADING_VARIANCE:
        state.P[YAW, YAW] *= new / old  # what these fixes said of it was believed too much as well
    if new < old:
        pull_to_zero(state, states, seen.count, penalty)


def _recover(state: State, part: PartRecord, wander: Wander, seen: Screened) -> None:
    """Hand an error that no receiver keeps up to the position, and keep all the rest."""
    square = 0.0
    for i in range(seen.count):
        error = state.x[part.wander_states[seen.rows[i]]]
        square += error * error
    if square < LOST_SIGMAS * LOST_SIGMAS * max(wander.fast, 1.0) * wander.stated:
        wander.lost_for = 0.0
        return
    wander.lost_for += min(wander.period, 1.5)
    patience = PRECISE_LOST_SECONDS if wander.stated < PRECISE else LOST_SECONDS
    for i in range(seen.count if wander.lost_for >= patience else 0):
        axis, at = seen.rows[i], part.wander_states[seen.rows[i]]
        state.x[axis] += state.x[at]
        state.x[at] = 0.0
        linalg.scale_state(state.P, at, 0.0)
        _shift(state, axis, at, wander.fast * wander.stated)
        state.P[axis, axis] += square
