"""The search for a heading that only the robot's track can show. In the compiled subset.

An extended filter cannot start from a heading that may be half a turn wrong. But the track is
linear in the cosine and sine of that error, so during the search those two are states, the
alignment, and one filter holds every heading exactly. A grid of headings is weighed by it.
"""

from __future__ import annotations

from math import pi

from ridgekf_node.kernel import filter as kalman
from ridgekf_node.kernel import lever_arms, linalg
from ridgekf_node.kernel.constants import (
    BLAME_TIME,
    FAINT_SPEED,
    FOUND_HEADING,
    HEADINGS,
    KEPT_HEADING_ODDS,
    LARGEST_REVERSING_ODDS,
    LOST_HEADING,
    NAMING_TIME,
    TEST_SIGMAS,
    UNKNOWN_ANGLE,
)
from ridgekf_node.kernel.generated.models import reset_alignment
from ridgekf_node.kernel.layout import (
    AWAITED,
    BODY_STATES,
    FOUND,
    MAX_COLUMNS,
    SEARCHING,
    VX,
    VY,
    YAW,
    ModelRecord,
    State,
    seconds,
)
from ridgekf_node.kernel.subset import (
    Vector,
    atan2,
    cos,
    exp,
    log,
    scratch,
    sin,
    sqrt,
    zero_indices,
    zeros,
)

SPACING = 2 * pi / HEADINGS
NEGLIGIBLE = 20.0  # the logarithm of a weight's ratio to the largest
REVERSED = -0.85  # the cosine of a turn that is a half turn, to 30°
BLUR = SPACING * SPACING / 4  # the variance about each heading of the grid
# Of the weighed headings: the mean and second moments of the cosine and sine, the weight of the
# heading that the filter had, and the least squared distance of any from the alignment.
COSINE, SINE, COSINES, MIXED, SINES, KEPT, MISFIT, MOMENTS = range(8)


def prepare(model: ModelRecord, state: State) -> None:
    """Before a measurement that shows the heading, begin a search if one is due."""
    if model.alignment and state.search == AWAITED:
        _open(model, state, KEPT_HEADING_ODDS if state.has_compass else 0.0)
    elif state.search == FOUND and state.P[YAW, YAW] > LOST_HEADING and model.alignment:
        _open(model, state, 0.0)


def reopen(model: ModelRecord, state: State) -> None:
    """Doubt the heading of a filter that has lost the robot."""
    # A search that has learnt nothing, as when the robot is parked, has no heading to give up.
    is_open = state.search == SEARCHING and state.P[model.alignment, model.alignment] > 0.25
    if model.alignment and state.search != AWAITED and not is_open:
        _open(model, state, KEPT_HEADING_ODDS if state.search == FOUND else state.kept_odds)


def conclude(model: ModelRecord, state: State, is_published: bool) -> None:
    """Turn the state to the heading, once that is sure or for a copy that is published."""
    moments = zeros(MOMENTS)
    _weigh(model, state, moments)
    cosine, sine = moments[COSINE], moments[SINE]
    square = cosine * cosine + sine * sine + 1e-12
    along = (
        cosine * cosine * moments[COSINES]
        + 2 * cosine * sine * moments[MIXED]
        + sine * sine * moments[SINES]
    )
    # The mean of (1 - cos)², which is 3σ⁴/4 for one peak, and large for even a faint second one.
    spread = sqrt(abs(1 - 2 * sqrt(square) + along / square) * 4 / 3)
    # Far from the unit circle, the measured speed is wrong, which the alignment then mends.
    fits = moments[MISFIT] < TEST_SIGMAS * TEST_SIGMAS
    state.misscaled_until = state.misscaled_until if fits else seconds(state) + NAMING_TIME
    # The course of a vehicle that rolls will soon do the rest.
    is_found = spread < (LOST_HEADING / 2 if model.reversing_speed > 0 else FOUND_HEADING)
    if not (is_published or (fits and is_found)):
        return
    is_kept = state.kept_odds > 0 and moments[KEPT] > 0.5
    if fits:
        _impose(model, state, moments, BLUR * (1 - moments[KEPT] * is_kept) + 1e-9)
    _fold(model, state)
    if not is_published:
        if state.has_searched and state.kept_odds > 0 and cosine < REVERSED:
            state.misscaled_until = seconds(state) + BLAME_TIME  # the speed has changed sign
        if not state.has_searched and is_kept:
            _trust_compasses(model, state)
        state.has_free_offset |= not (is_kept or state.has_searched)
        state.search, state.has_searched = FOUND, True


def _open(model: ModelRecord, state: State, kept_odds: float) -> None:
    """The alignment is stored less (1, 0). At first it is anywhere on the unit circle."""
    if state.search == SEARCHING:
        _fold(model, state)
    kalman.bound(state, YAW, 2 * BLUR)
    kalman.reset(state, model.alignment, -1.0, 0.5)
    kalman.reset(state, model.alignment + 1, 0.0, 0.5)
    lever_arms.align(model, state)
    state.search, state.kept_odds, state.searched_from = SEARCHING, kept_odds, state.travelled


def _weigh(model: ModelRecord, state: State, moments: Vector) -> None:
    """Weigh the headings. The yaw's own error turns the track too, so it is taken out first."""
    at, costs, least, total = model.alignment, scratch(HEADINGS), 1e300, 0.0
    moments[MISFIT], own = 1e300, _misfit(state, at, 1 + state.x[at], state.x[at + 1], 1.0)
    for k in range(HEADINGS):
        cosine, sine = cos(k * SPACING), sin(k * SPACING)
        misfit = _misfit(state, at, cosine, sine, 1.0)
        moments[MISFIT] = min(moments[MISFIT], misfit - own)
        costs[k] = misfit / 2 + _course_cost(model, state, cosine, sine)
        least = min(least, costs[k])
    kept = _misfit(state, at, 1.0, 0.0, 0.0) / 2 + _course_cost(model, state, 1.0, 0.0)
    total = state.kept_odds * HEADINGS * exp(min(least - kept, NEGLIGIBLE))
    moments[COSINE] = moments[COSINES] = moments[KEPT] = total
    for k in range(HEADINGS):
        if costs[k] < least + NEGLIGIBLE:
            cosine, sine, weight = cos(k * SPACING), sin(k * SPACING), exp(least - costs[k])
            total += weight
            moments[COSINE] += weight * cosine
            moments[SINE] += weight * sine
            moments[COSINES] += weight * cosine * cosine
            moments[MIXED] += weight * cosine * sine
            moments[SINES] += weight * sine * sine
    for k in range(MISFIT):
        moments[k] /= total


def _misfit(state: State, at: int, cosine: float, sine: float, given_yaw: float) -> float:
    """Return minus twice the log-likelihood of one alignment."""
    P = state.P
    share = given_yaw / (P[YAW, YAW] + BLUR)
    a = P[at, at] - share * P[at, YAW] * P[at, YAW] + BLUR
    b = P[at, at + 1] - share * P[at, YAW] * P[at + 1, YAW]
    c = P[at + 1, at + 1] - share * P[at + 1, YAW] * P[at + 1, YAW] + BLUR
    dx, dy, determinant = cosine - 1 - state.x[at], sine - state.x[at + 1], a * c - b * b
    square: float = (c * dx * dx - 2 * b * dx * dy + a * dy * dy) / determinant
    return square + log(determinant)


def _course_cost(model: ModelRecord, state: State, cosine: float, sine: float) -> float:
    """A vehicle that rolls goes where it points, and seldom backward, fast or for long."""
    if not model.reversing_speed > 0:
        return 0.0
    vx, vy = state.x[VX], state.x[VY]
    ahead, across = cosine * vx + sine * vy, cosine * vy - sine * vx
    noise = (state.P[VX, VX] + state.P[VY, VY]) / 2
    noise += 4 * FAINT_SPEED * FAINT_SPEED * (state.kept_odds > 0)  # fixes slide that fast
    cost: float = across * across / (noise + BLUR * (vx * vx + vy * vy)) / 2
    if ahead < 0 and not state.has_searched:
        distance = (state.travelled - state.searched_from) / model.reversing_speed
        pace = ahead * ahead / (model.reversing_speed * model.reversing_speed) + distance / 10
        cost += min(pace, LARGEST_REVERSING_ODDS) * ahead * ahead / (ahead * ahead + 4 * noise)
    return cost


def _impose(model: ModelRecord, state: State, moments: Vector, blur: float) -> None:
    """Measure the alignment as each heading in turn, and merge the results by their weights."""
    n, at = state.n, model.alignment
    H = zeros(2, n)
    R = zeros(2, 2)
    HP = scratch(2, n)
    S = scratch(2, 2)
    L = scratch(2, 2)
    y = scratch(2)
    H[0, at] = H[1, at + 1] = 1.0
    for k in range(2):
        H[k, YAW] = -(1 - moments[KEPT]) * state.P[at + k, YAW] / (state.P[YAW, YAW] + BLUR)
    R[0, 0] = R[1, 1] = blur
    y[0], y[1] = moments[COSINE] - 1 - state.x[at], moments[SINE] - state.x[at + 1]
    linalg.project(state.P, H, R, HP, S)
    if not linalg.cholesky(S, L):
        return
    Kt = scratch(2, n)
    error = scratch(n)
    direction = scratch(n)
    HC = zeros(2, n)
    Ct = scratch(2, n)
    of_clone = scratch(n)
    linalg.gain(L, HP, Kt)
    kalman.clone_gain(state, H, L, HC, Ct)
    kalman.update(state, H, HP, R, L, y, error)
    kalman.inject(state, error)
    # The headings' own scatter, by its Cholesky factor.
    first = max(moments[COSINES] - moments[COSINE] * moments[COSINE], 1e-12)
    slope = (moments[MIXED] - moments[COSINE] * moments[SINE]) / first
    second = max(moments[SINES] - moments[SINE] * moments[SINE] - slope * slope * first, 0.0)
    for i in range(n):
        direction[i] = Kt[0, i] + slope * Kt[1, i]
        of_clone[i] = Ct[0, i] + slope * Ct[1, i]
    kalman.inflate_along(state, direction, n, first)
    kalman.inflate_clone(state, direction, of_clone, first)
    for i in range(n):
        direction[i], of_clone[i] = Kt[1, i], Ct[1, i]
    kalman.inflate_along(state, direction, n, second)
    kalman.inflate_clone(state, direction, of_clone, second)


def _fold(model: ModelRecord, state: State) -> None:
    """Move the alignment's angle into the heading, and the compasses' offsets back by as much."""
    at = model.alignment
    cosine, sine = 1 + state.x[at], state.x[at + 1]
    square = max(cosine * cosine + sine * sine, 1e-12)
    angle = atan2(sine, cosine)
    spread = state.P[at, at] + state.P[at + 1, at + 1]
    length = sqrt(max(square, min(spread, 1.0)))  # a short one is unsure, and no steeper for that
    error = zeros(state.n)
    columns = zero_indices(MAX_COLUMNS)
    D = zeros(BODY_STATES, BODY_STATES + 2)
    for k in range(BODY_STATES + 2):
        columns[k] = k if k < BODY_STATES else at + k - BODY_STATES
    for i in range(BODY_STATES, state.n):
        if model.is_heading_offset[i]:
            kalman.add_share(state, i, at, sin(angle) / length)
            kalman.add_share(state, i, at + 1, -cos(angle) / length)
            state.x[i] -= angle
    lever_arms.turn_back(model, state, angle)
    reset_alignment(state, angle, length, not model.turns_travel, D, error)
    kalman.propagate(state, D, columns)
    error[YAW] = angle
    kalman.inject(state, error)
    unsure = min(spread / (square + spread), 1.0)
    kalman.inflate(state, YAW, UNKNOWN_ANGLE * unsure * unsure)
    kalman.bound(state, YAW, UNKNOWN_ANGLE)
    kalman.reset(state, at, 0.0, 0.0)
    kalman.reset(state, at + 1, 0.0, 0.0)


def _trust_compasses(model: ModelRecord, state: State) -> None:
    """A yaw that is from north does not drift, and a state without variance gains none."""
    for i in range(BODY_STATES, state.n):
        if model.is_heading_drift[i]:
            kalman.reset(state, i, state.x[i], 0.0)
