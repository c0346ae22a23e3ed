"""One pass over a bag, in bounded memory: its sensors' rates, frames, stamps and values."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from ridgekf_node.arrays import Array, Mask
from ridgekf_node.bags.reader import Bag
from ridgekf_node.geometry.frames import FrameTree
from ridgekf_node.inspection.survey.samples import Samples
from ridgekf_node.messages import (
    GPS_FIX,
    NANOSECONDS,
    NAV_SAT_FIX,
    TF,
    TRANSFORM_STAMPED,
    TWIST_WITH_COVARIANCE,
    Bundle,
    MalformedMessage,
    Message,
    Transform,
    decode_transforms,
    decoder,
    gps_fix,
)
from ridgekf_node.messages.layouts import layout_of
from ridgekf_node.messages.message import bundle
from ridgekf_node.parameters import SensorKind, sensor_kinds
from ridgekf_node.terminal import with_progress

# By message type, the first kind of sensor that says where its values are.
KINDS = {
    name: kind
    for kind in reversed([*sensor_kinds().values()])
    if kind.places
    for name in kind.types
} | {GPS_FIX: sensor_kinds()["gnss"]}
MOST_SAMPLES, FEWEST_SAMPLES = 8192, 256  # that are kept of a long stream
SAMPLES_IN_ALL = 8 * MOST_SAMPLES
MOST_FRAME_IDS = 64
_READ_AS = {TF: TRANSFORM_STAMPED, GPS_FIX: NAV_SAT_FIX}
JOINT_STATE = "sensor_msgs/msg/JointState"


@dataclass(eq=False)
class Stream:
    """One topic. Counts are exact, and values come from a sample spread evenly over the bag."""

    topic: str
    type_name: str
    count: int = 0
    backward_stamps: int = 0
    repeated_stamps: int = 0
    longest_gap: float = 0.0  # seconds
    frame_ids: dict[tuple[str, str], None] = field(default_factory=dict)
    most_samples: int = MOST_SAMPLES
    time_offset: float = 0.0  # seconds that bring `series` onto the other streams' clock
    is_negated: bool = False
    opening: dict[bytes, None] = field(default_factory=dict)  # the first values that differ
    values: Array = field(init=False)  # a row for each sample
    noise: Array = field(init=False)  # per value, the deviation of its white noise
    _recent: tuple[Message, ...] = ()

    def __post_init__(self) -> None:
        self.kind = KINDS[self.type_name]
        self._samples = Samples(layout_of(self.type_name).size)

    def add(self, message: Message, received: int) -> None:
        """Take the next message."""
        recent = self._recent or (message,) * 3
        if self.count and message.stamp and recent[-1].stamp:
            step = (message.stamp - recent[-1].stamp) / NANOSECONDS
            self.backward_stamps += step < 0
            self.repeated_stamps += step == 0
            self.longest_gap = max(self.longest_gap, step)
        self._recent = (*recent[1:], message)
        if len(self.frame_ids) < MOST_FRAME_IDS:
            self.frame_ids[message[1:3]] = None
        if len(self.opening) < FEWEST_SAMPLES:
            self.opening[bytes(message.values)] = None
        if self.count % self._samples.stride == 0:
            self._samples.add(recent[1], recent[2], message, received)
            if len(self._samples.stamps) > self.most_samples:
                self._samples.thin()
        self.count += 1

    def finish(self) -> Stream:
        """Work out the values, after the last message."""
        self.values, self.noise = self._samples.finish()
        return self

    def read_as(self, kind: SensorKind) -> None:
        """Have another kind of sensor read it than the first that takes its type."""
        self.kind = kind
        vars(self).pop("is_usable", None)

    @property
    def last(self) -> Message:
        """The last message."""
        return self._recent[-1]

    @property
    def messages(self) -> list[Message]:
        """The sample, latest first."""
        kept, values = self._samples, (row.tobytes() for row in self.values)
        return [*map(Message, kept.stamps, kept.frames, kept.child_frames, values)][::-1]

    @property
    def sensor_frame(self) -> str:
        """The frame on the robot in which it measures; a pose has none."""
        return self.kind.mounted_frame(self.last.frame, self.last.child_frame)

    @cached_property
    def times(self) -> Array:
        """The samples' stamps in seconds, or their receive times where they have none."""
        pairs = zip(self._samples.stamps, self._samples.received, strict=True)
        return np.array([(stamp or received) / NANOSECONDS for stamp, received in pairs])

    @cached_property
    def rate(self) -> float:
        """Messages a second, gaps and jumps of the clock apart; 0 where it cannot be told."""
        steps = np.diff(self.times)
        steps = steps[steps >= 0]
        if not steps.any():
            return 0.0
        return self._samples.stride / float(steps[steps <= 10 * np.median(steps[steps > 0])].mean())

    @cached_property
    def lag(self) -> float:
        """The usual seconds from a stamp to its receive time."""
        pairs = zip(self._samples.stamps, self._samples.received, strict=True)
        lags = [received - stamp for stamp, received in pairs if stamp]
        return float(np.median(lags)) / NANOSECONDS if lags else 0.0

    @cached_property
    def frames(self) -> list[str]:
        """Each sample's frame."""
        return self._samples.frames

    @cached_property
    def is_usable(self) -> Mask:
        """Whether each sample holds a measurement."""
        return self.kind.usable(self.values)

    def negate(self, axes: Iterable[int]) -> None:
        """Change the sign of some axes in the sample, as the filter will be told to."""
        self.values, self.is_negated = self.values.copy(), True
        self.values[:, self.columns(axes)] *= -1

    def columns(self, axes: Iterable[int]) -> list[int]:
        """Return where the values for some indices into AXES are."""
        return [self.kind.places[axis].value for axis in axes]

    def axes(self, axes: Iterable[int], fill: float | None = None) -> tuple[Array, Array]:
        """Return the series of some indices into AXES."""
        return self.series(self.columns(axes), fill)

    def series(self, columns: list[int], fill: float | None = None) -> tuple[Array, Array]:
        """Return times in order, and rows of some values. Unsound ones are filled, or left out."""
        rows = self.values[:, columns]
        if fill is not None:
            rows = np.where(abs(rows) < 1e9, rows, fill)
        sound = np.flatnonzero((abs(rows) < 1e9).all(axis=1) & self.is_usable)
        order = sound[np.argsort(self.times[sound], kind="stable")]
        return self.times[order] + self.time_offset, rows[order]

    def variances(self, axis: int) -> Array:
        """Return the variance that each sample states for an axis."""
        return self.kind.stated_variances(self.values, axis)


@dataclass
class Survey:
    """The topics with at least one sound message, and the frame tree at the bag's end."""

    streams: dict[str, Stream] = field(default_factory=dict)
    frames: FrameTree = field(default_factory=FrameTree)
    static_frames: FrameTree = field(default_factory=FrameTree)
    parents: dict[str, str] = field(default_factory=dict)  # by child frame
    wheel_joints: str = ""  # a topic that has some
    velocities: dict[str, Stream] = field(default_factory=dict)  # of each GPSFix topic
    _fixed_parents: dict[str, str] = field(default_factory=dict)

    def _note_joints(self, topic: str, raw: bytes, _: int) -> None:
        """A joint's name is plain text in either encoding."""
        if b"wheel" in raw.lower():
            self.wheel_joints = topic

    def _add_moving(self, sightings: Stream, transforms: list[Transform], received: int) -> None:
        """A landmark has a fixed place under another parent, or a name as a tag's family:id."""
        seen = [
            edge
            for edge in transforms
            if self._fixed_parents.get(edge.child, "" if ":" in edge.child else edge.parent)
            != edge.parent
        ]
        _add_sightings(sightings, bundle(seen), received)
        self._add_transforms(False, [edge for edge in transforms if edge not in seen], received)

    def _add_transforms(self, static: bool, transforms: list[Transform], _: int) -> None:
        self._fixed_parents.update((edge.child, edge.parent) for edge in transforms if static)
        self.frames.add(transforms, static)
        self.static_frames.add(transforms if static else (), True)
        self.parents.update((edge.child, edge.parent) for edge in transforms)


def survey(bag: Bag, topics: Iterable[str] | None = None) -> Survey:
    """Read TF and the topics of sensor types: all of them, or those among `topics`."""
    found, streams = Survey(), []
    wanted = set(bag.topics if topics is None else topics)
    readers: dict[str, tuple[Callable[[bytes], Any], Callable[[Any, int], None]]] = {}
    for name, topic in sorted(bag.topics.items()):
        ending = name.rpartition("/")[2]
        if topic.encoding not in ("cdr", "ros1"):
            continue
        decode = partial(decode_transforms, encoding=topic.encoding)
        if topic.type_name == TF and ending == "tf_static":
            readers[name] = decode, partial(found._add_transforms, True)
        elif topic.type_name == TF and ending == "tf":
            streams.append(Stream(name, TRANSFORM_STAMPED))
            readers[name] = decode, partial(found._add_moving, streams[-1])
        elif topic.type_name == JOINT_STATE and topics is None:
            readers[name] = bytes, partial(found._note_joints, name)
        elif topic.type_name in KINDS and name in wanted:
            streams.append(Stream(name, _READ_AS.get(topic.type_name, topic.type_name)))
            take: Callable[[Any, int], None] = streams[-1].add
            if topic.type_name == TF:
                take = partial(_add_sightings, streams[-1])
            elif topic.type_name == GPS_FIX:
                found.velocities[name] = Stream(name, TWIST_WITH_COVARIANCE)
                take = partial(_add_gps_fix, streams[-1], found.velocities[name])
            readers[name] = decoder(topic.type_name, topic.encoding), take
    for stream in streams:
        stream.most_samples = min(max(SAMPLES_IN_ALL // len(streams), FEWEST_SAMPLES), MOST_SAMPLES)
    total = sum(bag.topics[name].count for name in readers)
    for name, received, raw in with_progress(bag.records(readers), total, "messages", "reading"):
        read, take = readers[name]
        try:
            content = read(raw)
        except MalformedMessage:
            continue
        take(content, received)
    found.streams = {stream.topic: stream.finish() for stream in streams if stream.count}
    found.velocities = {name: s.finish() for name, s in found.velocities.items() if s.count}
    return found


def _add_sightings(stream: Stream, transforms: Bundle, received: int) -> None:
    for message in transforms.messages:
        stream.add(message, received)


def _add_gps_fix(fixes: Stream, velocities: Stream, message: Message, received: int) -> None:
    fixes.add(gps_fix.fix_of(message), received)
    velocities.add(gps_fix.twist_of(message), received)


def clock_reference(streams: Iterable[Stream]) -> Stream:
    """Return the stream whose clock most of the others keep; of two, the busier."""
    streams = list(streams)
    return max(streams, key=lambda s: (sum(abs(s.lag - o.lag) < 1 for o in streams), s.count))
