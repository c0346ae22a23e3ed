"""What a range sensor remembers of each of its anchors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from ridgekf_node.messages import NANOSECONDS
from ridgekf_node.sensors.memory import Memory
from ridgekf_node.sensors.parts import Part

RANGES_PER_ANCHOR = 3  # kept for a fit, so that one outlier is outvoted
OUT_OF_REACH = 10 * NANOSECONDS  # of silence, after which an anchor's ranges and states are spent
NO_SLOT = -1


class Sample(NamedTuple):
    """One range, kept for a fit."""

    stamp: int
    distance: float
    variance: float
    part: Part


class Anchor(NamedTuple):
    """One anchor's history."""

    slot: int  # which of its sensor's sets of error states it has
    since: int  # the stamp of its first range
    latest: tuple[Sample, ...] = ()

    def after(self, sample: Sample) -> Anchor:
        """Return the history with one more range."""
        latest = *self.latest[1 - RANGES_PER_ANCHOR :], sample
        return Anchor(self.slot, self.since, latest)

    def is_fresh(self, stamp: int) -> bool:
        """Say whether it is still in reach."""
        return bool(self.latest) and self.latest[-1].stamp >= stamp - OUT_OF_REACH

    def fresh(self, stamp: int) -> list[Sample]:
        """Return the ranges that still tell where the robot is."""
        return [sample for sample in self.latest if sample.stamp >= stamp - OUT_OF_REACH]


Anchors = Mapping[str, Anchor]  # by frame id, which is empty for a topic with one anchor


def anchors_of(memory: Memory, index: int) -> Anchors:
    """Return the anchors that a sensor has heard."""
    recent = memory.sensors[index].recent
    return recent if isinstance(recent, dict) else {}


def vacancy(anchors: Anchors, slots: int, stamp: int) -> tuple[int, Anchors]:
    """Return a slot for another anchor, and the anchors less any that are spent."""
    taken = {anchor.slot for anchor in anchors.values()}
    if unused := [slot for slot in range(slots) if slot not in taken]:
        return unused[0], anchors
    for frame, anchor in anchors.items():
        if anchor.slot != NO_SLOT and not anchor.is_fresh(stamp):
            kept = {f: a for f, a in anchors.items() if a.slot != NO_SLOT or a.is_fresh(stamp)}
            del kept[frame]
            return anchor.slot, kept
    return NO_SLOT, anchors
