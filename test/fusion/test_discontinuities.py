"""Sources that restart, jump, pause or bunch their stamps, in differential and relative mode."""

import numpy as np
import pytest

from engine_runs import edited, imu, mask, odom, outside, pose, run, sensor, weaving
from faulty import (
    PLANAR,
    STYLES,
    given,
    in_bursts,
    moved,
    restarted,
    steady,
    turned,
    values_of,
    warnings,
)
from ridgekf_node.geometry.rotations import pose_from_euler
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.sensing import Sensing, merged

styles = pytest.mark.parametrize("style", STYLES)
modes = pytest.mark.parametrize("mode", ["differential", "relative"])
WHEELS = odom("vx vy vyaw") | PLANAR


def alone(mode):
    return odom("x y yaw", **{mode: True}) | PLANAR


def camera(mode):
    return WHEELS | sensor("odom1", "/camera", config=mask("x y yaw"), **{mode: True})


def exact(motion, topic="/odom", rate=20):
    return Sensing(motion, None).odometry(topic, rate, pose_noise=0.03)


def miss(result, motion):
    return np.linalg.norm(result["x y"][-1] - motion.poses[-1, :2])


@styles
@pytest.mark.parametrize(
    ("name", "culprit", "x"), [("odometry_restarts", "odom0", 20), ("loop_closure", "odom1", 15)]
)
def test_the_recorded_jumps_are_no_motion(data, style, name, culprit, x):
    result = given(data, name, style)
    assert result["x"][-1] == pytest.approx(x, abs=0.06)
    assert abs(result["vx"]).max() < 0.55
    assert warnings(result) == {culprit: {"jumped"}}


@styles
@modes
def test_a_restart_on_a_curve_keeps_the_track(style, mode):
    motion = weaving(16.0)
    result = run(alone(mode) | style, restarted(exact(motion), 9))
    assert result.errors(motion).max() < 0.3
    assert abs(result["vx"]).max() < 1.6
    assert warnings(result) == {"odom0": {"jumped"}}


@styles
@modes
@pytest.mark.parametrize(
    "jump", [(0.3, 0, 0, 0, 0, 0), (-40, 25, 0, 0, 0, 2), (0, 0, 0, 0, 0, 0.4)]
)
def test_a_camera_that_jumps_beside_sound_wheels(style, mode, jump):
    motion = steady(12)
    poses = moved(exact(motion, "/camera"), 6, pose_from_euler(jump))
    result = run(camera(mode) | style, merged(exact(motion), poses))
    assert result.errors(motion).max() < 0.03
    assert abs(result["vx"]).max() < 0.55
    assert warnings(result) == {"odom1": {"jumped"}}


@modes
def test_a_jump_among_noisy_poses_and_one_wild_pose(mode):
    motion, far = steady(15, 1.0), pose_from_euler((3, 0, 0, 0, 0, 0))
    poses, settings = Sensing(motion).poses(rate=10, noise=0.02), pose("x y yaw", **{mode: True})
    result = run(settings | PLANAR, moved(moved(poses, 5, far, 5.05), 10, far))
    assert result["x"][-1] == pytest.approx(run(settings | PLANAR, poses)["x"][-1], abs=0.1)
    assert abs(result["vx"][30:]).max() < 1.3
    assert result.counts("pose0").notes == {"jumped": 2}


@styles
@modes
@pytest.mark.parametrize(("end", "at"), [(21, 20.5), (25, 20), (25, 24.9), (34, 28)])
def test_a_restart_in_a_gap(style, mode, end, at):
    motion = steady(36)
    poses = outside(restarted(exact(motion, "/camera", 10), at), 20, end)
    lone = run(alone(mode) | style, [sent._replace(topic="/odom") for sent in poses])
    assert 18 - 0.5 * (end - 20) < lone["x"][-1] < 18.3
    assert lone["vx"].min() > -0.01
    assert "jumped" in warnings(lone)["odom0"]
    helped = run(camera(mode) | style, merged(exact(motion, rate=10), poses))
    assert helped.errors(motion).max() < 0.05


def test_an_imu_that_restarts_in_a_gap_is_no_turn():
    motion = drive(lambda t: (0, 0, 0, 0, 0, 0.5 * (t < 4)), 10)
    again = Sensing(steady(10, 0.0), None).imu()
    stream = outside(Sensing(motion, None).imu(), 6, 99) + outside(again, 0, 7)
    result = run(imu("yaw", differential=True) | PLANAR, stream)
    assert turned(result) == pytest.approx(np.degrees(2), abs=2)
    assert "jumped" in warnings(result)["imu0"]


@styles
@modes
@pytest.mark.parametrize("end", [6, 9, 21])
def test_a_gap_loses_no_distance(style, mode, end):
    motion = weaving(24.0)
    result = run(alone(mode) | style, outside(exact(motion), 5, end))
    assert miss(result, motion) < 0.4
    assert "jumped" not in result.counts("odom0").notes


@styles
@pytest.mark.parametrize("wheels_pause", [False, True])
def test_a_gap_beside_wheels_counts_the_distance_once(style, wheels_pause):
    motion = weaving(20.0)
    wheels = outside(exact(motion), 5, 5 + 9.9 * wheels_pause)
    stream = merged(wheels, outside(exact(motion, "/camera"), 5, 15))
    assert miss(run(camera("differential") | style, stream), motion) < 0.5


@modes
@pytest.mark.parametrize(("rate", "speed"), [(50, 2.0), (10, 1.0), (2, 1.0), (20, 8.0)])
def test_sudden_starts_and_stops_are_motion(mode, rate, speed):
    motion = drive(lambda t: (speed * (3 < t < 6) - speed / 2 * (8 < t < 10), *[0] * 5), 14)
    result = run(alone(mode), exact(motion, rate=rate))
    assert result["x"][-1] == pytest.approx(2 * speed, rel=0.1)
    assert "jumped" not in result.counts("odom0").notes


@styles
def test_the_recorded_bursts_give_the_true_turn(data, style):
    result = given(data, "stamps_in_bursts", style)
    assert turned(result) == pytest.approx(229, abs=1)
    assert warnings(result) == {"imu0": {"bunched"}}


@styles
@pytest.mark.parametrize("apart", [3e-4, 1.5e-3])
@pytest.mark.parametrize("sizes", [[5] * 200, [2, 7, 4, 3, 9] * 40])
def test_bursts_of_any_spacing_give_the_true_turn(style, apart, sizes):
    sensing = Sensing(steady(10, 0.5, 0.4), None)
    stream = merged(sensing.odometry(), in_bursts(sensing.imu(rate=100), sizes, apart))
    result = run(odom("vx vy") | imu("yaw", differential=True) | PLANAR | style, stream)
    assert turned(result) == pytest.approx(229, abs=2.5)
    assert abs(result["vyaw"]).max() < 0.45
    assert "bunched" in warnings(result)["imu0"]


@modes
def test_wheels_that_are_stamped_on_arrival(mode):
    motion, random = steady(10, 1.0), np.random.default_rng(0)
    poses = exact(motion, rate=50)
    stamps = [poses[min(k // 4 * 4 + 3, 500)].message.stamp + k % 4 * 300_000 for k in range(501)]
    late = np.repeat(random.integers(0, 10**7, 126), 4)
    stream = [edited(s, stamp=int(t + d)) for s, t, d in zip(poses, stamps, late, strict=False)]
    result = run(alone(mode), stream)
    assert result["x"][-1] == pytest.approx(10, abs=0.15)
    assert abs(result["vx"]).max() < 1.3
    assert "jumped" not in result.counts("odom0").notes


def assert_honest(result):
    settled = result.seconds > 5
    scatter, claim = result["vx"][settled].std(), np.sqrt(result["var_vx"][settled].mean())
    assert 1 / 3 < claim / scatter < 3
    assert not warnings(result)


@styles
def test_the_recorded_noisy_poses_claim_their_scatter(data, style):
    result = given(data, "noisy_differential", style)
    assert_honest(result)
    assert result["x"][-1] == pytest.approx(60, abs=0.5)


@styles
@pytest.mark.parametrize(("rate", "noise"), [(50, 0.01), (20, 0.1), (5, 0.03)])
def test_independent_poses_claim_their_scatter(style, rate, noise):
    random = np.random.default_rng(1)
    poses = [
        edited(sent, enumerate(values_of(sent)[:2] + random.normal(0, noise, 2)))
        for sent in Sensing(steady(25, 1.0), None).odometry(rate=rate, pose_noise=noise)
    ]
    assert_honest(run(alone("differential") | style, poses))


@styles
@pytest.mark.parametrize("noise", [0.03, 0.2])
@pytest.mark.parametrize("stated", ["constant", "growing"])
def test_accumulated_odometry_claims_its_scatter(style, noise, stated):
    poses = exact(steady(25, 1.0))
    errors = np.cumsum(np.random.default_rng(2).normal(0, noise / 20, len(poses)))
    poses = [
        edited(sent, {0: values_of(sent)[0] + error, 7: 0.1 if stated == "constant" else 0.01 * k})
        for k, (sent, error) in enumerate(zip(poses, errors, strict=True), 1)
    ]
    assert_honest(run(alone("differential") | style, poses))


@modes
@pytest.mark.parametrize("seed", range(3))
def test_sound_noisy_poses_never_jump(mode, seed):
    sensing = Sensing(weaving(20.0), seed)
    poses = sensing.poses(rate=20, noise=0.01 * 4**seed)
    stream = merged(outside(poses, 8, 8.6), sensing.imu(rate=20))
    result = run(pose(**{mode: True}) | imu(**{mode: True}), stream)
    assert not {"jumped", "bunched"} & {*result.counts("pose0").notes, *result.counts("imu0").notes}
