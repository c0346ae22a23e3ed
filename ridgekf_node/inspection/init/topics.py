"""Which of a bag's topics are the robot's sensors."""

from __future__ import annotations

import re

import numpy as np

from ridgekf_node.bags.reader import Bag
from ridgekf_node.geometry.rotations import IDENTITY_POSE
from ridgekf_node.inspection.init.identity import BASE_NAME, is_same_sensor, other_robots
from ridgekf_node.inspection.survey import motion
from ridgekf_node.inspection.survey.bag import KINDS, Stream, Survey
from ridgekf_node.inspection.survey.imu import imu_facts
from ridgekf_node.inspection.survey.motion import FORCE, RATES, ROLL, VX, VY, X, Y, is_filled, moves
from ridgekf_node.inspection.survey.signals import agreement
from ridgekf_node.inspection.survey.twist_axes import CLEARLY_BETTER
from ridgekf_node.limits import MAX_SENSORS
from ridgekf_node.messages import QUATERNION_STAMPED, TF
from ridgekf_node.parameters import sensor_kinds
from ridgekf_node.sensors.heading import INVALID_VARIANCE

_TRUTH = "it looks like the truth"
_OUTPUT = "it looks like a filter's own output"
_COMMAND = "cmd|command|goal|target|setpoint|desired|initialpose|set_pose"
_BY_NAME = {
    r"(ground)?truth|true|gt|reference": _TRUTH,
    r"mocap|vicon|vrpn|optitrack|qualisys|leica": _TRUTH,
    r"filtered|fused|ekf|ukf|eskf|ridgekf|odometry/(gps|local|global)": _OUTPUT,
    # An autopilot's.
    r"local_position(?!/velocity_local)|global_position/(local|global|gp_vel)": _OUTPUT,
    r"vehicle_odometry|odometry/in": _OUTPUT,
    _COMMAND: "it looks like a command",
}
# A legged robot has no odometry but its estimator's, so these count only beside other sensors.
_ESTIMATE = r"estimat(e|es|ed|or|ion)|odom_combined"
_MARKER = r"aruco|apriltags?|fiducials?|markers?|dock|detect\w*|object|person"
_WORLD = re.compile(r"map|odom|world|earth|enu|ned|utm|init|origin|start|global|local|^$")
_OWN_MODEL = "write a sensor model for it, or republish it as a type that is read"
_READY = "use a ready model of docs/custom-sensors.md"
_SENSOR = (
    "imu|gyro|mag|compass|heading|gps|gnss|uwb|dvl|usbl|depth|baro|encoders?|odom|odometry|flow"
)
_UNREAD = {
    "AttEuler": "republish its heading as a QuaternionStamped",
    "JointState": f"if these are wheels, fuse the odometry of their controller, or {_READY}",
    r"AckermannDrive\w*": "it is a command, so fuse the odometry of its controller",
    "Dvl|DVL|Twist": "republish it as a TwistWithCovarianceStamped",
    r"OpticalFlow\w*": _READY,
    "LaserScan|PointCloud2|(Compressed)?Image": "fuse an odometry or a localiser that reads it",
    r"(AprilTag|Aruco|Fiducial)\w*": "have its node publish the markers on /tf, for landmark0",
    "PointStamped": _OWN_MODEL,
}
_CAMERA = re.compile(r"optical|kinect|(^|[/_])(web)?cam(era)?\d*($|[/_])")
_USABLE_TOPIC = re.compile(r"(/[A-Za-z_]\w*)+", re.ASCII)
MOST_SENSORS = MAX_SENSORS // 2


def is_called(stream: Stream, words: str) -> bool:
    """Say whether a word of its topic or frame matches the pattern."""
    return _has_word(f"{stream.topic}/{stream.sensor_frame}", words)


def choose_sensors(survey: Survey) -> tuple[list[Stream], dict[str, str]]:
    """Return the sensors in the order of their numbers, and by topic why the others are none."""
    for stream in survey.streams.values():
        if _is_baseline(stream, survey):
            stream.read_as(sensor_kinds()["heading"])
    streams = sorted(survey.streams.values(), key=_rank)
    candidates = [stream for stream in streams if not _objection(stream)]
    strangers = other_robots(candidates)
    sensors: list[Stream] = []
    left_out = {}
    for stream in streams:
        reason = _objection(stream) or strangers.get(stream)
        reason = reason or _estimate(stream, survey, candidates) or _sighting(stream, survey)
        if reason := reason or _rival(stream, sensors):
            left_out[stream.topic] = reason
        else:
            sensors.append(stream)
    # A GPSFix is a receiver's velocity too.
    velocities = (survey.velocities.get(stream.topic) for stream in sensors)
    return [*sensors, *(s for s in velocities if s and moves(s, VX, VY))], left_out


def unread_sensors(bag: Bag, survey: Survey) -> dict[str, str]:
    """Return, by topic, what to do about the sensors that the survey could not read."""
    found = {}
    for name, topic in bag.topics.items():
        short = topic.type_name.rpartition("/")[2]
        advice = (text for types, text in _UNREAD.items() if re.fullmatch(types, short))
        if topic.type_name in KINDS:
            if name not in survey.streams and topic.type_name != TF:
                found[name] = "it has no readable message"
        elif _has_word(name, _COMMAND):
            continue
        elif text := next(advice, _OWN_MODEL * _has_word(name, _SENSOR)):
            found[name] = f"no built-in sensor reads {short}; {text}"
    return found


def _is_baseline(stream: Stream, survey: Survey) -> bool:
    """A receiver with two antennas may send an Imu that holds nothing but a yaw."""
    if not stream.kind.is_inertial or is_filled(stream, *RATES, *FORCE):
        return False
    has_receiver = any(other.kind.is_geodetic for other in survey.streams.values())
    is_named = is_called(stream, r"\w*heading|gps|gnss|ublox|rtk|baseline|antennas?")
    has_no_tilt = np.median(stream.values[:, stream.kind.places[ROLL].variance]) >= INVALID_VARIANCE
    return bool(has_no_tilt or (has_receiver and is_named))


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
    if stream.kind.sees_landmarks and BASE_NAME.search(stream.last.child_frame):
        return "it is the robot's own pose; republish it as a PoseStamped"
    if stream.type_name == QUATERNION_STAMPED and is_called(stream, "imu|filter|ahrs|gimbal"):
        return "it looks like an attitude, and no heading from two antennas; fuse its driver's Imu"
    return ""


def _estimate(stream: Stream, survey: Survey, candidates: list[Stream]) -> str:
    """An estimator's output is a sensor only where the bag lacks what that was made from."""
    if not (stream.kind.has_pose or stream.kind.has_twist):
        return ""
    space, _, name = stream.topic.rpartition("/")
    if name == "velocity_local":
        beside = (other for other in survey.streams.values() if other.topic.startswith(f"{space}/"))
        return _OUTPUT * any(_objection(other) == _OUTPUT for other in beside)
    raw = (other for other in candidates if not _has_word(other.topic, _ESTIMATE))
    has_inputs = any(other.kind.shows_track for other in raw)
    return _OUTPUT * (has_inputs and _has_word(stream.topic, _ESTIMATE))


def _sighting(stream: Stream, survey: Survey) -> str:
    """The robot cannot move in a frame that it carries, so a pose in one is of something else."""
    if not stream.kind.has_pose or stream.kind.has_twist or not moves(stream, X, Y):
        return ""
    chain = [stream.last.frame]
    while chain[-1] in survey.parents and len(chain) <= len(survey.parents):
        chain.append(survey.parents[chain[-1]])
    is_carried = any(map(BASE_NAME.search, chain))
    if not (is_carried or _WORLD.search(frame := stream.last.frame.lower())):
        is_named = _CAMERA.search(frame) or _has_word(stream.topic, _MARKER)
        twists = (other for other in survey.streams.values() if other.kind.has_twist)
        is_carried = bool(is_named) or any(_moves_inversely(stream, other) for other in twists)
    said = f"it is the pose of something that {stream.last.frame} sees, such as a marker"
    return f"{said}; publish that as a transform, for landmark0" * is_carried


def _moves_inversely(stream: Stream, speedometer: Stream) -> bool:
    """Say whether it is the pose's inverse that travels as the robot does."""
    rolled = motion.odometer(speedometer, IDENTITY_POSE)
    own, inverse = (agreement(way, rolled) for way in motion.odometers_of_pose(stream))
    return bool(own and inverse and CLEARLY_BETTER * inverse.misfit + 0.05 < own.misfit)


def _rival(stream: Stream, sensors: list[Stream]) -> str:
    for other in sensors:
        if stream.kind.is_geodetic and other.kind.is_geodetic:
            return f"its fixes would fight with those of {other.topic}"
        if stream.kind.gives_heading and stream.kind == other.kind:
            return f"the heading comes from {other.topic}"
        if not is_same_sensor(stream, other):
            continue
        if stream.kind.is_inertial and imu_facts(stream).parts <= imu_facts(other).parts:
            return f"it seems to be the same IMU as {other.topic}"
        if stream.kind.has_twist and (
            not stream.kind.has_pose or stream.last.frame == other.last.frame
        ):
            return f"it repeats the twist of {other.topic}"
    return "there are too many sensors" if len(sensors) >= MOST_SENSORS else ""
