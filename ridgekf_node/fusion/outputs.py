"""Turns estimates into the messages that every adapter puts out."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.fusion.body_estimator import BodyEstimator
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.estimator import Batch, Estimate
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.geodesy import to_geodetic, to_geodetic_many, turned_covariance, yaw_of
from ridgekf_node.kernel.layout import (
    ACCELERATION,
    BODY_STATES,
    MOTION,
    RATES,
    SMALLEST_VARIANCE,
    VELOCITY,
    State,
)
from ridgekf_node.kernel.manifold import ANGULAR_SMOOTHING_TIME, LINEAR_SMOOTHING_TIME
from ridgekf_node.messages import (
    ACCEL_WITH_COVARIANCE,
    FLOAT_ARRAY,
    NANOSECONDS,
    NAV_SAT_FIX,
    ODOMETRY,
    Message,
    Transform,
    encode_labelled_array,
    encoder,
    pack,
)
from ridgekf_node.messages.batches import Messages

ODOMETRY_TOPIC, STATE_TOPIC = "odometry/filtered", "state"
PINNED_VARIANCE = 1e-6  # as robot_localization reports it: a zero would read as "unknown"
UNESTIMATED_VARIANCE = 1e6  # of the point model's attitude
_FIX, _COVARIANCE_KNOWN = 0, 3
_FIX_VALUES = struct.Struct("14d")


class Output(NamedTuple):
    """One topic. `build` gives None where an estimate has nothing for it."""

    topic: str
    type_name: str
    build: Callable[[Estimate], Message | None]
    encode: Callable[[Message], bytes]  # to CDR
    build_many: Callable[[Batch], list[Messages]] | None = None  # the same messages, far faster


def outputs_of(engine: Engine) -> list[Output]:
    """Return the topics of estimates that the configuration calls for."""
    config, estimator = engine.config, engine.estimator
    if not isinstance(estimator, BodyEstimator):
        return [_state_output(engine)]
    body = BodyOutputs(engine)
    outputs = [Output(ODOMETRY_TOPIC, ODOMETRY, body.odometry, encoder(ODOMETRY), body.odometries)]
    if config.publish_acceleration:
        kind = ACCEL_WITH_COVARIANCE
        outputs.append(Output("accel/filtered", kind, body.acceleration, encoder(kind)))
    if config.gnss_datum or any(sensor.kind.is_geodetic for sensor in config.sensors):
        kind = NAV_SAT_FIX
        outputs.append(Output("gps/filtered", kind, body.fix, encoder(kind), body.fixes))
    return outputs


def _state_output(engine: Engine) -> Output:
    """The data are the stamp in seconds, x, and P row by row; the layout labels each stretch."""
    n = len(engine.estimator.names)
    dimensions = (("stamp", 1, 1), ("x", n, n), ("P", n * n, n * n))

    def build(estimate: Estimate) -> Message:
        x, P = engine.estimator.moments(estimate.belief)
        return Message(
            estimate.stamp,
            "",
            "",
            pack(np.concatenate([[estimate.stamp / NANOSECONDS], x, P.ravel()])),
        )

    def encode(message: Message) -> bytes:
        return encode_labelled_array(dimensions, np.frombuffer(message.values))

    return Output(STATE_TOPIC, FLOAT_ARRAY, build, encode)


class BodyOutputs:
    """The messages of the `rigid_body` and `point` models."""

    def __init__(self, engine: Engine) -> None:
        assert isinstance(engine.estimator, BodyEstimator)
        self._config, self._frames = engine.config, engine.frames
        self._model = model = engine.estimator.model
        self.problem = ""  # why the last transform could not be given

        # An Odometry message is a fixed selection of a state's numbers.
        where = model.initial_state()
        for name, numbers in ("x", where.x), ("q", where.q), ("P", where.P):
            numbers.flat[:] = where.span(name).start // 8 + np.arange(numbers.size)
        self._odometry_at = _odometry_values(where.x, where.q, where.P).astype(np.intp)
        floor = np.where(model.free[:BODY_STATES], 0.0, PINNED_VARIANCE)
        if model.vehicle:  # at rest, its twist has no variance
            floor[MOTION] = np.maximum(floor[MOTION], SMALLEST_VARIANCE)
        if model.is_point:
            floor[3:6] = floor[RATES] = UNESTIMATED_VARIANCE
        self._floor = _odometry_values(np.zeros(BODY_STATES), np.zeros(4), np.diag(floor))
        self._pose_at = self._odometry_at[:7]
        self._position_covariance_at = where.P[:3, :3].astype(np.intp)
        self._position_floor = np.diag(~model.free[:3] * PINNED_VARIANCE)
        config = self._config
        self.is_in_map = config.world_frame == config.map_frame != config.odom_frame

    def odometry(self, estimate: Estimate) -> Message:
        """Return `odometry/filtered`."""
        values = np.frombuffer(estimate.belief.state).take(self._odometry_at) + self._floor
        config = self._config
        return Message(
            estimate.stamp, config.world_frame, config.base_link_frame_output, values.tobytes()
        )

    def odometries(self, batch: Batch) -> list[Messages]:
        """Return `odometry` of each estimate."""
        values = batch.numbers.take(self._odometry_at, axis=1) + self._floor
        config = self._config
        return [Messages(batch.stamps, config.world_frame, config.base_link_frame_output, values)]

    def acceleration(self, estimate: Estimate) -> Message:
        """Return `accel/filtered`: what an accelerometer would read, less gravity."""
        stamp, state = estimate.stamp, State.read(estimate.belief.state)
        x, P = state.x, state.P
        J = np.zeros((3, len(x)))
        turning = not self._config.predict_from_imu  # else the state has it already
        J[:, VELOCITY] = rotations.skew(x[RATES]) * turning
        J[:, RATES] = -rotations.skew(x[VELOCITY]) * turning
        J[:, ACCELERATION] = np.eye(3)
        values = np.append(
            x[ACCELERATION] + state.speed_change + J[:, VELOCITY] @ x[VELOCITY],
            state.angular_acceleration,
        )
        covariance = np.zeros((6, 6))
        covariance[:3, :3] = J @ P @ J.T
        if not self._model.free[ACCELERATION].any():
            covariance[:3, :3] += P[VELOCITY, VELOCITY] / LINEAR_SMOOTHING_TIME**2
        covariance[3:, 3:] = P[RATES, RATES] / ANGULAR_SMOOTHING_TIME**2
        frame = self._config.base_link_frame_output
        return Message(stamp, frame, "", pack(np.append(values, covariance)))

    def fix(self, estimate: Estimate) -> Message | None:
        """Return `gps/filtered`: the base's position, once there is a datum."""
        stamp, (packed, memory) = estimate
        if memory.datum is None:
            return None
        numbers = np.frombuffer(packed)
        place = to_geodetic(memory.datum, numbers.take(self._pose_at[:3]).tolist())
        covariance = numbers.take(self._position_covariance_at) + self._position_floor
        covariance = turned_covariance(covariance, yaw_of(memory.datum))
        values = _FIX_VALUES.pack(_FIX, *place, *covariance.ravel().tolist(), _COVARIANCE_KNOWN)
        return Message(stamp, self._config.base_link_frame_output, "", values)

    def fixes(self, batch: Batch) -> list[Messages]:
        """Return `fix` of each estimate that has one."""
        stretches, end, frame = [], 0, self._config.base_link_frame_output
        for datum, alike in groupby([estimate.belief.memory.datum for estimate in batch]):
            start, end = end, end + len([*alike])
            if datum is not None:
                values = self._fix_values(batch.numbers[start:end], datum)
                stretches.append(Messages(batch.stamps[start:end], frame, "", values))
        return stretches

    def _fix_values(self, numbers: Array, datum: Sequence[float]) -> Array:
        values = np.empty((len(numbers), _FIX_VALUES.size // 8))
        values[:, 0], values[:, -1] = _FIX, _COVARIANCE_KNOWN
        values[:, 1:4] = to_geodetic_many(datum, numbers[:, self._pose_at[:3]])
        covariances = numbers[:, self._position_covariance_at] + self._position_floor
        if yaw := yaw_of(datum):
            covariances = np.array([turned_covariance(P, yaw) for P in covariances])
        values[:, 4:-1] = covariances.reshape(-1, 9)
        return values

    def transform(self, estimate: Estimate) -> Transform | None:
        """Return odom to base, or map to odom where the world is the map (REP-105)."""
        config, stamp = self._config, estimate.stamp
        pose = tuple(np.frombuffer(estimate.belief.state).take(self._pose_at).tolist())
        child = config.base_link_frame_output
        if self.is_in_map:
            child = config.odom_frame
            odom = self._frames.lookup(config.base_link_frame, child, stamp)
            if odom is None:
                self.problem = (
                    f"{config.map_frame} to {child} is not published: it needs the transform "
                    f"from {child} to {config.base_link_frame}"
                )
                return None
            pose, self.problem = rotations.compose(pose, odom), ""
        stamp += round(config.transform_time_offset * NANOSECONDS)
        return Transform(stamp, config.world_frame, child, pose)

    def transforms(self, batch: Batch) -> Messages:
        """Return `transform` of each estimate, where the world is not the map."""
        config = self._config
        stamps = batch.stamps + round(config.transform_time_offset * NANOSECONDS)
        poses = batch.numbers.take(self._pose_at, axis=1)
        return Messages(stamps, config.world_frame, config.base_link_frame_output, poses)


def _odometry_values(x: Array, q: Array, P: Array) -> Array:
    return np.concatenate([x[:3], q, P[:6, :6].ravel(), x[6:12], P[6:12, 6:12].ravel()])
