"""The topics and services of version 0.1.0, as ROS's graph shows them."""

import pytest

pytest.importorskip("rclpy")

from live_settings import WHEELS, mask
from ridgekf_node.ros.frame_input import HAS_TF

pytestmark = pytest.mark.live

DIAGNOSTICS, POSE = (
    "diagnostic_msgs/msg/DiagnosticArray",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
)
ARRAY, TF = "std_msgs/msg/Float64MultiArray", "tf2_msgs/msg/TFMessage"
ALWAYS = {"/diagnostics": DIAGNOSTICS, "/ridgekf/ridge": DIAGNOSTICS}
SERVICES = dict.fromkeys(("/reset", "/enable", "/disable"), "std_srvs/srv/Empty")
BODY = (
    WHEELS
    | {"gnss0": "fix", "imu0": "imu", "imu0_config": mask("vyaw"), "publish_acceleration": True}
    | {"use_control": True, "control_config": [True] * 6},
    {
        "/odometry/filtered": "nav_msgs/msg/Odometry",
        "/accel/filtered": "geometry_msgs/msg/AccelWithCovarianceStamped",
        "/gps/filtered": "sensor_msgs/msg/NavSatFix",
        **({"/tf": TF} if HAS_TF else {}),
    },
    {
        "/set_pose": POSE,
        "/initialpose": POSE,
        "/cmd_vel": "geometry_msgs/msg/Twist",
        "/fix": "sensor_msgs/msg/NavSatFix",
        "/imu": "sensor_msgs/msg/Imu",
        **({"/tf_static": TF} if HAS_TF else {}),
    },
)
LINEAR = (
    {"motion_model": "linear", "vector0": "z", "process_noise_covariance": [1.0]}
    | {"linear.transition": [1.0], "linear.control": [1.0]},
    {"/state": ARRAY},
    {"/z": ARRAY, "/control": ARRAY},
)


@pytest.mark.parametrize(("values", "outputs", "inputs"), [BODY, LINEAR], ids=["body", "linear"])
def test_the_node_still_offers_them(probe, start, values, outputs, inputs):
    start(values)
    for expected, listing in (
        (outputs | ALWAYS, probe.node.get_publisher_names_and_types_by_node),
        (inputs, probe.node.get_subscriber_names_and_types_by_node),
        (SERVICES, probe.node.get_service_names_and_types_by_node),
    ):
        probe.until(lambda: "ridgekf" in probe.node.get_node_names())
        probe.until(
            lambda e=expected, found=listing: e.keys() <= dict(found("ridgekf", "/")).keys()
        )
        found = dict(listing("ridgekf", "/"))
        assert {name: found[name][0] for name in expected} == expected
