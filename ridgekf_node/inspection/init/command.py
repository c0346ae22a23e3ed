"""A starting parameter file for the robot in a bag."""

from __future__ import annotations

import math
from collections import Counter

from ridgekf_node.bags.reader import Bag
from ridgekf_node.errors import InputError
from ridgekf_node.fusion.status import listed
from ridgekf_node.inspection.init.robot import Robot
from ridgekf_node.inspection.init.sensors import write_sensor
from ridgekf_node.inspection.init.text import TODO, ParameterText
from ridgekf_node.inspection.survey.bag import KINDS, survey
from ridgekf_node.parameters import MotionModel
from ridgekf_node.parameters.schema import DEFAULT_PROCESS_NOISE
from ridgekf_node.terminal import printable

SLOWEST_OUTPUT, FASTEST_OUTPUT = 10, 30  # Hz
MOST_TOPICS_NAMED = 8
GYRO_ATTITUDE_NOISE, FELT_ACCELERATION_NOISE = 1e-5, 1.0


def starter_file(bag: Bag) -> tuple[str, list[str]]:
    """Return the file's text, and the parameters in it that only the user can supply."""
    robot = Robot(survey(bag))
    for name, topic in bag.topics.items():
        if topic.type_name in KINDS and name not in robot.survey.streams:
            robot.left_out[name] = "it has no readable message"
    if not robot.sensors:
        raise InputError(printable(_why_no_sensors(bag, robot)))

    text = ParameterText()
    _write_filter(text, robot)
    numbers: Counter[str] = Counter()
    for stream in robot.sensors:
        write_sensor(text, robot, stream, f"{stream.kind.name}{numbers[stream.kind.name]}")
        numbers[stream.kind.name] += 1
    for name, reason in robot.left_out.items():
        text.paragraph(f"{name} is left out: {reason}.")
    heading = f"A starting point for the robot in {bag.path.resolve().name}."
    if text.todos:
        heading += f" Only you can supply what is marked {TODO}: {listed(text.todos)}."
    return text.render(f"{heading} Next: ridgekf check, replay and tune."), text.todos


def _why_no_sensors(bag: Bag, robot: Robot) -> str:
    found = [
        f"{name} ({robot.left_out.get(name, topic.type_name)})"
        for name, topic in list(bag.topics.items())[:MOST_TOPICS_NAMED]
    ]
    types = listed(name.rpartition("/")[2] for name in KINDS)
    return (
        f"{bag.path} has no sensor topic to fuse; its topics include {listed(found)}. "
        f"The types that can be fused are {types}"
    )


def _write_filter(text: ParameterText, robot: Robot) -> None:
    fastest = max(stream.rate for stream in robot.sensors)
    text.set("frequency", float(min(max(math.ceil(fastest - 0.5), SLOWEST_OUTPUT), FASTEST_OUTPUT)))
    if robot.is_point:
        why = "No sensor tells the attitude, so only position and velocity are estimated."
        text.set("motion_model", MotionModel.POINT.value, why)
    if robot.is_planar:
        text.set(
            "two_d_mode", True, "The data show no slope. Set this to false for ramps or hills."
        )
    world, odom, base = robot.world_frame, robot.odom_frame, robot.base_frame
    text.set("base_link_frame", base)
    text.set("odom_frame", odom)
    if world == odom:
        text.set("world_frame", world)
    else:
        text.set("map_frame", world)
        text.set("world_frame", world, "Absolute fixes can make the estimate jump, as a map may.")
    _write_tf(text, robot)
    if robot.receivers and any(robot.imus[imu].has_rates for imu in robot.inertial):
        noise = list(DEFAULT_PROCESS_NOISE[MotionModel.RIGID_BODY])
        noise[3:6], noise[12:] = [GYRO_ATTITUDE_NOISE] * 3, [FELT_ACCELERATION_NOISE] * 3
        why = "Little attitude noise, so that the gyro carries the heading between fixes."
        text.set("process_noise_covariance", noise, why)


def _write_tf(text: ParameterText, robot: Robot) -> None:
    world, odom, base = robot.world_frame, robot.odom_frame, robot.base_frame
    child = base if world == odom else odom
    if parent := robot.survey.parents.get(child):
        why = f"The bag's TF has {parent} to {child} already. Stop its publisher, then set this."
        text.set("publish_tf", False, why)
    elif world != odom and robot.survey.frames.lookup(odom, base, 0) is None:
        why = f"{world} to {odom} needs {odom} to {base} on TF, which the bag does not have."
        text.set("publish_tf", False, why)
