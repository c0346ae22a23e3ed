"""What became of a message, in words, from the flags of the kernel's step."""

from __future__ import annotations

from functools import cache, reduce
from operator import or_

from ridgekf_node.kernel import layout
from ridgekf_node.kernel.layout import FLAG_BITS, MAX_PARTS, PART_FLAGS, part_flags, was_fused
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
IMPOSSIBLE = fault(
    "impossible",
    "lay further from the last good fix than the robot can have driven, and were refused: look "
    "for multipath, spoofing or a lost localiser; after carrying the robot away, call set_pose",
)
STEPPED = fault(
    "stepped",
    "came after a step that the other sensors did not see, which was taken for a change of its "
    "own offset: look for a magnetic disturbance, an obstacle or a restart of {name}",
)
REPEATED = fault(
    "repeated",
    "repeated the last value while the robot moved, and were skipped: publish only new readings",
    tolerated_share=0.3,
    is_notice=True,
)
FROZEN = fault(
    "frozen",
    "repeated one position, stuck or never filled in, while the measured speed says that the robot "
    "drove on, so it was left out: restart the driver of {name}",
    tolerated_share=0.002,
)
FROZEN_ORIENTATION = fault(
    "frozen_orientation",
    "repeated one orientation, stuck or never filled in, while the measured rates say that the "
    "robot turned, so it was left out: restart the driver, or take the angles out of {name}_config",
)
STUCK = fault(
    "stuck",
    "had values that are stuck, or suddenly all zero, without the noise that they had, so those "
    "were left out: check its driver and its connection, and whether it has lost its signal",
    tolerated_share=0.005,
)
UNFILLED_TWIST = fault(
    "unfilled_twist",
    "had a twist of zeros, never filled in, while their own pose moved, so it was left out: "
    "fuse the pose in its place, with {name}_differential",
)
WRONG_SPEED = fault(
    "wrong_speed",
    "gave a speed that the GNSS track contradicts by more than any scale can mend, so the position "
    "follows the fixes: look for wheel slip, a dead encoder, or a wrong radius, unit or sign",
    tolerated_share=0.02,
)
# What leaves a reading out, the most telling first.
_OMISSIONS = (
    (layout.IMPOSSIBLE, IMPOSSIBLE),
    (layout.FROZEN, FROZEN),
    (layout.FROZEN_ORIENTATION, FROZEN_ORIENTATION),
    (layout.STUCK, STUCK),
    (layout.UNFILLED, UNFILLED_TWIST),
    (layout.LOST, LOST),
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
    raised = reduce(or_, parts) | flags & ~(PART_FLAGS * EVERY_PART)
    if not any(map(was_fused, parts)):
        reasons = (
            *_OMISSIONS,
            (layout.REPEATED, REPEATED),
            (layout.GATED, source.GATED),
            (layout.FAILED, source.NUMERICAL),
            (layout.UNSOUND, source.INVALID),
        )
        return next((reason for flag, reason in reasons if raised & flag), source.NOT_MEASURED)
    if raised & layout.STEPPED:
        raised &= ~layout.FOLLOWED
    notes = (
        *_OMISSIONS,
        (layout.FOLLOWED, source.RECOVERED),
        (layout.STEPPED, STEPPED),
        (layout.MISSCALED, WRONG_SPEED),
        (layout.GATED, source.PARTLY_GATED),
        (layout.UNSOUND | layout.FAILED, source.PARTLY_INVALID),
        (layout.DEFAULTED, source.DEFAULT_COVARIANCE),
        (layout.REPAIRED, source.REPAIRED_COVARIANCE),
    )
    return " ".join([source.FUSED, *(note for flag, note in notes if raised & flag)])
