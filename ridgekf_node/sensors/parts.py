"""A part is one measurement in a message, such as an Odometry's twist, tied to its model."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ridgekf_node.arrays import Array, Mask
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.rotations import IDENTITY_POSE, Pose
from ridgekf_node.kernel.generated.models import MEASUREMENT_MODEL_NAMES
from ridgekf_node.kernel.layout import (
    ANGULAR_ROWS,
    BODY_STATES,
    LINEAR_ROWS,
    LINEARISED,
    MOTION,
    NOWHERE,
    ROWS,
    PartRecord,
    row_list,
)
from ridgekf_node.library.linear_filter import chi_square_quantile
from ridgekf_node.models.symbolic import Model


class Quantity(NamedTuple):
    """What a part measures."""

    names: tuple[str, ...]  # of the linear rows, of the angular ones, and of both together
    default_variances: tuple[float, ...]  # by row, where a message states none
    largest_values: tuple[float, float]  # linear and angular: beyond them a value is garbage


# A row counts toward an axis where the cosine between them is above this.
ALIGNED = 0.3

# Per state axis, the motion states (bit 0 is vx) that show in it, for a robot that is about level.
# A track shows both horizontal velocities, whatever the heading, and how the heading turns.
_VX, _VY, _VZ, _VROLL, _VPITCH, _VYAW, _AX, _AY, _AZ = (1 << bit for bit in range(9))
_HORIZONTAL_MOTION = _VX | _VY | _VYAW | _AX | _AY
_CLIMB = _VZ | _VROLL | _VPITCH | _AZ
OBSERVED_THROUGH = (
    *(_HORIZONTAL_MOTION, _HORIZONTAL_MOTION, _CLIMB, _VROLL, _VPITCH, _VYAW),
    *(_VX | _AX, _VY | _AY, _VZ | _AZ, _VROLL, _VPITCH, _VYAW, _AX, _AY, _AZ),
)


class Fields(NamedTuple):
    """Where a part's numbers are among a message's values."""

    linear: range = range(0)
    angular: range = range(0)
    orientation_at: int = NOWHERE
    covariance_at: int = 0
    covariance_rows: range = range(0)
    absent_at: int = NOWHERE  # a value of -1 here marks the part as absent
    orientation_absent_at: int = NOWHERE


class Tracking(NamedTuple):
    """What the kernels do with running means of a part's readings: see `kernel/adaptation.py`."""

    tracker: int
    period: float = 0.0  # seconds between two fusions. With 0, its noise adapts instead
    noise_share: float = 1.0  # of the white noise that the readings show
    noise_density: float = 0.0  # the least noise, per √Hz
    is_odometry: bool = False
    is_gyro: bool = False
    least_size: float = 0.0  # it is left out while its usual reading is smaller


class Wandering(NamedTuple):
    """The lasting error of a position: see `kernel/wander.py`."""

    record: int
    seconds: float
    adapts: bool
    doubts_motion: bool
    states: Sequence[int]  # the fast error along x, y and z, then the slow


def row_bits(mask: Iterable[object], first_row: int = 0) -> int:
    """Return a mask as row bits."""
    return sum(bool(chosen) << row for row, chosen in enumerate(mask, first_row))


def along(axes: Pose, linear: slice, angular: slice | None = None) -> Array:
    """Return the directions of rows that measure blocks of the state on the axes of a pose."""
    directions = np.zeros((ROWS, BODY_STATES))
    directions[:3, linear] = rotations.matrix(axes[3:]).T
    if angular:
        directions[3:, angular] = directions[:3, linear]
    return directions


def gate_limits(probability: float, distance: float = math.inf) -> tuple[float, ...]:
    """Gate by chi-square for the rows fused, and by robot_localization's Mahalanobis distance."""
    if not 0 < probability < 1:
        return (distance**2,) * ROWS
    return tuple(min(distance**2, chi_square_quantile(probability, m + 1)) for m in range(ROWS))


@dataclass(frozen=True, eq=False)
class Part:
    """Without a model, the values are already linearised, for `fields.covariance_rows` rows."""

    model: Model | None
    arguments: Mapping[str, Any]  # the model's constants, and the indices of its states
    quantity: Quantity
    fields: Fields
    rows: int  # a bit for each of three linear, then three angular rows
    # Per row, the unit vector among the body's states that it measures outright, and can set.
    directions: Array = field(default_factory=lambda: np.zeros((ROWS, BODY_STATES)))
    indirect_axes: int = 0  # of the state, that it helps to measure, as a range does x, y and z
    covariance: Array | None = None  # replaces the message's, where its diagonal is above zero
    gate: tuple[float, ...] = (math.inf,) * ROWS  # the largest NIS, by number of rows less one
    full_weight_nis: float = math.inf  # Huber's threshold
    is_decisive: bool = False  # if it fails its gate, the parts after it are not tried
    is_inertial: bool = False  # it carries the velocities whose accelerations it measures
    senses_gravity: bool = False  # so it shows the tilt, where the message has no orientation
    needs_no_orientation: bool = False  # it is left out of a message that has one
    ignores_identity: bool = False  # an orientation of exactly (0, 0, 0, 1) counts as none
    needs_course: bool = False  # it is left out until fixes have shown where the robot is going
    is_in_world: bool = False  # see `models/resets.py`
    fallback_rows: int = 0  # are left out while a gyro is live
    tracking: Tracking | None = None
    wander: Wandering | None = None

    @property
    def mount(self) -> Pose:
        """The sensor, in the base frame."""
        mount: Pose = self.arguments.get("mount", IDENTITY_POSE)
        return mount

    @property
    def name(self) -> str:
        """What its rows measure, in words."""
        linear, angular = self.rows & LINEAR_ROWS, self.rows & ANGULAR_ROWS
        return self.quantity.names[2 if linear and angular else bool(angular)]

    @cached_property
    def measured_axes(self) -> int:
        """A bit for each state axis that the rows measure."""
        reach = abs(self.directions[row_list(self.rows)]).max(axis=0, initial=0.0)
        return row_bits(reach > ALIGNED) | self.indirect_axes

    @cached_property
    def observes(self) -> list[int]:
        """Per row, a bit for each motion state that shows in it."""
        indirect = [bool(self.indirect_axes >> axis & 1) for axis in range(BODY_STATES)]
        shown = np.where((abs(self.directions) > ALIGNED) | indirect, OBSERVED_THROUGH, 0)
        return [int(bits) for bits in np.bitwise_or.reduce(shown, axis=1)]

    @property
    def tilt_observes(self) -> int:
        """A bit for each motion state that gravity shows."""
        return _VROLL | _VPITCH if self.senses_gravity else 0

    def without_pinned(self, free: Mask) -> Part:
        """Return the part less the rows that measure only pinned states."""
        if not self.directions.any():
            return self
        directions = self.directions * free[:BODY_STATES]
        rows = self.rows & row_bits(np.linalg.norm(directions, axis=1) > ALIGNED)
        return replace(self, rows=rows, directions=directions)

    @cached_property
    def record(self) -> PartRecord:
        """The part as the kernels read it."""
        record, fields = PartRecord(), self.fields
        record.model, record.rows = LINEARISED, self.rows
        if self.model:
            record.model = MEASUREMENT_MODEL_NAMES.index(self.model.name)
            slots, constants = self.model.bind(self.arguments)
            record.slot_count, record.slots[: len(slots)] = len(slots), slots
            record.constants[: len(constants)] = constants
        record.value_at[:] = NOWHERE
        record.value_at[: len(fields.linear)] = fields.linear
        record.value_at[3 : 3 + len(fields.angular)] = fields.angular
        record.orientation_at, record.covariance_at = fields.orientation_at, fields.covariance_at
        record.covariance_first_row = fields.covariance_rows.start
        record.covariance_size = len(fields.covariance_rows)
        record.absent_at = fields.absent_at
        record.orientation_absent_at = fields.orientation_absent_at
        record.needs_no_orientation = self.needs_no_orientation
        record.is_decisive, record.is_inertial = self.is_decisive, self.is_inertial
        record.observes[:], record.tilt_observes = self.observes, self.tilt_observes
        record.largest_value[:] = np.repeat(self.quantity.largest_values, 3)
        defaults = self.quantity.default_variances
        record.default_variance[: len(defaults)] = defaults
        if self.covariance is not None:
            record.covariance[: len(self.covariance), : len(self.covariance)] = self.covariance
        record.gate[:], record.full_weight_nis = self.gate, self.full_weight_nis
        record.ignores_identity, record.fallback_rows = self.ignores_identity, self.fallback_rows
        record.is_in_world, record.needs_course = self.is_in_world, self.needs_course
        record.tracker = record.wander = NOWHERE
        if tracking := self.tracking:
            record.tracker, record.period = tracking.tracker, tracking.period
            record.adapts, record.noise_share = not tracking.period, tracking.noise_share
            record.noise_density[:] = tracking.noise_density**2
            record.drives[:] = self.directions[:, MOTION] ** 2
            record.is_odometry, record.is_gyro = tracking.is_odometry, tracking.is_gyro
            record.least_size = tracking.least_size
        if wander := self.wander:
            record.wander, record.wander_time = wander.record, wander.seconds
            record.wander_adapts, record.doubts_motion = wander.adapts, wander.doubts_motion
            record.wander_states[:] = wander.states
        return record
