"""Tells a source's motion from its jumps and restarts, by its own past alone.

A step that is unlike the one before is held back until the next poses explain it. After a jump
the source moves on as it did before; after a real change of speed it does not.
Pairs are of a linear and an angular value.
"""

from __future__ import annotations

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ridgekf_node.arrays import Array, Mask
from ridgekf_node.geometry.rotations import Pose, invert
from ridgekf_node.kernel.layout import ROWS
from ridgekf_node.sensors.differencing import Sample, step_between
from ridgekf_node.sensors.faults import fault

JUMPED = fault(
    "jumped",
    "jumped or restarted, which was not taken for motion: see whether the driver restarts, "
    "and fuse {name} as an absolute pose if the jumps are loop closures that should count",
)

USUAL_ACCELERATION = np.array([4.0, 8.0])  # a harder one is believed a message later
SUDDEN_CHANGE = np.array([3.0, 6.0])  # of speed. A larger one must last for LONGEST_HOLD
FIRST_SPEED = np.array([30.0, 10.0])  # that is believed before the source's noise is known
SMALLEST_JUMP = 0.05  # m or rad
NOISE_SIGMAS = 6.0
FIRST_STEPS = 5
SCATTER_WEIGHT = 0.04
# Minus the mean product of two surprises in a row, over a step's variance, is 2 for independent
# poses and 1 for accumulated odometry.
REVERSAL_RATIO = 1.5
CRUISE_TIME = 0.5  # seconds over which the twist is smoothed
LONGEST_HOLD = 0.2  # seconds
RESTART_TIME = 0.25  # seconds between two poses, from which a restart may hide between them
RESTART_SLACK = 0.2  # m or rad

_NOTHING = np.zeros(ROWS)


class Verdict(Enum):
    """What a pose is."""

    MOVED = auto()
    HELD = auto()
    JUMPED = auto()
    RETURNED = auto()  # to the track, so those that were held were outliers


class Track(NamedTuple):
    """A source's recent motion. Axes that are not fused are zero."""

    last: Sample  # that was sound
    span: float = math.inf  # of the step that led to it, in seconds
    twist: Array = _NOTHING  # over that step
    surprise: Array = _NOTHING  # how far that step was from the twist before it
    scatter: Array = _NOTHING  # the mean square of the surprises
    noise: Array = _NOTHING  # a step's variance; below zero where manoeuvres hide it
    cruise: Array = _NOTHING
    top_speed: Array = _NOTHING[:2]
    steps: int = 0
    held: tuple[Sample, ...] = ()  # the first since `last`, and the latest


class Judgement(NamedTuple):
    """`step` leads from the track's last sound pose to this one, if the verdict allows."""

    verdict: Verdict
    track: Track
    step: Array = _NOTHING


class _Step(NamedTuple):
    seconds: float
    whole: Array
    fused: Array
    surprise: Array


def judge(
    track: Track,
    sample: Sample,
    axes: Mask,
    mount: Pose,
    is_plausible: bool = False,
    unseen: float = math.inf,
) -> Judgement:
    """Judge a later pose on the fused axes. One that is known to be plausible is not held.

    `unseen` is the time since the source's last pose, where the track has skipped some.
    """
    step = _step(track, track.last, sample, axes)
    allowed = _allowance(track, sample, step.seconds, unseen)
    fits = bool((_sizes(step.surprise) <= allowed).all())
    if track.held:
        verdict = _explanation(track, sample, step, fits, axes)
    elif not is_plausible and _has_restarted(track, sample, step, axes, mount):
        verdict = Verdict.JUMPED
    else:
        # Without an orientation, the direction of the steps was a guess.
        is_new = sample.is_oriented and not track.last.is_oriented
        verdict = Verdict.MOVED if fits or is_new else Verdict.HELD
    if is_plausible and verdict is not Verdict.RETURNED:
        verdict = Verdict.MOVED

    if verdict is Verdict.JUMPED:
        return Judgement(verdict, track._replace(last=sample, held=()))
    if verdict is Verdict.HELD and track.held:
        return Judgement(verdict, track._replace(held=(track.held[0], sample)))
    if verdict is Verdict.HELD:
        # Should the source have turned noisy, its allowance must grow.
        bound = np.repeat(allowed, 3)
        scatter, _ = _learnt(track, step._replace(surprise=step.surprise.clip(-bound, bound)))
        return Judgement(verdict, track._replace(held=(sample,), scatter=scatter))
    if not fits:
        step = step._replace(surprise=_NOTHING)
    return Judgement(verdict, _advanced(track, sample, step), step.whole)


def _explanation(track: Track, sample: Sample, step: _Step, fits: bool, axes: Mask) -> Verdict:
    """Say what the poses that are held were, given a later one."""
    first, latest = track.held[0], track.held[-1]
    odd, after = _step(track, track.last, first, axes), _step(track, first, sample, axes)
    block = int(np.argmax(_sizes(odd.surprise) / _allowance(track, first, odd.seconds)))
    size = _sizes(odd.surprise)[block]
    if fits and _sizes(step.surprise)[block] < size / 2:
        return Verdict.RETURNED
    change, lasting = size / odd.seconds, _sizes(after.surprise)[block] / after.seconds
    if lasting < change / 2:
        return Verdict.JUMPED
    if max(change, lasting) <= SUDDEN_CHANGE[block]:
        is_clear = after.seconds >= 0.9 * min(odd.seconds, LONGEST_HOLD)
        return Verdict.MOVED if is_clear else Verdict.HELD
    if after.seconds < LONGEST_HOLD:
        return Verdict.HELD
    final = _step(track, latest, sample, axes)
    drift = _sizes(final.fused - after.fused * (final.seconds / after.seconds))[block]
    is_steady = drift <= lasting * final.seconds / 2 + _noise(track)[block] / 2
    return Verdict.MOVED if is_steady else Verdict.JUMPED


def _step(track: Track, start: Sample, end: Sample, axes: Mask) -> _Step:
    seconds, whole = (end.stamp - start.stamp) * 1e-9, step_between(start, end)
    expected = track.twist * seconds
    fused = np.where(axes & np.isfinite(whole + start.variances + end.variances), whole, expected)
    return _Step(seconds, whole, fused, fused - expected)


def _sizes(vector: Array) -> Array:
    x, y, z, roll, pitch, yaw = vector.tolist()
    return np.array([math.hypot(x, y, z), math.hypot(roll, pitch, yaw)])


def _noise(track: Track) -> Array:
    return NOISE_SIGMAS * _sizes(np.sqrt(track.scatter))


def _stretch(track: Track, seconds: float) -> float:
    """A twist's noise counts for more, the further it is carried."""
    return max(1.0, (1 + seconds / track.span) / 2)


def _allowance(track: Track, sample: Sample, seconds: float, unseen: float = math.inf) -> Array:
    """Return the largest surprise that needs no explanation."""
    allowed: Array = SMALLEST_JUMP + _noise(track) * min(_stretch(track, seconds), 3.0)
    allowed += USUAL_ACCELERATION * (seconds * min(seconds, unseen) / 2)
    allowed += _sizes(track.twist) * min(max(1.2 * seconds, 0.05), 0.1)  # for errors of its stamp
    if track.steps < FIRST_STEPS:
        stated = np.where(sample.variances < 1, sample.variances, 0.0)
        allowed += FIRST_SPEED * seconds + NOISE_SIGMAS * _sizes(np.sqrt(stated))
    return allowed


def _learnt(track: Track, step: _Step) -> tuple[Array, Array]:
    """Return the scatter and the noise. Unlike a manoeuvre, noise takes each surprise back."""
    if not track.steps or step.seconds > max(3 * track.span, RESTART_TIME):
        return track.scatter, track.noise
    stretch, weight = _stretch(track, step.seconds), max(1 / track.steps, SCATTER_WEIGHT)
    square = (step.surprise / stretch) ** 2
    reversal = step.surprise * track.surprise * (-1 / stretch / REVERSAL_RATIO)
    return (
        track.scatter + weight * (square - track.scatter),
        track.noise + weight * (reversal - track.noise),
    )


def _advanced(track: Track, sample: Sample, step: _Step) -> Track:
    twist = step.fused / step.seconds
    weight = max(min(step.seconds / CRUISE_TIME, 1.0), 1 / (track.steps + 1))
    cruise = track.cruise + weight * (twist - track.cruise)
    return Track(
        sample,
        step.seconds,
        twist,
        step.surprise if track.steps else _NOTHING,
        *_learnt(track, step),
        cruise,
        np.maximum(track.top_speed, _sizes(cruise))
        if track.steps >= FIRST_STEPS
        else _sizes(cruise),
        track.steps + 1,
    )


def _has_restarted(track: Track, sample: Sample, step: _Step, axes: Mask, mount: Pose) -> bool:
    """Say whether the pose is better reached from the source's origin than from its last pose."""
    seconds = step.seconds
    if seconds < RESTART_TIME or track.steps < FIRST_STEPS:
        return False
    block = 0 if axes[:3].any() else 1
    origin = track.last._replace(pose=invert(mount), is_oriented=True)
    anew = _step(track, origin, sample, axes).fused
    slack = RESTART_SLACK + _noise(track)
    reach = 1.5 * track.top_speed[block] * seconds + slack[block]
    if _sizes(step.fused)[block] > reach:
        return bool(_sizes(anew)[block] <= reach)
    # Either could be. It restarted if it would have had to turn back, yet has come from the
    # origin just as it was moving before. Past about half a turn, steps cannot be compared.
    cruise, travel = track.cruise, _sizes(track.cruise) * seconds
    detour = _sizes(step.fused - cruise * seconds)[block]
    if block or travel[1] > 2 or detour <= 1.2 * travel[0] + slack[0] or not travel[0]:
        return False
    since = np.clip(anew[:3] @ cruise[:3] / (cruise[:3] @ cruise[:3]), 0.0, seconds)
    return bool((_sizes(anew - cruise * since) <= slack + 0.1 * _sizes(anew)).all())
