"""What every sensor on the rigid body shares: frames, the kernel call, seeding and recovery."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, reduce
from operator import or_
from typing import NamedTuple

from ridgekf_node import kernel
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.rotations import IDENTITY_POSE, Pose
from ridgekf_node.kernel import filter as kalman
from ridgekf_node.kernel import layout, new_tuple
from ridgekf_node.kernel.cycle import WILDEST_MOTION
from ridgekf_node.kernel.layout import NOWHERE, SensorRecord, State, part_flags
from ridgekf_node.library.covariance import covariance_root
from ridgekf_node.messages import Message, unpack
from ridgekf_node.models.body import BodyModel
from ridgekf_node.models.states import HEADING_OFFSET, ExtraState
from ridgekf_node.parameters import SensorConfig, SensorKind
from ridgekf_node.sensors import runaway, source
from ridgekf_node.sensors.corrections import correction
from ridgekf_node.sensors.memory import HORIZONTAL, Belief, Memory
from ridgekf_node.sensors.outcomes import EVERY_PART, describe
from ridgekf_node.sensors.parts import Part
from ridgekf_node.sensors.rig import Rig
from ridgekf_node.sensors.seeding import seed
from ridgekf_node.sensors.source import Outcome, Source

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
    label: str = ""  # tells apart the things, such as anchors, that share a topic
    slot: int = 0  # which of the sensor's sets of states that thing has


class Setup(NamedTuple):
    """A geometry, made ready for the kernels. C reads `record` by its place."""

    record: bytes
    parts: list[Part]
    geometry: Geometry


class BodySensor(Source):
    """A subclass declares its states, finds its frames, and lists the parts of its messages."""

    # `fusion.lane` works on these in place.
    __slots__ = ("_fixed_for", "_fixed_setup")

    kind: SensorKind

    source_count = 1  # of aid sources
    shows_heading = False  # through the track alone
    senses_speed = False  # on the body's axes, though no mask says so
    tells_heading = False  # outright
    averaging_time = 0.0  # seconds over which its samples are summed

    def __init__(self, settings: SensorConfig, index: int, rig: Rig) -> None:
        super().__init__(settings.name, settings.topic, index, settings.queue_size)
        self.rig = rig
        self._given_mount = settings.mount and rotations.pose_from_euler(settings.mount)
        self.mount: Pose | None = None  # as its last message had it
        self._by_geometry: dict[Geometry, Setup] = {}
        self._fixed_for: tuple[str, str, int] | None = None  # two frames, and the tree's version
        self._fixed_setup: Setup | str = source.NO_TRANSFORM
        self._frames_are_fixed = True
        self.types = _types_of(settings, rig.config.sensors)
        self.correct = correction(settings)
        self.configure(settings)

    @cached_property
    def model(self) -> BodyModel:
        """The model that all sensors share."""
        return self.rig.model

    def states(self) -> Iterable[ExtraState]:
        """Declare the states of its own, such as biases. One without variance is left out."""
        return ()

    @cached_property
    def has_heading_offset(self) -> bool:
        """Whether its yaw is fused with an estimated offset, and so tells no heading."""
        return any(state.family == HEADING_OFFSET and state.variance for state in self.states())

    def locate(self, message: Message) -> Geometry:
        """Return where the message's frames are."""
        return Geometry(self.find_mount(message.frame, message.stamp))

    @abstractmethod
    def parts(self, geometry: Geometry) -> list[Part]:
        """Return the parts that can be fused with this geometry."""

    def configure(self, settings: SensorConfig) -> None:
        """Take up the run-time parameters."""
        super().configure(settings)
        self._by_geometry.clear()
        self._fixed_for = None

    def find_mount(self, frame: str, stamp: int) -> Pose | None:
        """Return a sensor frame's pose in the base frame, from the parameters or from TF."""
        remedy = f"publish it, or set {self.name}_mount"
        return self._given_mount or self.find(self.rig.config.base_link_frame, frame, stamp, remedy)

    def find(self, target: str, frame: str, stamp: int, remedy: str) -> Pose | None:
        """Return a frame's pose in the target frame, which an empty name stands for."""
        if frame in ("", target):
            return IDENTITY_POSE
        pose = self.rig.frames.lookup(target, frame, stamp)
        self._frames_are_fixed &= (target, frame) in self.rig.frames.fixed
        if pose is None:
            self.problem = f"no transform from {frame} to {target}: {remedy}"
        return pose

    def state_index(self, suffix: str) -> int:
        """Return where the state `<name>_<suffix>` is, or 0 where it is not declared."""
        return self.model.layout.index(f"{self.name}_{suffix}")

    def setup(self, geometry: Geometry) -> Setup:
        """Return the kernels' record for a geometry."""
        if (setup := self._by_geometry.get(geometry)) is None:
            free = (part.without_pinned(self.model.free) for part in self.parts(geometry))
            parts = [self._placed(part) for part in free if part.rows]
            record = SensorRecord()
            record.index, record.part_count = self.index, len(parts)
            record.period = self.averaging_time
            for place, part in zip(record.parts, parts, strict=False):
                place.assign(part.record)
            if len(self._by_geometry) >= _MAX_CACHED_SETUPS:
                del self._by_geometry[next(iter(self._by_geometry))]  # the oldest
            setup = self._by_geometry[geometry] = Setup(record.tobytes(), parts, geometry)
        return setup

    def _placed(self, part: Part) -> Part:
        """Return a part with its places in the filter, and with what a vehicle implies."""
        model, level = self.model, NOWHERE
        if part.lasting and (first := max(part.lasting.fast)):
            level = model.levels.index(model.level_of[first])
        sees_world = part.shows_heading or bool(part.measured_axes & HORIZONTAL)
        return replace(
            part,
            source=self.rig.first_source(self.index) + part.source,
            level=level,
            is_robust=part.is_robust or bool(model.vehicle),
            is_in_world=sees_world and self.rig.config.predict_from_imu,
        )

    def planned_parts(self) -> list[Part]:
        """Return the parts as far as the parameters tell: a mount from TF counts as upright."""
        return self.setup(Geometry(self._given_mount or IDENTITY_POSE)).parts

    @cached_property
    def measured_axes(self) -> int:
        """A bit for each state axis that the parameters say this sensor measures."""
        return reduce(or_, (part.measured_axes for part in self.planned_parts()), 0)

    def refusal(self, message: Message) -> str | None:
        """Return why a message holds no reading, if it does not. This must change nothing."""
        return None

    def prepare(self, message: Message) -> Setup | str:
        """Return the setup for the message's frames."""
        if reason := self.refusal(message):
            return reason
        if (message.frame, message.child_frame, self.rig.frames.version) == self._fixed_for:
            return self._fixed_setup
        return self._first_setup(message)

    def _first_setup(self, message: Message) -> Setup | str:
        key = message.frame, message.child_frame, self.rig.frames.version
        self._frames_are_fixed = True
        setup = self.setup(self.locate(message))
        is_lost = None in setup.geometry
        self.mount = setup.geometry.mount if setup.parts else self.mount
        self.is_partial = is_lost and bool(setup.parts)
        if not setup.parts and is_lost:
            return source.NO_TRANSFORM
        if not setup.parts:
            self.why_unmeasured = NOTHING_TO_FUSE
            return source.NOT_MEASURED
        if self._frames_are_fixed:
            self._fixed_for, self._fixed_setup = key, setup
        return setup

    def fuse(
        self, belief: Belief, stamp: int, setup: Setup, values: bytes
    ) -> tuple[Belief, Outcome]:
        """Run the kernel. Only a message that fares unlike the last needs more than that."""
        state, memory = belief
        after, flags = kernel.step(self.model.record, state, stamp, setup.record, values)
        own = memory.sensors[self.index]
        if flags == own.routine:
            return new_tuple(Belief, (after, memory)), own.outcome
        return self._attend(belief, stamp, setup, values, after, flags)

    def after_reset(self, state: State, memory: Memory) -> Memory:
        """Adjust a state that this sensor has just set."""
        return memory

    def start_warnings(self, state: State, memory: Memory) -> dict[str, str]:
        """Return, by a key, what the estimate still waits for from this sensor."""
        return {}

    def _attend(
        self, belief: Belief, stamp: int, setup: Setup, values: bytes, after: bytes, flags: int
    ) -> tuple[Belief, Outcome]:
        """Set the axes that are measured for the first time, and note what has changed."""
        memory = belief.memory
        own = memory.sensors[self.index]
        rows, failed = flags & layout.ALL_ROWS * EVERY_PART, flags & layout.FAILED * EVERY_PART
        if failed or rows & ~own.rows_seen:
            state, known = self.rig.predicted(belief.state, stamp), memory.known
            if failed:
                self._mend(state)
            for index, part in enumerate(setup.parts):
                if part_flags(rows & ~own.rows_seen, index):
                    known = seed(self.model, state, part, unpack(values), known)
            if known != memory.known:
                memory = memory._replace(known=known, resets=memory.resets + 1)
                memory = self.after_reset(state, memory)
            after, flags = kernel.step(
                self.model.record, state.tobytes(), stamp, setup.record, values
            )

        outcome = describe(flags)
        if flags & layout.HELD:
            held = State.read(after).sensors[self.index].held_state
            outcome = f"{outcome} {runaway.fault_of(self.model.layout.states, held)}"
        is_fused = outcome.startswith(source.FUSED)
        unseen = layout.ALL_ROWS * EVERY_PART & ~(own.rows_seen | rows)
        routine = flags if is_fused and not flags & (layout.FOLLOWED | unseen) else -1
        own = own._replace(routine=routine, outcome=outcome, rows_seen=own.rows_seen | rows)
        memory = memory.with_sensor(self.index, own)
        if flags & layout.FOLLOWED or (is_fused and not memory.has_fused):
            memory = memory._replace(has_fused=True, resets=memory.resets + memory.has_fused)
        if not (is_fused or (self.model.vehicle and flags & layout.GATED * EVERY_PART)):
            after = self.model.unchanged(belief.state, after)
        return Belief(after, memory), outcome

    def _mend(self, state: State) -> None:
        """Undo what makes steps fail: P indefinite by rounding, or absurd motion from garbage."""
        root = covariance_root(state.P)
        kalman.reset_block(state, range(state.n), root @ root.T)
        if abs(state.x[layout.MOTION]).max() > WILDEST_MOTION / 100:
            self.model.stop(state, layout.UNMEASURED_VARIANCE)


def _types_of(own: SensorConfig, sensors: Iterable[SensorConfig]) -> tuple[str, ...]:
    """A topic has one type, so sensors that share one, as of a GPSFix, take what they all read."""
    kinds = [other.kind for other in sensors if other.topic == own.topic and other.kind.types]
    shared = tuple(name for name in own.kind.types if all(name in kind.types for kind in kinds))
    return (own.type,) if own.type else shared or own.kind.types
