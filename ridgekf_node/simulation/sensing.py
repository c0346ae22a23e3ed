"""Simulated sensors. Each reads a true motion and returns the messages that it would send."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ridgekf_node import messages
from ridgekf_node.arrays import Array
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.geodesy import to_geodetic
from ridgekf_node.geometry.rotations import Pose
from ridgekf_node.messages import Message, pack
from ridgekf_node.simulation.motion import STEPS_PER_SECOND, Motion

GRAVITY = 9.80665
EARTHS_FIELD = (0.0, 20e-6, -44e-6)  # tesla, as in central Europe
UPRIGHT = (0.0,) * 6


class Sent(NamedTuple):
    """One message on one topic."""

    topic: str
    type_name: str
    message: Message


def merged(*streams: Iterable[Sent]) -> list[Sent]:
    """Return several sensors' messages in the order of their stamps."""
    return sorted((sent for stream in streams for sent in stream), key=lambda s: s.message.stamp)


class Sensing:
    """Mounts are x, y, z, roll, pitch, yaw in the base frame, and noises are deviations.

    Each message states its noise truly. Without a seed the noise is stated but not added.
    """

    def __init__(self, motion: Motion, seed: int | None = 0) -> None:
        self._motion = motion
        self._random = None if seed is None else np.random.default_rng(seed)

    def odometry(
        self,
        topic: str = "/odom",
        rate: float = 20.0,
        *,
        pose_noise: float = 0.05,
        twist_noise: ArrayLike = 0.02,
        scale: float = 1.0,
        mount: Sequence[float] = UPRIGHT,
        frames: tuple[str, str] = ("odom", "base_link"),
    ) -> list[Sent]:
        """Return nav_msgs/Odometry: the child frame's pose, and its twist."""
        sent = []
        for stamp, pose, twist, _ in self._samples(rate, mount):
            twist[:3] *= scale
            values = [*self._pose(pose, pose_noise), *self._vector(twist, twist_noise)]
            sent.append(Sent(topic, messages.ODOMETRY, Message(stamp, *frames, pack(values))))
        return sent

    def poses(
        self, topic: str = "/pose", rate: float = 5.0, *, noise: float = 0.05, frame: str = "odom"
    ) -> list[Sent]:
        """Return the base's PoseWithCovarianceStamped."""
        kind = messages.POSE_WITH_COVARIANCE
        return [
            Sent(topic, kind, Message(stamp, frame, "", pack(self._pose(pose, noise))))
            for stamp, pose, _, _ in self._samples(rate, UPRIGHT)
        ]

    def drifting_poses(
        self,
        topic: str = "/lidar/pose",
        rate: float = 10.0,
        *,
        noise: float = 0.005,
        scale: float = 1.0,
        veer: float = 0.0,
        start: Sequence[float] = UPRIGHT,
    ) -> list[Sent]:
        """Return the PoseStamped of an odometry that counts from `start`, and veers in rad/s."""
        sent, own, last = [], rotations.pose_from_euler(start), None
        turn = rotations.pose_from_euler((0.0, 0.0, 0.0, 0.0, 0.0, veer / rate))
        for stamp, pose, _, _ in self._samples(rate, UPRIGHT):
            if last:
                step = rotations.compose(rotations.compose(rotations.invert(last), pose), turn)
                own = rotations.compose(own, (*np.multiply(step[:3], scale), *step[3:]))
            values, last = pack([*self._pose(own, noise)[:7], *[0.0] * 36]), pose
            sent.append(Sent(topic, messages.POSE, Message(stamp, "map", "", values)))
        return sent

    def twists(
        self, topic: str = "/twist", rate: float = 20.0, *, noise: ArrayLike = 0.02
    ) -> list[Sent]:
        """Return the base's TwistWithCovarianceStamped."""
        kind = messages.TWIST_WITH_COVARIANCE
        return [
            Sent(topic, kind, Message(stamp, "base_link", "", pack(self._vector(twist, noise))))
            for stamp, _, twist, _ in self._samples(rate, UPRIGHT)
        ]

    def imu(
        self,
        topic: str = "/imu",
        rate: float = 50.0,
        *,
        orientation_noise: float | None = 0.01,
        gyro_noise: float = 0.005,
        accel_noise: float = 0.05,
        gyro_bias: ArrayLike = 0.0,
        accel_bias: ArrayLike = 0.0,
        world: Sequence[float] = (0.0, 0.0, 0.0),
        mount: Sequence[float] = UPRIGHT,
        frame: str = "base_link",
    ) -> list[Sent]:
        """Return sensor_msgs/Imu. `world` is the roll, pitch and yaw of ENU in the IMU's world."""
        sent, turn = [], rotations.from_euler(*world)
        for stamp, pose, twist, acceleration in self._samples(rate, mount):
            orientation = [0.0, 0.0, 0.0, 1.0, -1.0, *[0.0] * 8]
            if orientation_noise is not None:
                q = self._turned(rotations.multiply(turn, pose[3:]), orientation_noise)
                orientation = [*q, *_stated(orientation_noise, 3)]
            force = acceleration + GRAVITY * rotations.matrix(pose[3:])[2]
            gyro = self._vector(np.add(twist[3:], gyro_bias), gyro_noise)
            accelerometer = self._vector(np.add(force, accel_bias), accel_noise)
            values = [*orientation, *gyro, *accelerometer]
            sent.append(Sent(topic, messages.IMU, Message(stamp, frame, "", pack(values))))
        return sent

    def gnss(
        self,
        datum: Sequence[float],
        topic: str = "/fix",
        rate: float = 5.0,
        *,
        noise: float = 0.5,
        mount: Sequence[float] = UPRIGHT,
        frame: str = "base_link",
    ) -> list[Sent]:
        """Return sensor_msgs/NavSatFix, for a world that is east-north-up about the datum."""
        sent = []
        for stamp, pose, _, _ in self._samples(rate, mount):
            stated = self._vector(np.array(pose[:3]), noise)
            values = [0, *to_geodetic(datum, stated[:3]), *stated[3:], 2]
            sent.append(Sent(topic, messages.NAV_SAT_FIX, Message(stamp, frame, "", pack(values))))
        return sent

    def ranges(
        self,
        anchor: Sequence[float],
        topic: str,
        rate: float = 10.0,
        *,
        noise: float = 0.05,
        bias: float = 0.0,
        mount: Sequence[float] = UPRIGHT,
        frame: str = "base_link",
    ) -> list[Sent]:
        """Return sensor_msgs/Range to one anchor."""
        sent = []
        for stamp, pose, _, _ in self._samples(rate, mount):
            distance = np.array([math.dist(pose[:3], anchor) + bias])
            values = [0.0, 1000.0, *self._vector(distance, noise)]
            sent.append(Sent(topic, messages.RANGE, Message(stamp, frame, "", pack(values))))
        return sent

    def altitudes(
        self,
        topic: str = "/altitude",
        rate: float = 20.0,
        *,
        noise: float = 0.02,
        ground: float = 0.0,
        mount: Sequence[float] = (0.0, 0.0, 0.0),
    ) -> list[Sent]:
        """Return sensor_msgs/Range down the body's z axis, from a point x, y, z on it."""
        sent = []
        for stamp, pose, _, _ in self._samples(rate, (*mount, 0.0, 0.0, 0.0)):
            distance = np.array([(pose[2] - ground) / rotations.matrix(pose[3:])[2, 2]])
            values = [0.0, 100.0, *self._vector(distance, noise)]
            sent.append(Sent(topic, messages.RANGE, Message(stamp, "base_link", "", pack(values))))
        return sent

    def magnetic_fields(
        self,
        topic: str = "/mag",
        rate: float = 20.0,
        *,
        field: ArrayLike = EARTHS_FIELD,
        noise: float = 0.3e-6,
        hard_iron: ArrayLike = 0.0,
        mount: Sequence[float] = UPRIGHT,
    ) -> list[Sent]:
        """Return sensor_msgs/MagneticField, in tesla. The field is east, north and up."""
        kind, sent = messages.MAGNETIC_FIELD, []
        for stamp, pose, _, _ in self._samples(rate, mount):
            earths = np.asarray(field) @ rotations.matrix(pose[3:])
            felt = np.add(earths, hard_iron)
            values = pack(self._vector(felt, noise))
            sent.append(Sent(topic, kind, Message(stamp, "base_link", "", values)))
        return sent

    def headings(
        self, topic: str = "/heading", rate: float = 5.0, *, noise: float = 0.005, yaw: float = 0.0
    ) -> list[Sent]:
        """Return the QuaternionStamped of two antennas whose line has this yaw on the robot."""
        kind, sent = messages.QUATERNION_STAMPED, []
        for stamp, pose, _, _ in self._samples(rate, (0.0, 0.0, 0.0, 0.0, 0.0, yaw)):
            q = rotations.about_z(rotations.to_euler(pose[3:])[2] + self._draw(noise, 1)[0])
            sent.append(Sent(topic, kind, Message(stamp, "base_link", "", pack([*q, *[0] * 9]))))
        return sent

    def sightings(
        self,
        landmarks: Mapping[str, Sequence[float]],
        topic: str = "/tags",
        rate: float = 5.0,
        *,
        noise: float = 0.02,
        reach: float = math.inf,
        orientation_noise: float | None = None,
        mount: Sequence[float] = UPRIGHT,
        frame: str = "base_link",
    ) -> list[Sent]:
        """Return a TransformStamped for each landmark in reach. They are given as mounts are."""
        sent = []
        for stamp, pose, _, _ in self._samples(rate, mount):
            for name, place in landmarks.items():
                seen = rotations.compose(rotations.invert(pose), rotations.pose_from_euler(place))
                q = np.array(rotations.IDENTITY_POSE[3:])
                if orientation_noise is not None:
                    q = self._turned(seen[3:], orientation_noise)
                values = pack([*np.add(seen[:3], self._draw(noise, 3)), *q, *[0.0] * 9])
                if math.hypot(*seen[:3]) < reach:
                    message = Message(stamp, frame, name, values)
                    sent.append(Sent(topic, messages.TRANSFORM_STAMPED, message))
        return sent

    def _samples(
        self, rate: float, mount: Sequence[float]
    ) -> Iterator[tuple[int, Pose, Array, Array]]:
        """Return each stamp, pose, twist and acceleration, the last two on the sensor's axes."""
        motion, place = self._motion, rotations.pose_from_euler(mount)
        at = slice(None, None, round(STEPS_PER_SECOND / rate))
        by_lever, R = rotations.skew(place[:3]), rotations.matrix(place[3:])
        twists, changes, rates = motion.twists[at], motion.changes[at], motion.twists[at, 3:]
        velocities = twists[:, :3] + rates @ by_lever
        accelerations = np.cross(rates, velocities)
        accelerations += changes[:, :3] + changes[:, 3:] @ by_lever
        poses = (rotations.compose(pose, place) for pose in motion.poses[at].tolist())
        own = np.hstack([velocities @ R, rates @ R])
        return zip(motion.stamps[at], poses, own, accelerations @ R, strict=True)

    def _draw(self, noise: ArrayLike, size: int) -> Array:
        draws = np.zeros(size) if self._random is None else self._random.standard_normal(size)
        return np.asarray(draws * np.asarray(noise))

    def _vector(self, truth: Array, noise: ArrayLike) -> list[float]:
        reading: list[float] = (truth + self._draw(noise, len(truth))).tolist()
        return reading + _stated(noise, len(truth))

    def _turned(self, q: rotations.Vector, noise: float) -> Array:
        return rotations.multiply(rotations.exp(self._draw(noise, 3).tolist()).tolist(), q)

    def _pose(self, pose: Pose, noise: float) -> list[float]:
        position = np.add(pose[:3], self._draw(noise, 3))
        return [*position, *self._turned(pose[3:], noise), *_stated(noise, 6)]


def _stated(noise: ArrayLike, size: int) -> list[float]:
    """Return the entries of a diagonal covariance."""
    covariance = np.zeros(size * size)
    covariance[:: size + 1] = np.asarray(noise) ** 2
    entries: list[float] = covariance.tolist()
    return entries
