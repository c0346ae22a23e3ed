"""What the bag says of its odometry, poses and twists."""

from __future__ import annotations

import numpy as np

from ridgekf_node.inspection.init.mounts import ask_for_mount
from ridgekf_node.inspection.init.plan import Entry, Line, Plan
from ridgekf_node.inspection.init.robot import Robot
from ridgekf_node.inspection.init.topics import is_called
from ridgekf_node.inspection.survey import twist_axes
from ridgekf_node.inspection.survey.imu import imu_facts
from ridgekf_node.inspection.survey.motion import (
    ORIENTATION,
    POSITION,
    RATES,
    VELOCITY,
    VZ,
    YAW,
    Z,
    is_filled,
    is_oriented,
    moves,
)
from ridgekf_node.parameters.vehicles import VEHICLES

_AXES_IN_WORDS = {twist_axes.WORLD: "the world's axes", twist_axes.NED: "north, east and down"}


def describe_body_sensor(plan: Plan, robot: Robot, entry: Entry, vehicle: str) -> None:
    """Decide what of a pose or twist is fused, and how."""
    stream = entry.stream
    if stream in robot.leaning:
        plan.warnings.append(f"{stream.topic}: its frame leans, so only its motion is fused")
    if stream in robot.gauges + robot.heights and stream.last.frame not in ("", robot.world_frame):
        entry.set("_frame", robot.world_frame, "Heights and headings need no transform.")
    if stream in robot.gauges:
        _gauge(robot, entry)
    elif _is_dead(robot, entry):
        plan.leave_out(stream, "its pose never changes while the robot moves")
    elif stream is robot.locator or stream not in robot.speedometers:
        is_empty = entry.kind.has_twist and stream not in robot.speedometers + robot.drifting
        fuse_pose(robot, entry, "Its twist is empty." * is_empty)
    else:
        _twist(plan, robot, entry, vehicle)


def _is_dead(robot: Robot, entry: Entry) -> bool:
    stream = entry.stream
    is_still = (
        not any(moves(stream, axis) for axis in entry.kind.axes)
        and stream not in robot.body_speedometers
    )
    return stream in robot.poses and is_still and bool(robot.body_speedometers)


def _gauge(robot: Robot, entry: Entry) -> None:
    stream = entry.stream
    has_compass = any(imu_facts(imu).has_orientation for imu in robot.imus)
    has_height = stream in robot.heights
    entry.fuse(entry.kind.axes, False, "Its x and y never change.")
    entry.fuse([Z], has_height)
    entry.fuse([YAW], moves(stream, *ORIENTATION) and not (has_height and has_compass))
    if has_height and is_called(stream, "depth") and np.median(stream.axes([Z])[1]) > 0:
        entry.set("_linear_factor", -1.0, "Its depth counts downward, and z counts upward.")


def fuse_pose(robot: Robot, entry: Entry, why: str) -> None:
    """Fuse a sensor's pose, and none of its twist."""
    stream = entry.stream
    entry.fuse([*VELOCITY, *RATES], False, why)
    entry.fuse(POSITION, True)
    if not moves(stream, *ORIENTATION):
        entry.fuse(ORIENTATION, False, "Its orientation never changes.")
    elif entry.kind.has_twist:
        entry.fuse([YAW] if robot.imus else ORIENTATION, True)
    has_other_height = robot.heights or robot.receivers
    if has_other_height and not moves(stream, Z):
        entry.fuse([Z], False, "Its z never changes.")
    if stream in robot.drifting:
        why = "It looks like an odometry, whose frame drifts. For a localiser, take this out."
        entry.set("_drifts", True, why)
        if moves(stream, Z):  # its frame may lean
            entry.fuse(ORIENTATION, True)
        ask_for_mount(robot, entry)
    elif stream is not robot.locator:
        why = "Fused as a velocity, so that it cannot fight with another source of position."
        entry.set("_differential", True, why)
        ask_for_mount(robot, entry)


def _twist(plan: Plan, robot: Robot, entry: Entry, vehicle: str) -> None:
    stream = entry.stream
    if robot.lacks_rates(stream):
        entry.fuse(RATES, False, "Its angular velocity is never filled in.")
    if not is_filled(stream, *VELOCITY) and (is_filled(stream, *RATES) or robot.body_speedometers):
        entry.fuse(VELOCITY, False, "Its linear velocity is never filled in.")
    axes = robot.twist_axes[stream]
    if np.ptp(stream.axes([VZ], fill=0.0)[1]) and not VEHICLES[vehicle].rolls:
        entry.fuse([VZ], True, "It measures the climb too.")
    if stream in robot.heights:
        entry.fuse([Z], True, "Its pose holds only the height.")
        entry.fuse([VZ], is_filled(stream, VZ))
    if axes == twist_axes.BODY:
        why = "Whatever its name, its velocity is on the robot's own axes."
        entry.lines["_velocity_axes"] = Line(axes, why, unless_default=True)
    elif entry.kind.has_pose and (axes == twist_axes.NED or not is_oriented(stream)):
        why = f"its velocity is on {_AXES_IN_WORDS[axes]}, and its pose cannot turn that"
        plan.leave_out(stream, why := f"{why}; republish its twist alone, and run init again")
        plan.warnings.append(f"{stream.topic} is left out: {why}")
    else:
        has_track = entry.kind.has_pose and moves(stream, *POSITION)
        witness = "own poses show" if has_track else "names or the robot's track show"
        entry.set(
            "_velocity_axes", axes, f"Its {witness} that its velocity is on {_AXES_IN_WORDS[axes]}."
        )
        if not (entry.kind.has_pose or is_filled(stream, VZ)):
            entry.fuse([VZ], False, "Its vertical velocity is never filled in.")
        if entry.kind.has_pose or axes == twist_axes.NED or not robot.is_of_receiver(stream):
            plan.warnings.append(
                f"{stream.topic}: its velocity is on {_AXES_IN_WORDS[axes]}, and is fused as such"
            )
    ask_for_mount(robot, entry)
