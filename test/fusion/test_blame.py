"""A gyro's bias is learnt or named, with a remedy that helps, and sound sensors go unblamed."""

import numpy as np
import pytest

from engine_runs import DATUM, imu, odom, run
from faulty_rigs import FLAT, GNSS, changed, motion_of, scaled, shifted
from ridgekf_node.simulation.motion import weave
from ridgekf_node.simulation.sensing import Sensing, merged

PAIR = odom("vx vy vyaw") | imu("vyaw") | FLAT
WHEELED = {"vehicle": "wheeled", "odom0": "/odom", "imu0": "/imu"} | FLAT
PARKED, WEAVING = motion_of(lambda _: (0.0,) * 6, 40.0), motion_of(weave, 40.0)


def warnings(result):
    return [text for _, text in result.health.news(result.health.report())]


def gyro(motion, bias=0.0):
    return Sensing(motion, 1).imu(orientation_noise=None, gyro_bias=(0, 0, bias))


def applied(change, stream):
    return changed(stream, stream[0].topic, change)


@pytest.mark.parametrize("bias", [0.005, 0.02, -0.05])
@pytest.mark.parametrize(
    ("parameters", "seed"),
    [(WHEELED, 0), (WHEELED | odom("vx vy") | imu("vyaw"), None)],
    ids=["noisy wheels", "no yaw rate in the mask"],
)
def test_a_parked_vehicle_learns_its_gyros_bias(parameters, seed, bias):
    wheels = Sensing(PARKED, seed).odometry(twist_noise=0.01)
    result = run(parameters, merged(wheels, gyro(PARKED, bias)))
    assert np.degrees(abs(result["yaw"]).max()) < 2
    assert result["imu0_gyro_bias_z"][-1] == pytest.approx(bias, abs=0.002)
    assert not warnings(result)


def test_a_bias_is_named_or_learnt_on_a_robot_that_never_drives_straight():
    stream = merged(Sensing(WEAVING).odometry(), gyro(WEAVING, 0.05))
    (warning,) = warnings(run(PAIR, stream))
    assert warning.startswith("imu0: its yaw rate stays 0.0")
    assert "set imu0_gyro_bias" in warning
    learnt = run(WHEELED, stream)
    assert learnt["imu0_gyro_bias_z"][-1] == pytest.approx(0.05, abs=0.005)
    assert not warnings(learnt)
    mended = run(WHEELED | odom("vx vy vyaw"), stream)
    assert not warnings(mended)
    assert mended.errors(WEAVING).max() < 1.5


@pytest.mark.parametrize("factor", [0.8, 1.2])
def test_a_small_error_in_the_wheels_track_is_no_gyro_bias(factor):
    wheels = applied(scaled(48, factor), Sensing(WEAVING).odometry())
    assert not warnings(run(PAIR, merged(wheels, gyro(WEAVING))))


@pytest.mark.parametrize("parameters", [PAIR, WHEELED], ids=["masks", "vehicle"])
def test_the_fixes_are_not_blamed_for_wheels_in_the_wrong_unit(parameters):
    wheels = applied(scaled(43, 3.6), Sensing(WEAVING).odometry())
    fixes = Sensing(WEAVING).gnss(DATUM, noise=0.3)
    result = run(parameters | GNSS, merged(wheels, gyro(WEAVING), fixes))
    assert {text.partition(":")[0] for text in warnings(result)} == {"odom0"}


def test_the_wheels_speed_is_not_blamed_for_a_gyro_that_is_upside_down():
    rates = applied(scaled(15, -1), gyro(WEAVING))
    fixes = Sensing(WEAVING).gnss(DATUM, noise=0.3)
    result = run(WHEELED | GNSS, merged(Sensing(WEAVING).odometry(), rates, fixes))
    assert {text.partition(":")[0] for text in warnings(result)} == {"imu0"}


@pytest.mark.parametrize(
    ("motion", "seed", "change", "word"),
    [
        (PARKED, None, shifted(15, 0.02), "bias"),
        (WEAVING, 0, scaled(15, 57.3), "degrees"),
        (WEAVING, 0, scaled(15, -1), "opposite sign"),
        (motion_of(lambda _: (0.5, 0, 0, 0, 0, 0.01), 40.0), 0, scaled(15, 57.3), "degrees"),
    ],
)
def test_a_yaw_rate_that_the_mask_leaves_out_still_exposes_a_gyro(motion, seed, change, word):
    stream = merged(Sensing(motion, seed).odometry(), applied(change, gyro(motion)))
    (warning,) = warnings(run(PAIR | odom("vx vy"), stream))
    assert warning.startswith("imu0: ")
    assert word in warning
    assert "odom0" in warning


@pytest.mark.parametrize("factor", [0.0, 0.5, 57.3])
def test_a_wrong_yaw_rate_that_the_mask_leaves_out_is_no_warning(factor):
    circling = motion_of(lambda _: (0.5, 0, 0, 0, 0, 0.2), 40.0)
    wheels = applied(scaled(48, factor), Sensing(circling, None).odometry())
    assert not warnings(run(PAIR | odom("vx vy"), merged(wheels, gyro(circling))))


def test_a_scale_that_is_held_names_the_sensor_that_it_contradicts():
    camera = applied(scaled(43, 0.4), Sensing(WEAVING, 2).odometry("/camera"))
    stream = merged(Sensing(WEAVING).odometry(), camera, gyro(WEAVING))
    first, *others = warnings(run(WHEELED | {"odom1": "/camera"}, stream))
    assert first.startswith("odom1: its forward speed is 0.4 times that of its own pose")
    assert any("odom0" in text and "odom1" in text for text in others)


@pytest.mark.parametrize("parameters", [PAIR | imu("yaw vyaw"), WHEELED], ids=["masks", "vehicle"])
def test_wheels_of_the_wrong_sign_are_named_beside_a_compass(parameters):
    sensing = Sensing(WEAVING)
    rest = merged(sensing.imu(), sensing.gnss(DATUM, noise=0.3))
    wheels = applied(scaled(43, -1), sensing.odometry())
    (warning,) = warnings(run(parameters | GNSS, merged(wheels, rest)))
    assert all(word in warning for word in ("odom0", "imu0", "sign"))


@pytest.mark.parametrize(("metres", "count"), [(0, 0), (10, 1)])
def test_a_vehicle_does_not_learn_away_fixes_that_contradict_a_pose(metres, count):
    sensing = Sensing(WEAVING)
    poses = applied(shifted(1, metres), sensing.poses(frame="map"))
    stream = merged(sensing.odometry(), gyro(WEAVING), sensing.gnss(DATUM, noise=0.3), poses)
    found = warnings(run(WHEELED | GNSS | {"pose0": "/pose", "world_frame": "map"}, stream))
    assert len(found) == count
    assert all("gnss0" in text and "pose0" in text and "10 m" in text for text in found)
