"""Makes long recordings fit on a page: few points that keep the peaks, and a readable time."""

from __future__ import annotations

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.evaluation.replay.track import Stamps
from ridgekf_node.messages import NANOSECONDS

# A gap in the estimates is a jump of the clock if it is longer than both of these.
JUMP_SECONDS = 60.0
JUMP_PERIODS = 100


def thinned(points: Array, most: int) -> Array:
    """Return at most `most` of the points (k, 2), in order, for `most` of at least 7.

    Each stretch keeps its extremes in both coordinates, and one break (a NaN) if it has any.
    """
    if len(points) <= most:
        return points
    size = -(-len(points) // ((most - 2) // 5))
    padded = np.pad(points, ((0, -len(points) % size), (0, 0)), "edge").reshape(-1, size, 2)
    is_break = np.isnan(padded).any(axis=2, keepdims=True)
    chosen = np.hstack(
        [
            np.where(is_break, np.inf, padded).argmin(axis=1),
            np.where(is_break, -np.inf, padded).argmax(axis=1),
            is_break.argmax(axis=1),
        ]
    )
    chosen += size * np.arange(len(padded))[:, None]
    kept: Array = points[
        np.unique(np.append(chosen, [0, len(points) - 1]).clip(0, len(points) - 1))
    ]
    return kept


def breaks_in(stamps: Stamps) -> Stamps:
    """Return the indices before which a line must break: the clock went back, or data is absent."""
    steps = np.diff(stamps)
    longest = max(NANOSECONDS, 10 * np.median(steps)) if len(steps) else 0
    return np.flatnonzero((steps < 0) | (steps > longest)) + 1


class TimeAxis:
    """Seconds since the earliest estimate. Laps of a looped bag overlap; jumps ahead are closed."""

    def __init__(self, stamps: Stamps) -> None:
        ordered = np.unique(stamps)
        self._origin = int(ordered[0])
        steps = np.diff(ordered) / NANOSECONDS
        period = float(np.median(steps)) if len(steps) else 0.0
        is_jump = steps > max(JUMP_SECONDS, JUMP_PERIODS * period)
        self._middles = (ordered[:-1] + np.diff(ordered) // 2)[is_jump]
        self._skipped = np.append(0.0, np.cumsum(steps[is_jump] - 1.0))
        self.jumps = int(is_jump.sum())
        self.laps = int((np.diff(stamps) < 0).sum()) + 1
        self.length = float(self.seconds(ordered[-1:])[0])

    def seconds(self, stamps: Stamps) -> Array:
        """Return the places of stamps on the axis."""
        skipped = self._skipped[np.searchsorted(self._middles, stamps)]
        seconds: Array = (stamps - self._origin) / NANOSECONDS - skipped
        return seconds

    @property
    def remark(self) -> str:
        """What a reader must know about the axis."""
        text = "Time is in seconds from the first estimate."
        if self.laps > 1:
            text += f" The clock went back, so {self.laps} laps are drawn over each other."
        if self.jumps:
            text += " Where the clock jumped ahead, the gap is drawn as one second."
        return text
