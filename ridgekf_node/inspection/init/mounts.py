"""Mounts that TF lacks, or that an IMU's own readings contradict."""

from __future__ import annotations

import cmath
import math

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.rotations import IDENTITY_POSE, Pose
from ridgekf_node.inspection.init.plan import Entry, Plan
from ridgekf_node.inspection.init.robot import Robot
from ridgekf_node.inspection.survey import imu as survey_imu
from ridgekf_node.inspection.survey import motion
from ridgekf_node.inspection.survey.imu import imu_facts
from ridgekf_node.inspection.survey.signals import Signal
from ridgekf_node.parameters.vehicles import VEHICLES, Vehicle

LARGEST_GAIN = 2.0
LEAST_TILT, STEEPEST_FLOOR = 1.0, 4.0  # degrees
LARGEST_YAW_ERROR = math.radians(60)


def ask_for_mount(robot: Robot, entry: Entry) -> None:
    """Put a sensor that TF does not place at the base, for the user to correct."""
    mount = robot.mount(entry.stream)
    if mount and mount != robot.stated_mount(entry.stream):
        why = "Its own motion gives roll and pitch. Check the rest."
        entry.ask("_mount", why, _numbers(mount))
    elif mount is None:
        why = "Give its x, y, z, roll, pitch and yaw on the robot."
        entry.ask("_mount", f"{_no_transform(robot, entry)} {why}", [0.0] * 6)


def find_imu_mount(
    plan: Plan, robot: Robot, entry: Entry, vehicle: Vehicle, travel: Signal | None
) -> None:
    """Take roll and pitch from gravity, and yaw from the robot's forward travel."""
    stream, travel = entry.stream, travel if vehicle.rolls else None
    is_level = vehicle.is_on_ground and vehicle is not VEHICLES["legged"]  # which may stoop
    up, mount = imu_facts(stream).up, robot.mount(stream)
    if up is None:
        ask_for_mount(robot, entry)
        return
    roll, pitch, stated_yaw = robot.angles(stream)
    rate_factor = entry.factor("_angular_factor")
    gain = survey_imu.felt(stream, roll, pitch, travel, rate_factor).both if travel else 0
    # A robot that rocks on a floor feels that too, but not at the size that its travel gives.
    facing = 1 / LARGEST_GAIN < abs(gain) < LARGEST_GAIN
    yaw = survey_imu.snapped(-cmath.phase(gain)) if facing else 0.0
    if stated_yaw is not None:
        error = abs(math.remainder(yaw - stated_yaw, math.tau))
        if not facing or error < LARGEST_YAW_ERROR:
            if mount and is_level:
                _correct_tilt(robot, entry, mount, up)
            return
        if (
            robot.wheels
            and travel
            and travel.values[-1] < travel.values[0]
            and error > 2 * LARGEST_YAW_ERROR
        ):
            # It would have driven backward, so the speed's sign is as likely at fault.
            plan.leave_open(f"{robot.wheels.topic}: its speed has its sign against {stream.topic}")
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
    guess = rotations.pose_from_euler((*(mount or IDENTITY_POSE)[:3], roll, pitch, yaw))
    numbers = [round(value, 4) for value in (*guess[:3], roll, pitch, yaw)]
    if is_level and survey_imu.tilt_of(up, guess) > 2 * LEAST_TILT:
        numbers = _numbers(_levelled(guess, up))
    entry.ask("_mount", f"{why} Check the angles, and measure x, y and z.", numbers)


def _correct_tilt(robot: Robot, entry: Entry, mount: Pose, up: Array) -> None:
    """A slope cancels out as the robot turns round. Beside fixes, the filter learns the tilt."""
    turned = motion.turning(entry.stream, up).values * entry.factor("_angular_factor")
    tilt = survey_imu.tilt_of(up, mount)
    if robot.has_fixes or tilt < LEAST_TILT or not len(turned):
        return
    if abs(np.exp(1j * turned).mean()) * STEEPEST_FLOOR < tilt:
        why = f"Gravity shows it lean by {tilt:.1f} degrees, which would pass for a slope."
        entry.set("_mount", _numbers(_levelled(mount, up)), why)


def _levelled(mount: Pose, up: Array) -> Pose:
    """Return the nearest mount with which the robot is level on the whole."""
    x, y, z = rotations.matrix(mount[3:]) @ up
    turn = np.array([y, -x, 0.0, 1 + z])
    return (*mount[:3], *rotations.multiply(turn / np.linalg.norm(turn), mount[3:]).tolist())


def _numbers(mount: Pose) -> list[float]:
    return [round(float(value), 4) for value in (*mount[:3], *rotations.to_euler(mount[3:]))]


def _no_transform(robot: Robot, entry: Entry) -> str:
    return f"The bag has no transform from {entry.stream.sensor_frame} to {robot.base_frame}."
