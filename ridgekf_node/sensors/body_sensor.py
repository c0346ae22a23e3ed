"""What every sensor on the rigid body shares: frames, the kernel call, seeding and recovery."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, reduce
from operator import or_
from typing import NamedTuple

from ridgekf_node import kernel
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.frames import FrameTree
from ridgekf_node.geometry.rotations import IDENTITY_POSE, Pose
from ridgekf_node.kernel import layout
from ridgekf_node.kernel.layout import FLAG_BITS, MAX_PARTS, Record, part_flags, was_fused
from ridgekf_node.library.covariance import covariance_root
from ridgekf_node.messages import Message, unpack
from ridgekf_node.models.body import BodyModel
from ridgekf_node.models.calibration import Family
from ridgekf_node.parameters import SensorConfig
from ridgekf_node.sensors import source
from ridgekf_node.sensors.memory import Belief, Memory, Streak
from ridgekf_node.sensors.parts import measured_axes, settle_rows
from ridgekf_node.sensors.source import Outcome, Source
from ridgekf_node.startup import lockout
from ridgekf_node.startup.seeding import seed

_EVERY_PART = sum(1 << part * FLAG_BITS for part in range(MAX_PARTS))
_MAX_CACHED_SETUPS = 64
NOTHING_TO_FUSE = (
    "the mask is on the sensor's own axes, and as it is mounted, "
    "it selects no state that two_d_mode or the model leaves free"
)


class Geometry(NamedTuple):
    """Where a message's frames are. None means that TF does not say, so that part is left out."""

    mount: Pose | None = IDENTITY_POSE  # the sensor, in the base frame
    frame: Pose | None = IDENTITY_POSE  # the frame of its pose, in the world
    pose_mount: Pose | None = IDENTITY_POSE  # what that is the pose of, in the base frame


class Setup(NamedTuple):
    """A geometry, made ready for the kernels."""

    record: bytes
    parts: list[Record]
    geometry: Geometry


@dataclass
class Rig:
    """What the sensors of one robot share."""

    model: BodyModel
    frames: FrameTree
    sensors: list[BodySensor] = field(default_factory=list)


class BodySensor(Source):
    """A subclass says where its frames are and which parts its messages have."""

    def __init__(self, settings: SensorConfig, index: int, rig: Rig) -> None:
        super().__init__(settings.name, settings.topic, index, settings.queue_size)
        self.rig, self.model = rig, rig.model
        self._given_mount = settings.mount and rotations.pose_from_euler(settings.mount)
        self._by_geometry: dict[Geometry, Setup] = {}
        self._by_frames: dict[tuple[str, str, int], Setup] = {}
        self._frames_are_fixed = True
        if settings.type:
            self.types = (settings.type,)
        self.configure(settings)

    def locate(self, message: Message) -> Geometry:
        """Return where the message's frames are."""
        return Geometry(self.find_mount(message[1], message[0]))

    @abstractmethod
    def parts(self, geometry: Geometry) -> list[Record]:
        """Return the parts that can be fused with this geometry."""

    def configure(self, settings: SensorConfig) -> None:
        """Take up the run-time parameters."""
        super().configure(settings)
        self._by_geometry.clear()
        self._by_frames.clear()

    def find_mount(self, frame: str, stamp: int) -> Pose | None:
        """Return a sensor frame's pose in the base frame, from the parameters or from TF."""
        remedy = f"publish it, or set {self.name}_mount"
        return self._given_mount or self.find(
            self.model.config.base_link_frame, frame, stamp, remedy
        )

    def find(self, target: str, frame: str, stamp: int, remedy: str) -> Pose | None:
        """Return a frame's pose in the target frame, which an empty name stands for."""
        if frame in ("", target):
            return IDENTITY_POSE
        pose = self.rig.frames.lookup(target, frame, stamp)
        self._frames_are_fixed &= (target, frame) in self.rig.frames.fixed
        if pose is None:
            self.problem = f"no transform from {frame} to {target}: {remedy}"
        return pose

    def calibration(self, family: Family) -> int:
        """Return the first state of this sensor's calibration, or 0 where it has none."""
        return next(iter(self.model.calibration_indices(family, self.name)), 0)

    def setup(self, geometry: Geometry) -> Setup:
        """Return the kernels' record for a geometry."""
        if (setup := self._by_geometry.get(geometry)) is None:
            parts = self.parts(geometry)
            for part in parts:
                settle_rows(part, self.model.free)
            parts = [part for part in parts if part["rows"]]
            record = layout.blank(layout.SENSOR)
            record["index"], record["part_count"] = self.index, len(parts)
            for index, part in enumerate(parts):
                record["parts"][index] = part
            if len(self._by_geometry) >= _MAX_CACHED_SETUPS:
                self._by_geometry.clear()
            setup = self._by_geometry[geometry] = Setup(record.tobytes(), parts, geometry)
        return setup

    def planned_parts(self) -> list[Record]:
        """Return the parts as far as the parameters tell: a mount from TF counts as upright."""
        return self.setup(Geometry(self._given_mount or IDENTITY_POSE)).parts

    @cached_property
    def measured_axes(self) -> int:
        """A bit for each state axis that the parameters say this sensor measures."""
        return reduce(or_, map(measured_axes, self.planned_parts()), 0)

    def prepare(self, message: Message) -> Setup | str:
        """Return the setup for the message's frames."""
        key = message[1], message[2], self.rig.frames.version
        if setup := self._by_frames.get(key):
            return setup
        self._frames_are_fixed = True
        setup = self.setup(self.locate(message))
        is_lost = None in setup.geometry
        self.is_partial = is_lost and bool(setup.parts)
        if not setup.parts and is_lost:
            return source.NO_TRANSFORM
        if not setup.parts:
            self.why_unmeasured = NOTHING_TO_FUSE
            return source.NOT_MEASURED
        if self._frames_are_fixed:
            self._by_frames = {key: setup}
        return setup

    def fuse(
        self, belief: Belief, stamp: int, setup: Setup, values: bytes
    ) -> tuple[Belief, Outcome]:
        """Run the kernel. Only a message that fares unlike the last needs more than that."""
        numbers, memory = belief
        after, flags = kernel.step(self.model.record, numbers, stamp, setup.record, values)
        track = memory.tracks[self.index]
        if flags == track.routine:
            return (after, memory), track.outcome
        return self._attend(belief, stamp, setup, values, after, flags)

    def predicted(self, numbers: bytes, stamp: int) -> Record:
        """Return a writable copy of the state, predicted to a stamp."""
        return self.model.read(kernel.forecast(self.model.record, numbers, stamp))

    def reseed(self, state: Record, memory: Memory, part: Record, values: bytes) -> Memory | None:
        """Set the state from a part that is locked out, or return None to leave it rejected."""
        known = memory.known & ~measured_axes(part)
        return replace(memory, known=seed(self.model, state, part, unpack(values), known))

    def after_leap(self, state: Record, memory: Memory) -> Memory:
        """Adjust a state that this sensor has just set."""
        return memory

    def _attend(
        self, belief: Belief, stamp: int, setup: Setup, values: bytes, after: bytes, flags: int
    ) -> tuple[Belief, Outcome]:
        numbers, memory = belief
        track = memory.tracks[self.index]
        rows = flags & layout.ALL_ROWS * _EVERY_PART
        streaks = self._streaks(track.streaks, stamp, after, flags)
        failed = flags & layout.FAILED * _EVERY_PART
        recovered = False
        if failed or rows & ~track.rows_seen or any(lockout.is_lockout(s, stamp) for s in streaks):
            state, leapt = self.predicted(numbers, stamp), False
            if failed:
                self._mend(state)
            for index, part in enumerate(setup.parts):
                if part_flags(rows & ~track.rows_seen, index):
                    known = seed(self.model, state, part, unpack(values), memory.known)
                    leapt |= known != memory.known
                    memory = replace(memory, known=known)
                elif lockout.is_lockout(streaks[index], stamp):
                    streaks[index] = None
                    if not self._is_outvoted(state, memory, part):
                        reseeded = self.reseed(state, memory, part, values)
                        recovered |= reseeded is not None
                        memory = reseeded or memory
            if leapt or recovered:
                memory = self.after_leap(state, replace(memory, leaps=memory.leaps + 1))
            after, flags = kernel.step(
                self.model.record, state.tobytes(), stamp, setup.record, values
            )

        outcome = describe(flags)
        fused = outcome.startswith(source.FUSED)
        routine = fused and not any(streaks) and not flags & layout.GATED * _EVERY_PART
        track = track._replace(
            routine=flags if routine else -1,
            outcome=outcome,
            rows_seen=track.rows_seen | rows,
            streaks=tuple(streaks) if any(streaks) else (),
        )
        memory = memory.with_track(self.index, track)
        if not fused:
            return (self.model.unchanged(numbers, after), memory), outcome
        if not memory.has_fused:
            memory = replace(memory, has_fused=True)
        return (after, memory), f"{outcome} {source.RECOVERED}" if recovered else outcome

    def _mend(self, state: Record) -> None:
        """Undo what makes steps fail: P indefinite by rounding, or motion wild from garbage."""
        root = covariance_root(state["P"])
        state["P"] = root @ root.T
        if abs(state["x"][layout.MOTION]).max() > layout.WILDEST_MOTION / 100:
            self.model.stop(state, layout.UNMEASURED_VARIANCE)

    def _streaks(
        self, streaks: tuple[Streak | None, ...], stamp: int, after: bytes, flags: int
    ) -> list[Streak | None]:
        updated = list(streaks) or [None] * MAX_PARTS
        for index in range(MAX_PARTS):
            if was_fused(part_flags(flags, index)):
                updated[index] = None
            elif part_flags(flags, index) & layout.GATED:
                report = self.model.read(after)["innovations"][index]
                residual, variance = report["residual"].copy(), report["variance"]
                updated[index] = lockout.extended(updated[index], stamp, residual, variance)
        return updated

    def _is_outvoted(self, state: Record, memory: Memory, part: Record) -> bool:
        """Say whether another kind of evidence for these axes still agrees with the filter."""
        recently = layout.seconds(state) - lockout.LOCKOUT_SECONDS / 2
        agreeing = [
            other.measured_axes
            for other in self.rig.sensors
            if self.is_independent_of(other)
            and state["heard"][other.index, 0] > recently
            and not memory.tracks[other.index].streaks
        ]
        return not measured_axes(part) & ~reduce(or_, agreeing, 0)

    def is_independent_of(self, other: BodySensor) -> bool:
        """Say whether the other sensor's agreement with the filter speaks against this one."""
        return other is not self


@cache
def describe(flags: int) -> Outcome:
    """Return the outcome for the flags of a step."""
    parts = [part_flags(flags, index) for index in range(MAX_PARTS)]
    raised = reduce(or_, parts)
    if not any(map(was_fused, parts)):
        reasons = (
            (layout.GATED, source.GATED),
            (layout.FAILED, source.NUMERICAL),
            (layout.UNSOUND, source.INVALID),
        )
        return next((reason for flag, reason in reasons if raised & flag), source.NOT_MEASURED)
    notes = (
        (layout.GATED, source.PARTLY_GATED),
        (layout.UNSOUND | layout.FAILED, source.PARTLY_INVALID),
        (layout.DEFAULTED, source.DEFAULT_COVARIANCE),
        (layout.REPAIRED, source.REPAIRED_COVARIANCE),
    )
    return " ".join([source.FUSED, *(note for flag, note in notes if raised & flag)])
