"""Whether two topics are of one sensor, and whether they are of one robot."""

from __future__ import annotations

import re
from collections import Counter
from itertools import combinations, takewhile

import numpy as np

from ridgekf_node.geometry.rotations import IDENTITY_POSE
from ridgekf_node.inspection.survey import motion
from ridgekf_node.inspection.survey.bag import Stream
from ridgekf_node.inspection.survey.signals import agreement

BASE_NAME = re.compile(r"(^|/)base(_link|_footprint)?$")
LEAST_REPEATED, FEWEST_REPEATED = 0.2, 10  # share and number of readings, which chance never gives
LARGEST_MISFIT = 0.3


def is_same_sensor(first: Stream, second: Stream) -> bool:
    """Judge by readings that are equal on any axes. Two IMUs do not share a frame either."""
    if first.kind.is_inertial and second.kind.is_inertial:
        if first.sensor_frame == second.sensor_frame:
            return True
        parts = motion.RATES, motion.FORCE
    elif first.kind.has_twist and second.kind.has_twist:
        parts = motion.VELOCITY, motion.RATES
    else:
        return False
    own, other = (_sizes(stream, parts) for stream in (first, second))
    return len(own & other) > max(LEAST_REPEATED * min(len(own), len(other)), FEWEST_REPEATED)


def _sizes(stream: Stream, parts: tuple[range, ...]) -> set[tuple[float, ...]]:
    """They are rounded, as a copy may have passed through 32 bits."""
    rows = np.array([np.frombuffer(values) for values in stream.opening])
    with np.errstate(all="ignore"):
        sizes = [np.linalg.norm(rows[:, stream.columns(part)], axis=1).round(5) for part in parts]
    return set(zip(*sizes, strict=True))


def other_robots(streams: list[Stream]) -> dict[Stream, str]:
    """Return the streams of all robots but the one with the most, each with the reason."""
    spaces: set[str] = set()
    twists = [stream for stream in streams if stream.kind.has_twist]
    unnumbered = Counter(map(_unnumbered, twists))
    for first, second in combinations(twists, 2):
        names = first.topic.split("/"), second.topic.split("/")
        endings = zip(*map(reversed, names), strict=False)
        shared = len([*takewhile(lambda words: words[0] == words[1], endings)])
        pair = ["/".join(name[: len(name) - shared]) + "/" for name in names]
        is_fleet = _unnumbered(first) == _unnumbered(second) and unnumbered[_unnumbered(first)] > 2
        if shared and "/" not in pair and (is_fleet or _are_apart(first, second, pair)):
            spaces.update(pair)
    members = {space: [s for s in streams if s.topic.startswith(space)] for space in sorted(spaces)}
    own = max(members, key=lambda space: len(members[space]), default="")
    why = f"it is of another robot than those in {own}, and needs a node of its own"
    return {s: why for others in members.values() for s in others if s not in members[own]}


def _unnumbered(stream: Stream) -> str:
    return re.sub(r"\d+", "", stream.topic)


def _are_apart(first: Stream, second: Stream, spaces: list[str]) -> bool:
    """Two robots have bases of their own, or are numbered, or neither turn nor travel alike."""
    frames = first.sensor_frame, second.sensor_frame
    if all(BASE_NAME.search(frame) for frame in frames):
        prefixes = {frame.rpartition("/")[0] for frame in frames} - {""}
        if len(prefixes) > 1 or _unnumbered(first) == _unnumbered(second):
            return True
    elif (
        len({f.replace(space.strip("/"), "") for f, space in zip(frames, spaces, strict=True)}) > 1
    ):
        return False  # robots of one make name their frames alike
    turns = [motion.turning(stream, np.eye(3)[2]) for stream in (first, second)]
    ways = [motion.odometer(stream, IDENTITY_POSE) for stream in (first, second)]
    fit = agreement(turns[0], turns[1]) if all(t.values.any() for t in turns) else None
    fit = fit or agreement(ways[0], ways[1])
    return fit is not None and fit.misfit > LARGEST_MISFIT
