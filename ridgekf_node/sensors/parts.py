"""Builds the records that tell the kernels how to read and model each part of a message."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ridgekf_node.arrays import Array, Mask
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.rotations import IDENTITY_POSE, Pose
from ridgekf_node.kernel import layout
from ridgekf_node.kernel.layout import Kind, Record
from ridgekf_node.library.linear_filter import chi_square_quantile


class Quantity(NamedTuple):
    """Per kind of part: linear first, then angular."""

    first_states: tuple[int, int]  # of the blocks that the rows measure
    default_variances: tuple[float, float]  # where a message states none
    largest_values: tuple[float, float]  # beyond which a value is garbage, gate or no gate


QUANTITIES = {
    Kind.POSE: Quantity((0, 3), (0.01, 0.0025), (1e9, 1.0)),
    Kind.TWIST: Quantity((6, 9), (0.01, 0.001), (2e4, 1e3)),
    Kind.ACCELERATION: Quantity((12, 12), (0.1, 0.1), (1e4, 0.0)),
    Kind.TILT: Quantity((12, 12), (0.1, 0.1), (1e4, 0.0)),
    Kind.RANGE: Quantity((0, 0), (0.04, 0.04), (1e9, 0.0)),
}
# A row counts toward an axis where the cosine between them is above this.
ALIGNED = 0.3

# Per state axis, the motion states (bit 0 is vx) that show in it, for a robot that is about level.
# A track shows both horizontal velocities, whatever the heading, and how the heading turns.
_VX, _VY, _VZ, _VROLL, _VPITCH, _VYAW, _AX, _AY, _AZ = (1 << bit for bit in range(9))
_LEVEL_MOTION = _VX | _VY | _VYAW | _AX | _AY
_CLIMB = _VZ | _VROLL | _VPITCH | _AZ
OBSERVED_THROUGH = (
    *(_LEVEL_MOTION, _LEVEL_MOTION, _CLIMB, _VROLL, _VPITCH, _VYAW),
    *(_VX | _AX, _VY | _AY, _VZ | _AZ, _VROLL, _VPITCH, _VYAW, _AX, _AY, _AZ),
)


class Offsets(NamedTuple):
    """Where a part's numbers are among a message's values; -1 where there are none."""

    linear_at: int
    angular_at: int
    covariance_at: int
    covariance_first_row: int = 0
    covariance_size: int = 6


def row_bits(mask: Iterable[object], first_row: int = 0) -> int:
    """Return a mask as row bits."""
    return sum(bool(chosen) << row for row, chosen in enumerate(mask, first_row))


def new_part(
    kind: Kind, rows: int, offsets: Offsets, mount: Pose, frame: Pose = IDENTITY_POSE
) -> Record:
    """Return a part with its quantity's defaults and no gate."""
    part = layout.blank(layout.PART)
    part["kind"], part["rows"], part["mount"], part["frame"] = kind, rows, mount, frame
    for name, value in offsets._asdict().items():
        part[name] = value
    part["default_variance"] = np.repeat(QUANTITIES[kind].default_variances, 3)
    part["largest_value"] = np.repeat(QUANTITIES[kind].largest_values, 3)
    part["gate"] = part["full_weight_nis"] = np.inf
    return part


def set_gate(part: Record, probability: float, distance: float = math.inf) -> None:
    """Gate by chi-square for the rows fused, and by robot_localization's Mahalanobis distance."""
    part["gate"] = distance**2
    if 0 < probability < 1:
        limits = [chi_square_quantile(probability, rows) for rows in range(1, 7)]
        part["gate"] = np.minimum(part["gate"], limits)


def row_directions(part: Record) -> Array:
    """Return, per row, the unit vector among the body's states that the row measures (6, 15)."""
    directions = np.zeros((6, layout.BODY_STATES))
    if part["kind"] not in (Kind.RANGE, Kind.TILT):
        axes = rotations.matrix(part["frame" if part["kind"] == Kind.POSE else "mount"][3:]).T
        linear, angular = QUANTITIES[Kind(part["kind"])].first_states
        directions[:3, linear : linear + 3] = axes
        directions[3:, angular : angular + 3] = axes
    return directions


def measured_axes(part: Record) -> int:
    """Return a bit for each state axis that the part's rows measure."""
    if part["kind"] == Kind.RANGE:
        return 0o7
    directions = row_directions(part)[layout.row_list(part["rows"])]
    return row_bits(abs(directions).max(axis=0) > ALIGNED)


def settle_rows(part: Record, free: Mask) -> None:
    """Drop the rows that measure only pinned states, and note what the others observe."""
    if part["kind"] == Kind.TILT or part["removes_gravity"]:
        part["tilt_observes"] = _VROLL | _VPITCH
    if part["kind"] == Kind.RANGE:
        part["observes"] = _LEVEL_MOTION | _CLIMB
    elif part["kind"] != Kind.TILT:
        directions = row_directions(part) * free[: layout.BODY_STATES]
        part["rows"] &= row_bits(np.linalg.norm(directions, axis=1) > ALIGNED)
        shown = np.where(abs(directions) > ALIGNED, OBSERVED_THROUGH, 0)
        part["observes"] = np.bitwise_or.reduce(shown, axis=1)
