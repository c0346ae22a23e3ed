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
from ridgekf_node.kernel import layout, new_tuple
from ridgekf_node.kernel.cycle import WILDEST_MOTION
from ridgekf_node.kernel.layout import SensorRecord, State, part_flags
from ridgekf_node.library.covariance import covariance_root
from ridgekf_node.messages import Message, unpack
from ridgekf_node.models.body import BodyModel
from ridgekf_node.models.states import HEADING_OFFSET, ExtraState
from ridgekf_node.parameters import SensorConfig, SensorKind
from ridgekf_node.sensors import runaway, source
from ridgekf_node.sensors.corrections import correction
from ridgekf_node.sensors.memory import HORIZONTAL, YAW_AXIS, Belief, Memory
from ridgekf_node.sensors.outcomes import EVERY_PART, describe
from ridgekf_node.sensors.parts import Part
from ridgekf_node.sensors.rig import Rig
from ridgekf_node.sensors.source import Outcome, Source
from ridgekf_node.sensors.stuck import NO_MESSAGE, Watch
from ridgekf_node.startup import lockout
from ridgekf_node.startup.reach import IMPOSSIBLE, Reach
from ridgekf_node.startup.seeding import seed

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
    """A geometry, made ready for the kernels. C reads `record` and `note` by their places."""

    record: bytes
    parts: list[Part]
    geometry: Geometry
    withheld: int = 0  # rows that are left out of this message, laid out like a step's flags
    note: str = ""  # the fault for which they are


class BodySensor(Source):
    """A subclass declares its states, finds its frames, and lists the parts of its messages."""

    # `fusion.lane` works on these in place.
    __slots__ = ("_fixed_for", "_fixed_setup", "_watches", "latest")

    kind: SensorKind

    trackers = wanders = 0  # how many of those records it needs on a vehicle

    def __init__(self, settings: SensorConfig, index: int, rig: Rig) -> None:
        super().__init__(settings.name, settings.topic, index, settings.queue_size)
        self.rig = rig
        self._given_mount = settings.mount and rotations.pose_from_euler(settings.mount)
        self._by_geometry: dict[Geometry, Setup] = {}
        self._fixed_for: tuple[str, str, int] | None = None  # two frames, and the tree's version
        self._fixed_setup: Setup | str = source.NO_TRANSFORM
        self._watches: list[Watch] = []
        self._frames_are_fixed = True
        self.latest = NO_MESSAGE
        self.correct = correction(settings)
        self.types = (settings.type,) if settings.type else self.kind.types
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

    @property
    def shows_heading(self) -> bool:
        """Whether its innovations tell a right heading from a wrong one."""
        return bool(self.measured_axes & HORIZONTAL)

    def sees_world(self, part: Part) -> bool:
        """Say whether a part measures the motion on the world's axes."""
        return bool(part.measured_axes & HORIZONTAL)

    def has_read_compass(self, memory: Memory) -> bool:
        """Say whether it has given a yaw that has an offset. That is its first part's last row."""
        return self.has_heading_offset and bool(memory.sensors[self.index].rows_seen & YAW_AXIS)

    def tracker(self, number: int = 0) -> int:
        """Return where one of its trackers is among the state's."""
        return self.rig.records_before(self.index)[0] + number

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
            parts = [part for part in free if part.rows]
            if self.rig.config.predict_from_imu and not self.model.finds_course_first:
                parts = [replace(part, is_in_world=self.sees_world(part)) for part in parts]
            record = SensorRecord()
            record.index, record.part_count = self.index, len(parts)
            for place, part in zip(record.parts, parts, strict=False):
                place.assign(part.record)
            if len(self._by_geometry) >= _MAX_CACHED_SETUPS:
                self._by_geometry.clear()
            setup = self._by_geometry[geometry] = Setup(record.tobytes(), parts, geometry)
        return setup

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
        """Return the setup for the message's frames, less any values that are stuck."""
        if reason := self.refusal(message):
            return reason
        _, frame, child_frame, values = message
        setup: Setup | str = self._fixed_setup
        if (frame, child_frame, self.rig.frames.version) != self._fixed_for:
            setup = self._first_setup(message)
            if setup.__class__ is str:
                return setup
        previous, self.latest = self.latest, message
        for watch in self._watches:
            if values[watch.span] != previous.values[watch.span]:
                watch.changed_from = previous
            elif watch.changed_from is not watch.ignored_since and isinstance(setup, Setup):
                setup = watch.judge(self, setup, message, previous)
        return setup

    def lacks_orientation(self, message: Message) -> bool:
        """Say whether the message admits to having no orientation, which so cannot be stuck."""
        return False

    def watched(self) -> list[Watch]:
        """Return watches on the values that must change while the robot moves."""
        return []

    def _first_setup(self, message: Message) -> Setup | str:
        key = message.frame, message.child_frame, self.rig.frames.version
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
            self._fixed_for, self._fixed_setup = key, setup
        if self.latest is NO_MESSAGE:
            self._watches = self.watched()
        return setup

    def fuse(
        self, belief: Belief, stamp: int, setup: Setup, values: bytes
    ) -> tuple[Belief, Outcome]:
        """Run the kernel. Only a message that fares unlike the last needs more than that."""
        state, memory = belief
        after, flags = kernel.step(self.model.record, state, stamp, setup.record, values)
        own = memory.sensors[self.index]
        if flags == own.routine and not setup.note:
            return new_tuple(Belief, (after, memory)), own.outcome
        return self._attend(belief, stamp, setup, values, after, flags)

    def reseed(self, state: State, memory: Memory, part: Part, values: bytes) -> Memory | None:
        """Set the state from a part that is locked out, or return None to leave it rejected."""
        known = memory.known & ~part.measured_axes
        return memory._replace(known=seed(self.model, state, part, unpack(values), known))

    def after_reset(self, state: State, memory: Memory) -> Memory:
        """Adjust a state that this sensor has just set."""
        return memory

    def start_warnings(self, memory: Memory) -> dict[str, str]:
        """Return, by a key, what the estimate still waits for from this sensor."""
        return {}

    def _attend(
        self, belief: Belief, stamp: int, setup: Setup, values: bytes, after: bytes, flags: int
    ) -> tuple[Belief, Outcome]:
        """Set the axes that are measured for the first time, and end a lock-out."""
        memory = belief.memory
        own = memory.sensors[self.index]
        rows = flags & layout.ALL_ROWS * EVERY_PART
        streaks = lockout.updated(own.streaks, stamp, after, flags)
        failed = flags & layout.FAILED * EVERY_PART
        recovered, note = False, setup.note
        if failed or rows & ~own.rows_seen or any(lockout.is_lockout(s, stamp) for s in streaks):
            state, was_seeded = self.rig.predicted(belief.state, stamp), False
            if failed:
                self._mend(state)
            for index, part in enumerate(setup.parts):
                if part_flags(rows & ~own.rows_seen, index):
                    known = seed(self.model, state, part, unpack(values), memory.known)
                    was_seeded |= known != memory.known
                    memory = memory._replace(known=known)
                elif self._refuses(state, part, streaks[index]):
                    note = IMPOSSIBLE
                elif lockout.is_lockout(streaks[index], stamp):
                    streaks[index] = None
                    if not self._is_outvoted(state, memory, part):
                        reseeded = self.reseed(state, memory, part, values)
                        recovered |= reseeded is not None
                        memory = reseeded or memory
            if was_seeded or recovered:
                memory = self.after_reset(state, memory._replace(resets=memory.resets + 1))
            after, flags = kernel.step(
                self.model.record, state.tobytes(), stamp, setup.record, values
            )

        outcome = describe(flags)
        if flags & layout.HELD:
            held = State.read(after).sensors[self.index].held_state
            outcome = f"{outcome} {runaway.fault_of(self.model.layout.states, held)}"
        fused = outcome.startswith(source.FUSED)
        routine = fused and not any(streaks) and not flags & layout.GATED * EVERY_PART
        own = own._replace(
            routine=flags if routine else -1,
            outcome=outcome,
            rows_seen=own.rows_seen | rows,
            streaks=tuple(streaks) if any(streaks) else (),
        )
        memory = memory.with_sensor(self.index, own)
        outcome = f"{outcome} {note}".rstrip()
        if not fused:
            return Belief(self.model.unchanged(belief.state, after), memory), outcome
        if not memory.has_fused:
            memory = memory._replace(has_fused=True)
        return Belief(after, memory), f"{outcome} {source.RECOVERED}" if recovered else outcome

    def _refuses(self, state: State, part: Part, streak: lockout.Streak | None) -> bool:
        """A receiver's fixes are judged before the gate, and ranges give no place."""
        return (
            streak is not None and self.kind.has_pose and Reach(self).refuses(state, part, streak)
        )

    def _mend(self, state: State) -> None:
        """Undo what makes steps fail: P indefinite by rounding, or absurd motion from garbage."""
        root = covariance_root(state.P)
        state.P = root @ root.T
        if abs(state.x[layout.MOTION]).max() > WILDEST_MOTION / 100:
            self.model.stop(state, layout.UNMEASURED_VARIANCE)

    def _is_outvoted(self, state: State, memory: Memory, part: Part) -> bool:
        """Say whether another kind of evidence for these axes still agrees with the filter."""
        recently = layout.seconds(state) - lockout.LOCKOUT_SECONDS / 2
        agreeing = [
            other.measured_axes
            for other, activity in zip(self.rig.sensors, state.sensors, strict=True)
            if self.is_independent_of(other)
            and activity.fused_at > recently
            and not memory.sensors[other.index].streaks
        ]
        return not part.measured_axes & ~reduce(or_, agreeing, 0)

    def is_independent_of(self, other: BodySensor) -> bool:
        """Say whether the other sensor's agreement with the filter speaks against this one."""
        return other is not self
