"""The registered kinds of sensor."""

from ridgekf_node.sensors.kinds.gnss import GnssKind
from ridgekf_node.sensors.kinds.imu import ImuKind
from ridgekf_node.sensors.kinds.odometry import OdometryKind
from ridgekf_node.sensors.kinds.pose import PoseKind
from ridgekf_node.sensors.kinds.range import RangeKind
from ridgekf_node.sensors.kinds.twist import TwistKind
from ridgekf_node.sensors.kinds.vector import VectorKind

KINDS = (
    OdometryKind(),
    ImuKind(),
    PoseKind(),
    TwistKind(),
    GnssKind(),
    RangeKind(),
    VectorKind(),
)
