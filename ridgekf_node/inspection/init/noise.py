"""Replaces stated variances that the messages themselves refute."""

from __future__ import annotations

import numpy as np

from ridgekf_node.fusion.status import listed
from ridgekf_node.inspection.init.plan import Entry, Plan
from ridgekf_node.inspection.init.text import rounded
from ridgekf_node.inspection.survey.motion import ORIENTATION, POSITION, moves
from ridgekf_node.parameters import AXES

# A deviation is absurd at this many times the whole range of the values, or this many times less
# than their scatter.
TOO_LARGE, TOO_SMALL = 3.0, 100.0
SMALLEST_ABSURD = 1.0  # variance; below it, a sensor that barely moved may well be right


def correct_variances(plan: Plan) -> None:
    """Give a usual variance to an axis that claims to be perfect, or useless yet is needed."""
    for entry in plan.entries:
        if len(entry.kind.default_variances) != len(AXES):
            continue
        axes = [axis for axis in entry.kind.axes if entry.may_fuse(axis) and _is_used(entry, axis)]
        huge = [a for a in axes if _is_huge(entry, a) and not _has_other_source(plan, entry, a)]
        tiny = [axis for axis in axes if _is_tiny(entry, axis)]
        reasons = [
            f"its stated variance of {listed(AXES[axis] for axis in wrong)} is {fault}"
            for wrong, fault in (
                (huge, "absurdly large, and no other sensor measures that"),
                (tiny, "far below the scatter of its values"),
            )
            if wrong
        ]
        if said := ", and ".join(reasons):
            variances = [
                rounded(max(_scatter(entry, axis) ** 2, usual)) if axis in huge + tiny else 0.0
                for axis, usual in enumerate(entry.kind.default_variances)
            ]
            entry.set("_covariance", variances, f"I{said[1:]}. A zero keeps the message's.")
            entry.fuse(huge, True)
            plan.warnings.append(f"{entry.stream.topic}: {said}, so it is replaced")


def _is_used(entry: Entry, axis: int) -> bool:
    """The pose of an odometry whose twist is fused does not count."""
    is_spare = axis < ORIENTATION.stop and entry.kind.has_twist and not entry.fused.get(axis)
    return not is_spare and moves(entry.stream, axis)


def _stated(entry: Entry, axis: int, quantile: float) -> float:
    variances = np.nan_to_num(entry.stream.variances(axis), posinf=1e300)
    return float(np.quantile(variances, quantile, method="nearest") if len(variances) else 0.0)


def _scatter(entry: Entry, axis: int) -> float:
    stream = entry.stream
    if axis in ORIENTATION:  # a quaternion's parts move by half the angle
        return 2 * float(np.median(stream.noise[stream.columns(ORIENTATION)]))
    return float(stream.noise[stream.columns([axis])[0]])


def _is_huge(entry: Entry, axis: int) -> bool:
    """A driver that marks only some messages as lost means what it says."""
    extent = 1.0 if axis in ORIENTATION else float(np.ptp(entry.stream.axes([axis])[1]))
    if axis in POSITION:
        extent = min(extent, 10.0)
    return _stated(entry, axis, 0.02) > max((TOO_LARGE * extent) ** 2, SMALLEST_ABSURD)


def _is_tiny(entry: Entry, axis: int) -> bool:
    usual = entry.kind.default_variances[axis]
    return 0 < _stated(entry, axis, 0.9) * TOO_SMALL**2 < min(_scatter(entry, axis) ** 2, usual)


def _has_other_source(plan: Plan, entry: Entry, axis: int) -> bool:
    """An angle and its rate stand in for each other."""
    related = (axis, axis - 6, axis + 6) if axis % 6 >= 3 else (axis,)
    return any(
        other.may_fuse(a) and _is_used(other, a) and not _is_huge(other, a)
        for other in plan.entries
        if other is not entry and not other.kind.is_position_fix
        for a in related
    )
