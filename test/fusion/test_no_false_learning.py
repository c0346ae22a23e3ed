"""What the filter must not learn from noise, or from a sensor that shows nothing."""

import numpy as np
import pytest

from engine_runs import DATUM, run, weaving
from ridgekf_node.geometry.rotations import wrapped
from ridgekf_node.messages import unpack
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.sensing import Sensing, merged
from small_bags import changed, unstated

PULSES = drive(lambda t: (0.3 * (t > 1), 0, 0, 0, 0, 1.5 * (t > 3 and t % 1.7 < 0.25)), 30.0)


@pytest.mark.parametrize("seed", [None, 2])
def test_odometry_alone_turns_by_the_sum_of_its_pulses(seed):
    wheels = unstated(Sensing(PULSES, seed).odometry(twist_noise=0.005))
    summed = sum(unpack(sent.message.values)[48] for sent in wheels[1:]) / 20
    yaw = run({"vehicle": "wheeled", "odom0": "/odom"}, wheels).final[0][5]
    assert abs(np.degrees(wrapped(yaw - summed))) < 0.2


def test_the_first_readings_of_noisy_wheels_teach_a_gyro_no_bias():
    motion = weaving(30.0)
    senses = Sensing(motion)
    wheels = unstated(senses.twists(noise=0.05))
    stream = merged(senses.gnss(DATUM, rate=1), senses.imu(orientation_noise=None), wheels)
    topics = {"imu0": "/imu", "twist0": "/twist", "gnss0": "/fix", "gnss_datum": DATUM}
    result = run({"vehicle": "car"} | topics, stream)
    assert abs(result["imu0_gyro_bias_z"][-1]) < 0.003


@pytest.mark.parametrize(("vehicle", "topic"), [("car", "/gps/vel"), ("marine", "/dvl")])
def test_fixes_that_slide_do_not_turn_a_parked_vehicle(vehicle, topic):
    parked = drive(lambda _: (0,) * 6, 30.0, (0, 0, 0, 0, 0, 0.7))
    slide = drive(lambda t: (0.9 * (5 < t < 15), 0, 0, 0, 0, 0), 30.0, (0, 0, 0, 0, 0, 2.4))
    senses = Sensing(parked)
    fixes = changed(Sensing(slide).gnss(DATUM, noise=0.03), lambda _: {4: 0.1, 8: 0.1, 12: 0.1})
    stream = merged(fixes, senses.imu(rate=20), senses.twists(topic, 5, noise=0.03))
    topics = {"imu0": "/imu", "twist0": topic, "gnss0": "/fix", "gnss_datum": DATUM}
    assert run({"vehicle": vehicle} | topics, stream).yaw_errors(parked).max() < 10


def test_an_imu_that_sends_nothing_leaves_the_robot_level():
    senses, parameters = Sensing(weaving(20.0)), {"vehicle": "wheeled", "odom0": "/odom"}
    streams = [senses.odometry()]
    for number, anchor in enumerate([(-3.0, -3.0, 2.0), (9.0, -3.0, 0.3), (9.0, 12.0, 2.5)]):
        streams.append(senses.ranges(anchor, f"/a{number}", 5))
        parameters |= {f"range{number}": f"/a{number}", f"range{number}_anchor": list(anchor)}
    result = run(parameters | {"imu0": "/imu"}, merged(*streams))
    assert np.degrees(abs(result["roll pitch"])).max() < 15


def test_differences_of_poses_teach_no_scale_of_the_turn():
    wheels = Sensing(weaving(20.0)).odometry(pose_noise=0.002)
    result = run({"vehicle": "wheeled", "odom0": "/odom", "odom0_differential": True}, wheels)
    assert "odom0_yaw_rate_scale" not in result.engine.estimator.names


def test_a_fast_swing_to_and_fro_is_not_taken_for_degrees():
    swing = drive(lambda t: (0, 0, 0, 0, 0, 14 * np.sign(np.sin(9 * t))), 8.0)
    result = run({"vehicle": "aerial", "imu0": "/imu"}, Sensing(swing).imu())
    assert not [key for _, key in result.engine.monitor.alarms if key == "unit"]
