"""A part is one measurement in a message, such as an Odometry's twist, tied to its model."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np

from ridgekf_node.arrays import Array, Mask
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.rotations import IDENTITY_POSE, Pose
from ridgekf_node.kernel.constants import LEAST_NOISE_SHARE, LEAST_TOTAL, PATIENCE
from ridgekf_node.kernel.generated.models import MEASUREMENT_MODEL_NAMES
from ridgekf_node.kernel.layout import (
    ALWAYS,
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


class WhiteNoise(NamedTuple):
    """How a part's white noise adapts. Shares are of the stated variance."""

    first_share: float = 1.0
    least_share: float = LEAST_NOISE_SHARE
    least_variance: float = 0.0  # which no stated variance undercuts
    noise_density: float = 0.0  # the least noise of a mean, per √Hz


class Lasting(NamedTuple):
    """A part's Gauss–Markov errors. Each list has a state for each row, or 0."""

    seconds: float
    variance: float  # that their level multiplies; 0 for the stated one
    fast: Sequence[int]
    slow: Sequence[int] = ()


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
    is_decisive: bool = False  # if it fails its gate, the parts after it are not tried
    is_inertial: bool = False  # it carries the velocities whose accelerations it measures
    senses_gravity: bool = False  # so it shows the tilt, where the message has no orientation
    needs_no_orientation: bool = False  # it is left out of a message that has one
    ignores_identity: bool = False  # an orientation of exactly (0, 0, 0, 1) counts as none
    is_in_world: bool = False  # see `models/resets.py`
    title: str = ""  # in place of its quantity's name

    source: int = 0  # which of its sensor's aid sources it is; after `setup`, of the filter's
    period: float = 0.0  # seconds between two fusions, where more would add nothing
    holds: int = ALWAYS  # when a constraint does
    is_robust: bool = False  # it is tested and weighed, also without a gate
    patience: float = PATIENCE  # seconds for which it must disagree before it is followed
    has_reach: bool = False  # it places the robot, but not further than that can have got
    offset_state: int = 0  # takes up a disagreement that is this source's own
    shows_heading: bool = False  # only through the track, so it may need a search
    watched_rows: int = 0  # that must change while the robot moves
    watched_at: tuple[int, int] = (0, 0)  # where the message has that position and orientation
    track_at: int = NOWHERE  # where the message has a position, which shows that it moves
    least_size: float = 0.0  # it is left out until a reading has been larger
    is_driving: bool = False  # see `kernel/drive.py`
    is_sampled: bool = False  # it is the value at its stamp, and no mean since the last
    is_unaided: bool = False  # no sensor checks its integral: see `kernel/drive.py`
    is_odometry: bool = False  # of a robot on the ground, which stands still when it reads zero
    may_stop_dead: bool = True  # so a sudden zero is a reading, and no sign of a lost signal
    teaches: bool = False  # its corrections show the levels of noise
    white: WhiteNoise | None = None
    lasting: Lasting | None = None
    level: int = NOWHERE  # of that, which `setup` finds

    @property
    def mount(self) -> Pose:
        """The sensor, in the base frame."""
        mount: Pose = self.arguments.get("mount", IDENTITY_POSE)
        return mount

    @property
    def name(self) -> str:
        """What its rows measure, in words."""
        linear, angular = self.rows & LINEAR_ROWS, self.rows & ANGULAR_ROWS
        return self.title or self.quantity.names[2 if linear and angular else bool(angular)]

    @cached_property
    def measured_axes(self) -> int:
        """A bit for each state axis that the rows measure."""
        reach = abs(self.directions[row_list(self.rows)]).max(axis=0, initial=0.0)
        return row_bits(reach > ALIGNED) | self.indirect_axes

    @cached_property
    def row_axes(self) -> list[int]:
        """The same for each row."""
        return [row_bits(abs(row) > ALIGNED) | self.indirect_axes for row in self.directions]

    @cached_property
    def observes(self) -> list[int]:
        """Per row, a bit for each motion state that shows in it."""
        return [
            reduce(or_, (bits for axis, bits in enumerate(OBSERVED_THROUGH) if axes >> axis & 1), 0)
            for axes in self.row_axes
        ]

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
        record.observes[:], record.tilt_observes = self.observes, self.tilt_observes
        record.largest_value[:] = np.repeat(self.quantity.largest_values, 3)
        defaults = self.quantity.default_variances
        record.default_variance[: len(defaults)] = defaults
        if self.covariance is not None:
            record.covariance[: len(self.covariance), : len(self.covariance)] = self.covariance
        record.gate[:], record.drives[:] = self.gate, self.directions[:, MOTION] ** 2
        record.axes, record.row_axes[:] = self.measured_axes, self.row_axes
        for name in PartRecord.fields.keys() & _PASSED_ON:
            setattr(record, name, getattr(self, name))
        record.adapts = self.white is not None
        for name, value in (self.white or WhiteNoise())._asdict().items():
            setattr(record, name, value)
        if self.lasting:
            record.lasting_time, record.lasting_variance, fast, slow = self.lasting
            record.least_total = LEAST_TOTAL * any(slow)
            record.lasting_states[: len(fast)] = fast
            record.lasting_states[ROWS : ROWS + len(slow)] = slow
        return record


# The settings that the record has under the same names.
_PASSED_ON = Part.__dataclass_fields__.keys() - {"model", "covariance", "gate"}
