"""What became of a message, in words, from the flags of the kernel's step."""

from __future__ import annotations

from functools import cache, reduce
from operator import or_

from ridgekf_node.kernel import layout
from ridgekf_node.kernel.layout import FLAG_BITS, MAX_PARTS, part_flags, was_fused
from ridgekf_node.sensors import source
from ridgekf_node.sensors.faults import fault
from ridgekf_node.sensors.source import Outcome

LOST = fault(
    "lost",
    "were marked invalid by their driver, with a null pose or variances of 9999, so that part was "
    "left out: find out why it lost tracking, and reset it",
    tolerated_share=0.01,  # RTAB-Map marks the twist of its first message so
)
SCALED = fault(
    "scaled_quaternion",
    "had a quaternion whose norm is far above 1, which was normalised: check its driver",
)
GARBLED = fault(
    "garbled_quaternion",
    "had a quaternion whose norm changes and is far from 1, so the orientation was left out: "
    "check that its driver puts no Euler angles or raw counts there",
)

EVERY_PART = sum(1 << part * FLAG_BITS for part in range(MAX_PARTS))  # times a flag, selects it


@cache
def describe(flags: int) -> Outcome:
    """Return the outcome for the flags of a step."""
    if flags & layout.GARBLED:  # which is why its rows are unsound
        rest = describe(flags & ~(layout.GARBLED | layout.UNSOUND * EVERY_PART))
        return GARBLED if rest == source.NOT_MEASURED else f"{rest} {GARBLED}"
    if flags & layout.SCALED:
        return f"{describe(flags ^ layout.SCALED)} {SCALED}"
    parts = [part_flags(flags, index) for index in range(MAX_PARTS)]
    raised = reduce(or_, parts)
    if not any(map(was_fused, parts)):
        reasons = (
            (layout.LOST, LOST),
            (layout.GATED, source.GATED),
            (layout.FAILED, source.NUMERICAL),
            (layout.UNSOUND, source.INVALID),
        )
        return next((reason for flag, reason in reasons if raised & flag), source.NOT_MEASURED)
    notes = (
        (layout.LOST, LOST),
        (layout.GATED, source.PARTLY_GATED),
        (layout.UNSOUND | layout.FAILED, source.PARTLY_INVALID),
        (layout.DEFAULTED, source.DEFAULT_COVARIANCE),
        (layout.REPAIRED, source.REPAIRED_COVARIANCE),
    )
    return " ".join([source.FUSED, *(note for flag, note in notes if raised & flag)])
