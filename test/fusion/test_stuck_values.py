"""Values that stick, or are never filled in."""

import numpy as np
import pytest

from engine_runs import DATUM, edited, imu, mask, odom, pose, run, sensor, weaving
from faulty import PLANAR, STYLES, frozen, given, steady, turned, warnings
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.sensing import Sensing, merged

styles = pytest.mark.parametrize("style", STYLES)
WHEELS = odom("vx vy vyaw") | PLANAR | {"frequency": 10.0}
FIXES = {"gnss0": "/fix", "gnss_datum": DATUM}


def stop_at(seconds, length):
    return drive(lambda t: (float(t < seconds), 0, 0, 0, 0, 0), length)


@styles
def test_the_recorded_frozen_fix_is_left_out(data, style):
    result = given(data, "fix_freezes", style)
    assert result["x"][-1] == pytest.approx(30, abs=0.05)
    assert warnings(result) == {"gnss0": {"frozen"}}


@styles
@pytest.mark.parametrize("speed", [odom("vx vy vyaw"), odom("x y yaw", differential=True)])
def test_a_fix_that_freezes_and_comes_back(style, speed):
    motion = weaving(40.0, (0, 0, 0, 0, 0, 2.0))
    sensing = Sensing(motion)
    fixes = frozen(sensing.gnss(DATUM, noise=0.05), 15, 30, [1, 2])
    wheels = sensing.odometry(pose_noise=0.001)
    result = run(WHEELS | speed | FIXES | style, merged(wheels, fixes))
    assert result.errors(motion)[result.seconds > 10].max() < 1.5
    assert result.errors(motion)[-1] < 0.2
    assert warnings(result) == {"gnss0": {"frozen"}}


@styles
def test_a_frozen_fix_stays_out_after_the_robot_parks(style):
    sensing = Sensing(stop_at(20, 30), None)
    fixes = frozen(sensing.gnss(DATUM, noise=0.02), 10, 99, [1, 2, 3])
    result = run(WHEELS | FIXES | style, merged(sensing.odometry(), fixes))
    assert result["x"][-1] == pytest.approx(20, abs=0.1)


@styles
@pytest.mark.parametrize(("noise", "within"), [(0.02, 0.3), (0.5, 1.5)])
def test_wheels_that_spin_against_a_wall_lose_to_live_fixes(style, noise, within):
    wheels = Sensing(steady(50, 1.0)).odometry(rate=10)
    fixes = Sensing(stop_at(15, 50)).gnss(DATUM, noise=noise)
    result = run(WHEELS | FIXES | style, merged(wheels, fixes))
    assert abs(result["x"][result.seconds > 35] - 15).max() < within
    assert next(iter(warnings(result))) == "odom0"
    assert "frozen" not in result.counts("gnss0").dropped


@styles
def test_a_parked_robot_and_a_driver_that_repeats_each_fix_raise_no_warning(style):
    sensing = Sensing(stop_at(12, 25), None)
    fixes = sensing.gnss(DATUM, noise=0.3)
    fixes = [
        sent._replace(message=sent.message._replace(values=fixes[k // 5 * 5].message.values))
        for k, sent in enumerate(fixes)
    ]
    result = run(WHEELS | FIXES | style, merged(sensing.odometry(), fixes))
    assert result["x"][-1] == pytest.approx(12, abs=0.05)
    assert not warnings(result)
    assert result.counts("gnss0").dropped == {"repeated": 48}


@styles
@pytest.mark.parametrize("mode", [{}, {"relative": True}, {"differential": True}])
def test_a_pose_that_freezes_is_left_out(style, mode):
    motion = weaving(16.0)
    sensing = Sensing(motion)
    poses = frozen(sensing.poses(rate=10, noise=0.005), 6, 99, range(7))
    result = run(WHEELS | pose("x y yaw", **mode) | style, merged(sensing.odometry(), poses))
    assert result.errors(motion).max() < 0.6
    assert "frozen" in warnings(result)["pose0"]
    assert "odom0" not in warnings(result)


def test_a_camera_whose_whole_message_freezes_does_not_drive_on():
    camera = frozen(Sensing(steady(40, 1.0)).odometry(pose_noise=0.01), 5, 99, range(85))
    result = run(odom("x y yaw vx vy") | PLANAR, camera)
    assert 5 < result["x"][-1] < 10
    assert "frozen" in warnings(result)["odom0"]


@pytest.mark.parametrize("start", [0, 4])
def test_an_orientation_that_is_never_filled_or_sticks_is_left_out(start):
    sensing = Sensing(steady(12, 0.5, 0.3), None)
    stream = merged(sensing.odometry(), frozen(sensing.imu(), start, 99, range(4)))
    result = run(WHEELS | imu("yaw vyaw"), stream)
    assert turned(result) == pytest.approx(np.degrees(3.6), abs=2)
    assert warnings(result) == {"imu0": {"frozen_orientation"}}


def test_an_orientation_that_is_marked_absent_is_not_stuck():
    sensing = Sensing(weaving(10.0))
    result = run(
        WHEELS | imu("yaw vyaw"), merged(sensing.odometry(), sensing.imu(orientation_noise=None))
    )
    assert not warnings(result)


@styles
def test_a_twist_that_is_never_filled_is_left_out(style):
    sensing = Sensing(drive(lambda t: (0.5 * (t > 1), 0, 0, 0, 0, 0), 13), None)
    camera = [edited(sent, {43: 0.0}) for sent in sensing.odometry("/camera")]
    settings = WHEELS | sensor("odom1", "/camera", config=mask("vx vy vyaw")) | style
    result = run(settings, merged(sensing.odometry(), camera))
    assert result["x"][-1] == pytest.approx(6, abs=0.1)
    assert warnings(result) == {"odom1": {"unfilled_twist"}}
