"""Parameters, services, frames, QoS, and how the process starts and ends."""

import math
import signal

import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces import srv
from rclpy.qos import qos_profile_sensor_data

from live import LATCHED, NODE, PATIENCE, RUN, position_of, stamp_of, xyz
from live_settings import PATIENT, WHEELS, at, mask, needs_tf, parameter_file, straight
from ridgekf_node.messages import (
    IMU,
    ODOMETRY,
    POSE_WITH_COVARIANCE,
    TF,
    TWIST_WITH_COVARIANCE,
    Transform,
    encode_transforms,
)
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.sensing import Sensing

pytestmark = pytest.mark.live


def test_parameters_are_converted_or_refused_with_a_reason(probe, start):
    start(WHEELS | {"frequency": 20})
    for name, value, stored in [
        ("ridge.condition_threshold", 100, 100.0),
        ("ridge.method", 3, "weighted"),
        ("ridge.method", False, "none"),
        ("process_noise_covariance", [1] * 15, [1.0] * 15),
        ("twist0_enabled", "off", False),
    ]:
        assert probe.set(name, value).successful
        assert probe.get(name) == stored
        assert type(probe.get(name)) is type(stored)
    probe.says("twist0", "switched off")

    for name, value, reason in [
        ("ridge.method", "best", "must be one of"),
        ("ridge.method", None, "needs a value"),
        ("ridge.condition_threshold", 0.5, "at least 1"),
        ("ridge.condition_threshold", math.nan, "finite"),
        ("process_noise_covariance", [1.0, 2.0], "15"),
        ("frequency", 10.0, "read-only"),
        ("use_sim_time", True, "read-only"),
    ]:
        before, result = probe.get(name), probe.set(name, value)
        assert not result.successful
        assert reason in result.reason
        assert probe.get(name) == before
    assert "nearest name is ridge.method" in probe.set("ridge.metod", "max").reason
    assert not probe.set_together({"ridge.method": "max", "frequency": 5.0}).successful
    assert probe.get("ridge.method") == "none"
    probe.next_report()
    assert probe.status("ridge").message == "the ridge is off"

    names = probe.call("/ridgekf/list_parameters", srv.ListParameters).result.names
    values = probe.call("/ridgekf/get_parameters", srv.GetParameters, names=names).values
    described = probe.call("/ridgekf/describe_parameters", srv.DescribeParameters, names=names)
    by_name = {descriptor.name: descriptor for descriptor in described.descriptors}
    assert [value.type for value in values] == [by_name[name].type for name in names]
    assert all(descriptor.description for descriptor in by_name.values())
    assert by_name["use_sim_time"].read_only
    assert by_name["initial_state"].read_only
    assert not by_name["ridge.method"].read_only
    assert probe.get("twist0_queue_size") == 400


def test_services_and_set_pose(probe, start):
    start(WHEELS | PATIENT | {"disabled_at_startup": True})
    odometry = probe.listen("/odometry/filtered", ODOMETRY)
    probe.send(straight(0).twists())
    probe.until(lambda: probe.count("twist0", "dropped.disabled") == 41)
    assert not odometry

    probe.call("/enable")
    probe.send(straight(3).twists())
    assert position_of(probe.reach(odometry, at(4.9)))[0] == pytest.approx(1.9, abs=0.1)

    probe.call("/reset")
    probe.send(straight(6).twists())
    assert position_of(probe.reach(odometry, at(7.9)))[0] == pytest.approx(1.9, abs=0.1)

    for begin, topic in ((9, "/set_pose"), (12, "/initialpose")):
        pose = PoseWithCovarianceStamped()
        pose.header.frame_id, pose.pose.pose.position.y = "odom", float(begin)
        publisher = probe.advertise(topic, POSE_WITH_COVARIANCE)
        probe.until(publisher.get_subscription_count)
        probe.next_report()
        publisher.publish(pose)
        probe.next_report()
        probe.send(straight(begin, speed=0).twists())
        position = position_of(probe.reach(odometry, at(begin + 1.9)))
        assert position == pytest.approx([0, begin, 0], abs=0.01)

    probe.call("/disable")
    probe.says("filter", "disabled")


@needs_tf
def test_a_mount_comes_from_tf_static_and_odom_to_base_goes_out(probe, start):
    mount = Transform(0, "base_link", "imu_link", (0, 0, 0, 1, 0, 0, 0))  # upside down
    static = probe.advertise("/tf_static", TF, LATCHED)
    start(PATIENT | {"imu0": "/imu", "imu0_config": mask("vyaw")})
    odometry = probe.listen("/odometry/filtered", ODOMETRY)
    assert probe.node.count_subscribers("/tf") == 0
    turning = Sensing(drive(lambda _: (0, 0, 0, 0, 0, 0.5), 3), seed=None)
    stream = turning.imu(mount=(0, 0, 0, math.pi, 0, 0), frame="imu_link")

    probe.send(stream[:10])
    probe.says("imu0", "no transform from imu_link to base_link")
    probe.until(lambda: probe.node.count_subscribers("/tf") == 1)
    static.publish(encode_transforms([mount]))
    probe.until(lambda: probe.node.count_subscribers("/tf") == 0)

    transforms = probe.listen("/tf", TF)
    probe.send(stream[10:])
    last = probe.reach(odometry, at(2.9))
    assert last.twist.twist.angular.z == pytest.approx(0.5, abs=0.01)
    (transform,) = probe.reach(transforms, stamp_of(last)).transforms
    assert (transform.header.frame_id, transform.child_frame_id) == ("odom", "base_link")
    assert transform.transform.rotation == last.pose.pose.orientation


@needs_tf
def test_a_global_filter_publishes_map_to_odom(probe, start):
    start(WHEELS | PATIENT | {"world_frame": "map"})
    tf = probe.advertise("/tf", TF)
    probe.until(tf.get_subscription_count)
    heard = probe.listen("/tf", TF)
    probe.send(straight(0).twists())
    probe.says("filter", "needs the transform from odom to base_link")

    tf.publish(encode_transforms([Transform(at(2), "odom", "base_link", (1, 2, 0, 0, 0, 0, 1))]))
    probe.next_report()
    probe.send(straight(2).twists()[1:])
    (transform,) = probe.reach(heard, at(3.9)).transforms
    assert (transform.header.frame_id, transform.child_frame_id) == ("map", "odom")
    assert xyz(transform.transform.translation) == pytest.approx([2.9, -2, 0], abs=0.1)


def test_silent_topics_are_explained(probe, spawn, tmp_path):
    values = WHEELS | {
        "imu0": "/imu",
        "imu0_config": mask("vyaw"),
        "imu1": "/imu1",
        "imu1_config": mask("vyaw"),
        "odom0": "/odom",
        "odom0_config": mask("vx"),
        "qos_overrides": {"/twist": {"subscription": {"reliability": "reliable", "speed": 1}}},
    }
    node = spawn(*RUN, "--config", parameter_file(tmp_path, values, "ekf_filter_node"))
    probe.advertise("/twist", TWIST_WITH_COVARIANCE, qos_profile_sensor_data)
    probe.advertise("/imu/data", IMU)
    probe.advertise("/odom", IMU)
    probe.says("twist0", "QoS mismatch")
    assert "/imu1" not in probe.says("imu0", "nearest topics: /imu/data").message
    probe.says("odom0", f"/odom is {IMU}, not {ODOMETRY}")
    assert probe.get("qos_overrides./twist.subscription.reliability") == "reliable"
    assert "subscription.speed: no effect" in node.log
    assert node.stop(signal.SIGTERM) == 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ekf_filter_node: {ros__parameters: {odom0: /odom}}", "keyed /ekf_filter_node"),
        ("/**: {ros__parameters: {odom0: /odom, odom0_mount: [0, 0.5]}}", "mixes floats and"),
        ("/**: {ros__parameters: {odom0: /odom, ridge.method: best}}", "ridge.method: must be"),
        ("/**: {ros__parameters: {gnss0: a b}}", "a b"),
    ],
)
def test_a_bad_file_is_refused(spawn, tmp_path, text, cause):
    (tmp_path / "bad.yaml").write_text(text)
    node = spawn(*NODE, "--ros-args", "--params-file", tmp_path / "bad.yaml")
    assert node.popen.wait(PATIENCE) == 2
    assert cause in node.log
    assert "Traceback" not in node.log
