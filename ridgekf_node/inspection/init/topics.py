"""Which of a bag's topics are the robot's sensors."""

from __future__ import annotations

import re

import numpy as np

from ridgekf_node.inspection.survey.bag import Stream
from ridgekf_node.inspection.survey.imu import imu_facts
from ridgekf_node.limits import MAX_SENSORS
from ridgekf_node.parameters import sensor_kinds

_TRUTH = "it looks like the truth"
_OUTPUT = "it looks like a filter's own output"
_BY_NAME = {
    r"(ground)?truth|true|gt|reference": _TRUTH,
    r"mocap|vicon|vrpn|optitrack|qualisys|leica": _TRUTH,
    r"filtered|fused|ekf|ukf|ridgekf|odometry/(gps|local|global)": _OUTPUT,
    r"cmd|command|goal|target|setpoint|desired|initialpose|set_pose": "it looks like a command",
}
_USABLE_TOPIC = re.compile(r"(/[A-Za-z_]\w*)+", re.ASCII)
MOST_SENSORS = MAX_SENSORS // 2


def is_called(stream: Stream, words: str) -> bool:
    """Say whether a word of its topic or frame matches the pattern."""
    return _has_word(f"{stream.topic}/{stream.sensor_frame}", words)


def choose_sensors(streams: list[Stream]) -> tuple[list[Stream], dict[str, str]]:
    """Return the sensors in the order of their numbers, and by topic why the others are none."""
    sensors: list[Stream] = []
    left_out = {}
    for stream in sorted(streams, key=_rank):
        if reason := _objection(stream) or _rival(stream, sensors):
            left_out[stream.topic] = reason
        else:
            sensors.append(stream)
    return sensors, left_out


def _has_word(name: str, words: str) -> bool:
    return bool(re.search(rf"[/_]({words})\d*($|[/_])", name.lower()))


def _rank(stream: Stream) -> tuple[int, float, int, int]:
    """Of one kind, the IMU with the most parts comes first, and the receiver that errs least."""
    kind, demerit = stream.kind, 0.0
    if kind.is_inertial:
        demerit = -len(imu_facts(stream).parts)
    elif kind.is_geodetic:
        stated = stream.variances(0)
        demerit = float(np.median(np.where(stated > 0, stated, kind.default_variances[0])))
    busyness = 0 if kind.has_anchor else stream.count
    return list(sensor_kinds()).index(kind.name), demerit, -busyness, len(stream.topic)


def _objection(stream: Stream) -> str:
    if not _USABLE_TOPIC.fullmatch(stream.topic):
        return "its name is no valid ROS 2 topic"
    for words, reason in _BY_NAME.items():
        is_smoothed_imu = stream.kind.is_inertial and "filtered" in words
        if not is_smoothed_imu and _has_word(stream.topic, words):
            return reason
    if not stream.is_usable.any():
        return "it never has a fix" if stream.kind.is_geodetic else "it never has a reading"
    return ""


def _rival(stream: Stream, sensors: list[Stream]) -> str:
    for other in (other for other in sensors if other.kind == stream.kind):
        if stream.kind.is_geodetic:
            return f"its fixes would fight with those of {other.topic}"
        is_alike = stream.kind.is_inertial and imu_facts(stream).parts <= imu_facts(other).parts
        if is_alike and other.sensor_frame == stream.sensor_frame:
            return f"it seems to be the same IMU as {other.topic}"
    return "there are too many sensors" if len(sensors) >= MOST_SENSORS else ""
