"""Each sensor's account of how the robot turned, how far it went and how it climbed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ridgekf_node.geometry.rotations import IDENTITY_POSE, matrix
from ridgekf_node.inspection.init.explanations import Account
from ridgekf_node.inspection.init.plan import Plan
from ridgekf_node.inspection.init.robot import Robot
from ridgekf_node.inspection.survey import motion
from ridgekf_node.inspection.survey.bag import Stream
from ridgekf_node.inspection.survey.imu import GRAVITY, felt, imu_facts
from ridgekf_node.inspection.survey.motion import ORIENTATION, RATES, VX, VYAW, VZ, YAW, X, Y, Z
from ridgekf_node.inspection.survey.signals import Signal
from ridgekf_node.inspection.survey.twist_axes import BODY
from ridgekf_node.messages import FLUID_PRESSURE
from ridgekf_node.parameters.vehicles import Vehicle
from ridgekf_node.sensors.pressure import DENSITIES

RATE, HEADING, SPEED, POSE, HEIGHT = "angular velocity", "heading", "speed", "pose", "height"
ANGLE, AHEAD, DISTANCE = "angle", "ahead", "distance"  # views
TRUSTED = 1.5  # the cost of blaming what is seldom wrong, where two are at odds
NEVER = 100.0  # and what cannot be
ROUGH = 1.6  # the slack of an account that a slope, a slide or a current distorts
GROSS_SPEED_UNITS = {"km/h": 1 / 3.6, "cm/s": 0.01, "mm/s": 0.001}
FELT_TOLERANCE = 0.25
MOSTLY = 0.7  # of a pose's travel, that is along x if its axes are the robot's


def turns(plan: Plan, robot: Robot, vehicle: Vehicle) -> Iterator[Account]:
    """Yield gyros first. A robot that rolls also turns with its track, and feels that it does."""
    for entry in sorted(plan.entries, key=lambda entry: not entry.kind.is_inertial):
        stream, up = entry.stream, robot.up(entry.stream)
        if entry.may_fuse(VYAW) and motion.is_filled(stream, *RATES):
            rate_factor = entry.factor("_angular_factor")
            turning = motion.turning(stream, up).times_by(rate_factor)
            yield Account(stream, RATE, {ANGLE: turning})
            is_felt = entry.kind.is_inertial and vehicle.rolls
            if is_felt and (gain := _felt_turn(robot, stream, rate_factor)):
                views = {ANGLE: replace(turning.times_by(gain), noise=turning.noise * abs(gain))}
                yield Account(stream, "sideways acceleration", views, is_witness=True, slack=ROUGH)
        has_heading = stream in robot.poses and motion.moves(stream, *ORIENTATION)
        if has_heading or (entry.kind.is_inertial and entry.may_fuse(YAW)):
            cost = TRUSTED if has_heading else 1.0
            yield Account(stream, HEADING, {ANGLE: motion.heading(stream, up)}, cost)
    for stream in robot.receivers if vehicle.rolls else ():
        views = {ANGLE: motion.course(robot.tracks[stream])}
        yield Account(stream, "course", views, TRUSTED, is_witness=True, slack=ROUGH)


def _felt_turn(robot: Robot, imu: Stream, rate_factor: float) -> float:
    """Return the rate of turn that the sideways acceleration shows, over that of the gyro.

    Changes of speed show which way is ahead, whatever the mount or the wheels' sign and scale.
    """
    if not robot.wheels or imu_facts(imu).up is None:
        return 0.0
    roll, pitch, yaw = robot.angles(imu)
    travel = _ahead(motion.travel_by_twist(robot.wheels, IDENTITY_POSE))
    ahead, turning, _ = felt(imu, roll, pitch, travel, rate_factor)
    if not ahead and yaw is not None and turning:
        return float(np.sign((turning * np.exp(1j * yaw)).real))
    return (turning / ahead).real if ahead else 0.0


def speeds(plan: Plan, robot: Robot, vehicle: Vehicle, angle: Signal | None) -> Iterator[Account]:
    """Yield twists, poses and fixes. With the `angle` turned, a twist gives a track of its own."""
    for entry in plan.entries:
        stream, mount = entry.stream, robot.mount(entry.stream)
        if stream in robot.body_speedometers and entry.may_fuse(VX):
            travel = motion.travel_by_twist(stream, mount or IDENTITY_POSE)
            views = {stream.topic: travel} | ({AHEAD: _ahead(travel)} if mount else {})
            if angle and len(angle.times):
                steps = np.diff(travel.values) * np.exp(1j * angle.at(travel.times[1:]))
                way = np.append(0.0, np.cumsum(steps))
                views[DISTANCE] = replace(travel, values=way, is_unsigned=True)
            yield Account(stream, SPEED, views, slack=1.0 if vehicle.is_on_ground else ROUGH)
        elif robot.twist_axes.get(stream, BODY) != BODY:
            travel = motion.travel_by_twist(stream, IDENTITY_POSE)
            yield Account(stream, SPEED, {DISTANCE: replace(travel, is_unsigned=True)})
        if stream in robot.poses and motion.moves(stream, X, Y):
            places, views = motion.track(stream), {}
            if motion.moves(stream, *ORIENTATION):
                travel = motion.travel_by_pose(stream, mount or IDENTITY_POSE)
                steps = travel.changes(travel.windows(2.0), 2.0)
                is_ahead = np.nansum(abs(steps.real)) > MOSTLY * np.nansum(abs(steps))
                if is_ahead or not vehicle.rolls:  # else it is the orientation that is off
                    views[stream.topic] = travel
                if is_ahead:
                    views[AHEAD] = _ahead(travel)
            views[DISTANCE] = replace(places, is_unsigned=True)
            is_trusted = stream.kind.has_twist or stream.last.frame == "map"
            yield Account(stream, POSE, views, TRUSTED if is_trusted else 1.0)
    if vehicle.rolls and robot.wheels and not robot.tracks:
        yield from _felt_speeds(plan, robot, robot.wheels)
    for stream in robot.receivers:
        places = robot.tracks[stream]
        # Its noise is set to prove that the robot moved. Here the misfit proves that.
        views = {DISTANCE: replace(places, noise=places.noise / 2, is_unsigned=True)}
        yield Account(stream, "track", views, NEVER, is_witness=True)


def _felt_speeds(plan: Plan, robot: Robot, wheels: Stream) -> Iterator[Account]:
    """An accelerometer is too rough to show a scale, but it does show a wrong unit."""
    travel = _ahead(motion.travel_by_twist(wheels, IDENTITY_POSE))
    for entry in plan.entries:
        if entry.kind.is_inertial and imu_facts(entry.stream).up is not None:
            roll, pitch, _ = robot.angles(entry.stream)
            for size in GROSS_SPEED_UNITS.values():
                right = replace(travel, values=travel.values * size)
                gains = felt(entry.stream, roll, pitch, right, entry.factor("_angular_factor"))
                if (
                    all(abs(abs(gain) - 1) < FELT_TOLERANCE for gain in gains if gain)
                    and gains.both
                ):
                    yield Account(entry.stream, "acceleration", {AHEAD: right}, is_witness=True)


def climbs(plan: Plan, robot: Robot) -> Iterator[Account]:
    """Yield gauges of height and depth, and the vertical speeds that can check them."""
    for entry in plan.entries:
        stream = entry.stream
        if stream.type_name == FLUID_PRESSURE and plan.lines["vehicle"].value == "marine":
            times, rows = stream.axes([0])
            metres = -entry.factor("_unit") / (DENSITIES["sea_water"] * GRAVITY)
            yield Account(stream, HEIGHT, {HEIGHT: Signal(times, metres * rows[:, 0])})
        elif stream in robot.heights:
            times, rows = stream.axes([Z])
            heights = Signal(times, entry.factor("_linear_factor") * rows[:, 0])
            yield Account(stream, HEIGHT, {HEIGHT: heights})
        elif stream in robot.body_speedometers and motion.is_filled(stream, VZ):
            times, rows = motion.velocities(stream, robot.mount(stream) or IDENTITY_POSE)
            up = np.eye(3)[2]
            for imu in [imu for imu in robot.imus if imu_facts(imu).has_tilt][:1]:
                up = motion.attitudes_at(imu, times)[:, 2] * (-1 if imu_facts(imu).is_ned else 1)
                up = up @ matrix((robot.mount(imu) or IDENTITY_POSE)[3:]).T
            rates = (rows * up).sum(axis=1) * entry.factor("_linear_factor")
            climb = Signal.integral(times, rates, motion.LEAST_TRAVEL)
            yield Account(stream, "vertical speed", {HEIGHT: climb}, is_witness=True)


def _ahead(travel: Signal) -> Signal:
    return replace(travel, values=travel.values.real)
