"""The `rigid_body` and `point` models, as records for the kernels.

A pinned state has no variance and no noise, so it stays zero. That is all there is to
`two_d_mode`, and to `point`: a body whose axes stay the world's.
"""

from __future__ import annotations

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.geometry import rotations
from ridgekf_node.kernel import layout
from ridgekf_node.kernel.layout import (
    ACCELERATION,
    ATTITUDE,
    BODY_STATES,
    MOTION,
    RATES,
    VELOCITY,
    Record,
)
from ridgekf_node.kernel.motion import heading_axes
from ridgekf_node.library.ridge import CovarianceForm, RidgeMethod
from ridgekf_node.models.calibration import Family, calibrations_of
from ridgekf_node.parameters import AXES, Config, MotionModel

POINT_STATES = (0, 1, 2, 6, 7, 8)
PINNED_IN_2D = (2, 3, 4, 8, 9, 10, 14)
MOTION_BLOCKS = {"velocity": VELOCITY, "angular_velocity": RATES, "acceleration": ACCELERATION}
# Seconds of silence that any sensor may keep before what it observes begins to coast.
SHORTEST_LIVE_TIME = 2.0
# A calibration starts at zero, where every method's lambda is unbounded and would freeze it. So
# lambda is at most this multiple of the information in the block's best-known direction. Range
# biases need a firm hand: with close anchors, centimetres of bias trade for metres of position.
INFORMATION_SHARES = {"gyro_bias": 0.01, "accel_bias": 0.01, "scale": 0.01, "range_bias": 10.0}


class BodyModel:
    """The layout of the state, and the kernels' model record."""

    def __init__(self, config: Config) -> None:
        self.calibrations = calibrations_of(config)
        self.n = BODY_STATES + len(self.calibrations)
        self.names = (*AXES, *(state.name for state in self.calibrations))
        self.is_point = config.motion_model is MotionModel.POINT
        self.axes = list(POINT_STATES if self.is_point else range(BODY_STATES))
        self.free = np.zeros(self.n, dtype=bool)
        self.free[self.axes] = True
        if config.two_d_mode:
            self.free[list(PINNED_IN_2D)] = False
        self.free[BODY_STATES:] = [state.variance > 0 for state in self.calibrations]
        self.shown = self.axes + [i for i in range(BODY_STATES, self.n) if self.free[i]]
        self.blocks = self._blocks()
        self.controlled = self._controlled(config)
        # One more than the sensors: the command takes the last place.
        self.state_type = layout.state_type(self.n, len(config.sensors) + 1)
        assert self.state_type.fields
        field, start = self.state_type.fields["innovations"][:2]
        self.innovation_bytes = slice(start, start + field.itemsize)
        self.configure(config)

    def configure(self, config: Config) -> None:
        """Take up the run-time parameters."""
        self.config = config
        model = layout.blank(layout.MODEL)
        model["n"], model["sensor_count"] = self.n, len(config.sensors) + 1
        model["gravity"] = config.gravitational_acceleration
        model["shortest_live_time"] = max(config.sensor_timeout, SHORTEST_LIVE_TIME)
        model["Q"] = self._spread(config.process_noise_covariance)
        model["dynamic_noise"] = config.dynamic_process_noise_covariance
        model["calibration_noise"][: len(self.calibrations)] = [s.noise for s in self.calibrations]
        model["scale_state"] = next(iter(self.calibration_indices(Family.SCALE)), 0)

        ridge = config.ridge
        model["method"] = list(RidgeMethod).index(ridge.method)
        model["mse"] = ridge.covariance is CovarianceForm.MSE
        for name in (
            "condition_threshold",
            "fixed_lambda",
            "max_lambda",
            "snr_quantile",
            "snr_ratio",
        ):
            model[name] = getattr(ridge, name)
        model["block_count"] = len(self.blocks)
        for block, (name, states) in zip(model["blocks"], self.blocks.items(), strict=False):
            block["size"] = len(states)
            block["states"][: len(states)] = states
            block["information_share"] = INFORMATION_SHARES.get(name, np.inf)

        if config.control:
            model["controlled"] = self.controlled
            for kind in "acceleration", "deceleration":
                for name in f"{kind}_limits", f"{kind}_gains":
                    model[name] = getattr(config.control, name)
        self.record: bytes = model.tobytes()

    def read(self, numbers: bytes) -> Record:
        """Return a writable copy of a state."""
        return layout.read(numbers, self.state_type)

    def unchanged(self, numbers: bytes, attempt: bytes) -> bytes:
        """Return a state with the innovations of a step that was tried from it, and refused."""
        span = self.innovation_bytes
        return numbers[: span.start] + attempt[span] + numbers[span.stop :]

    def calibration_indices(self, family: Family, sensor: str | None = None) -> list[int]:
        """Return where a family's states are, for one sensor or for all."""
        return [
            index
            for index, state in enumerate(self.calibrations, BODY_STATES)
            if state.family is family and sensor in (None, state.sensor)
        ]

    def initial_state(self) -> Record:
        """Return the state before any message, at time zero."""
        state = layout.blank(self.state_type)
        for name in "heard_until", "observed_until", "inertial_until", "command_until":
            state[name] = -np.inf
        state["heard"][:, 0] = state["ridge"]["acted_at"] = -np.inf
        # A commanded axis is no guess for the ridge to shrink, and it stops when commands do.
        for axis in np.flatnonzero(self.controlled):
            state["observed_until"][[axis, axis + 6] if axis < 3 else axis] = np.inf

        x = state["x"]
        x[self.axes] = self.config.initial_state or 0.0
        x *= self.free
        state["q"] = rotations.from_euler(*x[ATTITUDE])
        x[ATTITUDE] = 0.0
        T = np.eye(BODY_STATES)
        T[3:5, 3:5] = heading_axes(state["q"])
        P = self._spread(self.config.initial_estimate_covariance)
        state["P"][:BODY_STATES, :BODY_STATES] = T @ P @ T.T
        state["P"][BODY_STATES:, BODY_STATES:] = np.diag([s.variance for s in self.calibrations])
        return state

    def stop(self, state: Record, variance: float) -> None:
        """Put the body at rest, with this variance on each motion state."""
        state["x"][MOTION] = state["P"][MOTION] = state["P"][:, MOTION] = 0.0
        state["angular_acceleration"] = 0.0
        state["P"][MOTION, MOTION] = np.diag(self.free[MOTION] * variance)

    def _spread(self, covariance: Array) -> Array:
        """Return a covariance over the model's axes as one over all fifteen, pins applied."""
        spread = np.zeros((BODY_STATES, BODY_STATES))
        spread[np.ix_(self.axes, self.axes)] = covariance
        free = self.free[:BODY_STATES]
        return np.where(np.outer(free, free), spread, 0.0)

    def _blocks(self) -> dict[str, list[int]]:
        blocks = {name: list(range(self.n)[span]) for name, span in MOTION_BLOCKS.items()}
        for family in Family.GYRO_BIAS, Family.ACCEL_BIAS, Family.SCALE, Family.RANGE_BIAS:
            blocks[family.name.lower()] = self.calibration_indices(family)
        kept = {name: [i for i in states if self.free[i]] for name, states in blocks.items()}
        return {name: states for name, states in kept.items() if states}

    def _controlled(self, config: Config) -> list[bool]:
        controlled = np.array(config.control.config if config.control else [False] * 6)
        controlled &= self.free[VELOCITY.start : RATES.stop]
        for sensor in config.sensors:  # a measured acceleration beats a commanded one
            controlled[:3] &= np.logical_not(sensor.config[ACCELERATION])
        return [bool(axis) for axis in controlled]
