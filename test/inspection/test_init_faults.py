"""`ridgekf init` on the ways in which real drivers and converters fill their messages."""

import math

import numpy as np
import pytest

from engine_runs import DATUM, edited, replay, weaving
from ridgekf_node.bags.reader import open_bag
from ridgekf_node.geometry import rotations
from ridgekf_node.inspection.survey.bag import survey
from ridgekf_node.messages import FLUID_PRESSURE, RANGE, unpack
from ridgekf_node.parameters import load_config, read_parameters
from ridgekf_node.simulation.motion import drive, weave
from ridgekf_node.simulation.sensing import Sensing
from small_bags import changed, scaled, single, write_bag

DRIVE = weaving(40.0, (0, 0, 0, 0, 0, 2.0))
FROM_ORIGIN = weaving(40.0)
DIVE = drive(lambda t: (0.8, 0.1, -0.3 * math.sin(0.1 * t), 0, 0, weave(t)[5]), 30.0)
FLIGHT = drive(
    lambda t: (math.sin(t), 0.5, 0.4 * math.sin(0.3 * t), 0, 0, 0.4), 20.0, (0, 0, 1, 0, 0, 0)
)
ANCHORS = {
    f"a{n}": (6.0 * x, 6.0 * y, 4.0 * (x * y > 0))
    for n, (x, y) in enumerate([(1, 1), (1, -1), (-1, 1), (-1, -1)])
}
GYRO = {"orientation_noise": None, "rate": 20}


def speed_alone(senses):
    return changed(senses.twists(), lambda _: dict.fromkeys((1, 2, 3, 4, 5, 27, 34, 41), 0.0))


def final_error(bag, path, motion, **more):
    config = load_config(path)
    assert config.warnings == ()
    datum = {"gnss_datum": DATUM} if "gnss0" in config.given else {}
    return replay(bag, path, datum | more).errors(motion)[-1]


@pytest.mark.parametrize("axes", ["world", "ned"])
def test_a_receivers_velocity_is_found_from_its_fixes(tmp_path, init, axes):
    senses, order = Sensing(DRIVE), [0, 1] if axes == "world" else [1, 0]
    velocity = [
        edited(twist, enumerate([*(rotations.matrix(pose[3:]) @ own[:3])[order], 0, 0, 0, 0]))
        for twist, pose, own in zip(
            senses.twists("/vel", 5), DRIVE.poses[::40], DRIVE.twists[::40], strict=True
        )
    ]
    bag = write_bag(tmp_path / "bag", senses.gnss(DATUM, noise=0.2), velocity, senses.imu(**GYRO))
    path = init(bag, "wheeled")
    assert read_parameters(path)["twist0_velocity_axes"] == axes
    assert ("warning: /vel: its velocity is on" in init.log) == (axes == "ned")  # ENU is no fault
    assert final_error(bag, path, DRIVE) < 0.4


@pytest.mark.parametrize("heading", [0.0, math.pi / 2])
def test_a_forward_speed_that_happens_to_point_east_or_north_stays_on_the_body(
    tmp_path, init, heading
):
    senses = Sensing(drive(lambda _: (2, 0, 0, 0, 0, 0), 20.0, (0, 0, 0, 0, 0, heading)))
    path = init(write_bag(tmp_path / "bag", senses.gnss(DATUM, noise=0.1), senses.twists()))
    assert "twist0_velocity_axes" not in read_parameters(path)


def test_odometry_on_the_worlds_axes_is_found_from_its_own_poses(data, init):
    bag = data / "faults/twist_on_world_axes/bag"
    path = init(bag)
    assert read_parameters(path)["vehicle"] == "wheeled"
    assert np.hypot(*(replay(bag, path).final[0][:2] - last_pose(bag))) < 0.1


def last_pose(bag):
    with open_bag(bag) as opened:
        return unpack(survey(opened).streams["/wheels"].last.values)[:2]


@pytest.mark.parametrize("form", ["pose", "positive down", "hectopascals"])
def test_a_dive_keeps_its_depth_and_its_compass(tmp_path, init, form):
    senses = Sensing(DIVE)
    sign = -1 if form == "positive down" else 1
    only_z = changed(
        senses.poses("/depth" if sign < 0 else "/z", frame="ned" if sign < 0 else "odom"),
        lambda v: enumerate([0, 0, sign * v[2], 0, 0, 0, 1]),
    )
    pressure = single("/pressure", FLUID_PRESSURE, DIVE, lambda z: [1013.0 - 100.52 * z, 0.0])
    bag = write_bag(
        tmp_path / "bag",
        senses.twists("/speed", 5),
        senses.imu(rate=20),
        pressure if form == "hectopascals" else only_z,
    )
    config = load_config(path := init(bag))
    assert (config.given["vehicle"], config.two_d_mode) == ("marine", False)
    assert config.values["imu0_config"][5]
    assert replay(bag, path).final[0][2] == pytest.approx(DIVE.poses[-1, 2], abs=0.1)


def test_an_altimeter_stands_beside_anchors_that_share_a_topic(tmp_path, init):
    senses = Sensing(FLIGHT)
    ranges = [senses.ranges(at, "/uwb", 5, frame=name) for name, at in ANCHORS.items()]
    down = single("/range", RANGE, FLIGHT, lambda z: [0.0, 9.0, z, 1e-4], "laser")
    sonar = single("/sonar", RANGE, FLIGHT, lambda _: [0.0, 9.0, 3.0, 0.0], "base_link")
    static = [("map", name, (*at, 0, 0, 0)) for name, at in ANCHORS.items()]
    static.append(("base_link", "laser", (0, 0, 0, 0, math.pi / 2, 0)))
    bag = write_bag(
        tmp_path / "bag", *ranges, down, sonar, senses.imu(orientation_noise=None), static=static
    )
    path = init(bag, "aerial")
    sensors = {sensor.name: sensor.topic for sensor in load_config(path).sensors}
    assert sensors == {"imu0": "/imu", "range0": "/uwb", "altimeter0": "/range"}
    assert final_error(bag, path, FLIGHT) < 0.3


def test_an_absurd_variance_on_the_only_yaw_rate_is_replaced(tmp_path, init):
    wheels = changed(Sensing(FROM_ORIGIN).twists(), lambda _: {41: 1000.0})
    bag = write_bag(tmp_path / "alone", wheels)
    assert final_error(bag, init(bag), FROM_ORIGIN) < 0.5
    assert "its stated variance of vyaw is absurdly large" in init.log
    path = init(write_bag(tmp_path / "with_gyro", wheels, Sensing(FROM_ORIGIN).imu(**GYRO)))
    assert "twist0_covariance" not in read_parameters(path)


def test_a_null_first_fix_is_not_offered_as_the_datum(tmp_path, init):
    fixes = Sensing(weaving(10.0), None).gnss(DATUM)
    fixes[:2] = edited(fixes[0], {1: 0.0, 2: 0.0}), edited(fixes[1], {1: 12.0})
    assert "# gnss_datum: [48.1" in init(write_bag(tmp_path / "bag", fixes)).read_text()


@pytest.mark.parametrize(
    ("speed", "rate", "force", "written"),
    [
        (1.0, 180 / math.pi, 1.0, {"imu0_angular_factor": 0.0174533}),
        (1.0, -1.0, 1.0, {"imu0_angular_factor": -1.0}),
        (3.6, 1.0, 1 / 9.80665, {"twist0_linear_factor": 0.277778, "imu0_linear_factor": 9.80665}),
        (1.0, 1.0, -1.0, {"imu0_linear_factor": -1.0}),
        (1.08, 1.0, 1.0, {}),
    ],
)
def test_units_and_signs_are_corrected(tmp_path, init, speed, rate, force, written):
    senses = Sensing(DRIVE)
    imu = scaled(scaled(senses.imu(**GYRO), range(13, 16), rate), range(25, 28), force)
    wheels = scaled(speed_alone(senses), [0], speed)
    bag = write_bag(tmp_path / "bag", wheels, imu, senses.gnss(DATUM, noise=0.1))
    path = init(bag)
    assert {k: v for k, v in read_parameters(path).items() if k.endswith("_factor")} == written
    assert final_error(bag, path, DRIVE) < 0.3


def test_a_mirrored_compass_is_left_out(tmp_path, init):
    senses = Sensing(FROM_ORIGIN)
    bag = write_bag(tmp_path / "bag", senses.twists(), scaled(senses.imu(rate=20), [2], -1))
    path = init(bag)
    assert "/imu: its heading turns against" in init.log
    assert final_error(bag, path, FROM_ORIGIN) < 0.5


def test_a_pose_that_is_only_a_compass_or_never_changes_does_not_hold_the_robot(tmp_path, init):
    senses = Sensing(DRIVE)
    compass = scaled(senses.poses("/heading", frame="north"), range(3), 0)
    dead = changed(senses.poses("/slam", frame="map"), lambda _: enumerate([0, 0, 0, 0, 0, 0, 1]))
    bag = write_bag(tmp_path / "bag", senses.twists(), compass, dead)
    path = init(bag)
    assert [sensor.topic for sensor in load_config(path).sensors] == ["/heading", "/twist"]
    assert final_error(bag, path, DRIVE) < 0.5


def test_the_wheels_turn_a_robot_whose_imu_has_no_gyro(tmp_path, init):
    senses = Sensing(FROM_ORIGIN)
    bag = write_bag(tmp_path / "bag", senses.twists(), scaled(senses.imu(**GYRO), range(13, 25), 0))
    assert final_error(bag, init(bag), FROM_ORIGIN) < 0.5


def test_an_input_that_contradicts_the_rest_in_a_replay_is_left_out(tmp_path, init):
    senses = Sensing(DRIVE)
    other = changed(senses.twists("/other", 40, noise=0.002), lambda v: {0: 6.0 + v[1]})
    bag = write_bag(tmp_path / "bag", senses.odometry(), other, senses.gnss(DATUM, noise=0.1))
    path = init(bag, "wheeled")
    assert "/other is left out: in a replay, it contradicts the other sensors" in init.log
    assert init.log.count("replaying") <= 6
    assert [sensor.topic for sensor in load_config(path).sensors] == ["/odom", "/fix"]
    assert final_error(bag, path, DRIVE) < 0.3


@pytest.mark.parametrize(
    ("run", "vehicle"),
    [
        ("berlin", "car"),
        ("nclt_2013-01-10", "wheeled"),
        ("euroc_v102", "aerial"),
        ("plaza_2_one_topic", "wheeled"),
    ],
)
def test_noisy_but_sound_recordings_are_left_as_they_are(data, init, run, vehicle):
    assert read_parameters(init(data / "runs" / run / "bag"))["vehicle"] == vehicle
    assert "warning" not in init.log
    assert init.log.count("replaying") == 1


def test_a_fault_that_the_node_would_name_is_passed_on(tmp_path, init):
    senses = Sensing(FROM_ORIGIN)
    imu = senses.imu(**GYRO)
    stuck = dict(enumerate(unpack(imu[400].message.values)))
    imu[400:] = [edited(sent, stuck) for sent in imu[400:]]
    init(write_bag(tmp_path / "bag", senses.twists(), imu))
    assert "warning: imu0: " in init.log


def test_a_recording_that_began_before_the_clock_was_set_is_read(tmp_path, init):
    senses = Sensing(drive(lambda _: (1, 0, 0, 0, 0, 0), 4.0))
    early = [edited(sent, stamp=sent.message.stamp % 10**11 + 1) for sent in senses.odometry()]
    path = init(write_bag(tmp_path / "bag", early, senses.gnss(DATUM)))
    assert read_parameters(path)["odom0"] == "/odom"
