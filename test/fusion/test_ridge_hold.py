"""Motion that nothing observes is held, and the covariance owns up to that."""

import math

import numpy as np
import pytest

from engine_runs import Run, edited, imu, mask, odom, outside, pose, replay, run, seconds_of, sensor
from ridgekf_node.messages import Transform
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.sensing import GRAVITY, Sensing, merged

ADAPTIVE = ["max", "harmonic", "weighted", "arithmetic", "geometric", "median", "snr"]
ROVER = odom("vx vy vyaw") | imu("vroll vpitch vyaw ax ay az")
FORCE = 25, 26, 27


def straight(seconds, speed=0.5, sideways=0.0):
    return drive(lambda _: (speed, sideways, 0, 0, 0, 0), seconds)


def misread(sensing, rate, fault, start=0.0):
    def spoilt(sent):
        force = np.frombuffer(sent.message.values)[list(FORCE)]
        wrong = force / GRAVITY if fault == "in g" else force - (0, 0, 2)
        return edited(sent, zip(FORCE, wrong, strict=True)) if seconds_of(sent) >= start else sent

    return [spoilt(sent) for sent in sensing.imu(rate=rate, orientation_noise=None)]


@pytest.mark.parametrize("fault", ["reads low", "in g"])
@pytest.mark.parametrize(("rate", "start"), [(10, 0), (10, 5), (50, 0), (200, 5)])
def test_a_wrong_accelerometer_moves_no_held_axis_and_is_named(fault, rate, start):
    sensing = Sensing(straight(20))
    stream = merged(sensing.odometry(), misread(sensing, rate, fault, start))
    for method in ADAPTIVE:
        result = run(ROVER | {"ridge.method": method}, stream)
        assert abs(result["z"]).max() < 0.3
        assert "steadily shows -" in result.says("observability").message


def test_the_recorded_faults(data):
    folder = data / "faults/accelerometer_reads_low"
    assert abs(replay(folder / "bag", folder / "params.yaml")["z"]).max() < 0.5
    folder = data / "faults/boat_in_a_current"
    assert 40 / 3 < replay(folder / "bag", folder / "params.yaml")["var_y"][-1] ** 0.5 < 40 * 5


@pytest.mark.parametrize("rate", [2, 50])
@pytest.mark.parametrize(("deviation", "lasts"), [(0.15, 600.0), (0.5, 5.0)])
def test_the_position_widens_as_a_slowly_changing_velocity_would_make_it(rate, deviation, lasts):
    parameters = odom("vx vyaw") | {"two_d_mode": True, "process_noise_covariance": [1e-9] * 15}
    parameters |= {"ridge.velocity_deviation": deviation, "ridge.velocity_correlation_time": lasts}
    result = run(parameters, Sensing(straight(40, speed=0.0), seed=None).odometry(rate=rate))
    spans = result.seconds[-1] / lasts
    expected = 2 * (deviation * lasts) ** 2 * (spans - 1 + math.exp(-spans))
    assert result["var_y"][-1] == pytest.approx(expected, rel=0.03)
    assert result["var_vy"][-1] == pytest.approx(deviation**2)


def test_the_hold_starts_with_the_first_message_and_a_sound_robot_draws_no_warning():
    sensing = Sensing(straight(10))
    late_wheels = outside(sensing.odometry(), 0, 3)
    result = run(ROVER, merged(late_wheels, sensing.imu(accel_bias=(0, 0, 0.5))))
    assert abs(result["z"]).max() < 0.05
    assert [finding.text for finding in result.says("observability").findings] == [
        "nothing observes vz; the ridge takes vz to be zero, and the covariance allows for 0.15 m/s"
    ]


def test_switching_the_ridge_on_stops_the_drift_without_a_jump():
    sensing = Sensing(straight(20))
    stream = merged(sensing.odometry(), sensing.imu(accel_bias=(0, 0, 0.1)))
    result = Run(ROVER | {"ridge.method": "none"}).send(outside(stream, 10, 21))
    result.engine.set_parameters({"ridge.method": "harmonic"})
    height = result.send(outside(stream, 0, 10)).finish()["z"]
    assert height[-1] == pytest.approx(5.0, abs=0.5)
    assert abs(np.diff(height)).max() < 0.05


def test_a_sensor_that_comes_late_releases_the_hold():
    motion = straight(20, sideways=2.0)
    sensing = Sensing(motion)
    parameters = odom("vx vyaw") | imu("roll pitch yaw") | pose("x y", gate_probability=0.999)
    stream = merged(sensing.odometry(), sensing.imu(), outside(sensing.poses(), 0, 10))
    result = run(parameters, stream)
    assert result["vy"][(result.seconds > 12)] == pytest.approx(2.0, abs=0.3)
    assert result.errors(motion)[result.seconds > 12].max() < 0.3


def test_no_axis_is_held_before_a_turned_sensor_has_shown_what_it_measures():
    sensing = Sensing(straight(3, sideways=0.5))
    sideways = [edited(sent, {0: 0.5}, frame="log") for sent in sensing.twists()]
    parameters = sensor("twist0", "/twist", config=mask("vx")) | imu("yaw") | {"two_d_mode": True}
    result = Run(parameters)
    turned = (0.0, 0.0, 0.0, 0.0, 0.0, math.sqrt(0.5), math.sqrt(0.5))
    result.engine.add_transforms([Transform(0, "base_link", "log", turned)], static=True)
    result.send(merged(sensing.imu(), outside(sideways, 0, 0.5))).finish()
    assert not result["lambda"][result.seconds < 0.45].any()
    assert result.says("ridge").message == "the ridge is acting on vx and ax"
    assert result["vy"][-1] == pytest.approx(0.5, abs=0.01)


def heaving(amplitude):
    sensing = Sensing(drive(lambda t: (1, 0, amplitude * math.sin(2 * t), 0, 0, 0), 30))
    return merged(sensing.twists(), sensing.imu())


BOAT = sensor("twist0", "/twist", config=mask("vx")) | imu()


def test_motion_that_contradicts_the_hold_is_named_until_the_deviation_allows_for_it():
    stream = heaving(1.5)
    assert "shows vz varying by" in run(BOAT, stream).says("observability").message
    wide = run(BOAT | {"ridge.velocity_deviation": 1.0}, stream)
    assert "varying" not in wide.says("observability").message


def test_each_method_lets_through_its_own_share_of_what_the_accelerometer_shows():
    stream = heaving(0.4)
    settings = {"ridge.velocity_deviation": 0.5}
    followed = [
        run(BOAT | settings | {"ridge.method": method}, stream)["vz"].std()
        for method in ("arithmetic", "geometric", "harmonic", "max", "snr", "fixed")
    ]
    assert (np.diff(followed) > 5e-4).all()
    assert followed[-1] == pytest.approx(0.4 / math.sqrt(2), rel=0.3)


@pytest.mark.parametrize("setting", [{"ridge.max_lambda": 0}, {"ridge.condition_threshold": 1e12}])
def test_a_ridge_that_may_not_act_is_the_plain_filter(setting):
    stream = heaving(0.4)
    idle, plain = run(BOAT | setting, stream), run(BOAT | {"ridge.method": "none"}, stream)
    np.testing.assert_array_equal(idle.table, plain.table)
    assert "lets vy and vz drift" in idle.says("observability").message
