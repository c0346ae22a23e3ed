"""What the bag says of its GNSS receiver, its ranges to anchors and its altimeter."""

from __future__ import annotations

from ridgekf_node.fusion.status import listed
from ridgekf_node.inspection.init.mounts import ask_for_mount
from ridgekf_node.inspection.init.plan import Entry, Line, Plan
from ridgekf_node.inspection.init.robot import Robot
from ridgekf_node.inspection.survey.gnss import fix_delay
from ridgekf_node.inspection.survey.motion import first_fix
from ridgekf_node.parameters import sensor_kinds

LAG_LEFT = 0.01  # seconds, after a measured delay is taken out
FLYING = ("aerial", "tag")


def describe_receiver(plan: Plan, robot: Robot, entry: Entry) -> None:
    """Offer the datum, and shift fixes that are stamped late."""
    ask_for_mount(robot, entry)
    why = "The map's origin is the first fix. To keep it from run to run:"
    datum = [round(value, 8) for value in first_fix(entry.stream)]
    plan.lines["gnss_datum"] = Line(datum, why, is_comment=True)
    wheels = robot.wheels
    if wheels and not entry.stream.time_offset and (delay := fix_delay(entry.stream, wheels)):
        why = f"Its changes of speed match those of {wheels.topic} best with this shift."
        entry.set("_time_offset", round(-delay, 3), why)
        entry.set("_lag_variance", LAG_LEFT**2)


def describe_range(plan: Plan, robot: Robot, entry: Entry, vehicle: str) -> None:
    """Tell ranges to anchors from an altimeter, and from a sonar that looks for obstacles."""
    stream = entry.stream
    frames = list(dict.fromkeys(frame for frame, _ in stream.frame_ids))
    if anchors := robot.anchors(stream):
        entry.remark = "TF says where each anchor stands."
        if len(anchors) > 1 or len(anchors) < len(frames):
            lost = [frame for frame in frames if frame not in anchors]
            why = f"TF does not place {listed(lost)}." if lost else ""
            entry.set("_anchor_frames", sorted(anchors), why)
    elif robot.looks_down(stream):
        _describe_altimeter(plan, robot, entry, vehicle)
    else:
        entry.is_off = stream not in robot.beacons
        then = (
            " Then uncomment these lines. Leave them if it is a sonar or the like." * entry.is_off
        )
        if len(frames) > 1:
            entry.set("_anchor_frames", sorted(frames))
            entry.ask("_anchor_positions", f"Give x, y and z of each in the map, in turn.{then}")
        else:
            entry.ask("_anchor", f"Measure where its anchor stands in the map, in metres.{then}")
            ask_for_mount(robot, entry)


def _describe_altimeter(plan: Plan, robot: Robot, entry: Entry, vehicle: str) -> None:
    if vehicle not in FLYING:
        plan.leave_out(entry.stream, f"it looks down, which tells no height on a {vehicle} vehicle")
        return
    readers = (kind for kind in sensor_kinds().values() if entry.stream.type_name in kind.types)
    entry.kind = next(kind for kind in readers if not kind.has_anchor)
    entry.remark = "It looks down, so it gives the height above the ground."
    ask_for_mount(robot, entry)
