"""A random course for each kind of vehicle, from the origin and any heading."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from ridgekf_node.arrays import Array
from ridgekf_node.messages import NANOSECONDS
from ridgekf_node.simulation.motion import START, STEPS_PER_SECOND, Motion
from ridgekf_node.simulation.sensing import GRAVITY

DT = 1 / STEPS_PER_SECOND
SLIP_SECONDS = 0.3  # for which the ground keeps its grip, at the cruising speed


class Gait(NamedTuple):
    """How one kind of vehicle gets about. Sizes are deviations."""

    cruise: float  # m/s
    easing: float  # seconds from rest to that speed
    curvature: float  # rad/m
    bend_length: float  # m
    slope: float = 0.0  # rad
    crab: float = 0.0  # rad, between its nose and its travel
    sway: float = 0.0  # rad, of waves or steps
    sway_period: float = 1.0  # s


GAITS = {
    "wheeled": Gait(1.2, 2.0, 0.2, 6.0, slope=0.02),
    "car": Gait(12.0, 8.0, 0.01, 80.0, slope=0.02),
    "omni": Gait(0.9, 2.0, 0.3, 4.0, crab=1.2),
    "legged": Gait(0.9, 1.5, 0.25, 5.0, slope=0.05, crab=0.2, sway=0.03, sway_period=0.5),
    "aerial": Gait(3.0, 4.0, 0.08, 15.0, slope=0.15, crab=1.2),
    "marine": Gait(1.5, 8.0, 0.04, 20.0, crab=0.1, sway=0.05, sway_period=5.0),
    "tag": Gait(1.0, 2.0, 0.4, 4.0, slope=0.02),
}


@dataclass(frozen=True)
class Course:
    """What a run is like. Times are in seconds from its start."""

    seconds: float = 60.0
    heading: float | None = None  # rad from east; None draws one
    stops: Sequence[tuple[float, float]] = ((0.0, 3.0),)  # () starts it under way
    reverses_until: float = 0.0  # the end of the stop before which it goes backward
    is_flat: bool = False
    dive: float = 0.0  # m, the depth that it reaches half-way


def smooth_noise(random: np.random.Generator, along: Array, length: float) -> Array:
    """Return noise of about unit deviation. Its integral gains `length` of variance per unit."""
    knots = np.arange(-1, along.max() / length + 3) - random.random()
    return np.asarray(CubicSpline(knots * length, random.standard_normal(len(knots)))(along))


def integral(rates: Array) -> Array:
    """Return the running integral over the steps, from zero."""
    return np.asarray(cumulative_trapezoid(rates, dx=DT, axis=0, initial=0))


def travel(
    vehicle: str, course: Course, slip: Sequence[float], random: np.random.Generator
) -> tuple[Motion, Array]:
    """Return the truth, and the slip (k, 3): the part of its velocity that odometry misses.

    `slip` is the variance that each metre adds along, across and up.
    """
    gait, t = GAITS[vehicle], np.linspace(0, course.seconds, round(course.seconds / DT) + 1)
    speed = gait.cruise * _pace(t, course, gait.easing)
    speed *= 1 + 0.3 * np.tanh(smooth_noise(random, t, 4 * gait.easing))
    distance = integral(abs(speed))

    def wavy(size: float, length: float = gait.bend_length) -> Array:
        return size * smooth_noise(random, distance, length)

    heading = random.uniform(-np.pi, np.pi)
    heading = heading if course.heading is None else course.heading
    crab, slope = wavy(gait.crab, 2 * gait.bend_length), gait.slope * (not course.is_flat)
    yaw = heading + integral(speed * wavy(gait.curvature))
    roll, pitch = wavy(slope), wavy(slope)
    if gait.sway and not course.is_flat:
        size = gait.sway * (1.0 if vehicle == "marine" else abs(speed) / gait.cruise)
        phase = 2 * np.pi * t / gait.sway_period
        roll, pitch = roll + size * np.sin(phase / 1.9), pitch + size * np.sin(phase)
    attitude = Rotation.from_euler("xyz", np.column_stack([roll, pitch, yaw]))
    grip = SLIP_SECONDS * gait.cruise
    slips = np.column_stack([speed * wavy((q / grip) ** 0.5, grip) for q in slip])
    slips[:, 2] *= not course.is_flat
    own = np.column_stack([speed * np.cos(crab), speed * np.sin(crab), 0 * t])
    velocity = attitude.apply(own + slips)
    velocity[:, 2] -= course.dive * np.pi / t[-1] * np.sin(2 * np.pi * t / t[-1])
    if vehicle == "aerial":
        attitude = _along_thrust(velocity, yaw)
    return _motion(attitude, velocity), slips


def _pace(t: Array, course: Course, easing: float) -> Array:
    """Return the share of the cruising speed, which is eased into and out of each stop."""
    pace = np.where(t < course.reverses_until, -1.0, 1.0)
    for begin, end in course.stops:
        away = np.clip(np.maximum(begin - t, t - end) / easing, 0, 1)
        pace *= np.sin(np.pi / 2 * away) ** 2
    return pace


def _along_thrust(velocity: Array, yaw: Array) -> Rotation:
    """A multicopter leans into its acceleration."""
    thrust = np.gradient(velocity, DT, axis=0) + np.array([0.0, 0.0, GRAVITY])
    smoothed = CubicSpline(  # it takes time to lean
        np.arange(0, len(yaw), 50), thrust[::50]
    )
    ahead, left, up = Rotation.from_euler("z", -yaw[:, None]).apply(smoothed(np.arange(len(yaw)))).T
    angles = -np.arctan2(left, np.hypot(ahead, up)), np.arctan2(ahead, up), yaw
    return Rotation.from_euler("xyz", np.column_stack(angles))


def _motion(attitude: Rotation, velocity: Array) -> Motion:
    turns = (attitude[:-1].inv() * attitude[1:]).as_rotvec() / DT
    rates = (np.vstack([turns[:1], turns]) + np.vstack([turns, turns[-1:]])) / 2
    twists = np.hstack([attitude.apply(velocity, inverse=True), rates])
    stamps = START + np.arange(len(velocity)) * (NANOSECONDS // STEPS_PER_SECOND)
    poses = np.hstack([integral(velocity), attitude.as_quat()])
    return Motion(stamps.tolist(), poses, twists, np.gradient(twists, DT, axis=0))
