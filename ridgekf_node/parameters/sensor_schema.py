"""The parameters that several kinds of sensor share. Each name is the suffix after `odom0`."""

from __future__ import annotations

from dataclasses import Field, field, replace
from typing import Any, TypeVar

from ridgekf_node import limits
from ridgekf_node.parameters.records import AXES, DEFAULT_QUEUE_SIZE
from ridgekf_node.parameters.schema import BOOL, BOOLS, DOUBLE, DOUBLES, INTEGER, OFF, STRING
from ridgekf_node.parameters.spec import Spec, ValueType, type_of

NO_EFFECT_SUFFIXES = {
    "_nodelay": "it is a ROS 1 transport hint",
    "_angular_velocity_rejection_threshold": "the name is _twist_rejection_threshold",
}
OPTIONS = "_options."
_YEAR = 366 * 86_400.0

T = TypeVar("T")


def parameter(default: T, description: str, holds: ValueType | None = None, **rules: Any) -> T:
    """Declare a field of a kind's record as a parameter. `rules` are those of a Spec.

    A list is a tuple in the record. It needs `holds` where its default is empty.
    """
    value = list(default) if isinstance(default, tuple) else default
    spec = Spec("", holds or type_of(value), value, description, **rules)
    return field(default=default, metadata={Spec: spec})


def spec_of(entry: Field[Any]) -> Spec | None:
    """Return the parameter that a record's field declares, if it does."""
    spec: Spec | None = entry.metadata.get(Spec)
    return spec and replace(spec, name=f"_{entry.name}")


def threshold(suffix: str, part: str) -> Spec:
    """Return one of robot_localization's rejection thresholds."""
    description = f"Reject {part} beyond this Mahalanobis distance. 0 or .inf is no limit."
    return Spec(suffix, DOUBLE, 0.0, description, 0, runtime=True, unbounded=True)


def gate(default: float) -> Spec:
    """Return the χ² gate."""
    description = "The share of sound measurements that pass the outlier gate. 0 or 1 is no gate."
    return Spec("_gate_probability", DOUBLE, default, description, 0, 1, runtime=True)


def calibration(suffix: str, what: str) -> Spec:
    """Return the prior variance that switches a calibration on."""
    return Spec(suffix, DOUBLE, 0.0, f"Prior variance of {what}.", 0)


# fmt: off
COMMON = (
    Spec("", STRING, "", "The topic. Empty or off leaves the sensor out.", synonyms=OFF),
    Spec("_enabled", BOOL, True, "Fuse this sensor.", runtime=True),
    Spec("_queue_size", INTEGER, DEFAULT_QUEUE_SIZE,
         "The depth of the subscription. 0 stands for the default.",
         0, limits.MAX_QUEUE_SIZE),
    Spec("_time_offset", DOUBLE, 0.0, "Seconds added to each stamp.", -100 * _YEAR, 100 * _YEAR,
         runtime=True),
)
MOUNT = Spec("_mount", DOUBLES, [],
             "x, y, z, roll, pitch, yaw of the sensor in the base frame, or x, y, z alone. "
             "Unset, it comes from TF.",
             lengths=(3, 6))
PLACEMENT_ERRORS = (
    calibration("_lever_arm_variance", "the error in its mount's x, y and z, in m²"),
    calibration("_lag_variance", "how late its stamps are, in s². It needs vehicle"),
)
MASKED = (
    Spec("_config", BOOLS, [False] * len(AXES), f"Which of {', '.join(AXES)} to fuse.",
         lengths=(len(AXES),)),
    MOUNT,
    Spec("_covariance", DOUBLES, [],
         "Replaces the message's noise, except where a variance is 0. It covers the 15 states, "
         "or the message's own axes, or else the true entries of the mask."),
    gate(1.0),
    Spec("_frame", STRING, "", "Replaces the frame id in the header of each message."),
    Spec("_linear_factor", DOUBLE, 1.0,
         "Multiplies each position, velocity and acceleration, to give metres: 9.80665 for g. "
         "Variances stay as they are."),
)
RANGE_FACTOR = Spec("_linear_factor", DOUBLE, 1.0,
                    "Multiplies each range and its limits, to give metres: 0.001 for millimetres.",
                    minimum=0, exclusive=True)
ANGULAR_FACTOR = Spec("_angular_factor", DOUBLE, 1.0,
                      "Multiplies each angular velocity, to give rad/s: 0.0174533 for degrees.")
POSE_MODES = (
    Spec("_differential", BOOL, False, "Fuse the change of the pose, as a velocity."),
    Spec("_relative", BOOL, False, "Fuse the pose relative to the first."),
)
DRIFTS = Spec("_drifts", BOOL, False,
              "The pose is in a frame of its own that drifts, as lidar or visual odometry's is.")
POSE_AND_TWIST_THRESHOLDS = (
    threshold("_pose_rejection_threshold", "a pose"),
    threshold("_twist_rejection_threshold", "a velocity"),
)
THRESHOLD = threshold("_rejection_threshold", "a measurement")
SPEED_ERRORS = (
    calibration("_scale_variance", "the speed's scale error"),
    calibration("_yaw_rate_bias_variance", "the yaw rate's bias, in (rad/s)²"),
    calibration("_yaw_rate_scale_variance", "the yaw rate's scale error"),
    calibration("_velocity_bias_variance", "an error of vx and vy that lasts minutes, in (m/s)²"),
)
TYPE = Spec("_type", STRING, "", "The message type. Unset, it is detected.")
# fmt: on
