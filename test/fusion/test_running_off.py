"""Fixes beyond the robot's reach, and inputs that run the estimate or a calibration off."""

from functools import cache

import numpy as np
import pytest

from engine_runs import DATUM, edited, imu, odom, outside, pose, run, seconds_of, weaving
from faulty import PLANAR, STYLES, between, given, steady, values_of, warnings
from ridgekf_node.geometry import rotations
from ridgekf_node.simulation.sensing import Sensing, merged

styles = pytest.mark.parametrize("style", STYLES)
# robot_localization's default noise lets any position error turn the robot.
TUNED = {"process_noise_covariance": [1e-3] * 3 + [1e-4] * 3 + [0.025] * 3 + [0.02] * 6}
tuned_styles = pytest.mark.parametrize("style", [TUNED, STYLES[1]])
FIXES = {"gnss0": "/fix", "gnss_datum": DATUM, "frequency": 5.0}
ROBOT = odom("vx vy vyaw") | imu("vyaw") | FIXES | PLANAR
METRE = 1 / 111_200  # of latitude
START = (0, 0, 0, 0, 0, 1.0)


@cache
def sound(seconds=80.0):
    sensing = Sensing(weaving(seconds, START))
    return sensing.odometry(rate=10), sensing.imu(rate=20), sensing.gnss(DATUM, rate=2)


def changed(stream, change, start=0, end=np.inf):
    return between(stream, start, end, lambda s: edited(s, change(values_of(s), seconds_of(s))))


def north(stream, metres, start, end=np.inf):
    return changed(stream, lambda values, _: {1: values[1] + metres * METRE}, start, end)


def misses(result, motion, since=0):
    truth = motion.position_at(result.stamps)[:, :2]
    return np.linalg.norm(result["x y"] - truth, axis=1)[result.seconds > since]


def heading_errors(result, motion, since):
    truth = np.unwrap(rotations.to_euler(motion.poses[:, 3:])[:, 2])
    truth = np.interp(result.seconds, np.arange(len(truth)) / 200, truth)
    return abs(rotations.wrapped(result["yaw"] - truth))[result.seconds > since]


@styles
def test_the_recorded_wild_fixes_are_refused(data, style):
    result = given(data, "wild_fixes_after_outage", style)
    assert abs(result["y"]).max() < 1
    assert result["x"][-1] == pytest.approx(300, abs=0.5)
    assert warnings(result) == {"gnss0": {"impossible", "silence"}}


@styles
@pytest.mark.parametrize(("outage", "metres", "end"), [(20, 400, 70), (0, 150, 35), (5, 5e4, 70)])
def test_fixes_beyond_reach_that_move_with_the_robot_are_refused(style, outage, metres, end):
    wheels, gyro, fixes = sound()
    fixes = north(outside(fixes, 20, 20 + outage), metres, 20, end)
    result = run(ROBOT | style, merged(wheels, gyro, fixes))
    assert misses(result, weaving(80.0, START), 15).max() < 4
    assert result.counts("gnss0").dropped["impossible"] == 2 * (end - 20 - outage)
    assert list(warnings(result)) == ["gnss0"]


@styles
def test_gated_poses_beyond_reach_are_refused(style):
    motion = weaving(50.0)
    sensing = Sensing(motion)
    poses = changed(outside(sensing.poses(), 15, 20), lambda v, _: {1: v[1] + 400}, 20, 40)
    settings = odom("vx vy vyaw") | pose("x y", rejection_threshold=5.0) | PLANAR | style
    result = run(settings, merged(sensing.odometry(rate=10), poses))
    assert misses(result, motion).max() < 2
    assert "impossible" in warnings(result)["pose0"]


@styles
def test_a_robot_that_was_taken_far_away_is_found_in_the_end(style):
    wheels, gyro, fixes = sound()
    result = run(ROBOT | style, merged(wheels, gyro, north(outside(fixes, 15, 20), 200, 20)))
    assert result["y"][-1] == pytest.approx(weaving(80.0, START).poses[-1, 1] + 200, abs=2)


@styles
def test_a_robot_that_drove_on_while_every_sensor_was_silent_is_found_at_once(style):
    sensing = Sensing(steady(70, 15.0))
    stream = merged(sensing.odometry(rate=10), sensing.imu(rate=10), sensing.gnss(DATUM, rate=2))
    result = run(ROBOT | style, outside(stream, 15, 55))
    assert misses(result, steady(70, 15.0), 63).max() < 4
    assert "impossible" not in result.counts("gnss0").dropped


@tuned_styles
def test_a_lock_out_by_multipath_keeps_the_heading(style):
    wheels, gyro, fixes = sound()
    fixes = changed(fixes, lambda v, t: {1: v[1] + (15 + np.sin(t)) * METRE}, 30, 45)
    result = run(ROBOT | style, merged(wheels, gyro, fixes))
    assert heading_errors(result, weaving(80.0, START), 20).max() < 0.35
    assert np.sqrt(result["var_yaw"][result.seconds > 20]).max() < 1
    assert misses(result, weaving(80.0, START), 65).max() < 3


@tuned_styles
def test_a_robot_that_was_carried_and_turned_finds_its_heading_again(style):
    wheels, gyro, fixes = sound()
    moved = weaving(80.0, (40, 30, 0, 0, 0, 3.0))
    fixes = outside(fixes, 20, 99) + outside(Sensing(moved).gnss(DATUM, rate=2), 0, 30)
    result = run(ROBOT | style, merged(wheels, gyro, fixes))
    assert heading_errors(result, moved, 60).max() < 0.2
    assert misses(result, moved, 60).max() < 2


CALIBRATED = odom("vx vy vz vyaw", scale_variance=0.01) | imu(
    gyro_bias_variance=1e-4, accel_bias_variance=0.01
)
BARE = {"odom0": "/odom", "imu0": "/imu", "vehicle": "wheeled"}
files = pytest.mark.parametrize("file", [CALIBRATED | FIXES, BARE | FIXES], ids=["given", "bare"])


def assert_held(result, culprit, key):
    assert misses(result, weaving(80.0, START)).max() < 30
    assert misses(result, weaving(80.0, START), 65).max() < 4
    limit = 0.75 if result.engine.config.vehicle else 0.6  # a vehicle's prior is open
    assert abs(result["odom0_scale"]).max() <= limit + 1e-9
    assert abs(result["imu0_gyro_bias_z"]).max() <= 0.2
    found = warnings(result)
    assert next(iter(found)) == culprit
    assert key in found[culprit]


@files
@pytest.mark.parametrize(("factor", "start"), [(0.01, 0), (3.6, 0), (0.0, 25), (-1.0, 25)])
def test_wheels_of_a_wrong_scale_are_blamed_and_the_fixes_followed(file, factor, start):
    wheels, gyro, fixes = sound()
    wheels = changed(wheels, lambda values, _: {43: factor * values[43]}, start)
    key = "runaway_scale" if factor > 1 and "vehicle" in file else "wrong_speed"
    assert_held(run(file, merged(wheels, gyro, fixes)), "odom0", key)


@files
def test_a_huge_gyro_bias_is_held_and_named(file):
    wheels, gyro, fixes = sound()
    gyro = changed(gyro, lambda values, _: {15: values[15] + 1.8})
    # On a vehicle the wheels' turn checks the gyro, so the bias is named before it is at its limit.
    key = "bias" if "vehicle" in file else "runaway_gyro_bias"
    assert_held(run(file, merged(wheels, gyro, fixes)), "imu0", key)


@tuned_styles
def test_a_scale_is_held_against_a_pose_and_comes_back(style):
    motion = weaving(50.0)
    sensing = Sensing(motion)
    wheels = changed(sensing.odometry(rate=10), lambda values, _: {43: -values[43]}, 0, 25)
    settings = odom("vx vy vyaw", scale_variance=0.04) | pose("x y yaw", gate_probability=1.0)
    result = run(settings | PLANAR | style, merged(wheels, sensing.poses(noise=0.02)))
    # Reversed wheels fit best as a vast scale, since the true -2 lies beyond the pole at -1.
    assert result["odom0_scale"].max() == pytest.approx(0.75, abs=0.02)
    assert result["odom0_scale"][-1] == pytest.approx(0, abs=0.15)
    assert misses(result, motion, 40).max() < 0.2
    assert "runaway_scale" in warnings(result)["odom0"]


@files
@pytest.mark.parametrize(
    ("quaternion", "key"),
    [
        (lambda q, _: 34 * q, "scaled_quaternion"),
        (lambda q, _: [*np.degrees(rotations.to_euler(q)), 1.0], "garbled_quaternion"),
        (lambda q, t: q if t < 20 else [20 * np.sin(t), 15, 20, 8], "garbled_quaternion"),
    ],
)
def test_a_quaternion_of_absurd_norm_does_no_harm(file, quaternion, key):
    wheels, gyro, fixes = (outside(stream, 40, 99) for stream in sound())
    gyro = changed(gyro, lambda values, t: enumerate(quaternion(values[:4], t)))
    result = run(file, merged(wheels, gyro, fixes))
    assert result.errors(weaving(80.0, START)).max() < 2.5
    assert list(warnings(result)) == ["imu0"]
    assert key in warnings(result)["imu0"]


@files
def test_sound_sensors_are_left_alone(file):
    result = run(file, merged(*sound()))
    assert misses(result, weaving(80.0, START)).max() < 1.5
    assert not warnings(result)
