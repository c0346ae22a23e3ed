"""A source's lasting errors: a fast and a slow Gauss–Markov process. In the compiled subset.

The fast one's variance is a noise level times the source's unit. The slow one cannot be told from
the position, so its variance follows from the fast one's.
"""

from __future__ import annotations

from ridgekf_node.kernel import filter as kalman
from ridgekf_node.kernel.constants import (
    FIRST_FIXES,
    FOUND_HEADING,
    NEW_REGIME,
    SLOW_SHARE,
    SLOW_TIMES,
    SMALLEST_CHANGE,
    UNSTATED_TOTAL,
)
from ridgekf_node.kernel.layout import (
    DEFAULTED,
    FUSING,
    LINEAR_ROWS,
    NOWHERE,
    ROWS,
    SUSPECT,
    YAW,
    AidSource,
    PartRecord,
    Screened,
    State,
    seconds,
)
from ridgekf_node.kernel.subset import atan2, cos, exp, sin, sqrt, zeros

FAST, SLOW = 0, ROWS  # where each begins in a part's `lasting_states`


def is_own_error(state: State, part: PartRecord, source: AidSource) -> bool:
    """Say whether a disagreement is likelier the source's own than the prediction's.

    A prediction never errs by a step, and what a measured speed or turn carries errs slowly.
    """
    is_carried = part.axes & LINEAR_ROWS != 0 and seconds(state) < state.driven_until[0]
    is_carried |= part.axes >> YAW & 1 != 0 and seconds(state) < state.gyro_until
    is_carried |= part.offset_state != 0 and state.is_felt
    is_step = source.status != FUSING and source.has_stepped
    return bool(is_step or (part.level != NOWHERE and is_carried))


def advance(state: State, part: PartRecord, source: AidSource, seen: Screened) -> None:
    """Bring a source's lasting errors up to this reading."""
    level = state.levels[part.level]
    _resize(state, part, source, seen)
    if part.least_total > 0 and level.value > source.largest > 0:
        _doubt_first_fixes(state, part, level.value / source.largest - 1, level.age)
    source.largest = max(source.largest, level.value)
    if part.lasting_states[YAW]:  # a compass's error may go round
        angle = state.x[part.lasting_states[YAW]]
        state.x[part.lasting_states[YAW]] = atan2(sin(angle), cos(angle))

    variance = level.value * source.unit
    if source.status == SUSPECT and is_own_error(state, part, source):
        # An error far beyond its usual size is not known to fade as a usual one does.
        variance = max(variance, _largest_square(state, part, seen))
    age = max(seconds(state) - source.aged_at, 0.0) / part.lasting_time
    fast, slow = exp(-age), exp(-age / SLOW_TIMES)
    _decay(state, part, seen, FAST, fast, variance * (1 - fast * fast))
    _decay(state, part, seen, SLOW, slow, source.slow * source.unit * (1 - slow * slow))
    for i in range(seen.count):
        at = part.lasting_states[seen.rows[i]]
        state.injected[at] += level.value * source.unit * (1 - fast * fast)
    source.aged_at = seconds(state)


def _resize(state: State, part: PartRecord, source: AidSource, seen: Screened) -> None:
    """Take up a new stated variance, and a new size of the slow error."""
    stated = 0.0
    for i in range(seen.count):
        stated += seen.R[i, i] / seen.count
    unit = part.lasting_variance if part.lasting_variance > 0 else stated + part.least_variance
    last: int = part.lasting_states[seen.rows[seen.count - 1]]
    unit /= 1 + state.noise_penalty[last] * unit
    size = _slow_size(state, part, source, seen)
    if not source.unit / NEW_REGIME < unit < source.unit * NEW_REGIME:
        kept = min(1.0, unit / source.unit) if source.unit > 0 else 0.0
        fresh = unit - kept * kept * source.unit
        _decay(state, part, seen, FAST, kept, state.levels[part.level].value * fresh)
        _decay(state, part, seen, SLOW, kept, size * fresh)
        source.slow = size
    elif abs(size - source.slow) > SMALLEST_CHANGE * size:
        _change_slow_prior(state, part, seen, source.slow * unit, size * unit)
        source.slow = size
    source.unit = unit


def _slow_size(state: State, part: PartRecord, source: AidSource, seen: Screened) -> float:
    """Return the slow error's variance, in the source's unit."""
    fast = state.levels[part.level].usual
    white = source.white[seen.rows[0]] if source.count else part.first_share
    # Errors that are mostly white have little that is slow.
    size: float = SLOW_SHARE * fast / sqrt(1 + fast) * fast / (fast + white)
    # What the white and fast errors leave of the stated variance must be slow.
    total = part.least_total * (UNSTATED_TOTAL if seen.flags & DEFAULTED else 1.0)
    rest: float = total - white - fast
    return max(size, rest)


def _largest_square(state: State, part: PartRecord, seen: Screened) -> float:
    square = 0.0
    for i in range(seen.count):
        at = part.lasting_states[seen.rows[i]]
        if at:
            square = max(square, state.x[at] * state.x[at])
    return square


def _decay(
    state: State, part: PartRecord, seen: Screened, first: int, factor: float, variance: float
) -> None:
    for i in range(seen.count):
        at = part.lasting_states[first + seen.rows[i]]
        if at:
            kalman.decay(state, at, factor, variance)


def _doubt_first_fixes(state: State, part: PartRecord, growth: float, age: float) -> None:
    """Errors that soon prove larger were so from the start, so those fixes were over-believed."""
    share = growth * exp(-age / (FIRST_FIXES * part.lasting_time))
    gave_heading = part.shows_heading and state.P[YAW, YAW] < FOUND_HEADING
    for i in range(YAW + 1):
        if part.axes >> i & 1 or (i == YAW and gave_heading):
            kalman.inflate(state, i, state.P[i, i] * share)


def _change_slow_prior(
    state: State, part: PartRecord, seen: Screened, old: float, new: float
) -> None:
    """Give the slow error the prior that it would have had, had its size been known."""
    error = zeros(state.n)
    for i in range(seen.count):
        at = part.lasting_states[SLOW + seen.rows[i]]
        if at and new < old:
            information = (old / new - 1) / max(old, state.P[at, at])
            kalman.pull(state, at, information / (1 + information * state.P[at, at]), error)
        elif at:  # the fixes have shown only its sum with the position
            split = zeros(state.n)
            split[at], split[seen.rows[i]] = 1.0, -1.0
            kalman.inflate_along(state, split, state.n, new - old)
    kalman.inject(state, error)
