"""One file per kind of message. A new sensor on the body is one such file and one line here."""

from __future__ import annotations

from ridgekf_node.parameters import SensorKind
from ridgekf_node.sensors.body_sensor import BodySensor
from ridgekf_node.sensors.gnss import GnssSensor
from ridgekf_node.sensors.imu import ImuSensor
from ridgekf_node.sensors.odometry import OdometrySensor
from ridgekf_node.sensors.pose import PoseSensor
from ridgekf_node.sensors.range import RangeSensor
from ridgekf_node.sensors.twist import TwistSensor

BODY_SENSORS: dict[SensorKind, type[BodySensor]] = {
    SensorKind.ODOM: OdometrySensor,
    SensorKind.IMU: ImuSensor,
    SensorKind.POSE: PoseSensor,
    SensorKind.TWIST: TwistSensor,
    SensorKind.GNSS: GnssSensor,
    SensorKind.RANGE: RangeSensor,
}
