"""`ridgekf init` fuses one robot's own sensors, each once, and says what it leaves out."""

import math

import numpy as np
import pytest
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

from engine_runs import DATUM, edited, replay, weaving
from ridgekf_node.geometry import rotations
from ridgekf_node.parameters import load_config, read_parameters
from ridgekf_node.simulation.motion import START, drive
from ridgekf_node.simulation.sensing import Sensing
from small_bags import changed, encoder_of, scaled, sensing, write_bag


def topics(path):
    return {sensor.topic for sensor in load_config(path).sensors}


def on_world_axes(stream, motion, at):
    """Turn the velocity that starts at value `at`, in a stream of 20 Hz."""
    return [
        edited(sent, enumerate(rotations.matrix(pose[3:]) @ twist[:3], at))
        for sent, pose, twist in zip(stream, motion.poses[::10], motion.twists[::10], strict=True)
    ]


def test_one_imu_under_two_frames_is_fused_once_and_another_beside_it(tmp_path, init):
    senses = sensing(10.0)
    imu = senses.imu(frame="imu")
    flipped = scaled(imu[5::2], [14, 15, 26, 27], -1)
    copy = [edited(sent, frame="imu_ned")._replace(topic="/imu_ned") for sent in flipped]
    bag = write_bag(tmp_path / "bag", senses.twists(), imu, copy, senses.imu("/imu2", frame="b"))
    assert topics(init(bag)) == {"/twist", "/imu", "/imu2"}
    assert "/imu_ned is left out: it seems to be the same IMU as /imu" in init.log


def test_a_twist_that_repeats_an_odometry_is_fused_once(tmp_path, init):
    senses = sensing(10.0)
    wheels = senses.odometry()
    copy = [
        twist._replace(message=twist.message._replace(values=sent.message.values[43 * 8 :]))
        for twist, sent in zip(senses.twists(), wheels, strict=True)
    ]
    assert topics(init(write_bag(tmp_path / "bag", wheels, copy))) == {"/odom"}


@pytest.mark.parametrize(
    ("names", "base"),
    [
        ("r1 r2 r3 r4 r5", "base_link"),
        ("ann bob", "{}/base_link"),
        ("ann bob", "base_link"),
        ("ann bob", "{}/chassis"),
        ("r1 r2 r3", ""),
    ],
)
def test_one_robot_of_several_is_fused(tmp_path, init, names, base):
    streams = []
    for number, name in enumerate(names.split(), 1):
        senses = Sensing(drive(lambda t, n=number: (1, 0, 0, 0, 0, math.sin(t / n)), 12.0), number)
        streams += [senses.odometry(f"/{name}/odom", frames=("odom", base.format(name)))]
        streams += [senses.imu(f"/{name}/imu", 20, frame=base.format(name))]
    first = names.split()[0]
    assert topics(init(write_bag(tmp_path / "bag", *streams))) == {
        f"/{first}/odom",
        f"/{first}/imu",
    }
    assert "it is of another robot" in init.log


def test_two_odometries_of_one_robot_are_both_fused(tmp_path, init):
    senses = sensing()
    bag = write_bag(tmp_path / "bag", senses.odometry("/wheel/odom"), senses.odometry("/zed/odom"))
    assert topics(init(bag)) == {"/wheel/odom", "/zed/odom"}


def test_an_autopilots_estimates_are_no_sensors(tmp_path, init):
    senses = sensing(5.0)
    bag = write_bag(
        tmp_path / "bag",
        senses.imu("/mavros/imu/data"),
        senses.gnss(DATUM, "/mavros/global_position/raw/fix"),
        senses.gnss(DATUM, "/mavros/global_position/global", noise=0.1),
        senses.odometry("/mavros/global_position/local"),
        senses.poses("/mavros/local_position/pose_cov"),
        senses.twists("/mavros/local_position/velocity_local"),
        senses.odometry("/state_estimator/odom"),
    )
    assert topics(init(bag)) == {"/mavros/imu/data", "/mavros/global_position/raw/fix"}


def test_a_marker_is_not_the_robot(data, init):
    path = init(data / "faults/marker_seen_by_a_camera/bag")
    assert (topics(path), load_config(path).world_frame) == ({"/wheels", "/imu"}, "odom")
    assert "/tag_pose is left out: it is the pose of something that cam sees" in init.log


def test_a_marker_is_known_by_its_motion_whatever_its_name(tmp_path, init):
    senses = sensing()
    seen = changed(
        senses.poses("/thing", frame="head", noise=0.005),
        lambda v: enumerate(rotations.compose(rotations.invert(v[:7]), (5, 2, 0, 0, 0, 0, 1))),
    )
    assert topics(init(write_bag(tmp_path / "bag", senses.twists(), seen))) == {"/twist"}


def test_an_estimators_odometry_is_fused_where_there_is_no_other(tmp_path, init):
    senses = sensing(5.0)
    bag = write_bag(tmp_path / "bag", senses.odometry("/state_estimator/odom"), senses.imu())
    assert topics(init(bag)) == {"/state_estimator/odom", "/imu"}


@pytest.mark.parametrize("topic", ["/vel", "/twist_ins", "/ap/local_position/velocity_local"])
def test_a_drifting_boats_velocity_is_known_by_its_driver(tmp_path, init, topic):
    senses = Sensing(drive(lambda _: (0.1, 0, 0, 0, 0, 0), 10.0))
    velocity = scaled(senses.twists(topic, 5), range(2, 6), 0)
    path = init(write_bag(tmp_path / "bag", velocity, senses.gnss(DATUM), senses.imu(rate=20)))
    assert read_parameters(path)["twist0_velocity_axes"] == "world"
    assert read_parameters(path)["vehicle"] != "wheeled"


@pytest.mark.parametrize("emptied", [range(3), range(6), range(3, 6)])
def test_fixes_show_an_odometry_on_the_worlds_axes(tmp_path, init, emptied):
    motion = weaving(40.0)
    senses = Sensing(motion)
    odometry = scaled(on_world_axes(senses.odometry(pose_noise=0.01), motion, 43), emptied, 0)
    bag = write_bag(tmp_path / "bag", odometry, senses.gnss(DATUM, noise=0.2), senses.imu(rate=20))
    path = init(bag)
    assert "its velocity is on the world's axes" in init.log
    assert replay(bag, path, {"gnss_datum": DATUM}).errors(motion)[-1] < 1.0


def test_a_drones_odometry_gives_its_height_and_its_ground_speed(tmp_path, init):
    flight = drive(lambda t: (math.sin(t), 0.5, 0.4 * math.sin(0.2 * t), 0, 0, 0.2), 20.0)
    senses = Sensing(flight)
    odometry = changed(
        senses.odometry(), lambda _: dict.fromkeys([0, 1, 3, 4, 5, 45, 46, 47, 48], 0) | {6: 1}
    )
    path = init(bag := write_bag(tmp_path / "bag", odometry, senses.imu()))
    assert read_parameters(path)["vehicle"] == "aerial"
    assert replay(bag, path).final[0][2] == pytest.approx(flight.poses[-1, 2], abs=0.3)


def test_a_rover_with_an_autopilot_is_no_drone(tmp_path, init):
    senses = sensing(10.0)
    bag = write_bag(tmp_path / "bag", scaled(senses.twists(), [1, 2], 0), senses.imu("/mavros/imu"))
    assert read_parameters(init(bag))["vehicle"] == "wheeled"


@pytest.mark.parametrize(("joint", "vehicle"), [("left_wheel", "wheeled"), ("gimbal", "aerial")])
def test_unread_sensors_are_listed_and_wheel_joints_tell_the_vehicle(
    tmp_path, init, joint, vehicle
):
    store, kind, none = get_typestore(Stores.ROS2_HUMBLE), "sensor_msgs/msg/JointState", np.zeros(0)
    header = store.types["std_msgs/msg/Header"](
        store.types["builtin_interfaces/msg/Time"](1, 0), ""
    )
    joints = store.serialize_cdr(store.types[kind](header, [joint], none, none, none), kind)
    with Writer(tmp_path / "bag", version=8) as writer:
        writer.write(writer.add_connection("/joint_states", kind, typestore=store), START, joints)
        for topic, name in ("/depth", "Float64"), ("/battery", "Float32"):
            writer.add_connection(topic, f"std_msgs/msg/{name}", typestore=store)
        imu = writer.add_connection("/imu", "sensor_msgs/msg/Imu", typestore=store)
        for _, type_name, message in sensing(3.0).imu():
            writer.write(imu, message.stamp, encoder_of(type_name)(message))
    assert read_parameters(init(tmp_path / "bag"))["vehicle"] == vehicle
    assert "/joint_states is left out: no built-in sensor reads JointState; if these" in init.log
    assert "/depth is left out: no built-in sensor reads Float64; write a sensor" in init.log
    assert "/battery" not in init.log
