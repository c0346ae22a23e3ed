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
EVERY_PART = sum(1 << part * FLAG_BITS for part in range(MAX_PARTS))  # times a flag, selects it


@cache
def describe(flags: int) -> Outcome:
    """Return the outcome for the flags of a step."""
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
