"""A starting parameter file for the robot in a bag."""

from __future__ import annotations

import logging
import math
from typing import NamedTuple

from ridgekf_node.bags.reader import Bag
from ridgekf_node.errors import InputError
from ridgekf_node.fusion.status import listed
from ridgekf_node.inspection.init.bodies import describe_body_sensor
from ridgekf_node.inspection.init.corrections import correct_motion
from ridgekf_node.inspection.init.fixes import describe_range, describe_receiver
from ridgekf_node.inspection.init.headings import describe_compass
from ridgekf_node.inspection.init.inertial import describe_imu
from ridgekf_node.inspection.init.landmarks import describe_sightings
from ridgekf_node.inspection.init.motion_model import fit_motion_model
from ridgekf_node.inspection.init.mounts import ask_for_mount, find_imu_mount
from ridgekf_node.inspection.init.noise import correct_variances
from ridgekf_node.inspection.init.plan import Entry, Line, Plan
from ridgekf_node.inspection.init.rendering import rendered
from ridgekf_node.inspection.init.review import reviewed
from ridgekf_node.inspection.init.robot import Robot
from ridgekf_node.inspection.init.topics import unread_sensors
from ridgekf_node.inspection.init.vehicle import choose_vehicle
from ridgekf_node.inspection.survey.bag import KINDS, survey
from ridgekf_node.parameters.schema import GLOBAL_SPECS
from ridgekf_node.parameters.vehicles import VEHICLES
from ridgekf_node.terminal import printable

SLOWEST_OUTPUT, FASTEST_OUTPUT = 10, 30  # Hz
MOST_TOPICS_NAMED = 8

_logger = logging.getLogger(__name__)


class StarterFile(NamedTuple):
    """The file, what was corrected or is still wrong, and what only the user can supply."""

    text: str
    warnings: list[str]
    todos: list[str]


def starter_file(bag: Bag, vehicle: str | None = None) -> StarterFile:
    """Read the bag, plan the parameters, and try them on it."""
    _logger.info("reading the bag")
    robot = Robot(survey(bag), vehicle)
    robot.left_out |= unread_sensors(bag, robot.survey)
    plan = _planned(robot, vehicle) if robot.sensors else Plan(left_out=robot.left_out)
    if all(entry.is_off for entry in plan.entries):
        raise InputError(printable(_why_no_sensors(bag, plan)))
    verdict = "It could not be tried yet."
    if plan.is_complete:
        plan, verdict = reviewed(bag, robot, plan)
    plan = plan.resolved()
    for topic, why in plan.left_out.items():
        _logger.info("%s", printable(f"{topic} is left out: {why}"))
    text, todos = rendered(plan, bag.path.resolve().name, verdict)
    return StarterFile(text, plan.warnings, todos)


def _planned(robot: Robot, vehicle: str | None) -> Plan:
    if vehicle:
        return _planned_for(robot, vehicle)
    plan = _planned_for(robot, first := choose_vehicle(robot, Plan()).vehicle)
    vehicle, reason = choose_vehicle(robot, plan)  # now by the speeds as corrected
    plan = plan if vehicle == first else _planned_for(robot, vehicle)
    _logger.info("the vehicle is taken to be %s, as %s", vehicle, printable(reason))
    why = f"Chosen as {reason}. If that is wrong, run init again with --vehicle."
    plan.lines["vehicle"] = Line(vehicle, why)
    return plan


def _planned_for(robot: Robot, vehicle: str) -> Plan:
    plan = Plan(entries=[Entry(s, s.kind) for s in robot.sensors], left_out=dict(robot.left_out))
    plan.lines["vehicle"] = Line(vehicle)
    _plan_filter(plan, robot)
    # An IMU's heading yields to that of a pose, so the IMUs come last.
    for entry in sorted(plan.entries, key=lambda entry: entry.kind.is_inertial):
        _describe(plan, robot, entry, vehicle)
    travel = correct_motion(plan, robot, VEHICLES[vehicle])
    for entry in plan.entries:
        if entry.kind.is_inertial:
            find_imu_mount(plan, robot, entry, VEHICLES[vehicle], travel)
    correct_variances(plan)
    fit_motion_model(plan, robot, VEHICLES[vehicle])
    return plan


def _describe(plan: Plan, robot: Robot, entry: Entry, vehicle: str) -> None:
    stream, kind = entry.stream, entry.kind
    values = stream.values[stream.is_usable]
    if objection := kind.objection(values, vehicle):
        plan.leave_out(stream, objection)
        return
    for suffix, value, why in kind.suggestions(values, vehicle):
        entry.set(suffix, value, why)
    if stream.time_offset and robot.clock:
        why = f"Its clock is not that of {robot.clock.topic}. Better still, synchronise them."
        entry.ask("_time_offset", why, round(stream.time_offset, 3))
    if kind.is_inertial:
        describe_imu(plan, robot, entry)
    elif kind.is_geodetic:
        describe_receiver(plan, robot, entry)
    elif kind.gives_heading:
        describe_compass(plan, robot, entry, VEHICLES[vehicle].rolls)
    elif kind.sees_landmarks:
        describe_sightings(robot, entry)
    elif kind.has_anchor:
        describe_range(plan, robot, entry, vehicle)
    elif kind.has_pose or kind.has_twist:
        describe_body_sensor(plan, robot, entry, vehicle)
    else:
        ask_for_mount(robot, entry)


def _plan_filter(plan: Plan, robot: Robot) -> None:
    fastest = max(stream.rate for stream in robot.sensors)
    frequency = min(
        max(math.ceil(min(fastest, FASTEST_OUTPUT) - 0.5), SLOWEST_OUTPUT), FASTEST_OUTPUT
    )
    world, odom, base = robot.world_frame, robot.odom_frame, robot.base_frame
    named = {"frequency": float(frequency), "base_link_frame": base, "odom_frame": odom}
    for name, value in (named if world == odom else named | {"map_frame": world}).items():
        if value != GLOBAL_SPECS[name].default:
            plan.lines[name] = Line(value)
    why = "" if world == odom else "Absolute fixes can make the estimate jump, as a map may."
    plan.lines["world_frame"] = Line(world, why)
    child = base if world == odom else odom
    if parent := robot.survey.parents.get(child):
        why = f"The bag's TF has {parent} to {child} already. Stop its publisher, then set this."
        plan.lines["publish_tf"] = Line(False, why)
    elif world != odom and robot.survey.frames.lookup(odom, base, 0) is None:
        why = f"{world} to {odom} needs {odom} to {base} on TF, which the bag does not have."
        why += " For this node to publish both, replace this line by publish_odom: true."
        plan.lines["publish_tf"] = Line(False, why)


def _why_no_sensors(bag: Bag, plan: Plan) -> str:
    found = [
        f"{name} ({plan.left_out.get(name, topic.type_name)})"
        for name, topic in list(bag.topics.items())[:MOST_TOPICS_NAMED]
    ]
    types = listed(name.rpartition("/")[2] for name in KINDS)
    return (
        f"{bag.path} has no sensor topic to fuse; its topics include {listed(found)}. "
        f"The types that can be fused are {types}"
    )
