"""Each sensor's paragraph of a starting parameter file."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection

import numpy as np

from ridgekf_node.fusion.status import listed
from ridgekf_node.inspection.init.robot import Robot, moves
from ridgekf_node.inspection.init.text import ParameterText, rounded
from ridgekf_node.inspection.survey import imu as survey_imu
from ridgekf_node.inspection.survey.bag import Stream, clock_reference
from ridgekf_node.inspection.survey.gnss import fix_delay
from ridgekf_node.inspection.survey.imu import FORCE, ORIENTATION, RATES, Gravity
from ridgekf_node.parameters import AXES, SensorConfig
from ridgekf_node.parameters.schema import DEFAULT_HISTORY_SECONDS
from ridgekf_node.sensors.parts import ALIGNED

YAW, VX, VY, VZ, VYAW = 5, 6, 7, 8, 11
IN_PLANE = (0, 1, YAW, VX, VY, VYAW)
METRES_PER_DEGREE = 111_000.0
QUEUED_SECONDS = 0.2

# White noise is only part of an error, so no estimated deviation is less than these.
LEAST_DEVIATIONS = (*[0.02] * 3, *[0.01] * 3, *[0.02] * 3, *[0.03] * 3, *[0.5] * 3)
LEAST_GYRO_DEVIATION, LEAST_RANGE_DEVIATION = 0.003, 0.2
LEAST_GNSS_DEVIATIONS = (1.0, 1.0, 2.0)
SLIP = 0.005  # of the speed
SCALE_VARIANCE, GYRO_BIAS_VARIANCE, ACCEL_BIAS_VARIANCE = 1e-3, 1e-4, 0.25
_MEASURED_NOISE = "The messages state no noise for {}, so it is estimated from their scatter."


def write_sensor(text: ParameterText, robot: Robot, stream: Stream, name: str) -> None:
    """Add the parameters of the sensor that is to be called `name`."""
    frames = " to ".join(frame for frame in stream.last[1:3] if frame) or "no frame"
    text.paragraph(f"{stream.type_name.rpartition('/')[2]} at {stream.rate:.1f} Hz, in {frames}.")
    with text.switched_off(stream.kind.has_anchor and not robot.fuses_ranges):
        text.set(name, stream.topic)
        _writer(stream)(text, robot, stream, name)
        if (depth := math.ceil(min(stream.rate, 5000) * QUEUED_SECONDS)) > SensorConfig.queue_size:
            text.set(f"{name}_queue_size", depth)
        _write_time_offset(text, robot, stream, name)


def _writer(stream: Stream) -> Callable[[ParameterText, Robot, Stream, str], None]:
    kind = stream.kind
    if kind.is_position_fix:
        return _write_gnss if kind.is_geodetic else _write_range
    if kind.is_inertial:
        return _write_imu
    return _write_motion if kind.has_pose or kind.has_twist else _write_suggestions


def _write_suggestions(text: ParameterText, robot: Robot, stream: Stream, name: str) -> None:
    usable = stream.values[stream.kind.usable(stream.values)]
    for suffix, value, why in stream.kind.suggestions(usable, ""):
        text.set(name + suffix, value, why)
    _ask_for_mount(text, robot, stream, name)


def _write_time_offset(text: ParameterText, robot: Robot, stream: Stream, name: str) -> None:
    reference, wheels = clock_reference(robot.sensors), robot.wheels
    if abs(behind := stream.lag - reference.lag) > DEFAULT_HISTORY_SECONDS / 2:
        why = f"Its clock is not that of {reference.topic}. Better still, synchronise them."
        text.ask(f"{name}_time_offset", why, round(behind, 3))
    elif stream.kind.is_geodetic and wheels and (delay := fix_delay(stream, wheels)):
        why = f"Its changes of speed match those of {wheels.topic} best with this shift."
        text.set(f"{name}_time_offset", round(-delay, 3), why)


def _write_motion(text: ParameterText, robot: Robot, stream: Stream, name: str) -> None:
    """Odometry, poses and twists."""
    axes: list[int] = []
    is_differential = stream is not robot.locator and stream not in robot.speedometers
    if stream is robot.locator or is_differential:
        axes = [0, 1, 2, *(ORIENTATION if moves(stream, *ORIENTATION) else ())]
        why = "" if YAW in axes else "Its orientation never changes, so it is left out."
    else:
        axes = [VX, VY, VZ, *(axis for axis in RATES if moves(stream, axis))]
        why = "Velocities only: its pose repeats them, and drifts. " if stream.kind.has_pose else ""
        if not moves(stream, VY):
            why += "The zeros are fused too: the robot neither slides nor flies."
    if robot.is_planar:
        axes = [axis for axis in axes if axis in IN_PLANE]
    _write_mask(text, name, axes, why)
    if is_differential:
        why = "Fused as a velocity, so that it cannot fight with another source of position."
        text.set(f"{name}_differential", True, why)
    _write_covariance(text, stream, name, axes)
    if VX in axes and (robot.has_fixes or robot.locator):
        text.set(f"{name}_scale_variance", SCALE_VARIANCE, "Learns the error of the wheels' size.")
    if stream is not robot.locator:
        _ask_for_mount(text, robot, stream, name)


def _imu_axes(robot: Robot, stream: Stream) -> list[int]:
    facts = robot.imus[stream]
    turns = facts.up if robot.is_planar and facts.up is not None else np.ones(3)
    axes = [axis for axis, share in zip(RATES, turns, strict=True) if abs(share) > ALIGNED]
    axes = axes if facts.has_rates else []
    if facts.has_orientation and not robot.locator and stream is robot.inertial[0]:
        axes.append(YAW)
    # Gravity is taken out with the orientation as sent, so a placeholder there spoils it.
    is_spoilt = facts.sends_orientation and not facts.has_orientation
    has_force = facts.gravity is Gravity.INCLUDED and not is_spoilt
    # Integrated, an accelerometer needs something to correct it, and adds little to wheels.
    adds_little = robot.speedometers and (facts.has_orientation or robot.is_planar)
    if has_force and (robot.has_fixes or robot.locator) and not adds_little:
        axes += FORCE
    has_tilt = facts.has_orientation or (has_force and FORCE[0] not in axes)
    return [*axes, 3, 4] if has_tilt and not robot.is_planar else axes


def _write_imu(text: ParameterText, robot: Robot, stream: Stream, name: str) -> None:
    facts = robot.imus[stream]
    axes = _imu_axes(robot, stream)
    why = "" if facts.has_orientation else "It has no orientation of its own. "
    if not facts.has_orientation and {3, FORCE[0]} & {*axes}:
        why += "Gravity gives roll and pitch."
    elif facts.gravity is not Gravity.INCLUDED:
        why += f"Its accelerometer {facts.gravity.value}."
    _write_mask(text, name, axes, why)
    if facts.is_ned:
        text.set(f"{name}_world", "ned", "Its orientation has z down.")
    if YAW in axes and not robot.has_fixes:
        text.set(f"{name}_relative", True, "The heading starts at zero, as the position does.")
    if facts.gravity is Gravity.INCLUDED:
        text.set(f"{name}_remove_gravitational_acceleration", True)
    _write_covariance(text, stream, name, axes)
    wheels_turn = any(moves(wheels, VYAW) for wheels in robot.speedometers)
    if facts.has_rates and (robot.has_fixes or robot.locator or wheels_turn or YAW in axes):
        text.set(f"{name}_gyro_bias_variance", GYRO_BIAS_VARIANCE, "Biases are learnt on the way.")
    if FORCE[0] in axes:
        text.set(f"{name}_accel_bias_variance", ACCEL_BIAS_VARIANCE)
    _write_imu_mount(text, robot, stream, name)


def _write_imu_mount(text: ParameterText, robot: Robot, stream: Stream, name: str) -> None:
    up, mount = robot.imus[stream].up, robot.mount(stream)
    if up is None:
        _ask_for_mount(text, robot, stream, name)
        return
    if mount and survey_imu.tilt_of(up, mount) < survey_imu.LARGEST_TILT:
        return
    roll, pitch = survey_imu.levelling_angles(up)
    yaw = survey_imu.facing_angle(stream, roll, pitch, robot.wheels) if robot.wheels else None
    why = "Gravity contradicts its frame." if mount else _no_transform(robot, stream)
    why += f" Its {survey_imu.axis_in_words(up)} axis points up, which gives roll and pitch. "
    why += "Its yaw is a guess" if yaw is None else "Its yaw fits the wheels' accelerations"
    why += ". Check those, and measure x, y and z."
    place = (mount or (0.0,) * 3)[:3]
    text.ask(f"{name}_mount", why, [round(v, 4) for v in (*place, roll, pitch, yaw or 0.0)])


def _write_gnss(text: ParameterText, robot: Robot, stream: Stream, name: str) -> None:
    fixes = stream.series([0, 1, 2, 3])[1]
    fixes = fixes[fixes[:, 0] >= 0]
    if _unstated(stream, (0, 1)):
        latitude, longitude, height = stream.noise[1:4]
        level = max(latitude, longitude) * METRES_PER_DEGREE
        deviations = np.maximum([level, level, height], LEAST_GNSS_DEVIATIONS)
        why = _MEASURED_NOISE.format("the position")
        why += " Fixes also wander, so it is at least a metre: lower it for RTK."
        text.set(f"{name}_covariance", [rounded(value**2) for value in deviations], why)
    _ask_for_mount(text, robot, stream, name)
    if len(fixes):
        with text.switched_off():
            why = "The map's origin is the first fix. To keep it from run to run:"
            text.set("gnss_datum", [round(value, 8) for value in fixes[0, 1:].tolist()], why)


def _write_range(text: ParameterText, robot: Robot, stream: Stream, name: str) -> None:
    if anchor := robot.anchor(stream):
        text.set(f"{name}_anchor", [round(value, 4) for value in anchor[:3]], "From TF.")
        why = "Its frame is the anchor's, so TF does not say where the tag is on the robot."
        text.ask(f"{name}_mount", why, [0.0] * 6)
    else:
        why = "Measure where its anchor stands in the map, in metres."
        if not robot.fuses_ranges:
            why += " Then uncomment these lines. Leave them if it is a sonar or the like."
        text.ask(f"{name}_anchor", why)
        _ask_for_mount(text, robot, stream, name)
    if _unstated(stream, [0]):
        deviation = max(stream.noise[stream.columns([0])[0]], LEAST_RANGE_DEVIATION)
        text.set(f"{name}_variance", rounded(deviation**2))
    text.set(f"{name}_bias_variance", 1.0)


def _write_mask(text: ParameterText, name: str, axes: Collection[int], why: str) -> None:
    fused = f"Fuses {listed(AXES[axis] for axis in sorted(axes))}. {why}"
    text.set(f"{name}_config", [axis in axes for axis in range(len(AXES))], fused)


def _unstated(stream: Stream, axes: Collection[int]) -> list[int]:
    return [axis for axis in sorted(axes) if np.mean(stream.variances(axis) > 0) < 0.5]


def _write_covariance(
    text: ParameterText, stream: Stream, name: str, axes: Collection[int]
) -> None:
    unstated = _unstated(stream, axes)
    if stream.kind.is_inertial and 3 in axes and not moves(stream, *ORIENTATION):
        unstated = _unstated(stream, {*axes, *FORCE} - {*ORIENTATION})  # gravity's noise instead
    if unstated:
        variances = [
            rounded(_deviation(stream, axis) ** 2) if axis in unstated else 0.0
            for axis in stream.kind.places
        ]
        why = _MEASURED_NOISE.format(listed(AXES[axis] for axis in unstated))
        text.set(f"{name}_covariance", variances, why)


def _deviation(stream: Stream, axis: int) -> float:
    least = LEAST_DEVIATIONS[axis]
    if axis in ORIENTATION:  # a quaternion's parts move by half the angle
        return max(2 * float(np.median(stream.noise[stream.columns(ORIENTATION)])), least)
    if axis in RATES and stream.kind.is_inertial:
        least = LEAST_GYRO_DEVIATION
    elif axis in (VX, VY, VZ):
        speeds = stream.series(stream.columns([VX]))[1]
        least = max(least, SLIP * float(np.median(abs(speeds))) if speeds.size else 0.0)
    return max(float(stream.noise[stream.columns([axis])[0]]), least)


def _no_transform(robot: Robot, stream: Stream) -> str:
    return f"The bag has no transform from {stream.sensor_frame} to {robot.base_frame}."


def _ask_for_mount(text: ParameterText, robot: Robot, stream: Stream, name: str) -> None:
    if robot.mount(stream) is None:
        why = f"{_no_transform(robot, stream)} Give its x, y, z, roll, pitch and yaw on the robot."
        text.ask(f"{name}_mount", why, [0.0] * 6)
