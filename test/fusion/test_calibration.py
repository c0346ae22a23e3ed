"""Each calibration converges where it is observable, and stays bounded where it is not."""

import math

import numpy as np
import pytest

from engine_runs import DATUM, Run, imu, mask, odom, run, sensor, weaving
from ridgekf_node.errors import InputError
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.sensing import Sensing, merged

QUIET = {"process_noise_covariance": np.repeat([1e-4, 1e-6, 1e-3, 0.01, 0.05], 3)}
BIASES = [0.3, -0.2, 0.15, 0.0, 0.4]
ANCHORS = [(-12, -8, 4), (14, -5, 0), (12, 20, 5), (-10, 18, 0), (2, 5, 3)]
pytestmark = pytest.mark.parametrize("method", ["harmonic", "none"])


def axes(name):
    return " ".join(f"{name}_{axis}" for axis in "xyz")


def test_imu_biases_converge(method):
    gyro, accel = [0.02, -0.01, 0.015], [0.2, -0.1, 0.0]
    sensing = Sensing(weaving(60.0))
    stream = merged(sensing.odometry(), sensing.imu(gyro_bias=gyro, accel_bias=accel))
    parameters = odom() | imu(gyro_bias_variance=1e-3, accel_bias_variance=0.1) | QUIET
    result = run(parameters | {"ridge.method": method}, stream)
    np.testing.assert_allclose(result[axes("imu0_gyro_bias")][-1], gyro, atol=1e-3)
    np.testing.assert_allclose(result[axes("imu0_accel_bias")][-1], accel, atol=0.02)
    values = result.says("calibration").values
    assert abs(values["imu0_gyro_bias_x"] - 0.02) < 3 * values["imu0_gyro_bias_x_sigma"] < 3e-3


def test_a_gyro_bias_that_nothing_shows_stays_bounded(method):
    sensing = Sensing(weaving(60.0))
    stream = merged(sensing.odometry(), sensing.imu(orientation_noise=None, gyro_bias=0.01))
    parameters = odom() | imu("vroll vpitch vyaw ax ay az", gyro_bias_variance=1e-3) | QUIET
    result = run(parameters | {"ridge.method": method}, stream)
    np.testing.assert_allclose(result["imu0_gyro_bias_x imu0_gyro_bias_y"][-1], 0.01, atol=3e-3)
    assert abs(result["imu0_gyro_bias_z"]).max() < 3 * math.sqrt(1e-3)


def test_the_wheel_scale_converges_with_fixes_and_stays_put_without(method):
    sensing = Sensing(weaving(90.0))
    stream = merged(sensing.odometry(scale=1.06), sensing.imu(), sensing.gnss(DATUM, noise=0.2))
    parameters = (
        odom(scale_variance=0.01) | imu("roll pitch yaw vyaw") | QUIET | {"ridge.method": method}
    )
    assert run(parameters | {"gnss0": "/fix"}, stream)["odom0_scale"][-1] == pytest.approx(
        0.06, abs=0.01
    )
    assert abs(run(parameters, stream)["odom0_scale"]).max() < 0.1


@pytest.mark.parametrize("noise", [{}, QUIET])
@pytest.mark.parametrize("scaled_sensors", [1, 2])
def test_an_accelerometer_does_not_run_the_wheel_scale_away(method, noise, scaled_sensors):
    sensing = Sensing(drive(lambda _: (1, 0, 0, 0, 0, 0.05), 120))
    stream = merged(
        sensing.odometry(scale=1.05),
        sensing.twists(),
        sensing.imu(),
        sensing.gnss(DATUM, noise=0.2),
    )
    parameters = odom(scale_variance=0.01) | imu() | noise | {"ridge.method": method}
    if scaled_sensors == 2:
        parameters |= sensor("twist0", "/twist", config=mask("vx"), scale_variance=0.01)
    with_fixes = run(parameters | {"gnss0": "/fix"}, stream)
    assert with_fixes["odom0_scale"][-1] == pytest.approx(0.05, abs=0.02)  # one sigma
    assert abs(run(parameters, stream)["odom0_scale"]).max() < 0.1


def tagged(motion, method):
    sensing, streams = Sensing(motion), []
    parameters = {"motion_model": "point", "ridge.method": method}
    parameters["process_noise_covariance"] = [0, 0, 0, 0.1, 0.1, 0.01]
    for number, (anchor, bias) in enumerate(zip(ANCHORS, BIASES, strict=True)):
        parameters |= sensor(f"range{number}", f"/r{number}", anchor=anchor, bias_variance=0.25)
        streams.append(sensing.ranges(anchor, f"/r{number}", bias=bias))
    return run(parameters, merged(*streams))[" ".join(f"range{i}_bias" for i in range(5))]


def test_range_biases_converge_on_a_moving_tag(method):
    circling = drive(
        lambda t: (1.5, 0, 0.3 * math.cos(t / 3), 0, 0, 0.17), 120, (0, -3, 1, 0, 0, 0)
    )
    np.testing.assert_allclose(tagged(circling, method)[-1], BIASES, atol=0.06)


def test_range_biases_stay_bounded_on_a_standing_tag(method):
    assert abs(tagged(drive(lambda _: (0,) * 6, 60, (0, -3, 1, 0, 0, 0)), method)).max() < 1.5


def test_too_many_calibrations_are_refused(method):
    parameters = {"ridge.method": method}
    for number in range(14):
        parameters |= {
            key.replace("0", str(number)): value
            for key, value in imu(gyro_bias_variance=1, accel_bias_variance=1).items()
        }
    with pytest.raises(InputError, match="84 calibration states; the limit is 81"):
        Run(parameters)
