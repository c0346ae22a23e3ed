"""The estimator of the `rigid_body` and `point` models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ridgekf_node import kernel
from ridgekf_node.arrays import Array
from ridgekf_node.errors import InputError
from ridgekf_node.fusion import body_health
from ridgekf_node.fusion.estimator import Estimate
from ridgekf_node.fusion.grid import Grid
from ridgekf_node.fusion.status import BlockReport, Status
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.frames import FrameTree
from ridgekf_node.geometry.rotations import IDENTITY_POSE
from ridgekf_node.kernel import layout
from ridgekf_node.kernel.layout import ATTITUDE, Record
from ridgekf_node.kernel.screening import repair
from ridgekf_node.messages import Message, unpack
from ridgekf_node.models.body import BodyModel
from ridgekf_node.parameters import Config
from ridgekf_node.sensors import BODY_SENSORS
from ridgekf_node.sensors.body_sensor import Rig
from ridgekf_node.sensors.command import Command
from ridgekf_node.sensors.memory import HORIZONTAL, POSE_AXES, Belief, Memory, Track
from ridgekf_node.sensors.position_fix import PositionFix, needs_heading_search
from ridgekf_node.sensors.source import Source
from ridgekf_node.startup.heading import UNKNOWN_HEADING_VARIANCE, YAW, HeadingSearch

# Seconds for which the output waits for GNSS or ranges to place the robot.
FIRST_FIX_PATIENCE = 2.0
SET_POSE_VARIANCE = 1e-6  # where the message states none


class BodyEstimator:
    """Ties the body's model to its sensors. See `Estimator` for the methods."""

    pacer: Source | None = None
    step: Source | None = None

    def __init__(self, config: Config, frames: FrameTree) -> None:
        self.model = BodyModel(config)
        self.rig = Rig(self.model, frames)
        for index, settings in enumerate(config.sensors):
            self.rig.sensors.append(BODY_SENSORS[settings.kind](settings, index, self.rig))
        self.sources: list[Source] = [*self.rig.sensors]
        if config.control:
            self.sources.append(Command(config.control, len(self.sources), self.model))
        self.names = tuple(self.model.names[index] for index in self.model.shown)
        self.belief_bytes = self.model.state_type.itemsize
        self._awaits_fix = config.initial_state is None and any(
            isinstance(sensor, PositionFix) for sensor in self.rig.sensors
        )

    def configure(self, config: Config) -> None:
        self.model.configure(config)

    def initial(self) -> Belief:
        search = HeadingSearch() if needs_heading_search(self.rig) else None
        tracks = (Track(),) * len(self.rig.sensors)
        memory = Memory(tracks, datum=self.model.config.gnss_datum, search=search)
        return self.model.initial_state().tobytes(), memory

    def begin(self, belief: Belief, stamp: int) -> Belief:
        if belief[1].started:
            return belief
        state = self.model.read(belief[0])
        state["origin"] = stamp - (int(state["stamp"]) - int(state["origin"]))
        state["stamp"] = stamp
        return state.tobytes(), replace(belief[1], started=True)

    def interrupted(self, belief: Belief) -> Belief:
        numbers, memory = belief
        tracks = tuple(Track(rows_seen=t.rows_seen, reference=t.reference) for t in memory.tracks)
        return numbers, replace(memory, tracks=tracks, started=False, leaps=memory.leaps + 1)

    def grid(self, first_stamp: int) -> Grid:
        return Grid(self.model.config.frequency)

    def forecast(self, belief: Belief, stamp: int) -> Belief | None:
        numbers, memory = belief
        if not (memory.has_fused and memory.started):
            return None
        numbers = kernel.forecast(self.model.record, numbers, stamp)
        is_adrift = self._awaits_fix and not memory.known & HORIZONTAL
        if is_adrift and layout.seconds(self.model.read(numbers)) < FIRST_FIX_PATIENCE:
            return None
        if memory.search:
            state = self.model.read(numbers)
            state["P"][YAW, YAW] += UNKNOWN_HEADING_VARIANCE
            numbers = state.tobytes()
        return numbers, memory

    def with_pose(self, belief: Belief, message: Message, stamp: int | None) -> Belief:
        """Return the belief at rest at a PoseWithCovarianceStamped. Calibrations are kept."""
        config, values = self.model.config, unpack(message[3])
        frame = self.rig.frames.lookup(
            config.world_frame, message[1] or config.world_frame, message[0]
        )
        if frame is None:
            raise InputError(f"set_pose: no transform from {message[1]} to {config.world_frame}")
        q = rotations.normalised(values[3:7]) if values[3:7].any() else IDENTITY_POSE[3:]
        if q is None or not (np.isfinite(values).all() and abs(values[:3]).max() < 1e9):
            raise InputError("set_pose: the pose and its covariance must be finite")
        pose = rotations.compose(frame, (*values[:3], *q))
        free = self.model.free[:6]
        pose = rotations.pose_from_euler(np.append(pose[:3], rotations.to_euler(pose[3:])) * free)
        T = np.kron(np.eye(2), rotations.matrix(frame[3:])) * free[:, None]
        stated = (
            values[7:].reshape(6, 6).clip(-layout.UNMEASURED_VARIANCE, layout.UNMEASURED_VARIANCE)
        )

        numbers, memory = belief
        if memory.started and stamp is not None:
            numbers = kernel.forecast(self.model.record, numbers, stamp)
        state = self.model.read(numbers)
        self.model.stop(state, SET_POSE_VARIANCE)
        state["P"][:6] = state["P"][:, :6] = 0.0
        state["x"][:3], state["q"] = pose[:3], pose[3:]
        state["P"][:6, :6] = T @ repair(stated, np.full(6, SET_POSE_VARIANCE))[0] @ T.T
        return state.tobytes(), replace(
            memory,
            tracks=(Track(),) * len(memory.tracks),
            known=POSE_AXES,
            leaps=memory.leaps + 1,
            origin=pose,
            search=None,
            mirror=None,
        )

    def states(self, estimates: Sequence[Estimate]) -> Record:
        """Return the estimates' states as one structured array."""
        joined = b"".join([belief[0] for _, belief in estimates])
        return np.frombuffer(joined, self.model.state_type)

    def moments(self, belief: Belief) -> tuple[Array, Array]:
        state, shown = self.model.read(belief[0]), self.model.shown
        state["x"][ATTITUDE] = rotations.to_euler(state["q"])
        return state["x"][shown], state["P"][np.ix_(shown, shown)]

    def table(self, estimates: Sequence[Estimate], previous: Estimate | None) -> Array:
        states = self.states(estimates)
        x, P, ridge = states["x"].copy(), states["P"], states["ridge"]
        x[:, ATTITUDE] = rotations.to_euler(states["q"])
        variances = np.diagonal(P, axis1=1, axis2=2).copy()
        # Roll and pitch turn about the robot's level axes, and P is about the world's.
        c, s = np.cos(x[:, YAW]), np.sin(x[:, YAW])
        variances[:, 3] = c * c * P[:, 3, 3] + 2 * c * s * P[:, 3, 4] + s * s * P[:, 4, 4]
        variances[:, 4] = P[:, 3, 3] + P[:, 4, 4] - variances[:, 3]

        before = self.states([previous])["ridge"]["activations"] if previous else 0.0
        acted = np.diff(ridge["activations"], axis=0, prepend=before) > 0
        ridge_lambda = np.where(acted, ridge["ridge_lambda"], 0.0).max(axis=1)
        condition = np.where(acted, ridge["condition_before"], ridge["condition"]).max(axis=1)
        shown = self.model.shown
        return np.column_stack([x[:, shown], variances[:, shown], ridge_lambda, condition])

    def ridge_reports(self, belief: Belief) -> list[BlockReport]:
        return body_health.ridge_reports(self.model, self.model.read(belief[0]))

    def activations(self, belief: Belief) -> int:
        return int(self.model.read(belief[0])["ridge"]["activations"].sum())

    def health(self, belief: Belief, stamp: int) -> list[Status]:
        numbers, memory = belief
        if memory.started:
            numbers = kernel.forecast(self.model.record, numbers, stamp)
        return body_health.statuses(self.rig, self.model.read(numbers), memory)
