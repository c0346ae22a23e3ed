"""Mounts that TF lacks, or that an IMU's own readings contradict."""

from __future__ import annotations

import math

from ridgekf_node.geometry import rotations
from ridgekf_node.inspection.init.plan import Entry, Plan
from ridgekf_node.inspection.init.robot import Robot
from ridgekf_node.inspection.survey import imu as survey_imu
from ridgekf_node.inspection.survey import motion
from ridgekf_node.inspection.survey.imu import imu_facts
from ridgekf_node.inspection.survey.signals import Signal

SURE_CORRELATION = 0.6  # with the robot's accelerations, that it takes to overrule TF
LARGEST_YAW_ERROR = math.radians(60)


def ask_for_mount(robot: Robot, entry: Entry) -> None:
    """Put a sensor that TF does not place at the base, for the user to correct."""
    if robot.mount(entry.stream) is None:
        why = "Give its x, y, z, roll, pitch and yaw on the robot."
        entry.ask("_mount", f"{_no_transform(robot, entry)} {why}", [0.0] * 6)


def find_imu_mount(plan: Plan, robot: Robot, entry: Entry, goes_forward: bool) -> None:
    """Take roll and pitch from gravity, and yaw from the robot's changes of speed."""
    stream = entry.stream
    up, mount = imu_facts(stream).up, robot.mount(stream)
    if up is None:
        ask_for_mount(robot, entry)
        return
    is_level = mount is not None and survey_imu.tilt_of(up, mount) < survey_imu.LARGEST_TILT
    roll, pitch = survey_imu.levelling_angles(up)
    stated_yaw = 0.0
    if mount and is_level:
        roll, pitch, stated_yaw = rotations.to_euler(mount[3:]).tolist()
    travel = _forward_travel(robot) if goes_forward else None
    rate_factor = entry.factor("_angular_factor")
    facing = travel and survey_imu.facing(stream, roll, pitch, travel, rate_factor)
    if is_level:
        error = abs(math.remainder(facing.yaw - stated_yaw, math.tau)) if facing else 0.0
        if not facing or error < LARGEST_YAW_ERROR or facing.correlation < SURE_CORRELATION:
            return
        why = f"Its accelerations show it {math.degrees(error):.0f} degrees off its frame."
    else:
        why = "Gravity contradicts its frame." if mount else _no_transform(robot, entry)
        why += f" Its {survey_imu.axis_in_words(up)} axis points up, which gives roll and pitch. "
        why += "Its yaw fits the robot's accelerations." if facing else "Its yaw is a guess."
    if mount:
        plan.warnings.append(
            f"{stream.topic}: its readings contradict its frame, so its mount is corrected"
        )
    angles = roll, pitch, facing.yaw if facing else 0.0
    guess = [round(value, 4) for value in (*(mount or (0.0,) * 3)[:3], *angles)]
    entry.ask("_mount", f"{why} Check the angles, and measure x, y and z.", guess)


def _forward_travel(robot: Robot) -> Signal | None:
    if robot.wheels:
        times, speeds = robot.wheels.axes([motion.VX])
        return Signal.integral(times, speeds[:, 0])
    return next(map(motion.odometer_of_track, robot.tracks.values()), None)


def _no_transform(robot: Robot, entry: Entry) -> str:
    return f"The bag has no transform from {entry.stream.sensor_frame} to {robot.base_frame}."
