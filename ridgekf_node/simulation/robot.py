"""A sound robot of any vehicle, whose sensors have the lasting errors that real ones do."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from ridgekf_node import messages
from ridgekf_node.arrays import Array
from ridgekf_node.geometry.geodesy import to_geodetic_many
from ridgekf_node.messages import Message
from ridgekf_node.simulation.courses import GAITS, Course, integral, smooth_noise, travel
from ridgekf_node.simulation.motion import STEPS_PER_SECOND
from ridgekf_node.simulation.sensing import GRAVITY, UPRIGHT, Sent

Steps = NDArray[np.int_]

DATUM = (48.1, 11.6, 520.0)
SURFACE_PRESSURE, SEA_WATER = 101_325.0, 1025.0  # Pa, kg/m³
ON_WHEELS = "wheeled", "car"  # which cannot move sideways
ON_GROUND = *ON_WHEELS, "omni", "legged"


@dataclass(frozen=True)
class Errors:
    """The deviations from which each robot draws its own errors, in SI units."""

    scale: float
    slip: tuple[float, float, float]  # variances for each metre
    heading: tuple[float, float]  # variances for each metre, and for each radian
    gyro_bias: float = 0.01
    yaw_rate_bias: float = 0.002  # of the wheels
    speed_noise: float = 0.02
    gyro_noise: float = 0.003
    accel_bias: float = 0.15
    accel_noise: float = 0.05
    compass_offset: float = 0.12
    compass_harmonics: float = 0.045
    compass_disturbance: tuple[float, float] = (0.1, 7.0)  # and the seconds that it lasts
    gnss_lag: float = 0.07  # always late
    # Multiples of the stated deviation, each with the seconds that it lasts.
    gnss: tuple[tuple[float, float], ...] = ((0.5, 0.0), (1.5, 12.0), (2.25, 480.0))
    rtk: tuple[tuple[float, float], ...] = ((1.0, 0.0), (0.3, 15.0), (0.3, 600.0))
    base_station: float = 0.02  # m, that an RTK fix does not state
    range_bias: float = 0.03
    range_wander: tuple[float, float] = (0.07, 5.0)
    shared_range_wander: tuple[float, float] = (0.1, 10.0)
    shared_range_bias: float = 0.3
    range_scale: float = 0.01
    range_noise: float = 0.1
    tails: float | None = None  # the degrees of freedom of Student's t; None is Gaussian
    vibration: tuple[float, float] | None = None  # of gyro and accelerometer, and not stated

    def varied(self, seed: int) -> Errors:
        """Return errors that no filter was tuned for.

        Each size is a third to twice this one, and each time constant a fifth to five times.
        The noise has heavy tails, and the IMU vibrates by up to 30 times its stated noise.
        """
        random = np.random.default_rng([seed, 1])  # not the stream of the robot with this seed

        def factor(least: float = 1 / 3, most: float = 2.0) -> float:
            return float(least * (most / least) ** random.random())

        def process(size: float, seconds: float) -> tuple[float, float]:
            return size * factor(), seconds * factor(1 / 5, 5.0)

        sizes: dict[str, Any] = {
            name: size * factor() for name, size in vars(self).items() if isinstance(size, float)
        }
        (along, across, up), (by_metre, by_radian) = (
            [variance * factor() ** 2 for variance in each] for each in (self.slip, self.heading)
        )
        shaking = factor(1.0, 30.0)
        return replace(
            replace(self, **sizes),
            slip=(along, across, up),
            heading=(by_metre, by_radian),
            compass_disturbance=process(*self.compass_disturbance),
            gnss=tuple(process(*part) for part in self.gnss),
            rtk=tuple(process(*part) for part in self.rtk),
            range_wander=process(*self.range_wander),
            shared_range_wander=process(*self.shared_range_wander),
            tails=random.uniform(3.0, 6.0),
            vibration=(shaking * sizes["gyro_noise"], shaking * sizes["accel_noise"]),
        )


USUAL_ERRORS = {
    "wheeled": Errors(0.04, (1e-3, 5e-4, 1e-3), (5e-6, 2e-4)),
    "car": Errors(0.02, (1e-3, 5e-4, 1e-3), (0.0, 2e-4)),
    "omni": Errors(0.04, (2e-3, 2e-3, 1e-3), (1e-5, 4e-4)),
    "legged": Errors(0.08, (5e-3, 5e-3, 5e-3), (1e-5, 4e-4)),
    "aerial": Errors(0.0, (0.0, 0.0, 0.0), (0.0, 0.0), gyro_bias=0.05),
    "marine": Errors(0.02, (1e-3, 5e-4, 1e-3), (5e-6, 2e-4)),
    "tag": Errors(0.0, (0.0, 0.0, 0.0), (0.0, 0.0), gnss_lag=0.0),
}
WHITE_GNSS = ((1.0, 0.0),)  # as a simulator's receiver has


class Robot:
    """One run. Each method is one more sensor, with errors of its own, and returns its messages.

    Mounts are x, y, z, roll, pitch, yaw in the base frame. `errors` replace those of `Errors`.
    """

    def __init__(
        self, vehicle: str, seed: int, course: Course | None = None, **errors: Any
    ) -> None:
        self.vehicle, self._random = vehicle, np.random.default_rng(seed)
        self.errors = replace(USUAL_ERRORS[vehicle], **errors)
        course = course or Course()
        self.motion, self._slips = travel(vehicle, course, self.errors.slip, self._random)
        self._attitude = Rotation.from_quat(self.motion.poses[:, 3:])

    def odometry(
        self, topic: str = "/odom", rate: float = 10.0, mount: Sequence[float] = UPRIGHT
    ) -> list[Sent]:
        """Return the Odometry of wheels, legs, optical flow or a DVL. Its pose adds them up."""
        errors, at = self.errors, self._steps(rate)
        velocity, rates, _ = self._felt(at, mount, self._slips[at])
        twists = np.hstack([velocity * (1 + self._draw(errors.scale)), rates])
        twists[:, 5] += self._draw(errors.yaw_rate_bias) + self._veering()[at]
        noise = errors.speed_noise * np.array([1, 1, 1, 0.5, 0.5, 0.5])
        twists += self._noise(noise, twists.shape)
        if self.vehicle in ON_GROUND:
            twists[:, [1, 2, 3, 4] if self.vehicle in ON_WHEELS and not any(mount) else [3, 4]] = (
                0.0
            )
            twists[~self.motion.twists[at, :3].any(axis=1)] = 0.0
        stated = np.diag(noise**2).ravel()
        columns = added_up(twists, rate), *stated, twists, *stated
        return self._sent(topic, messages.ODOMETRY, at, columns, "odom", "base_link")

    def imu(
        self,
        topic: str = "/imu",
        rate: float = 50.0,
        mount: Sequence[float] = UPRIGHT,
        orientation: str = "none",
    ) -> list[Sent]:
        """Return Imu. Its orientation is `none`, `compass`, or `gyro`: a yaw that starts at 0."""
        errors, at = self.errors, self._steps(rate)
        _, rates, force = self._felt(at, mount)
        turn = Rotation.from_euler("xyz", mount[3:])
        veering = self._veering()
        rates += np.outer(veering[at], turn.as_matrix()[2]) + self._draw(errors.gyro_bias, 3)
        rates += self._noise(errors.gyro_noise, rates.shape)
        force += self._draw(errors.accel_bias, 3) + self._noise(errors.accel_noise, force.shape)
        if errors.vibration:
            rates += errors.vibration[0] * self._shaking(at)
            force += errors.vibration[1] * self._shaking(at)
        attitude: tuple[ArrayLike, ...] = (0.0, 0.0, 0.0, 1.0, -1.0, *[0.0] * 8)
        if orientation != "none":
            yaw = self._attitude[at].as_euler("xyz")[:, 2]
            error = np.column_stack([self._lasting(0.01, 2.0, rate, len(at)) for _ in range(3)])
            drift = integral(veering)[at] - yaw[0]
            error[:, 2] = self._compass_error(yaw, rate) if orientation == "compass" else drift
            sent = Rotation.from_euler("xyz", error) * self._attitude[at] * turn
            attitude = (sent.as_quat(), *_stated(0.01))
        columns = *attitude, rates, *_stated(errors.gyro_noise), force, *_stated(errors.accel_noise)
        return self._sent(topic, messages.IMU, at, columns)

    def gnss(
        self,
        topic: str = "/fix",
        rate: float = 2.0,
        mount: Sequence[float] = UPRIGHT,
        deviation: float = 0.7,
    ) -> list[Sent]:
        """Return NavSatFix about DATUM. Heights are twice as poor; under 0.1 m it is RTK."""
        at, sizes = self._steps(rate), deviation * np.array([1.0, 1.0, 2.0])
        velocity = self._attitude[at].apply(self.motion.twists[at, :3])
        fixes = self._place(at, mount) - abs(self._draw(self.errors.gnss_lag)) * velocity
        for multiple, seconds in self.errors.rtk if deviation < 0.1 else self.errors.gnss:
            fixes += np.array(
                [self._lasting(multiple * s, seconds, rate, len(at)) for s in sizes]
            ).T
        if deviation < 0.1:
            fixes += self._draw(self.errors.base_station, 3)
        columns = 2 * (deviation < 0.1), to_geodetic_many(DATUM, fixes), *_stated(sizes), 2
        return self._sent(topic, messages.NAV_SAT_FIX, at, columns)

    def poses(self, topic: str = "/pose", rate: float = 2.0, noise: float = 0.05) -> list[Sent]:
        """Return a localiser's PoseWithCovarianceStamped in the map, with white errors."""
        at = self._steps(rate)
        position = self.motion.poses[at, :3] + self._draw(noise, (len(at), 3))
        turned = Rotation.from_rotvec(self._draw(noise / 2, (len(at), 3))) * self._attitude[at]
        columns = position, turned.as_quat(), *_stated([noise] * 3 + [noise / 2] * 3, 6)
        return self._sent(topic, messages.POSE_WITH_COVARIANCE, at, columns, "map")

    def ranges(self, anchors: Mapping[str, Sequence[float]], rate: float = 5.0) -> list[Sent]:
        """Return Range to each anchor, by its topic. They share the errors of the tag's radio."""
        errors, at, sent = self.errors, self._steps(rate), []
        scale, shared = 1 + self._draw(errors.range_scale), self._draw(errors.shared_range_bias)
        shared = shared + self._lasting(*errors.shared_range_wander, rate, len(at))
        for topic, anchor in anchors.items():
            distance = scale * np.linalg.norm(self.motion.poses[at, :3] - anchor, axis=1) + shared
            distance += self._draw(errors.range_bias) + self._noise(errors.range_noise, len(at))
            distance += self._lasting(*errors.range_wander, rate, len(at))
            columns = 0.0, 1000.0, distance, errors.range_noise**2
            sent += self._sent(topic, messages.RANGE, at, columns)
        return sent

    def depth(
        self, topic: str = "/pressure", rate: float = 5.0, noise: float = 200.0
    ) -> list[Sent]:
        """Return FluidPressure in the sea."""
        at = self._steps(rate)
        pressure = SURFACE_PRESSURE - SEA_WATER * GRAVITY * self.motion.poses[at, 2]
        columns = pressure + self._noise(noise, len(at)), noise**2
        return self._sent(topic, messages.FLUID_PRESSURE, at, columns)

    def _steps(self, rate: float) -> Steps:
        return np.arange(0, len(self.motion.stamps), round(STEPS_PER_SECOND / rate))

    def _place(self, at: Steps, mount: Sequence[float]) -> Array:
        return np.asarray(self.motion.poses[at, :3] + self._attitude[at].apply(np.array(mount[:3])))

    def _felt(
        self, at: Steps, mount: Sequence[float], missed: ArrayLike = 0.0
    ) -> tuple[Array, Array, Array]:
        """Return a sensor's velocity, rates and specific force, on its own axes."""
        twists, changes, lever = self.motion.twists[at], self.motion.changes[at], mount[:3]
        rates, R = twists[:, 3:], Rotation.from_euler("xyz", mount[3:]).as_matrix()
        velocity = twists[:, :3] + np.cross(rates, lever)
        force = changes[:, :3] + np.cross(changes[:, 3:], lever) + np.cross(rates, velocity)
        force += GRAVITY * self._attitude[at].as_matrix()[:, 2]
        return (velocity - missed) @ R, rates @ R, force @ R

    def _veering(self) -> Array:
        """Return an error of the yaw rate, at each step, that grows with distance and turn."""
        error = np.zeros(len(self.motion.stamps))
        paces = np.linalg.norm(self.motion.twists[:, :3], axis=1), abs(self.motion.twists[:, 5])
        for pace, variance, length in zip(paces, self.errors.heading, (2.0, 0.3), strict=True):
            noise = smooth_noise(self._random, integral(pace), length)
            error += pace * (variance / length) ** 0.5 * noise
        return error

    def _compass_error(self, yaw: Array, rate: float) -> Array:
        errors = self.errors
        waves = np.column_stack([np.cos(yaw), np.sin(yaw), np.cos(2 * yaw), np.sin(2 * yaw)])
        iron = waves @ self._draw(errors.compass_harmonics, 4) + self._draw(errors.compass_offset)
        return np.asarray(iron + self._lasting(*errors.compass_disturbance, rate, len(yaw)))

    def _lasting(self, deviation: float, seconds: float, rate: float, count: int) -> Array:
        """Return a stationary Gauss–Markov process, which is white if it lasts no time."""
        memory = np.exp(-1 / (rate * seconds)) if seconds else 0.0
        kicks = self._noise(deviation, count)
        kicks[1:] *= np.sqrt(1 - memory**2)
        return np.asarray(lfilter([1.0], [1.0, -memory], kicks))

    def _shaking(self, at: Steps) -> Array:
        """Return a motor's hum (k, 3), of unit deviation at the cruising speed. It may alias."""
        pace = np.linalg.norm(self.motion.twists[:, :3], axis=1) / GAITS[self.vehicle].cruise
        if self.vehicle == "aerial":  # its rotors also turn while it hovers
            pace = 1 + 0.2 * pace
        phase = 2 * np.pi * self._random.uniform(10.0, 90.0) * integral(pace)[at, None]
        hum = np.sin(phase + self._random.uniform(0, 2 * np.pi, 3))
        return np.asarray(pace[at, None] * (hum + self._noise(0.5**0.5, hum.shape)))

    def _noise(self, deviation: ArrayLike, shape: int | tuple[int, ...]) -> Array:
        """Return white noise. Heavy tails leave its deviation as it is."""
        noise, tails = self._draw(deviation, shape), self.errors.tails
        return (
            noise * np.sqrt((tails - 2) / self._random.chisquare(tails, shape)) if tails else noise
        )

    def _draw(self, deviation: ArrayLike, shape: int | tuple[int, ...] = ()) -> Array:
        return np.asarray(self._random.standard_normal(shape) * np.asarray(deviation))

    def _sent(
        self,
        topic: str,
        type_name: str,
        at: Steps,
        columns: Sequence[Any],
        frame: str = "base_link",
        child_frame: str = "",
    ) -> list[Sent]:
        table = np.column_stack([c if np.ndim(c) else np.full(len(at), c, float) for c in columns])
        stamps = self.motion.stamps
        return [
            Sent(topic, type_name, Message(stamps[step], frame, child_frame, row.tobytes()))
            for step, row in zip(at.tolist(), table, strict=True)
        ]


def added_up(twists: Array, rate: float) -> Array:
    """Return the poses (k, 7) that a driver makes of twists (k, 6), on level ground."""
    middles = (twists[1:] + twists[:-1]) / (2 * rate)
    yaw = np.append(0.0, np.cumsum(middles[:, 5]))
    moves = (middles[:, :2] @ [1, 1j]) * np.exp(0.5j * (yaw[1:] + yaw[:-1]))
    track, zeros = np.append(0.0, np.cumsum(moves)), np.zeros((len(yaw), 3))
    return np.column_stack([track.real, track.imag, zeros, np.sin(yaw / 2), np.cos(yaw / 2)])


def _stated(deviations: ArrayLike, size: int = 3) -> list[float]:
    return list((np.eye(size) * np.asarray(deviations) ** 2).ravel())
