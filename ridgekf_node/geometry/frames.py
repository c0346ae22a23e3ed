"""A small frame tree, fed from /tf and /tf_static. Replay has no tf2 to ask."""

from __future__ import annotations

import math
from bisect import bisect_left, insort
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.rotations import IDENTITY_POSE, Pose
from ridgekf_node.limits import MAX_FRAMES, MAX_TRANSFORMS_PER_FRAME
from ridgekf_node.messages import Transform


@dataclass
class _Edge:
    parent: str
    static: bool
    samples: list[tuple[int, Pose]] = field(default_factory=list)

    def at(self, stamp: int) -> Pose:
        """Interpolate, and hold the nearest sample outside them, as a late lookup must."""
        after = bisect_left(self.samples, (stamp,))
        if after == 0 or after == len(self.samples):
            return _unit(self.samples[-1 if after else 0][1])
        (start, first), (end, second) = self.samples[after - 1 : after + 1]
        share = (stamp - start) / (end - start)
        a, b = np.array(_unit(first)), np.array(_unit(second))
        turn = rotations.log(rotations.multiply(rotations.conjugate(a[3:]), b[3:]))
        q = rotations.multiply(a[3:], rotations.exp(share * turn))
        return (*(a[:3] + share * (b[:3] - a[:3])).tolist(), *q.tolist())


def _unit(pose: Pose) -> Pose:
    length = math.hypot(*pose[3:])
    return (*pose[:3], *(value / length for value in pose[3:]))


class FrameTree:
    """Each frame's parent and its recent poses."""

    def __init__(self) -> None:
        self._edges: dict[str, _Edge] = {}
        self.fixed: dict[tuple[str, str], Pose] = {}  # lookups that cross static edges alone
        self.version = 0  # rises whenever one of those may have changed
        self.refused = 0
        self.misses = 0  # lookups that found no chain
        self.is_moving = False  # a lookup has crossed an edge that is not static

    def add(self, transforms: Iterable[Transform], static: bool) -> None:
        """Store transforms. Those that are not finite, or past the limits, are counted."""
        for stamp, parent, child, pose in transforms:
            edge = self._edges.get(child)
            sound = math.hypot(*pose[:3]) < 1e9 and 1e-3 < math.hypot(*pose[3:]) < 1e3
            if not sound or parent == child or (edge is None and len(self._edges) >= MAX_FRAMES):
                self.refused += 1
            elif static or edge is None or edge.static or edge.parent != parent:
                self._edges[child] = _Edge(parent, static, [(stamp, pose)])
                self.fixed.clear()
                self.version += 1
            else:
                insort(edge.samples, (stamp, pose))
                if len(edge.samples) > MAX_TRANSFORMS_PER_FRAME:
                    del edge.samples[: MAX_TRANSFORMS_PER_FRAME // 2]

    def forget_times(self) -> None:
        """Keep only each frame's latest pose, as the oldest: the clock has jumped back."""
        for edge in self._edges.values():
            edge.samples = [(-(2**63), edge.samples[-1][1])]

    def lookup(self, target: str, source: str, stamp: int) -> Pose | None:
        """Return the pose of `source` in `target`, or None where no chain joins them.

        As in tf2, stamp 0 asks for the latest time at which the whole chain is known.
        """
        if target == source:
            return IDENTITY_POSE
        if known := self.fixed.get((target, source)):
            return known
        up, down = self._ancestry(source), self._ancestry(target)
        shared = next((frame for frame in up if frame in down), None)
        if shared is None:
            self.misses += 1
            return None
        up, down = up[: up.index(shared)], down[: down.index(shared)]
        moving = [edge for frame in up + down if not (edge := self._edges[frame]).static]
        if moving and not stamp:
            stamp = min(edge.samples[-1][0] for edge in moving)
        pose = self._chain(up, stamp)
        if down:
            pose = rotations.compose(rotations.invert(self._chain(down, stamp)), pose)
        if moving:
            self.is_moving = True
        else:
            self.fixed[target, source] = pose
        return pose

    def nearest_moving(self, target: str, source: str) -> str | None:
        """Return the child of the moving transform nearest to `source`, on its way to `target`."""
        up, down = self._ancestry(source), self._ancestry(target)
        between = [frame for frame in up + down[::-1] if (frame in up) != (frame in down)]
        edges = ((frame, self._edges.get(frame)) for frame in between)
        return next((frame for frame, edge in edges if edge and not edge.static), None)

    def _ancestry(self, frame: str) -> list[str]:
        chain = [frame]
        while (edge := self._edges.get(chain[-1])) and edge.parent not in chain:
            chain.append(edge.parent)
        return chain

    def _chain(self, frames: list[str], stamp: int) -> Pose:
        pose = self._edges[frames[0]].at(stamp) if frames else IDENTITY_POSE
        for frame in frames[1:]:
            pose = rotations.compose(self._edges[frame].at(stamp), pose)
        return pose
