"""What drivers send when they have nothing to say."""

import math

import numpy as np
import pytest

from engine_runs import DATUM, edited, mask, odom, pose, run, sensor
from faulty import PLANAR, STYLES, between, given, restarted, steady, warnings
from ridgekf_node.fusion.status import Level
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.sensing import Sensing, merged

styles = pytest.mark.parametrize("style", STYLES)
WHEELS = odom("vx vy vyaw") | PLANAR
FIXES = {"gnss0": "/fix", "gnss_datum": DATUM}
NULL_POSE = dict.fromkeys(range(7), 0.0)
POSE_VARIANCES, TWIST_VARIANCES = range(7, 43, 7), range(49, 85, 7)
RTABMAP_LOST = NULL_POSE | {43: 0.0} | dict.fromkeys([*POSE_VARIANCES, *TWIST_VARIANCES], 9999.0)


@styles
def test_the_recorded_camera_stays_where_it_was_lost(data, style):
    result = given(data, "camera_lost", style)
    assert result["x"][-1] == pytest.approx(9, abs=0.02)
    assert warnings(result) == {"odom0": {"lost"}}


@styles
@pytest.mark.parametrize("mode", [{}, {"relative": True}, {"differential": True}])
@pytest.mark.parametrize("own_noise", [{}, {"covariance": [0.01]}])
def test_a_lost_camera_is_left_out_in_every_mode(style, mode, own_noise):
    sensing = Sensing(steady(12), None)
    poses = between(sensing.odometry("/camera"), 4, 9, lambda sent: edited(sent, RTABMAP_LOST))
    camera = sensor("odom1", "/camera", config=mask("x y yaw vx"), **mode, **own_noise)
    result = run(WHEELS | camera | style, merged(sensing.odometry(), poses))
    assert result.errors(steady(12)).max() < 0.05
    assert warnings(result) == {"odom1": {"lost"}}


@pytest.mark.parametrize("mode", ["relative", "differential"])
def test_a_camera_that_resets_after_it_was_lost_goes_on_from_there(mode):
    sensing = Sensing(steady(16), None)
    poses = restarted(sensing.odometry("/camera"), 10)
    poses = between(poses, 8, 10, lambda sent: edited(sent, RTABMAP_LOST))
    camera = sensor("odom1", "/camera", config=mask("x y yaw"), **{mode: True})
    result = run(WHEELS | camera, merged(sensing.odometry(), poses))
    assert result.errors(steady(16)).max() < 0.05
    assert warnings(result) == {"odom1": {"lost", "jumped"}}


@pytest.mark.parametrize(
    "marker",
    [
        NULL_POSE,
        NULL_POSE | dict.fromkeys(POSE_VARIANCES, 0.0),
        {0: 0.0} | dict.fromkeys(POSE_VARIANCES, 99999.0),
    ],
)
def test_other_marks_of_a_lost_pose(marker):
    motion = drive(lambda t: (max(0.0, min(1.0, 4 - t)), 0, 0, 0, 0, 0), 30)
    poses = Sensing(motion, None).poses(rate=20, noise=0.01)
    result = run(pose("x y yaw") | PLANAR, between(poses, 8, 99, lambda s: edited(s, marker)))
    assert result["x"][-1] == pytest.approx(3.5, abs=0.1)
    assert warnings(result) == {"pose0": {"lost"}}


def test_the_marks_of_mavros_and_ublox_in_a_twist():
    twists = Sensing(steady(5, 1.0, 0.2), None).twists()
    settings = sensor("twist0", "/twist", config=mask("vx vy vyaw")) | PLANAR
    unknown = dict.fromkeys(range(6, 42), 0.0) | {6: -1.0}
    result = run(settings, [edited(sent, unknown) for sent in twists])
    assert result.counts("twist0").notes == {"default_covariance": len(twists)}

    no_rates = {5: 0.0, 27: -1.0, 34: 0.0, 41: 0.0}
    gyro = sensor("imu0", "/imu", config=mask("vyaw"))
    imu = Sensing(steady(5, 1.0, 0.2), None).imu(gyro_noise=0.05)
    result = run(settings | gyro, merged([edited(sent, no_rates) for sent in twists], imu))
    assert result["yaw"][-1] == pytest.approx(1.0, abs=0.01)


@styles
def test_the_recorded_fixes_with_nan_covariance_are_fused(data, style):
    result = given(data, "fix_with_nan_covariance", style)
    np.testing.assert_allclose(result["x y"][-1], [16.21, 25.24], atol=0.1)
    assert result.counts("gnss0").fused == result.counts("gnss0").notes["default_covariance"] == 31


@styles
@pytest.mark.parametrize("places", [range(4, 13), [4], [5, 7], [12]])
def test_any_nan_in_a_fix_covariance_is_an_unknown(style, places):
    fixes = Sensing(drive(lambda _: [0] * 6, 4, (3, 4, 5, 0, 0, 0)), None).gnss(DATUM)
    result = run(FIXES | style, [edited(s, dict.fromkeys(places, math.nan)) for s in fixes])
    np.testing.assert_allclose(result["x y z"][-1], [3, 4, 5], atol=0.01)
    assert result.counts("gnss0").fused == len(fixes)


@styles
def test_a_fix_whose_status_was_never_set_is_fused_with_a_notice(style):
    fixes = Sensing(drive(lambda _: [0] * 6, 4, (3, 4, 0, 0, 0, 0)), None).gnss(DATUM)
    fixes = [edited(sent, {0: -2}) for sent in fixes]
    result = run(FIXES | style, [edited(fixes[0], {1: 0.0, 2: 0.0}), *fixes[1:]])
    np.testing.assert_allclose(result["x y"][-1], [3, 4], atol=0.01)
    assert result.counts("gnss0").dropped == {"no_fix": 1}
    notice = next(f for f in result.says("gnss0").findings if f.key == "unset_status")
    assert notice.level is Level.OK
    assert not run(FIXES | style | {"gnss0_min_status": 1}, fixes).counts("gnss0").fused
