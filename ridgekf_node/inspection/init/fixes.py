"""What the bag says of its GNSS receiver, its ranges to anchors and its altimeter."""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from ridgekf_node.fusion.status import listed
from ridgekf_node.inspection.init.mounts import ask_for_mount
from ridgekf_node.inspection.init.plan import Entry, Line, Plan
from ridgekf_node.inspection.init.robot import Robot
from ridgekf_node.inspection.survey.gnss import fix_delay
from ridgekf_node.inspection.survey.motion import first_fix
from ridgekf_node.inspection.survey.signals import Signal
from ridgekf_node.parameters import sensor_kinds

LAG_LEFT = 0.01  # seconds, after a measured delay is taken out
RANGE_UNITS = {"centimetres": 0.01, "millimetres": 0.001}
SLACK = 1.5  # the factor by which three sides may miss being a triangle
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
        if unit := _unit_of_ranges(robot):
            said = f"its ranges fit the anchors' spacing only in {unit}"
            entry.set("_linear_factor", RANGE_UNITS[unit], f"I{said[1:]}.")
            plan.warnings.append(f"{stream.topic}: {said}, and are converted")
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


def _unit_of_ranges(robot: Robot) -> str:
    """Two ranges differ by no more than their anchors' distance, and add up to no less."""
    seen = [
        (pose[:3], Signal(*robot.ranges_to(stream, frame)))
        for stream in robot.ranges
        for frame, pose in robot.anchors(stream).items()
    ]
    seen = [(place, ranges) for place, ranges in seen if len(ranges.times)]
    sides = [
        (math.dist(here, there), own.values, other.at(own.times))
        for (here, own), (there, other) in combinations(seen, 2)
    ]

    def fitting(size: float) -> float:
        shares = [
            np.mean((abs(a - b) * size < SLACK * apart) & ((a + b) * size * SLACK > apart))
            for apart, a, b in sides
        ]
        return float(np.mean(shares or [1.0]))

    best = max(RANGE_UNITS, key=lambda unit: fitting(RANGE_UNITS[unit]))
    return best if fitting(RANGE_UNITS[best]) > fitting(1.0) + 0.5 else ""
