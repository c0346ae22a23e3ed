"""What the bag says of its IMUs."""

from __future__ import annotations

from ridgekf_node.inspection.init.corrections import TURNS
from ridgekf_node.inspection.init.identity import is_same_sensor
from ridgekf_node.inspection.init.plan import Entry, Plan
from ridgekf_node.inspection.init.robot import Robot
from ridgekf_node.inspection.survey import motion
from ridgekf_node.inspection.survey.bag import Stream
from ridgekf_node.inspection.survey.imu import Gravity, imu_facts, tilt_of
from ridgekf_node.inspection.survey.motion import FORCE, ORIENTATION, RATES, YAW
from ridgekf_node.inspection.survey.signals import agreement

STANDARD_GRAVITY = 9.80665
UPSIDE_DOWN = 150.0  # degrees


def describe_imu(plan: Plan, robot: Robot, entry: Entry) -> None:
    """Leave out the parts that hold no measurement, or that another sensor gives already."""
    stream = entry.stream
    sign = _correct_inverted_accelerometer(plan, robot, entry)
    facts = imu_facts(stream)
    earlier = robot.imus[: robot.imus.index(stream)]
    if not facts.has_orientation:
        # In its place, gravity gives roll and pitch.
        is_plumb_line = facts.up is not None and facts.is_unrotated
        entry.fuse(
            [YAW] if is_plumb_line else ORIENTATION, False, "It has no orientation of its own."
        )
    elif compass := next((e.stream for e in plan.entries if e.kind.gives_heading), None):
        entry.fuse([YAW], False, f"The heading comes from {compass.topic}.")
    elif rival := next((imu for imu in earlier if imu_facts(imu).has_orientation), None):
        entry.fuse([YAW], False, f"The heading comes from {rival.topic}.")
    elif robot.locator and plan.entry(robot.locator).may_fuse(YAW):
        entry.fuse([YAW], False, f"The heading comes from {robot.locator.topic}.")
    if facts.is_ned:
        entry.set("_world", "ned", "Its orientation has z down.")
    if robot.lacks_rates(stream):
        entry.fuse(RATES, False, "It has no gyro.")
    if facts.gravity is Gravity.IN_G:
        entry.set(
            "_linear_factor", sign * STANDARD_GRAVITY, f"Its accelerometer {facts.gravity.value}."
        )
        plan.warnings.append(f"{stream.topic}: its acceleration is in g, and is converted")
    elif facts.gravity is not Gravity.INCLUDED:
        entry.fuse(FORCE, False, f"Its accelerometer {facts.gravity.value}.")
    for twin in (imu for imu in earlier if is_same_sensor(imu, stream)):
        for part in imu_facts(twin).parts:
            entry.fuse(part, False, f"The rest is in {twin.topic} already.")


def _correct_inverted_accelerometer(plan: Plan, robot: Robot, entry: Entry) -> float:
    """One that reads gravity itself seems upside down, but its gyro turns as the robot does."""
    stream = entry.stream
    if _is_inverted(robot, stream):
        stream.negate(FORCE)
        imu_facts.cache_clear()
    if not stream.is_negated:
        return 1.0
    entry.set(
        "_linear_factor", -1.0, "Its accelerometer points down, while its gyro fits its frame."
    )
    plan.warnings.append(f"{stream.topic}: its acceleration has the wrong sign, and is converted")
    return -1.0


def _is_inverted(robot: Robot, imu: Stream) -> bool:
    up, mount = imu_facts(imu).up, robot.mount(imu)
    if up is None or mount is None or tilt_of(up, mount) < UPSIDE_DOWN:
        return False
    witnesses = [motion.turning(twist, robot.up(twist)) for twist in robot.twists]
    witnesses += map(motion.course, robot.tracks.values())
    upright = motion.turning(imu, -up)
    fits = (agreement(upright, witness, 1.0) for witness in witnesses)
    return any(fit and fit.misfit < TURNS.good_fit for fit in fits)
