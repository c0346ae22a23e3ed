"""The robot in a survey: its frames, and the part that each of its sensors plays."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.rotations import IDENTITY_POSE, Pose
from ridgekf_node.inspection.init.drift import drifts
from ridgekf_node.inspection.init.identity import BASE_NAME
from ridgekf_node.inspection.init.topics import choose_sensors, is_called
from ridgekf_node.inspection.survey import motion, twist_axes
from ridgekf_node.inspection.survey.bag import Stream, Survey, clock_reference
from ridgekf_node.inspection.survey.imu import LARGEST_TILT, imu_facts, levelling_angles, tilt_of
from ridgekf_node.inspection.survey.motion import X, Y, Z, is_filled, is_oriented, moves
from ridgekf_node.inspection.survey.signals import Signal
from ridgekf_node.parameters.schema import DEFAULT_HISTORY_SECONDS
from ridgekf_node.parameters.vehicles import VEHICLES

_WORLD_FRAMES = ("map", "world", "earth", "odom")
_DOWNWARD = "altimeter|altitude|alt|agl|height|down|downward|bottom|tof|rangefinder|lidarlite"
_ON_WORLD_AXES = "gnss|gps|fix|ublox|twist_ins|velocity_local"
STEEPEST_LOOK = -0.8  # the z of a range finder's x axis, below which it looks at the ground


class Robot:
    """`sensors` are in the order in which they get their numbers."""

    def __init__(self, survey: Survey, vehicle: str | None = None) -> None:
        self.survey = survey
        self.sensors, self.left_out = choose_sensors(survey)
        sensors = self.sensors
        self.imus = [s for s in sensors if s.kind.is_inertial]
        self.receivers = [s for s in sensors if s.kind.is_geodetic]
        self.ranges = [s for s in sensors if s.kind.has_anchor]
        self.cameras = [s for s in sensors if s.kind.sees_landmarks]
        self.twists = [s for s in sensors if s.kind.has_twist]
        poses = [s for s in sensors if s.kind.has_pose]
        self.gauges = [s for s in poses if _has_no_track(s)]
        self.heights = [
            s
            for s in poses
            if (is_filled(s, Z) if s in self.gauges else moves(s, Z) and not moves(s, X, Y))
        ]
        self.poses = [s for s in poses if s not in self.gauges]
        has_wheels = any(is_filled(s, motion.VX) and not moves(s, motion.VZ) for s in self.twists)
        is_on_ground = VEHICLES[vehicle].is_on_ground if vehicle else has_wheels
        ups = {stream: self._leaning_axis(stream, is_on_ground) for stream in self.poses}
        self.leaning = {stream: up for stream, up in ups.items() if up is not None}
        self.clock = clock_reference(sensors) if sensors else None
        for stream in sensors:
            behind = stream.lag - self.clock.lag if self.clock else 0.0
            stream.time_offset = behind if abs(behind) > DEFAULT_HISTORY_SECONDS / 2 else 0.0

    def mount(self, stream: Stream) -> Pose | None:
        """Return a sensor's pose on the base, where TF has it or its own turns show it."""
        stated = self.stated_mount(stream)
        place, up = stated or IDENTITY_POSE, self.leaning.get(stream)
        if up is None or tilt_of(up, place) < math.degrees(motion.LEAN):
            return stated
        roll, pitch = np.arctan2(up[1], up[2]), -np.arcsin(up[0].clip(-1, 1))
        return rotations.pose_from_euler((*place[:3], roll, pitch, 0.0))

    def stated_mount(self, stream: Stream) -> Pose | None:
        """Return a sensor's pose on the base, where TF has it."""
        if not stream.sensor_frame:
            return IDENTITY_POSE
        return self.survey.frames.lookup(self.base_frame, stream.sensor_frame, stream.last.stamp)

    def up(self, stream: Stream) -> Array:
        """Return the robot's up on a sensor's own axes: by gravity, or else by its mount."""
        felt = imu_facts(stream).up if stream.kind.is_inertial else None
        mount = self.mount(stream) or IDENTITY_POSE
        return np.asarray(rotations.matrix(mount[3:])[2] if felt is None else felt)

    def angles(self, imu: Stream) -> tuple[float, float, float | None]:
        """Return an IMU's roll, pitch and yaw on the base. Where TF is no help, it has no yaw."""
        mount, up = self.mount(imu), self.up(imu)
        if mount and tilt_of(up, mount) < LARGEST_TILT:
            roll, pitch, yaw = rotations.to_euler(mount[3:]).tolist()
            return roll, pitch, yaw
        return (*levelling_angles(up), None)

    def anchors(self, stream: Stream) -> dict[str, Pose]:
        """Return the poses of those frames of a range's messages that stand in the world."""
        world, frames = self.anchor_frame, self.survey.static_frames
        named = dict.fromkeys(frame for frame, _ in stream.frame_ids if self._is_apart(frame))
        return {frame: pose for frame in named if (pose := frames.lookup(world, frame, 0))}

    def ranges_to(self, stream: Stream, anchor: str) -> tuple[Array, Array]:
        """Return times in order, and the sound ranges to one anchor."""
        ranges = stream.values[:, stream.columns([0])[0]]
        is_sound = (ranges > 0) & (ranges < 1e6) & [frame == anchor for frame in stream.frames]
        order = np.flatnonzero(is_sound)[np.argsort(stream.times[is_sound])]
        return stream.times[order] + stream.time_offset, ranges[order]

    def landmarks(self, stream: Stream) -> list[str]:
        """Return the landmarks in a stream of sightings that TF places in the world."""
        names = dict.fromkeys(child for _, child in stream.frame_ids)
        return [
            name for name in names if self.survey.static_frames.place_of(name, [self.anchor_frame])
        ]

    def looks_down(self, stream: Stream) -> bool:
        """Say whether a range is to the ground: by its mount, or else by its name."""
        mount = self.mount(stream)
        if self.anchors(stream) or len(stream.frame_ids) > 1:
            return False
        if mount and rotations.matrix(mount[3:])[2, 0] < STEEPEST_LOOK:
            return True
        return is_called(stream, _DOWNWARD) and not is_called(
            stream, "uwb|anchor|front|left|right|rear|back"
        )

    @cached_property
    def base_frame(self) -> str:
        """The robot's own frame: best the one that its odometry moves."""
        parents = self.survey.parents
        moved = [s.sensor_frame for s in self.twists if s.sensor_frame not in ("", *_WORLD_FRAMES)]
        known = [*moved, *(s.sensor_frame for s in self.sensors), *parents.values(), *parents]
        named = [frame for frame in known if BASE_NAME.search(frame)]
        carried = [s.sensor_frame for s in self.sensors if not s.kind.has_anchor]
        roots = [parents[frame] for frame in carried if frame in parents]
        on_robot = [frame for frame in roots if frame not in _WORLD_FRAMES]
        odometries = [s.sensor_frame for s in self.poses if s.sensor_frame in moved]
        return next(iter(named + odometries + on_robot + moved), "base_link")

    @cached_property
    def odom_frame(self) -> str:
        """The frame of its odometry."""
        frames = [stream.last.frame for stream in self.poses if stream.kind.has_twist]
        taken = ("", "map", self.base_frame, self.anchor_frame)
        return next((frame for frame in frames if frame not in taken), "odom")

    @cached_property
    def anchor_frame(self) -> str:
        """The frame in which TF places the anchors."""
        frames = [frame for s in self.ranges for frame, _ in s.frame_ids if self._is_apart(frame)]
        frames += [child for s in self.cameras for _, child in s.frame_ids]
        fixed = [f for f in frames if self.survey.static_frames.lookup("map", f, 0)]
        parents = [self.survey.parents[f] for f in frames if f in self.survey.parents]
        return "map" if fixed or not parents else parents[0]

    @cached_property
    def beacons(self) -> list[Stream]:
        """The ranges to anchors that are fused. With no other sensor, the user must place them."""
        placed = [stream for stream in self.ranges if self.anchors(stream)]
        unplaced = [stream for stream in self.ranges if not self.looks_down(stream)]
        return placed or (unplaced if len(self.ranges) == len(self.sensors) else [])

    @cached_property
    def has_fixes(self) -> bool:
        """Whether GNSS, ranges or landmarks place the robot."""
        return bool(self.receivers or self.beacons or any(map(self.landmarks, self.cameras)))

    @cached_property
    def speedometers(self) -> list[Stream]:
        """The sensors whose twist is fused. Some odometry leaves its twist empty."""
        return [
            stream
            for stream in self.twists
            if stream not in self.gauges + self.drifting
            and (
                stream not in self.poses
                or is_filled(stream, *motion.VELOCITY)
                or not moves(stream, X, Y)
            )
        ]

    @cached_property
    def locator(self) -> Stream | None:
        """The one sensor whose pose is fused as it stands."""
        poses = [s for s in self.poses if not s.kind.has_twist]
        poses += [s for s in self.poses if s.last.frame == "map" or not self.speedometers]
        poses = [s for s in poses if s.last.frame != self.base_frame and s not in self.leaning]
        poses = [
            s
            for s in poses
            if moves(s, X, Y) or not any(is_filled(t, *motion.VELOCITY) for t in self.twists)
        ]
        poses = sorted(poses, key=lambda s: s in self.drifting) or self.drifting
        return None if self.has_fixes else next(iter(poses), None)

    @cached_property
    def drifting(self) -> list[Stream]:
        """The poses that are in frames of their own: lidar and visual odometry's."""
        tracks = [
            s
            for s in self.poses
            if moves(s, X, Y) and moves(s, *motion.ORIENTATION) and s not in self.leaning
        ]
        return [s for s in tracks if drifts(s, [o for o in tracks if o is not s])]

    @cached_property
    def world_frame(self) -> str:
        """The frame of the estimate."""
        if self.has_fixes:
            return self.anchor_frame
        return (self.locator and self.locator.last.frame) or self.odom_frame

    @cached_property
    def tracks(self) -> dict[Stream, Signal]:
        """The robot's way through the world, by each sensor that states it."""
        return {s: motion.track(s) for s in (*self.receivers, self.locator) if s}

    @cached_property
    def twist_axes(self) -> dict[Stream, str]:
        """For each speedometer, the axes that its velocity is on."""
        return {
            s: twist_axes.axes_of_odometry(s)
            if s.kind.has_pose and moves(s, X, Y) and (is_oriented(s) or not self.receivers)
            else twist_axes.axes_of_twist(s, self.tracks.values(), self.is_of_receiver(s))
            for s in self.speedometers
        }

    def is_of_receiver(self, twist: Stream) -> bool:
        """Say whether its frame or its name is that of a velocity over the ground."""
        antennas = {s.sensor_frame for s in self.receivers} - {"", self.base_frame}
        beside_fixes = {s.topic.rpartition("/")[0] + "/vel" for s in self.receivers}  # NMEA's
        return (
            twist.sensor_frame in antennas
            or twist in self.survey.velocities.values()
            or is_called(twist, _ON_WORLD_AXES)
            or (twist.topic in beside_fixes and not is_filled(twist, *motion.RATES))
        )

    @cached_property
    def body_speedometers(self) -> list[Stream]:
        """Those that measure a velocity on the robot's own axes."""
        on_body = (s for s, axes in self.twist_axes.items() if axes == twist_axes.BODY)
        return [stream for stream in on_body if is_filled(stream, *motion.VELOCITY)]

    @cached_property
    def wheels(self) -> Stream | None:
        """A sensor of the base's own forward speed."""
        on_base = ("", self.base_frame)
        return next((s for s in self.body_speedometers if s.sensor_frame in on_base), None)

    @cached_property
    def turns(self) -> bool:
        """Whether any sensor shows it turn."""
        angles = (*motion.ORIENTATION, *motion.RATES)
        courses = [motion.course(places) for places in self.tracks.values()]
        return any(len(c.values) and np.ptp(c.values) > c.noise for c in courses) or any(
            moves(s, *(axis for axis in angles if axis in s.kind.axes)) for s in self.sensors
        )

    def lacks_rates(self, stream: Stream) -> bool:
        """Say whether an angular velocity of nothing but zeros is a placeholder."""
        stated = stream.variances(motion.VYAW)
        is_claimed = np.mean(np.isfinite(stated) & (stated > 0)) > 0.5
        could_turn = self.turns or (len(self.sensors) > 1 and not is_claimed)
        return could_turn and not is_filled(stream, *motion.RATES)

    def _leaning_axis(self, stream: Stream, is_on_ground: bool) -> Array | None:
        """A lidar's own IMU leans as it does, and so shows that it is the lidar that leans."""
        up = motion.leaning_axis(stream, is_on_ground=True)
        felt = (imu_facts(imu).up for imu in self.imus)
        if up is None or any(g is not None and g @ up > motion.UPRIGHT > up[2] for g in felt):
            return up
        return motion.leaning_axis(stream, is_on_ground)

    def _is_apart(self, frame: str) -> bool:
        """Say whether a frame is off the robot, as far as fixed transforms tell."""
        base = self.base_frame
        return frame not in ("", base) and not self.survey.static_frames.lookup(base, frame, 0)


def _has_no_track(stream: Stream) -> bool:
    """A depth gauge or a compass may be sent as a pose, whose x and y then never change."""
    has_twist = stream.kind.has_twist and is_filled(stream, motion.VX, motion.VY)
    is_depth = moves(stream, Z) or (is_filled(stream, Z) and not is_filled(stream, X, Y))
    return not (has_twist or moves(stream, X, Y)) and (
        is_depth or moves(stream, *motion.ORIENTATION)
    )
