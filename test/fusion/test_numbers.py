"""Values and covariances as real drivers send them."""

import math
import sys

import numpy as np
import pytest
from scipy.stats import chi2

from engine_runs import (
    EVERY_VELOCITY,
    Run,
    edited,
    imu,
    mask,
    odom,
    outside,
    pose,
    run,
    same_state,
    seconds_of,
    sensor,
    weaving,
)
from ridgekf_node.fusion.status import Level
from ridgekf_node.kernel.layout import State
from ridgekf_node.messages import unpack
from ridgekf_node.sensors.memory import Belief
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.sensing import Sensing, merged

TWISTS = Sensing(weaving(5.0)).twists()
VARIANCES = [6 + 7 * axis for axis in range(6)]


def twist(axes=EVERY_VELOCITY, **more):
    return sensor("twist0", "/twist", config=mask(axes), **more)


def each(changes, stream=TWISTS):
    return [edited(sent, changes) for sent in stream]


@pytest.mark.parametrize(
    "changes", [{1: math.nan}, {1: -math.inf}, {1: 1e300}, {VARIANCES[1]: math.nan}]
)
def test_the_sound_axes_are_fused_and_the_rest_dropped(changes):
    result = run(twist(), each(changes))
    same_state(result, run(twist("vx vz vroll vpitch vyaw"), TWISTS))
    assert result.counts("twist0").notes == {"partly_invalid": len(TWISTS)}


def test_a_message_with_no_sound_axis_changes_nothing():
    spoilt = edited(TWISTS[50], dict.fromkeys(range(6), math.nan))
    result = run(twist(), [*TWISTS[:50], spoilt, *TWISTS[51:]])
    same_state(result, run(twist(), TWISTS[:50] + TWISTS[51:]), 0)
    assert result.counts("twist0").dropped == {"invalid": 1}


@pytest.mark.parametrize("huge", [1e6, 1e300, sys.float_info.max, math.inf])
def test_a_huge_variance_means_not_measured_even_when_rotated(huge):
    mount = (0.1, 0, 0, 0.3, 0.2, 1.0)
    result = run(twist(mount=mount), each(dict.fromkeys(VARIANCES[1:5], huge)))
    same_state(result, run(twist("vx vyaw", mount=mount), TWISTS))
    assert result.says("twist0").level is Level.OK


def test_a_zero_covariance_is_unknown_and_one_warning_names_the_override():
    zeros = each(dict.fromkeys(VARIANCES, 0.0))
    result = run(twist(), zeros)
    same_state(result, run(twist(covariance=[0.01] * 3 + [0.001] * 3), TWISTS))
    (warning,) = result.health.news(result.health.report())
    assert "stated no covariance, so defaults are used: set twist0_covariance" in warning[1]
    assert not result.health.news(result.health.report())
    assert not run(twist(covariance=0.1), zeros).counts("twist0").notes


@pytest.mark.parametrize(
    ("faulty", "meant"),
    [
        ({6: -4e-4}, {}),
        ({7: 2e-4}, {7: 1e-4, 12: 1e-4}),
        ({7: 4e-4, 12: 4e-4}, {}),
        ({7: 9.0, 12: 9.0}, {}),
        ({7: math.nan}, {}),
    ],
)
def test_a_faulty_covariance_is_repaired(faulty, meant):
    result = run(twist(), each(faulty))
    same_state(result, run(twist(), each(meant)))
    assert result.counts("twist0").notes == {"repaired_covariance": len(TWISTS)}


@pytest.mark.parametrize("fused", ["roll pitch yaw", "yaw", "roll pitch"])
@pytest.mark.parametrize("rates", [(0, 0, 1.0), (0, 0.7, 0)])
def test_signs_lengths_and_wraps_of_quaternions_cause_no_jump_or_rejection(fused, rates):
    sensing = Sensing(drive(lambda _: (0, 0, 0, *rates), 10), seed=None)
    stream = sensing.imu()
    scaled = [
        edited(sent, enumerate(unpack(sent.message.values)[:4] * (-3.0, 0.5, 1.0)[number % 3]))
        for number, sent in enumerate(stream)
    ]
    parameters = imu(fused + " vroll vpitch vyaw", pose_rejection_threshold=0.5)
    result = run(parameters, scaled)
    same_state(result, run(parameters, stream))
    assert (result.counts("imu0").fused, result.counts("imu0").notes) == (len(stream), {})


def test_a_zero_quaternion_is_absent():
    stream = Sensing(weaving(5.0)).poses()
    result = run(pose(), each(dict.fromkeys(range(3, 7), 0.0), stream))
    same_state(result, run(pose("x y z"), stream))


@pytest.mark.parametrize("gate", [{"gate_probability": 0.9999}, {"rejection_threshold": 6.0}])
def test_a_rejected_outlier_changes_nothing(gate):
    stream = Sensing(weaving(5.0)).poses()
    result = run(pose(**gate), [*stream[:12], edited(stream[12], {0: 500.0}), *stream[13:]])
    same_state(result, run(pose(**gate), stream[:12] + stream[13:]), 0)
    assert result.counts("pose0").dropped == {"gated": 1}
    assert run(pose(), [*stream[:12], edited(stream[12], {0: 500.0})])["x"][-1] > 100


@pytest.mark.parametrize("axes", ["x", "x y z", "x y z roll pitch yaw"])
@pytest.mark.parametrize(("margin", "fused"), [(0.99, 2), (1.01, 1)])
def test_the_gate_is_chi_square_for_the_axes_fused(axes, margin, fused):
    first, second = Sensing(drive(lambda _: (0,) * 6, 0.2), None).poses(noise=1.0)
    parameters = pose(axes, gate_probability=0.95) | {"process_noise_covariance": [0] * 15}
    distance = margin * math.sqrt(2 * chi2.ppf(0.95, len(axes.split())))
    assert run(parameters, [first, edited(second, {0: distance})]).counts("pose0").fused == fused


def shifted(stream, start, end, shift):
    return [
        edited(sent, {0: unpack(sent.message.values)[0] + shift(seconds_of(sent))})
        if start <= seconds_of(sent) < end
        else sent
        for sent in stream
    ]


def test_the_filter_recovers_when_the_robot_was_moved_during_an_outage():
    motion = weaving(30.0)
    sensing = Sensing(motion)
    poses = shifted(outside(sensing.poses(), 10, 15), 15, 99, lambda _: 80.0)
    result = run(
        odom(EVERY_VELOCITY) | pose("x y", gate_probability=0.999),
        merged(sensing.odometry(), poses),
    )
    late = result.seconds > 19.5
    assert abs(result["x"] - 80 - motion.position_at(result.stamps)[:, 0])[late].max() < 0.3
    assert result.counts("pose0").notes == {"recovered": 1}


@pytest.mark.parametrize(
    ("seconds", "shift"), [(3.0, lambda _: 80.0), (12.0, lambda t: 300 * math.cos(5 * math.pi * t))]
)
def test_wild_fixes_do_not_capture_the_filter(seconds, shift):
    motion = weaving(30.0)
    sensing = Sensing(motion)
    poses = shifted(sensing.poses(), 10, 10 + seconds, shift)
    result = run(
        odom(EVERY_VELOCITY) | pose("x y", gate_probability=0.9999),
        merged(sensing.odometry(), poses),
    )
    assert result.errors(motion).max() < 1.0


def test_a_faulty_sensor_does_not_win_against_one_that_agrees_with_the_filter():
    motion = weaving(30.0)
    sensing = Sensing(motion)
    faulty = shifted(sensing.poses("/faulty"), 5, 99, lambda _: 50.0)
    parameters = pose("x y z") | sensor(
        "pose1", "/faulty", config=mask("x y z"), gate_probability=0.99
    )
    result = run(parameters, merged(sensing.poses(), faulty))
    assert result.errors(motion).max() < 1.0
    assert "failed the gate" in result.says("pose1").message


def test_gates_and_switches_change_at_run_time():
    result = Run(twist()).send(TWISTS[:20])
    result.engine.set_parameters({"twist0_rejection_threshold": 1e-6})
    result.send(TWISTS[20:30]).engine.set_parameters({"twist0_enabled": False})
    counts = result.send(TWISTS[30:35]).counts("twist0")
    assert (counts.fused, counts.dropped) == (20, {"disabled": 5, "gated": 10})


def test_a_covariance_that_has_lost_definiteness_is_mended():
    result = Run(twist()).send(TWISTS[:20])
    numbers, memory = result.engine.belief()
    state = State.read(numbers)
    state.P[6, 7] = state.P[7, 6] = 5.0
    result.engine.timeline.restart(Belief(state.tobytes(), memory), keep_time=True)
    assert result.send(TWISTS[20:]).counts("twist0").fused == len(TWISTS)
    assert np.linalg.eigvalsh(result.final[1]).min() > 0


def test_the_filter_comes_back_from_garbage_that_passes_for_motion():
    sensing = Sensing(weaving(10.0))
    spun = [edited(s, {13: 900.0, 25: 9e3}) if 2 < seconds_of(s) < 4 else s for s in sensing.imu()]
    result = run(odom("vx") | imu() | {"ridge.method": "none"}, merged(sensing.odometry(), spun))
    assert np.isfinite(result.table).all()
    np.testing.assert_allclose(
        result["vroll vpitch vyaw"][-1], weaving(10.0).twists[-1, 3:], atol=0.05
    )
