"""Which kind of vehicle a bag is of. In doubt it is the kind that rules out least."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.geometry.rotations import IDENTITY_POSE, Pose
from ridgekf_node.inspection.init.plan import Entry, Plan
from ridgekf_node.inspection.init.robot import Robot
from ridgekf_node.inspection.init.topics import is_called
from ridgekf_node.inspection.survey import motion, twist_axes
from ridgekf_node.inspection.survey.bag import Stream
from ridgekf_node.inspection.survey.motion import ORIENTATION, Z, moves
from ridgekf_node.inspection.survey.signals import Signal

ROAD_SPEED, RUNNING_SPEED = 6.0, 3.5  # m/s, beyond a wheeled robot and a tag that is carried
LEAST_SHARE = 0.2  # of the speed, for an axis along which the robot really moves
STEEPEST_ROAD = 0.25
_BY_NAME = {
    "marine": "dvl|depth|auv|rov|usv|usbl",
    "aerial": "mavros|px4|dji|uav|drone|flow",
    "legged": "legs?|legged|feet|foot|gait|quadruped",
}


class Choice(NamedTuple):
    """A value of `vehicle`, and the reason for it."""

    vehicle: str
    why: str


def choose_vehicle(robot: Robot, plan: Plan) -> Choice:
    """Go by the sensors and the motion. Names only tell apart the vehicles that move alike."""
    choice = _by_sensors(robot, plan)
    if choice.vehicle == "aerial" and robot.survey.wheel_joints:
        return Choice("wheeled", f"{robot.survey.wheel_joints} has wheel joints")
    return choice


def _by_sensors(robot: Robot, plan: Plan) -> Choice:
    has_attitude = any(moves(stream, *ORIENTATION) for stream in robot.poses)
    if not (robot.imus or robot.body_speedometers or robot.cameras or has_attitude):
        return _on_road(robot, RUNNING_SPEED) or Choice("tag", "no sensor tells its attitude")
    for stream in robot.sensors:
        if vehicle := stream.kind.vehicle_shown(stream.values[stream.is_usable]):
            return Choice(vehicle, f"the readings of {stream.topic} are those of such a vehicle")
    # Rovers have autopilots too, but nothing that flies moves along x alone.
    rolls = robot.wheels and not motion.is_filled(robot.wheels, motion.VY, motion.VZ)
    for vehicle, words in _BY_NAME.items():
        for stream in () if vehicle == "aerial" and rolls else robot.sensors:
            if is_called(stream, words):
                return Choice(vehicle, f"the name of {stream.topic} suggests it")
    for stream in robot.heights:
        is_submerged = np.median(stream.axes([Z])[1]) < 0
        return Choice(
            "marine" if is_submerged else "aerial",
            f"{stream.topic} is a {'depth' if is_submerged else 'height'} gauge",
        )
    for stream in filter(None, (robot.wheels, *robot.body_speedometers)):
        entry = next((e for e in plan.entries if e.stream is stream), Entry(stream, stream.kind))
        return _by_speedometer(entry, robot.mount(stream) or IDENTITY_POSE)
    for stream, axes in robot.twist_axes.items():
        if axes == twist_axes.WORLD and stream.kind.has_pose and motion.is_oriented(stream):
            return _by_velocity(stream, twist_axes.turned_to_body(stream), 1.0)
        if axes == twist_axes.BODY:
            return Choice("wheeled", f"it has {stream.topic}, though that never shows it move")
    return _by_track(robot)


def _by_speedometer(entry: Entry, mount: Pose) -> Choice:
    stream, factor = entry.stream, entry.factor("_linear_factor")
    if entry.fused.get(motion.X) and len(rows := motion.velocities_by_pose(stream, mount)):
        return _by_velocity(stream, rows * factor, 0.0)
    return _by_velocity(stream, motion.velocities(stream, mount)[1] * factor, factor)


def _by_velocity(stream: Stream, rows: Array, noise_factor: float) -> Choice:
    noise = noise_factor * stream.noise[stream.columns(motion.VELOCITY)]
    forward, sideways, vertical = np.sqrt(np.maximum(np.mean(rows**2, axis=0) - 2 * noise**2, 0))
    speed = float(np.hypot(forward, sideways))
    if vertical > LEAST_SHARE * speed:
        return Choice("aerial", f"{stream.topic} shows it rise and sink")
    if sideways > LEAST_SHARE * speed:
        return Choice("omni", f"{stream.topic} shows it move sideways")
    top = float(np.quantile(abs(rows[:, 0]), 0.98))
    said = f"{stream.topic} shows it move only along its x axis, at up to {top:.1f} m/s"
    return Choice("car" if top > ROAD_SPEED else "wheeled", said)


def _by_track(robot: Robot) -> Choice:
    if not any(map(robot.looks_down, robot.ranges)):
        if car := _on_road(robot, ROAD_SPEED):
            return car
        for stream in robot.poses:
            if moves(stream, motion.X) and (stream in robot.leaning or not moves(stream, Z)):
                return Choice("omni", f"{stream.topic} stays in one plane")
    return Choice(
        "aerial", "nothing shows that it is bound to the ground, so no constraint is assumed"
    )


def _on_road(robot: Robot, speed: float) -> Choice | None:
    for stream in (*robot.receivers, *robot.poses):
        places = motion.track(stream)
        starts = places.windows(span := 4.0)
        travel = places.changes(starts, span)
        times, heights = stream.axes([Z])
        climb = Signal(times, heights[:, 0]).changes(starts, span)
        is_fast = abs(travel) > speed * span
        if is_fast.sum() > 0.1 * len(is_fast):
            is_steep = abs(climb[is_fast] / travel[is_fast]) > STEEPEST_ROAD
            takes_off = abs(climb) > np.maximum(abs(travel), places.noise / 2 + 1.0)
            if is_steep.mean() <= 0.05 and not (robot.imus and takes_off.sum() > 2):
                why = f"{stream.topic} shows it travel at a car's speed, on a road's slopes"
                return Choice("car", why)
    return None
