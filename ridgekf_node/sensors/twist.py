"""TwistWithCovarianceStamped and TwistStamped."""

from __future__ import annotations

from ridgekf_node.geometry.rotations import Pose
from ridgekf_node.kernel.layout import Kind, Record
from ridgekf_node.messages import TWIST_STAMPED, TWIST_WITH_COVARIANCE
from ridgekf_node.models.calibration import Family
from ridgekf_node.sensors.body_sensor import BodySensor, Geometry
from ridgekf_node.sensors.parts import Offsets, new_part, row_bits, set_gate


def twist_part(sensor: BodySensor, mount: Pose, offsets: Offsets) -> Record:
    """Return the part for a sensor's velocities, wherever its message keeps them."""
    settings = sensor.settings
    part = new_part(Kind.TWIST, row_bits(settings.config[6:12]), offsets, mount)
    part["linear_calibration"] = sensor.calibration(Family.SCALE)
    part["angular_calibration"] = sensor.calibration(Family.GYRO_BIAS)
    if settings.covariance is not None:
        part["covariance"] = settings.covariance[6:12, 6:12]
    set_gate(part, settings.gate_probability, settings.twist_rejection_threshold)
    return part


class TwistSensor(BodySensor):
    """Velocities on the axes of the header's frame."""

    types = (TWIST_WITH_COVARIANCE, TWIST_STAMPED)

    def parts(self, geometry: Geometry) -> list[Record]:
        """Return the one part."""
        return [twist_part(self, geometry.mount, Offsets(0, 3, 6))] if geometry.mount else []
