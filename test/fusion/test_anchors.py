"""Anchors that are named by frame ids, and placed by TF or by parameters."""

import re

import numpy as np
import pytest

from engine_runs import Run, edited, outside, seconds_of, sensor, weaving
from ridgekf_node.errors import InputError
from ridgekf_node.messages import Transform, unpack
from ridgekf_node.parameters import build_config
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.sensing import Sensing, merged

ANCHORS = {"a": (-5, -8, 4), "b": (20, -5, 0), "c": (18, 20, 5), "d": (-6, 18, 0)}
CEILING = {name: (x, y, 3) for name, (x, y, _) in ANCHORS.items()}
START = (6, 4, 1, 0, 0, 2.5)
POINT = {"motion_model": "point", "process_noise_covariance": [0, 0, 0, 0.2, 0.2, 0.01]}
ONE_TOPIC = POINT | {"range0": "/uwb"}
RANGE = 2


def ranges(motion, anchors=ANCHORS, topic="/uwb", **more):
    sensing = Sensing(motion, seed=7)
    return merged(
        *(sensing.ranges(a, topic.format(n), frame=n, **more) for n, a in anchors.items())
    )


def listed(anchors=ANCHORS):
    return sensor(
        "range0", "/uwb", anchor_frames=list(anchors), anchor_positions=list(anchors.values())
    )


def run_on_tf(parameters, stream, anchors=ANCHORS, parent="map"):
    result = Run(parameters)
    placed = [Transform(0, parent, name, (*at, 0, 0, 0, 1)) for name, at in anchors.items()]
    result.engine.add_transforms(placed, static=True)
    return result.send(stream).finish()


def test_one_topic_or_many_and_tf_or_parameters_give_one_estimate():
    motion = weaving(5.0, START)
    topics = POINT | {f"range{number}": f"/{name}" for number, name in enumerate(ANCHORS)}
    results = [
        run_on_tf(ONE_TOPIC, ranges(motion)),
        run_on_tf(POINT | listed(), ranges(motion), anchors={}),
        run_on_tf(topics, ranges(motion, topic="/{}")),
    ]
    for result in results:
        assert result.errors(motion).max() < 0.7
        assert result["x y z"][-1] == pytest.approx(results[0]["x y z"][-1], abs=0.03)


def test_equal_ranges_to_two_anchors_are_no_duplicate_but_a_repeat_is():
    stream = ranges(weaving(2.0, START))
    stream[41] = edited(stream[41], {RANGE: unpack(stream[40].message.values)[RANGE]})
    assert "duplicate" not in run_on_tf(ONE_TOPIC, stream).counts("range0").dropped
    repeated = [*stream[:44], stream[40], stream[41], *stream[44:]]
    assert run_on_tf(ONE_TOPIC, repeated).counts("range0").dropped["duplicate"] == 2


def test_an_anchor_that_is_not_listed_is_counted_and_left_out():
    stream = ranges(weaving(2.0, START), ANCHORS | {"e": (0, 0, 0)})
    result = run_on_tf(POINT | listed(), stream)
    assert result.counts("range0").dropped["unlisted_anchor"] == len(stream) / 5


@pytest.mark.parametrize("frame", ["nowhere", "base_link", "sonar", ""])
def test_a_frame_that_is_no_anchor_is_named(frame):
    result = Run(ONE_TOPIC)
    result.engine.add_transforms([Transform(0, "base_link", "sonar", (0,) * 6 + (1,))], True)
    result.engine.add_transforms([Transform(0, "odom", "base_link", (0,) * 6 + (1,))], False)
    result.send(ranges(weaving(2.0, START), {frame: (0, 0, 0)})).finish()
    assert not result.estimates
    assert "is no anchor that TF places" in result.says("range0").message


def test_a_blocked_anchor_on_a_shared_topic_is_named():
    motion = weaving(10.0, START)
    stream = [
        edited(s, {RANGE: unpack(s.message.values)[RANGE] + 4})
        if s.message.frame == "b" and seconds_of(s) > 3
        else s
        for s in ranges(motion)
    ]
    result = run_on_tf(ONE_TOPIC, stream)
    assert result.errors(motion).max() < 1.0
    assert re.search(r"b reads [34]\.\d m long", result.says("observability").message)


def test_a_robot_that_is_moved_is_found_again_on_a_shared_topic():
    moved = weaving(20.0, (-3, -2, 1, 0, 0, 0))
    stream = outside(ranges(weaving(20.0, START)), 8, 99) + outside(ranges(moved), 0, 8)
    result = run_on_tf(ONE_TOPIC, stream)
    assert result.errors(moved)[result.seconds > 14].max() < 0.7


def test_a_large_site_passes_its_states_from_anchor_to_anchor():
    hall = {f"a{i}": (5.0 * i, 6.0 * (-1) ** i, 3.0 * (i % 3 > 0)) for i in range(24)}
    motion = drive(lambda _: (2, 0, 0, 0, 0, 0), 50, (8, 0, 1, 0, 0, 0))
    stream = [s for s in ranges(motion, hall, rate=4) if unpack(s.message.values)[RANGE] < 15]
    result = run_on_tf(ONE_TOPIC | {"range0_bias_variance": 0.0025}, stream, hall)
    assert np.sqrt(np.mean(result.errors(motion) ** 2)) < 0.3
    kept = result.engine.belief().memory.sensors[0].recent
    assert "a0" not in kept
    assert sum(anchor.slot >= 0 for anchor in kept.values()) == 8


@pytest.mark.parametrize(("side", "height"), [("below", 1), ("above", 5)])
def test_the_side_settles_a_mirror(side, height):
    stream = ranges(weaving(5.0, START), CEILING)
    result = run_on_tf(ONE_TOPIC | {"range0_side": side}, stream, CEILING)
    assert result["z"][-1] == pytest.approx(height, abs=0.5)
    assert result.says("observability").message == "OK"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"anchor": [0, 0, 0], "anchor_frames": ["a"]}, "range0_anchor: is for a topic with one"),
        ({"anchor_frames": ["a", "/a"]}, "a frame id of its own"),
        ({"anchor_positions": [0, 0, 0]}, "range0_anchor_frames: missing"),
        ({"anchor_frames": ["a", "b"], "anchor_positions": [0, 0, 0]}, "anchor_positions: .*6"),
    ],
)
def test_anchors_that_are_given_wrongly_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        build_config(POINT | sensor("range0", "/uwb", **settings))
