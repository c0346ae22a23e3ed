"""An ordinary typed rclpy node: it takes an IMU and odometry, and publishes a constant message."""

from __future__ import annotations

from contextlib import suppress

import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Imu


def main() -> None:
    rclpy.init()
    node = rclpy.create_node("baseline")
    node.create_subscription(Imu, "imu", lambda _: None, qos_profile_sensor_data)
    node.create_subscription(Odometry, "odom", lambda _: None, qos_profile_sensor_data)
    publisher, constant = node.create_publisher(Odometry, "odometry/local", 10), Odometry()
    node.create_timer(1 / 50, lambda: publisher.publish(constant))
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
