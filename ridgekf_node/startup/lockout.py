"""Tells a locked-out filter from a burst of outliers.

A filter that has lost the robot rejects measurements that agree with each other, for as long as
it stays lost. Outliers disagree with each other, or soon stop.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.kernel.layout import GATED, MAX_PARTS, State, part_flags, was_fused

LOCKOUT_SECONDS = 4.0
LOCKOUT_MESSAGES = 4
LONGEST_STEP = 1_500_000_000  # ns that one rejection counts for: a silence is no evidence
AGREEMENT_SIGMAS = 5.0
# The residual may also change by this share of itself, as a wrong heading or speed makes it do.
AGREEMENT_DRIFT = 0.35


class Streak(NamedTuple):
    """Rejections in a row that agree with each other."""

    since: int  # less any outage
    latest: int
    length: int
    residual: Array


def updated(
    streaks: tuple[Streak | None, ...], stamp: int, state: bytes, flags: int
) -> list[Streak | None]:
    """Return each part's streak after a step that gave this state and these flags."""
    found = list(streaks) or [None] * MAX_PARTS
    for index in range(MAX_PARTS):
        if was_fused(part_flags(flags, index)):
            found[index] = None
        elif part_flags(flags, index) & GATED:
            report = State.read(state).innovations[index]
            found[index] = extended(found[index], stamp, report.residual.copy(), report.variance)
    return found


def extended(streak: Streak | None, stamp: int, residual: Array, variance: Array) -> Streak:
    """Return the streak after one more rejection; it starts again if this one disagrees."""
    if streak:
        allowed = AGREEMENT_SIGMAS * np.sqrt(variance.sum())
        allowed += AGREEMENT_DRIFT * np.linalg.norm(streak.residual)
        if np.linalg.norm(residual - streak.residual) <= allowed:
            outage = max(stamp - streak.latest - LONGEST_STEP, 0)
            return Streak(streak.since + outage, stamp, streak.length + 1, residual)
    return Streak(stamp, stamp, 1, residual)


def is_lockout(streak: Streak | None, stamp: int) -> bool:
    """Say whether the rejections have agreed for long enough to be believed."""
    if streak is None:
        return False
    return streak.length >= LOCKOUT_MESSAGES and stamp - streak.since >= LOCKOUT_SECONDS * 1e9
