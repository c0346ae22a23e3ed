"""`ridgekf init` blames the sensor that the others outvote, and else changes nothing."""

import math

import numpy as np
import pytest

from engine_runs import DATUM, replay, seconds_of, weaving
from ridgekf_node.bags.reader import open_bag
from ridgekf_node.geometry import rotations
from ridgekf_node.messages import FLUID_PRESSURE, decoder
from ridgekf_node.parameters import load_config, read_parameters
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.sensing import Sensing, Sent
from small_bags import changed, scaled, single, write_bag

DRIVE = weaving(40.0)
SIDLE = drive(lambda t: (0.5, 0.6 * math.sin(0.4 * t), 0, 0, 0, 0.1), 40.0)
DIVE = drive(lambda t: (0.8, 0, -0.3 * math.sin(0.1 * t), 0, 0, 0.1), 40.0, (0, 0, -9, 0, 0, 0))
GYRO = {"orientation_noise": None, "rate": 20}
UNSETTLED = "the bag cannot settle"


def factors(path):
    return {k: v for k, v in read_parameters(path).items() if k.endswith(("_factor", "_unit"))}


def topics(path):
    return {sensor.topic for sensor in load_config(path).sensors}


@pytest.mark.parametrize(
    ("fault", "written", "metres"),
    [
        ("speed_without_a_sign", {}, 0.5),
        ("speed_reads_low", {"odom0_linear_factor": 2.4}, 6.0),
        ("wheels_turn_the_wrong_way", {"odom0_angular_factor": -1.0}, 1.5),
        ("depth_in_millibars", {"pressure0_unit": 100.0}, 1.0),
    ],
)
def test_the_given_faults_are_corrected(data, init, fault, written, metres):
    folder = data / "faults" / fault
    path = init(folder / "bag")
    assert factors(path) == pytest.approx(written, rel=0.05)
    datum = {"gnss_datum": [47.0, 9.0, 400.0]} if "gnss0" in read_parameters(path) else {}
    result, truth = replay(folder / "bag", path, datum), np.loadtxt(folder / "truth.tum")
    places = [np.interp(np.divide(result.stamps, 1e9), truth[:, 0], at) for at in truth.T[1:4]]
    assert np.linalg.norm(result["x y z"] - np.transpose(places), axis=1).max() < metres


def test_two_speeds_that_disagree_are_both_named(data, init):
    path = init(data / "faults/corridor/bag")
    assert f"warning: /wheels: its speed contradicts /odom_rf2o, and {UNSETTLED}" in init.log
    assert (factors(path), topics(path)) == ({}, {"/wheels", "/odom_rf2o", "/imu"})


def test_fixes_outvote_a_speed_that_fails_for_a_while(tmp_path, init):
    senses = Sensing(DRIVE)
    scans = senses.twists("/scans")
    scans[300:600] = scaled(scans[300:600], [0], 0.1)
    path = init(write_bag(tmp_path / "bag", senses.twists(), scans, senses.gnss(DATUM, noise=0.05)))
    assert "/scans: its speed contradicts /twist and /fix" in init.log
    assert topics(path) == {"/twist", "/fix"}


def test_positions_without_an_orientation_do_not_lean(data, init):
    assert "pose0_mount" not in read_parameters(
        init(data / "faults/positions_without_a_heading/bag")
    )


def test_wild_fixes_give_no_factor(data, init):
    assert factors(init(data / "faults/wild_fixes_after_outage/bag")) == {}


@pytest.mark.parametrize(
    ("scale", "factor"), [(0.5, 2), (0.85, 1.18), (1.07, None), (1.3, 0.77), (1e3, 1e-3), (-1, -1)]
)
def test_a_localiser_proves_a_speeds_scale(tmp_path, init, scale, factor):
    senses = Sensing(DRIVE)
    poses = senses.poses("/amcl_pose", frame="map", noise=0.01)
    path = init(write_bag(tmp_path / "bag", scaled(senses.twists(), [0], scale), poses))
    assert factors(path) == pytest.approx({"twist0_linear_factor": factor} if factor else {}, 0.02)


def test_poses_in_millimetres_are_not_blamed_on_the_wheels(tmp_path, init):
    senses = Sensing(DRIVE)
    poses = scaled(senses.poses(frame="map", noise=0.01), range(3), 1000)
    path = init(write_bag(tmp_path / "bag", senses.twists(), poses))
    assert factors(path) == {"pose0_linear_factor": 0.001}


@pytest.mark.parametrize(
    ("wheels", "gyro", "written"),
    [
        ((1, -1), 1, {"twist0_angular_factor": -1}),
        ((1, 1), -1, {"imu0_angular_factor": -1}),
        ((1, 2.5), 1, {"twist0_angular_factor": 0.4}),
        ((1, 1), 0.25, {"imu0_angular_factor": 4}),
        ((-1, -1), 1, {"twist0_angular_factor": -1}),
    ],
)
def test_the_sideways_acceleration_says_who_turns_rightly(tmp_path, init, wheels, gyro, written):
    senses = Sensing(DRIVE)
    twists = scaled(scaled(senses.twists(), [0], wheels[0]), [5], wheels[1])
    bag = write_bag(tmp_path / "bag", twists, scaled(senses.imu(**GYRO), range(13, 16), gyro))
    assert factors(init(bag)) == pytest.approx(written, rel=0.05)


def test_with_no_third_opinion_no_sign_is_changed(tmp_path, init):
    senses = Sensing(DRIVE)
    gyro = scaled(senses.imu(**GYRO), range(25, 28), 0)
    path = init(write_bag(tmp_path / "bag", scaled(senses.odometry(), [5, 48], -1), gyro))
    assert f"/imu: its angular velocity turns against /odom, and {UNSETTLED}" in init.log
    assert (factors(path), topics(path)) == ({}, {"/odom", "/imu"})


def test_a_reversed_speed_does_not_turn_the_imu_round(tmp_path, init):
    senses = Sensing(DRIVE)
    path = init(write_bag(tmp_path / "bag", scaled(senses.twists(), [0], -1), senses.imu(**GYRO)))
    assert f"/twist: its speed has its sign against /imu, and {UNSETTLED}" in init.log
    assert "imu0_mount" not in read_parameters(path)


@pytest.mark.parametrize("vy", [lambda v: v[43], lambda v: -v[44], lambda _: 0.0])
def test_a_pose_replaces_the_twist_that_contradicts_it(tmp_path, init, vy):
    wheels = changed(Sensing(SIDLE).odometry(pose_noise=0.001), lambda v: {44: vy(v)})
    path = init(bag := write_bag(tmp_path / "bag", wheels), "omni")
    assert "/odom: its speed contradicts its own pose" in init.log
    assert replay(bag, path).errors(SIDLE).max() < 0.5


@pytest.mark.parametrize("fault", ["sticks", "jumps"])
def test_a_pose_that_sticks_or_jumps_does_not_replace_its_twist(tmp_path, init, fault):
    wheels = Sensing(DRIVE).odometry(pose_noise=0.001)
    if fault == "sticks":
        wheels[400:] = changed(wheels[400:], lambda _: enumerate([3, 4, 0, 0, 0, 0, 1]))
    else:
        wheels = [
            changed([sent], lambda v, s=sent: {0: v[0] + 5 * (seconds_of(s) // 6)})[0]
            for sent in wheels
        ]
    path = init(write_bag(tmp_path / "bag", wheels))
    assert "odom0_differential" not in read_parameters(path)
    assert factors(path) == {}


@pytest.mark.parametrize("unit", [1.0, 1e3, 6894.76, 1e5])
def test_a_vertical_speed_shows_the_unit_of_a_pressure(tmp_path, init, unit):
    pressure = single("/pressure", FLUID_PRESSURE, DIVE, lambda z: [(1e5 - 1e4 * z) / unit, 0.0])
    senses = Sensing(DIVE)
    path = init(write_bag(tmp_path / "bag", senses.twists("/dvl", 5), senses.imu(), pressure))
    assert read_parameters(path).get("pressure0_unit", 1.0) == unit


def test_a_vertical_speed_that_counts_downward_is_named(tmp_path, init):
    pressure = single("/pressure", FLUID_PRESSURE, DIVE, lambda z: [1e5 - 1e4 * z, 0.0])
    dvl = scaled(Sensing(DIVE).twists("/dvl", 5), [2], -1)
    assert factors(init(write_bag(tmp_path / "bag", dvl, pressure))) == {}
    assert f"its vertical speed has its sign against /pressure, and {UNSETTLED}" in init.log


def test_a_receivers_velocity_in_knots_is_converted(tmp_path, init):
    senses = Sensing(drive(lambda _: (2, 0, 0, 0, 0, 0), 20.0))
    velocity = scaled(senses.twists("/gps/vel", 5), range(3), 1.944)
    path = init(write_bag(tmp_path / "bag", velocity, senses.gnss(DATUM, noise=0.05)))
    assert factors(path) == {"twist0_linear_factor": 0.514444}


@pytest.mark.parametrize("is_on_tf", [True, False])
def test_odometry_from_a_leaning_first_pose_stays_on_the_floor(tmp_path, init, is_on_tf):
    senses, mount = Sensing(DRIVE, None), (0, 0, 0, 0, 0.5, 0)
    first = rotations.pose_from_euler(np.negative(mount))
    lidar = changed(
        senses.odometry("/lidar", 10, pose_noise=0.002, mount=mount, frames=("start", "lidar")),
        lambda v: [*enumerate(rotations.compose(first, v[:7])), *enumerate([0] * 6, 43)],
    )
    static = [("base_link", "lidar", mount)] * is_on_tf
    bag = write_bag(tmp_path / "bag", lidar, senses.imu(**GYRO), static=static)
    result = replay(bag, init(bag))
    assert np.ptp(result["z"]) < 0.5
    assert result.errors(DRIVE)[-1] < 0.5


@pytest.mark.parametrize("speed", [0.3, 1e-200])
def test_a_short_drive_gives_no_yaw_for_a_mount(tmp_path, init, speed):
    senses = Sensing(drive(lambda t: (speed * (5 < t < 15), 0, 0, 0, 0, 0), 25.0), None)
    times = iter(np.arange(0, 26, 0.05))
    # The floor gives way under a caster as the robot starts and stops.
    rocking = changed(
        senses.imu(frame="imu", **GYRO),
        lambda _: {25: 0.0, 26: 2 * ((4 < (t := next(times)) < 6) - (14 < t < 16.0) * 1.0)},
    )
    path = init(write_bag(tmp_path / "bag", senses.twists(), rocking))
    assert read_parameters(path)["imu0_mount"] == [0.0] * 6


def test_a_speed_that_loses_its_sign_only_briefly_is_replaced_by_its_pose(tmp_path, init):
    shunt = drive(lambda t: (-0.5 if 20 < t < 23 else 0.5, 0, 0, 0, 0, 0.1), 40.0)
    wheels = changed(Sensing(shunt).odometry(rate=10, pose_noise=0.001), lambda v: {43: abs(v[43])})
    assert read_parameters(init(write_bag(tmp_path / "bag", wheels)))["odom0_differential"]


@pytest.mark.parametrize("scale", [3.6, 1000])
def test_an_accelerometer_shows_a_speeds_unit_and_so_the_vehicle(tmp_path, init, scale):
    senses = Sensing(DRIVE)
    path = init(
        write_bag(tmp_path / "bag", scaled(senses.twists(), [0], scale), senses.imu(**GYRO))
    )
    assert factors(path) == pytest.approx({"twist0_linear_factor": 1 / scale}, rel=1e-4)
    assert read_parameters(path)["vehicle"] == "wheeled"


@pytest.mark.parametrize("factor", [-1, math.radians(1)])
def test_fixes_show_a_wrong_gyro_on_a_gentle_road(tmp_path, init, factor):
    senses = Sensing(drive(lambda t: (9, 0, 0, 0, 0, 0.1 * math.sin(0.3 * t)), 60.0))
    gyro = scaled(senses.imu(**GYRO), [15], 1 / factor)
    path = init(write_bag(tmp_path / "bag", gyro, senses.gnss(DATUM, rate=1, noise=1.5)))
    assert factors(path) == pytest.approx({"imu0_angular_factor": factor}, rel=1e-4)


def test_the_anchors_spacing_shows_ranges_in_millimetres(tmp_path, init):
    walk, anchors = weaving(8.0), [(-3, -3, 2), (9, -3, 0.3), (9, 12, 2.5), (-3, 12, 1)]
    static = [("map", f"a{n}", (*anchor, 0, 0, 0)) for n, anchor in enumerate(anchors)]
    ranges = [Sensing(walk).ranges(a, f"/a{n}", 5, frame=f"a{n}") for n, a in enumerate(anchors)]
    bag = write_bag(tmp_path / "bag", *(scaled(r, [1, 2], 1000) for r in ranges), static=static)
    path = init(bag)
    assert factors(path) == {f"range{n}_linear_factor": 0.001 for n in range(4)}
    assert replay(bag, path).final[0][:2] == pytest.approx(walk.poses[-1, :2], abs=0.3)


@pytest.mark.parametrize(("frame", "pitch"), [("base_link", 0.04), ("imu", 0.2)])
def test_an_imu_that_is_askew_does_not_make_the_robot_climb(tmp_path, init, frame, pitch):
    senses = Sensing(drive(lambda _: (1, 0, 0, 0, 0, 0.3), 21.0))
    imu = senses.imu(frame=frame, mount=(0, 0, 0, 0, pitch, 0), **GYRO)
    path = init(bag := write_bag(tmp_path / "bag", senses.twists(), imu))
    assert read_parameters(path)["imu0_mount"][4] == pytest.approx(pitch, abs=0.01)
    assert np.ptp(replay(bag, path)["z"]) < 0.3


def test_odometry_that_leans_is_found_on_a_straight_drive_too(tmp_path, init):
    motion, mount = drive(lambda _: (1, 0, 0, 0, 0, 0.01), 12.0), (0, 0, 0, 0, 0.5, 0)
    senses, first = Sensing(motion, None), rotations.pose_from_euler(np.negative(mount))
    lidar = changed(
        senses.odometry("/lidar", 10, pose_noise=0.002, mount=mount, frames=("start", "lidar")),
        lambda v: [*enumerate(rotations.compose(first, v[:7])), *enumerate([0] * 6, 43)],
    )
    path = init(bag := write_bag(tmp_path / "bag", senses.twists(), lidar))
    assert factors(path) == {}
    assert replay(bag, path).errors(motion)[-1] < 0.3


@pytest.mark.parametrize(("scale", "written"), [(1.25, {"twist0_linear_factor": 0.8}), (1.05, {})])
def test_a_replay_finds_a_scale_that_noisy_fixes_hide(tmp_path, init, scale, written):
    senses = Sensing(DRIVE)
    bag = write_bag(tmp_path / "bag", scaled(senses.twists(), [0], scale), senses.gnss(DATUM))
    assert factors(init(bag)) == pytest.approx(written, rel=0.03)


def test_an_impossible_speed_is_taken_for_millimetres(tmp_path, init):
    path = init(write_bag(tmp_path / "bag", scaled(Sensing(weaving(5.0)).twists(), [0], 1000)))
    assert factors(path) == {"twist0_linear_factor": 0.001}
    assert "only you can supply twist0_linear_factor" in init.log


def test_a_replay_shows_a_reversed_turn_beside_fixes_in_a_street_canyon(data, tmp_path, init):
    with open_bag(data / "runs/berlin/bag") as bag:
        kinds = {name: bag.topics[name].type_name for name in ("/wheel/twist", "/gnss/fix")}
        sent = [
            Sent(n, kinds[n], decoder(kinds[n], "cdr")(raw)) for n, _, raw in bag.records(kinds)
        ]
    wheels, fixes = ([one for one in sent if one.topic == name] for name in kinds)
    path = init(write_bag(tmp_path / "bag", scaled(wheels, [5], -1), fixes))
    assert factors(path) == {"twist0_angular_factor": -1}
