"""Works out from a survey what kind of robot it is, and which topics are its sensors."""

from __future__ import annotations

import re
from functools import cached_property

import numpy as np

from ridgekf_node.geometry.rotations import IDENTITY_POSE, Pose
from ridgekf_node.inspection.survey.bag import Stream, Survey
from ridgekf_node.inspection.survey.imu import RATES, imu_facts, smoothed
from ridgekf_node.limits import MAX_SENSORS
from ridgekf_node.parameters import sensor_kinds

_BY_NAME = {
    r"(ground)?truth|true|gt|mocap|vicon|optitrack|reference": "it looks like the truth",
    r"filtered|fused|ekf|ukf|ridgekf|odometry/gps": "it looks like a filter's own output",
    r"cmd|command|goal|target|setpoint|desired|initialpose|set_pose": "it looks like a command",
}
_USABLE_TOPIC = re.compile(r"(/[A-Za-z_]\w*)+", re.ASCII)
_TWIST_AXES = range(6, 12)
_OUT_OF_PLANE = (2, 8, 9, 10)
STILL = 0.02  # m, m/s or rad/s, below which an axis does not move
MOST_SENSORS = MAX_SENSORS // 2


class Robot:
    """`sensors` are in the order in which they get their numbers."""

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self.sensors: list[Stream] = []
        self.left_out: dict[str, str] = {}  # by topic, why
        self.imus = {s: imu_facts(s) for s in survey.streams.values() if s.kind.is_inertial}
        for stream in sorted(survey.streams.values(), key=self._rank):
            if reason := self._objection(stream):
                self.left_out[stream.topic] = reason
            else:
                self.sensors.append(stream)
        sensors = self.sensors
        self.inertial = [s for s in sensors if s.kind.is_inertial]
        self.receivers = [s for s in sensors if s.kind.is_geodetic]
        self.ranges = [s for s in sensors if s.kind.has_anchor]
        self.poses = [s for s in sensors if s.kind.has_pose]
        self.twists = [s for s in sensors if s.kind.has_twist]
        self.odometries = [s for s in self.poses if s.kind.has_twist]

    def mount(self, stream: Stream) -> Pose | None:
        """Return a sensor's pose on the base, where TF has it."""
        if not stream.sensor_frame:
            return IDENTITY_POSE
        return self.survey.frames.lookup(self.base_frame, stream.sensor_frame, stream.last.stamp)

    def anchor(self, stream: Stream) -> Pose | None:
        """Return where a range's own frame stands in the map, if that is what it names."""
        frame = stream.sensor_frame
        if frame in ("", self.base_frame):
            return None
        return self.survey.static_frames.lookup("map", frame, 0)

    @cached_property
    def base_frame(self) -> str:
        """The robot's own frame: best the one that its odometry moves."""
        parents = self.survey.parents
        moved = [s.sensor_frame for s in self.twists if s.sensor_frame]
        known = [*moved, *(s.sensor_frame for s in self.sensors), *parents.values(), *parents]
        named = [frame for frame in known if re.search(r"(^|/)base(_link|_footprint)?$", frame)]
        roots = [parents[s.sensor_frame] for s in self.sensors if s.sensor_frame in parents]
        on_robot = [frame for frame in roots if frame not in ("map", "odom", "world")]
        return next(iter(named + moved + on_robot), "base_link")

    @cached_property
    def odom_frame(self) -> str:
        """The frame of its odometry."""
        frames = [stream.last.frame for stream in self.odometries]
        return next((f for f in frames if f not in ("", "map", self.base_frame)), "odom")

    @cached_property
    def speedometers(self) -> list[Stream]:
        """The sensors whose twist is fused. Some odometry leaves its twist empty."""
        return [
            stream
            for stream in self.twists
            if not stream.kind.has_pose or moves(stream, *_TWIST_AXES) or not moves(stream, 0, 1)
        ]

    @cached_property
    def wheels(self) -> Stream | None:
        """A sensor of the base's own forward speed."""
        return next((s for s in self.speedometers if s.sensor_frame in ("", self.base_frame)), None)

    @cached_property
    def fuses_ranges(self) -> bool:
        """Whether ranges are fused. Without anchors, they would keep the rest from working."""
        ranges = self.ranges
        return bool(ranges) and (ranges == self.sensors or all(map(self.anchor, ranges)))

    @cached_property
    def has_fixes(self) -> bool:
        """Whether GNSS or ranges place the robot."""
        return bool(self.receivers) or self.fuses_ranges

    @cached_property
    def locator(self) -> Stream | None:
        """The one sensor whose pose is fused as it stands."""
        poses = [s for s in self.poses if not s.kind.has_twist] + [
            s for s in self.odometries if s.last.frame == "map"
        ]
        if not self.speedometers:
            poses += self.odometries
        poses = [stream for stream in poses if stream.last.frame != self.base_frame]
        return None if self.has_fixes else next(iter(poses), None)

    @cached_property
    def world_frame(self) -> str:
        """The frame of the estimate."""
        if self.has_fixes:
            return "map"
        return (self.locator and self.locator.last.frame) or self.odom_frame

    @cached_property
    def is_point(self) -> bool:
        """Whether nothing senses its attitude."""
        turning = [s for s in self.poses if moves(s, 3, 4, 5)]
        return not (self.inertial or self.speedometers or turning)

    @cached_property
    def is_planar(self) -> bool:
        """Whether the data show it on level ground, or nothing could show a slope."""
        bodies = self.poses + self.twists
        if not bodies or not all(map(self._stays_level, bodies)):
            return False
        if self.has_fixes:
            return not self.inertial and not self.is_point
        return all(map(self._turns_about_one_axis, self.inertial))

    def _stays_level(self, stream: Stream) -> bool:
        carried = [axis for axis in _OUT_OF_PLANE if axis in stream.kind.axes]
        for column in stream.columns(carried):
            values = stream.series([column])[1]
            if values.size and np.std(values) > 2 * stream.noise[column] + STILL:
                return False
        return True

    def _turns_about_one_axis(self, imu: Stream) -> bool:
        times, rates = imu.series(imu.columns(RATES))
        if len(times) < 2:
            return True
        means = smoothed(times, rates)
        spreads = np.linalg.svd(means - means.mean(axis=0), compute_uv=False) / len(means) ** 0.5
        return bool((spreads[1:] < STILL / 2).all())

    def _rank(self, stream: Stream) -> tuple[int, bool, int, int]:
        lacks_orientation = stream in self.imus and not self.imus[stream].has_orientation
        busyness = 0 if stream.kind.has_anchor else stream.count
        return (
            list(sensor_kinds()).index(stream.kind.name),
            lacks_orientation,
            -busyness,
            len(stream.topic),
        )

    def _objection(self, stream: Stream) -> str:
        if not _USABLE_TOPIC.fullmatch(stream.topic):
            return "its name is no valid ROS 2 topic"
        for words, reason in _BY_NAME.items():
            is_smoothed_imu = stream.kind.is_inertial and "filtered" in words
            if not is_smoothed_imu and re.search(
                rf"[/_]({words})\d*($|[/_])", stream.topic.lower()
            ):
                return reason
        if stream.kind.is_geodetic and not stream.kind.usable(stream.values).any():
            return "it never has a fix"
        for other in (s for s in self.sensors if s.kind == stream.kind):
            if stream.kind.is_geodetic:
                return f"its fixes would fight with those of {other.topic}"
            if stream.kind.is_inertial and other.sensor_frame == stream.sensor_frame:
                return f"it seems to be the same IMU as {other.topic}"
        return "there are too many sensors" if len(self.sensors) >= MOST_SENSORS else ""


def moves(stream: Stream, *axes: int) -> bool:
    """Say whether any of these axes ever changes."""
    rows = stream.series(stream.columns(axes))[1]
    return bool(len(rows) and np.ptp(rows, axis=0).any())
