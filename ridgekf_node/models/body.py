"""The `rigid_body` and `point` models, as records for the kernels.

A pinned state has no variance and no noise, so it stays zero. That is all there is to
`two_d_mode`, and to `point`: a body whose axes stay the world's.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.geometry import rotations
from ridgekf_node.kernel import filter as kalman
from ridgekf_node.kernel.constants import FASTEST_TURN, UNCHECKED_LEVEL, UNKNOWN_ANGLE
from ridgekf_node.kernel.generated.models import MOTION_MODEL_NAMES, MOTION_SLOTS
from ridgekf_node.kernel.layout import (
    ACCELERATION,
    ATTITUDE,
    AWAITED,
    AX,
    AY,
    AZ,
    BODY_STATES,
    FOUND,
    MAX_CONSTRAINTS,
    NOWHERE,
    PITCH,
    RATES,
    ROLL,
    SMALLEST_VARIANCE,
    VELOCITY,
    VPITCH,
    VROLL,
    VX,
    VY,
    VZ,
    YAW,
    AidSource,
    ModelRecord,
    PartRecord,
    State,
    X,
    Y,
    Z,
)
from ridgekf_node.models.attitude import heading_axes
from ridgekf_node.models.levels import has_speedometer, motion_levels
from ridgekf_node.models.motion import steady_motion, steady_motion_uncorrelated
from ridgekf_node.models.ridge import ridge_blocks, write_ridge
from ridgekf_node.models.states import (
    ALIGNMENT,
    DELAY,
    FRAME_TURN,
    HEADING_DRIFT,
    HEADING_OFFSET,
    LAG,
    LEVER_ARM,
    SPEED_SCALE,
    TURN_SCALE,
    ExtraState,
    StateLayout,
)
from ridgekf_node.models.symbolic import Model
from ridgekf_node.models.vehicle_motion import dead_reckoning, strapdown
from ridgekf_node.parameters import AXES, Config, MotionModel
from ridgekf_node.parameters.vehicles import VEHICLES

POINT_STATES = (X, Y, Z, VX, VY, VZ)
PINNED_IN_2D = (Z, ROLL, PITCH, VZ, VROLL, VPITCH, AZ)
# Seconds of silence that any sensor may keep before what it observes begins to coast.
SHORTEST_LIVE_TIME = 2.0
COAST_TIME = 2.0  # seconds, with which motion that is no longer observed dies away
# Seconds for which a live accelerometer may carry a velocity that nothing else observes.
INERTIAL_GRACE, NAVIGATION_GRACE = 10.0, 120.0
PINNED_VARIANCE = 1e-6  # as robot_localization reports it: a zero would read as "unknown"
UNESTIMATED_VARIANCE = 1e6  # of the point model's attitude
_BLANK_SOURCE = AidSource().tobytes()
_KEPT_OF_SOURCE = [AidSource().span(name) for name in ("unit", "slow", "aged_at")]


def has_vehicle_motion(config: Config) -> bool:
    """Say whether `vehicle` picks the process noise, which it does unless the file has its own."""
    return bool(config.vehicle) and "process_noise_covariance" not in config.given


class BodyModel:
    """The body's states and those that its sensors declare, and the kernels' model record."""

    # `fusion.lane` works on this in place.
    __slots__ = ("__dict__", "record")

    def __init__(
        self,
        config: Config,
        declared: Iterable[ExtraState],
        sources: int = 0,
        clone_period: float = 0.0,
    ) -> None:
        self.vehicle = VEHICLES.get(config.vehicle)
        self.source_count = sources + MAX_CONSTRAINTS * bool(self.vehicle)
        self.constraints: list[PartRecord] = []
        self.clone_period = clone_period  # seconds between two nodes of a smoother, if one listens
        self._adapts = has_vehicle_motion(config)
        self.layout = StateLayout(declared)
        self.n = BODY_STATES + len(self.layout.states)
        self.names = (*AXES, *(state.name for state in self.layout.states))
        self.is_point = config.motion_model is MotionModel.POINT
        self.axes = list(POINT_STATES if self.is_point else range(BODY_STATES))
        self.alignment = self.layout.of_family(ALIGNMENT) or [0, 0]
        self.shown = [
            *self.axes,
            *(i for i in range(BODY_STATES, self.n) if i not in self.alignment),
        ]
        self.free = np.zeros(self.n, dtype=bool)
        self.free[self.shown] = True
        if config.two_d_mode:
            self.free[list(PINNED_IN_2D)] = False
        self.free[self._pinned_by_vehicle(config)] = False
        self.turns_travel = has_speedometer(config) or not (
            self._adapts and config.predict_from_imu
        )
        self.level_of = motion_levels(config, self.free, self._adapts)
        self.level_of |= {
            i: s.level for i, s in enumerate(self.layout.states, BODY_STATES) if s.level
        }
        self.levels = list(dict.fromkeys(self.level_of.values()))
        self.blocks = ridge_blocks(config, self.layout, self.free)
        self.expected = 0  # a bit for each motion state that a sensor is set to observe
        self.controlled = self._controlled(config)
        self.configure(config)
        self.span = self._blank_state().span  # the bytes that a field takes in a packed state
        self._source_bytes = self.span("sources")
        self.innovation_bytes = self.span("innovations")

    def configure(self, config: Config) -> None:
        """Take up the run-time parameters."""
        self.config = config
        model = ModelRecord()
        model.gravity = config.gravitational_acceleration
        model.shortest_live_time = max(config.sensor_timeout, SHORTEST_LIVE_TIME)
        self._write_motion(model)
        model.expected = self.expected
        model.lag_slot = (*self.layout.of_family(LAG), *self.layout.of_family(DELAY), 0)[0]
        self._write_search(model)
        model.constraint_count = len(self.constraints)
        for place, constraint in zip(model.constraints, self.constraints, strict=False):
            place.assign(constraint)
        model.clone_period = self.clone_period
        model.added_variance[:] = self._added_variance()
        write_ridge(model, config, self.layout, self.blocks)
        if control := config.control:
            model.controlled = sum(1 << axis for axis in self.controlled)
            model.acceleration_limits[:] = control.acceleration_limits
            model.acceleration_gains[:] = control.acceleration_gains
            model.deceleration_limits[:] = control.deceleration_limits
            model.deceleration_gains[:] = control.deceleration_gains
        self.record = model.tobytes()

    def unchanged(self, state: bytes, attempt: bytes) -> bytes:
        """Return a state with the innovations and statuses of a step that was refused."""
        for span in (self.innovation_bytes, self._source_bytes):
            state = state[: span.start] + attempt[span] + state[span.stop :]
        return state

    def without_sources(self, packed: bytes, sources: Iterable[int] | None = None) -> bytes:
        """Return a state that has forgotten the past of some aid sources, or of all."""
        state, size = bytearray(packed), len(_BLANK_SOURCE)
        for index in range(self.source_count) if sources is None else sources:
            at, forgotten = self._source_bytes.start + index * size, bytearray(_BLANK_SOURCE)
            for span in _KEPT_OF_SOURCE:
                forgotten[span] = packed[at + span.start : at + span.stop]
            state[at : at + size] = forgotten
        return bytes(state)

    def initial_state(self) -> State:
        """Return the state before any message, at time zero."""
        state = self._blank_state()
        state.heard_until = state.command_until = state.moved_at = state.rest_until = -np.inf
        state.driven_until[:] = state.measured_until[:] = state.cloned_at = -np.inf
        state.inertial_grace = NAVIGATION_GRACE if self.config.predict_from_imu else INERTIAL_GRACE
        is_told = self.vehicle and self.config.initial_state
        state.search = AWAITED if self.alignment[0] and not is_told else FOUND
        for place, level in zip(state.levels, self.levels, strict=True):
            place.value = place.usual = 1.0
            place.unit, place.is_drift = level.unit, level.is_drift
            place.least, place.most, place.is_lasting = level.least, level.most, not level.unit
            if not (level.unit or has_speedometer(self.config)):
                place.most = min(level.most, UNCHECKED_LEVEL)
        state.observed_until[:] = state.inertial_until[:] = state.due_at[:] = -np.inf
        for sensor in state.sensors:
            sensor.fused_at = -np.inf
        # A commanded axis is no guess for the ridge to shrink, and it stops when commands do.
        for axis in self.controlled:
            state.observed_until[[axis, AX - VX + axis] if axis < 3 else axis] = np.inf

        x = state.x
        x[self.axes] = self.config.initial_state or 0.0
        x *= self.free
        state.q = rotations.from_euler(*x[ATTITUDE])
        x[ATTITUDE] = 0.0
        T = np.eye(BODY_STATES)
        T[ROLL:YAW, ROLL:YAW] = heading_axes(rotations.matrix(state.q))
        P = self._spread(self.config.initial_estimate_covariance)
        kalman.reset_block(state, range(BODY_STATES), T @ P @ T.T)
        is_given = "initial_estimate_covariance" in self.config.given
        if self.vehicle and not (self.turns_travel or is_given):
            for i in range(VX, VZ + 1):  # it may be started under way
                kalman.inflate(state, i, self.vehicle.speed**2 * self.free[i])
        for i, declared in enumerate(self.layout.states, BODY_STATES):
            kalman.inflate(state, i, declared.variance * self.free[i])
        return state

    def stop(self, state: State, variance: float) -> None:
        """Put the body at rest, with this variance on each motion state."""
        for i in range(VX, BODY_STATES):
            kalman.reset(state, i, 0.0, variance * self.free[i])
        state.angular_acceleration[:] = 0.0

    def _blank_state(self) -> State:
        counts = len(self.blocks), len(self.config.sensors), self.source_count, len(self.levels)
        return State(self.n, *counts, self.n if self.clone_period else 0)

    def _write_search(self, model: ModelRecord) -> None:
        model.alignment, model.turns_travel = self.alignment[0], self.turns_travel
        if self.vehicle and self.vehicle.rolls and not self.turns_travel:
            model.reversing_speed = self.vehicle.speed / 5
        model.is_heading_offset[self.layout.of_family(HEADING_OFFSET)] = True
        model.is_heading_offset[self.layout.of_family(FRAME_TURN)] = True
        arms = self.layout.of_family(LEVER_ARM)
        model.first_arm = min(arms, default=0)
        model.is_lever_arm[arms] = [self.names[i].endswith("x") for i in arms]
        model.is_heading_drift[self.layout.of_family(HEADING_DRIFT)] = True

    def _added_variance(self) -> Array:
        """Return what messages state, beside P, for each axis of the pose and the twist."""
        added = np.where(self.free[:AX], 0.0, PINNED_VARIANCE)
        if self.vehicle:  # at rest, its twist has no variance
            added[VX:] = np.maximum(added[VX:], SMALLEST_VARIANCE)
        if self.is_point:
            added[ATTITUDE] = added[RATES] = UNESTIMATED_VARIANCE
        return added

    def _write_motion(self, model: ModelRecord) -> None:
        motion, arguments = self._motion()
        slots, constants = motion.bind(arguments)
        model.motion = MOTION_MODEL_NAMES.index(motion.name)
        model.slot_count, model.slots[: len(slots)] = MOTION_SLOTS, slots
        model.constants[: len(constants)] = constants
        model.scale_slots[:] = [
            min(self.layout.of_family(f), default=0) for f in (SPEED_SCALE, TURN_SCALE)
        ]
        model.is_inertial = motion is strapdown
        model.is_on_ground = bool(self.vehicle and self.vehicle.is_on_ground)
        model.free = sum(1 << int(i) for i in np.flatnonzero(self.free[:BODY_STATES]))
        model.largest_variance[:] = np.inf
        model.largest_variance[ATTITUDE] = UNKNOWN_ANGLE
        if self.vehicle:
            model.largest_variance[VELOCITY] = self.vehicle.top_speed**2 / 4
            model.largest_variance[RATES] = FASTEST_TURN**2
        model.level_of[:] = NOWHERE
        model.level_of[list(self.level_of)] = [*map(self.levels.index, self.level_of.values())]
        model.climb_time = self.vehicle.climb_time if self.vehicle and self.is_point else np.inf
        model.coast_time = self.vehicle.coast_time if self.vehicle else COAST_TIME
        model.is_vehicle = bool(self.vehicle)
        model.manoeuvre[:6] = self.config.manoeuvre_noise * self.free[VX:AX] if self.vehicle else 0
        for i in range(VX, VZ + 1):
            if i in self.level_of and not self.config.predict_from_imu:
                model.manoeuvre[i - VX] = self.level_of[i].least * self.level_of[i].unit
        for k, state in enumerate(self.layout.states):
            model.extra_limit[k], model.extra_owner[k] = state.limit, state.owner
            if not state.is_kept_by_part:
                model.extra_noise[k], model.extra_decay[k] = state.noise, 1 / state.correlation_time
                model.extra_travel_noise[k] = state.travel_noise

    def _motion(self) -> tuple[Model, dict[str, Any]]:
        config = self.config
        if self._adapts and config.predict_from_imu:
            turned = "alignment" if self.turns_travel else "force_alignment"
            seconds = VEHICLES[config.vehicle].acceleration_time
            return strapdown, {turned: self.alignment, "seconds": seconds}
        if self._adapts:
            per_metre, per_radian = np.multiply(config.heading_noise, self.free[YAW])
            return dead_reckoning, {
                "alignment": self.alignment,
                "slip": config.slip_noise * self.free[:3],
                "heading_per_metre": per_metre,
                "heading_per_radian": per_radian,
                "pitch_offset": self.layout.index("pitch_offset"),
                "axle_offset": self.layout.index("axle_offset"),
            }
        motion, Q = steady_motion, self._spread(config.process_noise_covariance)
        if np.array_equal(Q, np.diag(np.diag(Q))):
            motion, Q = steady_motion_uncorrelated, np.diag(Q)
        follows_speed = config.dynamic_process_noise_covariance
        return motion, {"Q": Q, "follows_speed": follows_speed, "alignment": self.alignment}

    def _pinned_by_vehicle(self, config: Config) -> list[int]:
        """Dead reckoning has no acceleration, and a vehicle that rolls moves along its x axis."""
        if not (self.vehicle and self._adapts) or config.predict_from_imu:
            return []
        given = [s.config for s in config.sensors if f"{s.name}_config" in config.given]
        sliding = [VY, VZ] if self.vehicle.rolls and not self.is_point else []
        return [AX, AY, AZ, *(axis for axis in sliding if not any(mask[axis] for mask in given))]

    def _spread(self, covariance: Array) -> Array:
        """Return a covariance over the model's axes as one over all fifteen, pins applied."""
        spread = np.zeros((BODY_STATES, BODY_STATES))
        spread[np.ix_(self.axes, self.axes)] = covariance
        free = self.free[:BODY_STATES]
        return np.where(np.outer(free, free), spread, 0.0)

    def _controlled(self, config: Config) -> list[int]:
        """Return the axes, from 0 for vx, that commands drive."""
        controlled = np.array(config.control.config if config.control else [False] * 6)
        controlled &= self.free[VELOCITY.start : RATES.stop]
        for sensor in config.sensors:  # a measured acceleration beats a commanded one
            controlled[:3] &= np.logical_not(sensor.config[ACCELERATION])
        return [int(axis) for axis in np.flatnonzero(controlled)]
