"""Faults from field reports: each given input, and variants that no default was chosen on."""

import math

import numpy as np
import pytest

from benchmarks.faults import case
from engine_runs import DATUM, SECOND, edited, run, seconds_of
from faulty import between, frozen, given, values_of, warnings
from real_runs import synthetic_run
from ridgekf_node.geometry.rotations import to_euler, wrapped
from ridgekf_node.messages import FLUID_PRESSURE, Message, pack
from ridgekf_node.simulation.courses import Course
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.rigs import simulate
from ridgekf_node.simulation.sensing import Sensing, Sent, merged
from vehicle_runs import driven, rms

HALF_A_MINUTE = Course(30.0)


def scored(data, name, axes=2):
    return synthetic_run(data, name, axes).score()


def on_topic(topic, change):
    """Return an edit of a whole stream, from one of a topic's messages."""
    return lambda stream: merged(
        change([sent for sent in stream if sent.topic == topic]),
        [sent for sent in stream if sent.topic != topic],
    )


def zeroed(places, start, end):
    return lambda own: between(own, start, end, lambda s: edited(s, dict.fromkeys(places, 0.0)))


def test_a_twist_without_a_sign_is_named_beside_its_own_pose(data):
    (warning,) = scored(data, "speed_without_a_sign").warnings.values()
    assert warning.startswith("odom0: ")
    assert all(word in warning for word in ("sign", "own pose", "twist", "odom0_differential"))


def test_a_sideways_speed_that_copies_the_forward_one_is_named():
    def copied(own):
        return [edited(sent, {44: values_of(sent)[43]}) for sent in own]

    simulated = simulate("omni odometry imu", 3, HALF_A_MINUTE)
    result, _ = driven(simulated, on_topic("/odom", copied))
    assert "sideways speed" in result.says("odom0").message


def test_wheels_with_a_dead_band_lose_to_the_poses(data):
    assert scored(data, "speed_has_a_dead_band").largest < 0.3


def test_a_scan_matcher_in_a_corridor_loses_to_the_wheels(data):
    score = scored(data, "corridor")
    assert score.largest < 1.5
    assert any("odom0" in text and "odom1" in text for text in score.warnings.values())


def test_a_dvl_that_sends_zeros_is_left_out(data):
    score = scored(data, "dvl_sends_zeros", axes=3)
    assert abs(score.errors[:, 2]).max() < 0.3
    assert score.largest < 3
    assert score.inside > 0.9
    assert list(score.warnings) == [("twist0", "stuck")]


@pytest.mark.parametrize(
    ("rig", "topic", "name", "change"),
    [
        ("car", "/imu", "imu0", lambda own: frozen(own, 14, 26, range(13, 16))),
        ("marine", "/odom", "odom0", zeroed(range(43, 46), 15, 25)),
        ("wheeled", "/odom", "odom0", lambda own: frozen(own, 12, 18, [43])),
    ],
)
def test_readings_that_lose_their_noise_are_left_out(rig, topic, name, change):
    simulated = simulate(rig, 5, HALF_A_MINUTE)
    (_, sound), (result, errors) = driven(simulated), driven(simulated, on_topic(topic, change))
    assert rms(errors.horizontal) < 1.5 * rms(sound.horizontal)
    assert warnings(result) == {name: {"stuck"}}


def test_wheels_that_stop_dead_are_believed():
    simulated = simulate("wheeled_indoors", 5, HALF_A_MINUTE)
    result, _ = driven(simulated, on_topic("/odom", zeroed([43, 48], 15, 99)))
    assert abs(result["vx"][result.seconds > 16]).max() < 0.01


def test_a_speed_far_off_its_scale_is_learnt_and_named(data):
    score = scored(data, "speed_reads_low")
    assert score.rmse < 6
    (warning,) = score.warnings.values()
    assert float(warning.rpartition("odom0_linear_factor: ")[2]) == pytest.approx(2.4, rel=0.1)


def test_the_height_allows_for_an_imu_that_leans(data):
    result = given(data, "imu_askew")
    assert (abs(result["z"]) < 3 * np.sqrt(result["var_z"]) + 0.05).all()


def test_fixes_that_claim_a_decimetre_are_not_believed(data):
    assert scored(data, "fixes_claim_a_decimetre").nees.mean() < 4**2


def test_rtk_that_is_rounded_is_not_called_frozen():
    motion = drive(lambda t: (0.3, 0, 0, 0, 0, 0.1 * math.sin(0.2 * t)), 40.0, (0, 0, 0, 0, 0, 2.0))
    sensing, steps = Sensing(motion, 1), {1: 0.19 / 111e3, 2: 0.19 / 74e3}
    fixes = [
        edited(sent, {i: round(values_of(sent)[i] / step) * step for i, step in steps.items()})
        for sent in sensing.gnss(DATUM, rate=10, noise=0.014)
    ]
    parameters = {"vehicle": "wheeled", "odom0": "/odom", "gnss0": "/fix", "gnss_datum": DATUM}
    result = run(parameters, merged(fixes, sensing.odometry()))
    assert result.errors(motion)[result.seconds > 25].max() < 0.15
    assert result.yaw_errors(motion)[result.seconds > 25].max() < 5
    assert warnings(result) == {"gnss0": {"noise"}}


def test_an_orientation_that_is_never_filled_in_is_no_heading(data):
    result = given(data, "positions_without_a_heading")
    truth = np.loadtxt(data / "faults/positions_without_a_heading/truth.tum")
    truth = truth[truth[:, 0] > truth[0, 0] + 25]  # after 8 m
    at = np.searchsorted(np.divide(result.stamps, SECOND), truth[:, 0] - 1e-3).clip(
        max=len(result.stamps) - 1
    )
    assert np.linalg.norm(result["x y"][at] - truth[:, 1:3], axis=1).max() < 0.25
    assert abs(wrapped(result["yaw"][at] - to_euler(truth[:, 4:])[:, 2])).max() < math.radians(10)
    assert not warnings(result)


def test_a_receivers_empty_vertical_speed_does_not_hold_the_height(data):
    assert rms(scored(data, "velocity_without_a_vertical", axes=3).errors[:, 2]) < 1


def test_the_datum_comes_from_fixes_that_agree(data):
    result = given(data, "wild_first_fix")
    assert result.engine.belief().memory.datum[:2] == pytest.approx((47, 9), abs=1e-4)
    assert abs(result["x y"]).max() < 50
    assert list(warnings(result)) == ["gnss0"]


def test_rotor_wash_is_no_descent(data):
    assert abs(scored(data, "rotor_wash", axes=3).errors[:, 2]).max() < 1.5


@pytest.mark.parametrize(("seed", "metres"), [(1, -2.5), (2, 5.0)])
def test_a_gust_on_the_barometer_is_no_climb(seed, metres):
    parameters, stream, motion = simulate("aerial", seed, HALF_A_MINUTE)
    stamps = motion.stamps[::10]
    seconds = np.subtract(stamps, stamps[0]) / SECOND
    heights = motion.poses[::10, 2] + np.random.default_rng(seed).normal(0, 0.15, len(stamps))
    heights += metres * np.interp(seconds, [18, 18.7, 22, 23], [0, 1, 1, 0])
    readings = [
        Sent("/air", FLUID_PRESSURE, Message(stamp, "base_link", "", pack([101_325 - 12 * z, 0])))
        for stamp, z in zip(stamps, heights, strict=True)
    ]
    more = {"pressure0": "/air", "gnss0_config": [True, True, False]}
    result = run(parameters | more, merged(stream, readings))
    assert abs(result["z"] - motion.position_at(result.stamps)[:, 2]).max() < abs(metres) / 2


def test_a_car_whose_gyro_bias_steps_stays_near_its_fixes():
    def stepped(own):
        return [edited(s, {15: values_of(s)[15] + 0.06 * (seconds_of(s) > 20)}) for s in own]

    result, errors = driven(simulate("car", 7), on_topic("/imu", stepped))
    assert errors.horizontal.max() < 60
    assert next(iter(warnings(result))) == "imu0"


def test_a_random_fault_leaves_the_estimate_right_or_honest_or_is_named():
    """Some of the cases of `python -m benchmarks faults`: one of each robot."""
    cases = [case(seed) for seed in range(18, 36)]
    assert sum(not one.holds for one in cases) <= 1
    assert not any(one.blames_another for one in cases)
