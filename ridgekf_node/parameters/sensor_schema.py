"""The parameters of each kind of sensor. A template's name is the suffix after `odom0`."""

from __future__ import annotations

import re
from dataclasses import replace

from ridgekf_node import limits
from ridgekf_node.parameters.records import AXES, MotionModel, SensorKind
from ridgekf_node.parameters.schema import (
    BOOL,
    BOOLS,
    DOUBLE,
    DOUBLES,
    INTEGER,
    OFF,
    SPATIAL,
    STRING,
    STRINGS,
)
from ridgekf_node.parameters.spec import Spec

ODOM, IMU, POSE, TWIST, GNSS, RANGE, VECTOR = SensorKind
SENSOR_KEY = re.compile(
    rf"(?P<sensor>(?P<kind>{'|'.join(kind.value for kind in SensorKind)})"
    r"(?P<number>0|[1-9][0-9]{0,5}))(?P<suffix>_.*)?"
)
MESSAGES = {
    ODOM: "nav_msgs/Odometry",
    IMU: "sensor_msgs/Imu",
    POSE: "geometry_msgs/PoseWithCovarianceStamped or PoseStamped",
    TWIST: "geometry_msgs/TwistWithCovarianceStamped or TwistStamped",
    GNSS: "sensor_msgs/NavSatFix",
    RANGE: "sensor_msgs/Range",
    VECTOR: "std_msgs/Float64MultiArray or any other type",
}
MODELS: dict[SensorKind, tuple[MotionModel, ...]] = {
    **dict.fromkeys(SensorKind, SPATIAL),
    IMU: (MotionModel.RIGID_BODY,),
    VECTOR: (MotionModel.LINEAR,),
}
NO_EFFECT_SUFFIXES = {
    "_nodelay": "it is a ROS 1 transport hint",
    "_angular_velocity_rejection_threshold": "the name is _twist_rejection_threshold",
}

_ALL = tuple(SensorKind)
_MASKED = (ODOM, IMU, POSE, TWIST)
_YEAR = 366 * 86_400.0


def _threshold(suffix: str, part: str) -> Spec:
    description = f"Reject {part} beyond this Mahalanobis distance. 0 or .inf is no limit."
    return Spec(suffix, DOUBLE, 0.0, description, 0, runtime=True, unbounded=True)


def _gate(default: float) -> Spec:
    description = "The share of sound measurements that the χ² gate passes. 0 or 1 is no gate."
    return Spec("_gate_probability", DOUBLE, default, description, 0, 1, runtime=True)


def _calibration(suffix: str, what: str) -> Spec:
    return Spec(suffix, DOUBLE, 0.0, f"Prior variance of {what}. Above 0, it is estimated.", 0)


# fmt: off
TEMPLATES: tuple[tuple[tuple[SensorKind, ...], Spec], ...] = (
    (_ALL, Spec("", STRING, "", "The topic. Empty or off leaves the sensor out.", synonyms=OFF)),
    (_MASKED, Spec("_config", BOOLS, [False] * len(AXES),
                   f"Which of {', '.join(AXES)} to fuse.", lengths=(len(AXES),))),
    ((GNSS,), Spec("_config", BOOLS, [True] * 3, "Which of x, y, z to fuse.",
                   lengths=(3, len(AXES)))),
    (_ALL, Spec("_enabled", BOOL, True, "Fuse this sensor.", runtime=True)),
    (_ALL, Spec("_queue_size", INTEGER, 10,
                "The depth of the subscription. Unset or 0, the live node keeps 400.",
                0, limits.MAX_QUEUE_SIZE)),
    (_ALL, Spec("_time_offset", DOUBLE, 0.0, "Seconds added to each stamp.",
                -100 * _YEAR, 100 * _YEAR)),
    ((*_MASKED, GNSS, RANGE), Spec(
        "_mount", DOUBLES, [],
        "x, y, z, roll, pitch, yaw of the sensor in the base frame. Unset, it comes from TF.",
        lengths=(6,))),
    (_MASKED, Spec(
        "_covariance", DOUBLES, [],
        "Replaces the message's noise, except where a variance is 0. One number for all axes; "
        "15 or 225 in the state's order; the message's own axes (6 or 36 for pose and twist, "
        "9 for imu, 12 for odom); or else one for each true entry of the mask.")),
    ((GNSS,), Spec("_covariance", DOUBLES, [], "Replaces the message's noise, in m², as ENU.",
                   lengths=(1, 3, 9))),
    ((RANGE,), Spec("_covariance", DOUBLES, [], "Replaces _variance.", lengths=(1,))),
    ((VECTOR,), Spec("_covariance", DOUBLES, [], "R. Unset, it is I, with a warning.")),
    ((*_MASKED, VECTOR), _gate(1.0)),
    ((GNSS, RANGE), _gate(0.9999)),
    ((ODOM, IMU), _threshold("_pose_rejection_threshold", "a pose")),
    ((ODOM, IMU), _threshold("_twist_rejection_threshold", "a velocity")),
    ((IMU,), _threshold("_linear_acceleration_rejection_threshold", "an acceleration")),
    ((POSE, TWIST), _threshold("_rejection_threshold", "a measurement")),
    ((ODOM, IMU, POSE), Spec("_differential", BOOL, False,
                             "Fuse the change of the pose, as a velocity.")),
    ((ODOM, IMU, POSE), Spec("_relative", BOOL, False, "Fuse the pose relative to the first.")),
    ((ODOM,), Spec("_pose_use_child_frame", BOOL, False,
                   "The pose is that of child_frame_id, not of the base.")),
    ((ODOM, TWIST), _calibration("_scale_variance", "the speed's scale error")),
    ((IMU,), Spec("_remove_gravitational_acceleration", BOOL, False,
                  "The accelerations include gravity: take it out.")),
    ((IMU,), Spec("_world", STRING, "enu", "The frame of the orientation.",
                  choices=("enu", "ned"))),
    ((IMU,), _calibration("_gyro_bias_variance", "the gyro's bias, in (rad/s)²")),
    ((IMU,), _calibration("_accel_bias_variance", "the accelerometer's bias, in (m/s²)²")),
    ((IMU,), Spec("_heading_offset_variance", DOUBLE, 0.01,
                  "Prior variance of the yaw's offset, in rad². It is estimated where absolute "
                  "yaw is fused beside GNSS or ranges. 0 is off.", 0)),
    ((IMU,), Spec("_heading_offset_noise", DOUBLE, 3e-4,
                  "How fast that offset wanders, in rad²/s.", 0)),
    ((RANGE,), Spec("_anchor", DOUBLES, [], "x, y, z of the anchor in the world frame. Required.",
                    lengths=(3,))),
    ((RANGE,), Spec("_variance", DOUBLE, 0.0, "The variance of a range, in m². 0 is unset.", 0)),
    ((RANGE,), _calibration("_bias_variance", "this anchor's bias, in m²")),
    ((VECTOR,), Spec("_matrix", DOUBLES, [],
                     "H, with n columns. Unset, each message is [H z], row by row.")),
    ((POSE, TWIST), Spec("_type", STRING, "", "The message type. Unset, it is detected.")),
    ((VECTOR,), Spec("_type", STRING, "std_msgs/msg/Float64MultiArray", "The message type.")),
    ((VECTOR,), Spec("_fields", STRINGS, [],
                     "The fields that make up z, such as vector.x. Unset, it is data.")),
)
# fmt: on


def sensor_specs(name: str, kind: SensorKind, suffix: str | None = None) -> dict[str, Spec]:
    """Return the parameters of the sensor called `name`: all, or the one with this suffix."""
    return {
        name + spec.name: replace(spec, name=name + spec.name, models=MODELS[kind])
        for kinds, spec in TEMPLATES
        if kind in kinds and suffix in (None, spec.name)
    }


def is_sensor(name: str) -> bool:
    """Whether this parameter names a sensor's topic."""
    match = SENSOR_KEY.fullmatch(name)
    return match is not None and not match["suffix"]
