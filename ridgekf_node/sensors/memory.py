"""What the body's sensors remember besides the filter's numbers.

It is immutable and travels with the state, so a rewind takes it back too.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from ridgekf_node.arrays import Array
from ridgekf_node.geometry.rotations import IDENTITY_POSE, Pose
from ridgekf_node.kernel.layout import Record

if TYPE_CHECKING:
    from ridgekf_node.sensors.differencing import Sample
    from ridgekf_node.startup.heading import HeadingSearch

# Bits of `Memory.known`, which follow the order of the state.
HORIZONTAL, POSITION_AXES, TILT_AXES, YAW_AXIS, POSE_AXES = 0o3, 0o7, 0o30, 0o40, 0o77


class Streak(NamedTuple):
    """Rejections in a row that agree with each other."""

    since: int  # less any outage
    latest: int
    length: int
    residual: Array


class Track(NamedTuple):
    """One sensor's history."""

    routine: int = -1  # the kernel's flags for a message that needs no more attention
    outcome: str = ""  # of such a message
    rows_seen: int = 0  # laid out like the flags
    streaks: tuple[Streak | None, ...] = ()  # by part; empty while nothing is rejected
    reference: Pose | None = None  # relative mode: the frame that zeroes the first pose
    previous: Sample | None = None  # differential mode
    ranges: tuple[tuple[int, float, float, Record], ...] = ()  # stamp, range, variance, part
    first_range: int = 0  # its stamp


@dataclass(frozen=True)
class Memory:
    """Every sensor's history, and what they share."""

    tracks: tuple[Track, ...]
    started: bool = False  # the state's time is on the sensors' clock
    has_fused: bool = False
    known: int = 0  # axes that a measurement or the user has set
    leaps: int = 0  # times that the state was set rather than filtered
    origin: Pose = IDENTITY_POSE  # where relative sensors begin
    datum: tuple[float, ...] | None = None
    datum_lacks_height: bool = False  # it is a fix that had no altitude
    search: HeadingSearch | None = None  # until the heading is found
    mirror: tuple[float, ...] | None = None  # the other place that fits the first ranges

    def with_track(self, index: int, track: Track) -> Memory:
        """Return this memory with one sensor's track replaced."""
        return replace(self, tracks=(*self.tracks[:index], track, *self.tracks[index + 1 :]))


Belief = tuple[bytes, Memory]
