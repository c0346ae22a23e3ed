"""The declaration of the imu kind."""

from __future__ import annotations

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.messages import (
    IMU,
)
from ridgekf_node.parameters import MotionModel, SensorKind
from ridgekf_node.parameters import sensor_schema as shared
from ridgekf_node.parameters.kind import BODY_VARIANCES, places
from ridgekf_node.parameters.schema import BOOL, DOUBLE, STRING
from ridgekf_node.parameters.spec import Spec


class ImuKind(SensorKind):
    """`imuN`."""

    name = "imu"
    types = (IMU,)
    models = (MotionModel.RIGID_BODY,)
    axes = (3, 4, 5, *range(9, 15))
    places = places(3, 3, 0, 4) | places(9, 3, 13, 16) | places(12, 3, 25, 28)
    default_variances = BODY_VARIANCES
    is_inertial = True
    # fmt: off
    parameters = (
        *shared.MASKED,
        *shared.POSE_AND_TWIST_THRESHOLDS,
        *shared.POSE_MODES,
        shared.threshold("_linear_acceleration_rejection_threshold", "an acceleration"),
        Spec("_remove_gravitational_acceleration", BOOL, False,
             "The accelerations include gravity: take it out."),
        Spec("_world", STRING, "enu", "The frame of the orientation.", choices=("enu", "ned")),
        shared.calibration("_gyro_bias_variance", "the gyro's bias, in (rad/s)²"),
        shared.calibration("_accel_bias_variance", "the accelerometer's bias, in (m/s²)²"),
        Spec("_heading_offset_variance", DOUBLE, 0.01,
             "Prior variance of the yaw's offset, in rad². It is estimated where absolute "
             "yaw is fused beside GNSS or ranges. 0 is off.", 0),
        Spec("_heading_offset_noise", DOUBLE, 3e-4, "How fast that offset wanders, in rad²/s.", 0),
    )
    # fmt: on

    def stated_variances(self, values: Array, row: int) -> Array:
        """A covariance that starts with -1 marks its whole block as absent."""
        is_absent = super().stated_variances(values, row - row % 3) == -1
        return np.where(is_absent, np.inf, super().stated_variances(values, row))
