"""Ranges to fixed anchors: the first fit, mirrors, and lock-outs."""

import math

import numpy as np
import pytest

from engine_runs import edited, imu, odom, outside, run, seconds_of, sensor, weaving
from ridgekf_node.messages import unpack
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.sensing import Sensing, merged

ANCHORS = [(-5, -8, 4), (20, -5, 0), (18, 20, 5), (-6, 18, 0)]
CEILING = [(x, y, 3) for x, y, _ in ANCHORS]
START = (6, 4, 1, 0, 0, 2.5)
POINT = {"motion_model": "point", "process_noise_covariance": [0, 0, 0, 0.2, 0.2, 0.01]}
RANGE = 2


def anchored(anchors=ANCHORS, **more):
    parameters = {"world_frame": "map"}
    for number, anchor in enumerate(anchors):
        parameters |= sensor(f"range{number}", f"/r{number}", anchor=anchor, **more)
    return parameters


def ranges(motion, anchors=ANCHORS, **more):
    sensing = Sensing(motion, seed=7)
    return merged(*(sensing.ranges(a, f"/r{number}", **more) for number, a in enumerate(anchors)))


def test_the_first_position_is_a_robust_fit():
    motion = weaving(10.0, START)
    stream = ranges(motion)
    stream[1], stream[6] = edited(stream[1], {RANGE: 90.0}), edited(stream[6], {RANGE: 0.5})
    result = run(POINT | anchored(), stream)
    assert result.seconds[0] < 0.3
    assert result.errors(motion).max() < 0.7
    assert result.says("observability").message == "OK"


def test_a_silent_anchor_is_not_waited_for_long_but_two_are_too_few():
    motion = weaving(10.0, START)
    stream = [sent for sent in ranges(motion) if sent.topic != "/r3"]
    assert run(POINT | anchored(), stream).errors(motion).max() < 1.0
    result = run(POINT | anchored(), [sent for sent in stream if sent.topic != "/r2"])
    assert not result.estimates
    assert "waits for ranges from 3 anchors" in result.says("observability").message


def test_a_mirror_is_reported_and_an_initial_state_settles_it():
    motion = weaving(10.0, START)
    result = run(POINT | anchored(CEILING), ranges(motion, CEILING))
    assert result["z"][0] == pytest.approx(1, abs=0.5)
    assert "mirror ambiguity" in result.says("observability").message
    assert result.engine.belief().memory.mirror[2] == pytest.approx(5, abs=0.5)

    above = {"initial_state": [6, 4, 5, 0, 0, 0]}
    result = run(POINT | anchored(CEILING) | above, ranges(motion, CEILING))
    assert result["z"][-1] == pytest.approx(5, abs=0.5)
    assert "mirror" not in result.says("observability").message


@pytest.mark.parametrize("two_d_mode", [False, True])
def test_a_rigid_body_finds_its_heading_with_the_tag_anywhere(two_d_mode):
    motion, tag = weaving(30.0, (6, 4, 0, 0, 0, 2.5)), (0.5, -0.3, 1.0, 0, 0, 0)
    sensing = Sensing(motion)
    stream = merged(ranges(motion, mount=tag), sensing.odometry(), sensing.imu(world=(0, 0, -1)))
    result = run(odom() | imu() | anchored(mount=tag) | {"two_d_mode": two_d_mode}, stream)
    assert np.sqrt(np.mean(result.errors(motion)[result.seconds > 10] ** 2)) < 0.2
    assert result["imu0_heading_offset"][-1] == pytest.approx(-1, abs=0.08)


@pytest.mark.parametrize(
    ("value", "reason"),
    [(math.inf, "out_of_range"), (1e4, "out_of_range"), (math.nan, "invalid"), (70, "gated")],
)
def test_a_bad_range_is_dropped_under_its_reason(value, reason):
    stream = ranges(weaving(5.0, START))
    stream[100] = edited(stream[100], {RANGE: value})
    assert run(POINT | anchored(), stream).counts("range0").dropped[reason] == 1


def test_a_robot_that_is_moved_is_found_again():
    moved = weaving(20.0, (-3, -2, 1, 0, 0, 0))
    stream = outside(ranges(weaving(20.0, START)), 8, 99) + outside(ranges(moved), 0, 8)
    result = run(POINT | anchored(), stream)
    assert result.errors(moved)[result.seconds > 14].max() < 0.7


@pytest.mark.parametrize("heading", [0.3, -0.5, 2.0])
def test_the_position_is_back_within_a_second_of_a_long_outage(heading):
    motion = drive(lambda _: (1, 0, 0, 0, 0, 0.12), 50, (8, 4, 1, 0, 0, heading))
    result = run(POINT | anchored(), outside(ranges(motion, noise=0.1), 10, 40))
    assert result.errors(motion)[result.seconds > 41].max() < 0.6


def test_one_blocked_anchor_does_not_capture_the_filter():
    motion = weaving(20.0, START)
    stream = [
        edited(s, {RANGE: unpack(s.message.values)[RANGE] + 4})
        if s.topic == "/r1" and seconds_of(s) > 5
        else s
        for s in ranges(motion)
    ]
    assert run(POINT | anchored(), stream).errors(motion).max() < 1.0


def test_anchors_that_are_surveyed_wrongly_show_as_rejections():
    swapped = anchored([ANCHORS[1], ANCHORS[0], (60, 0, 0), ANCHORS[3]])
    result = run(POINT | swapped, ranges(weaving(10.0, START)))
    assert any("failed the gate" in status.message for status in result.health.report())


def test_one_anchor_corrects_dead_reckoning_after_the_robot_is_moved():
    motion, moved = weaving(20.0), weaving(20.0, (8, 6, 0, 0, 0, 0))
    sensing, anchor = Sensing(motion), ANCHORS[:1]
    heard = outside(ranges(motion, anchor), 8, 99) + outside(ranges(moved, anchor), 0, 8)
    result = run(
        odom() | imu() | anchored(anchor), merged(heard, sensing.odometry(), sensing.imu())
    )
    distances = [np.linalg.norm(p - anchor[0]) for p in (result["x y z"][-1], moved.poses[-1, :3])]
    assert distances[0] == pytest.approx(distances[1], abs=0.3)
