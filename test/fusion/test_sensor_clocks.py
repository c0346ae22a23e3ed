"""Sensors whose clocks are their own: from boot, drifting, or stepped by a time sync."""

import numpy as np
import pytest

from engine_runs import (
    DATUM,
    SECOND,
    Run,
    at,
    edited,
    imu,
    odom,
    pose,
    replay,
    run,
    same_state,
    seconds_of,
    weaving,
)
from ridgekf_node.fusion.status import Level
from ridgekf_node.geometry.frames import FrameTree
from ridgekf_node.messages import Transform
from ridgekf_node.simulation.motion import START, drive
from ridgekf_node.simulation.sensing import Sensing, merged

ROBOT = odom("vx vy") | imu("vyaw") | {"two_d_mode": True}
MOTION = weaving(40.0)
SENSING = Sensing(MOTION)
STREAM = merged(SENSING.odometry(), SENSING.imu())
BOOT = 7 - START / SECOND
BOTH = ("/odom", "/imu")


def on_clock(error, topics=("/odom",), stream=STREAM, jitter=0.004, seed=0):
    """Add error(seconds) to some topics' stamps. Every message arrives a little late."""
    rng, arrivals, last = np.random.default_rng(seed), [], {}
    for sent in stream:
        stamp = sent.message.stamp
        received = max(stamp + round(rng.exponential(jitter) * SECOND), last.get(sent.topic, 0))
        last[sent.topic] = received
        shift = round(error(seconds_of(sent)) * SECOND) if sent.topic in topics else 0
        arrivals.append((edited(sent, stamp=stamp + shift), received))
    return sorted(arrivals, key=lambda arrival: arrival[1])


def step(size, when=20):
    return lambda t: size * (t >= when)


def end_error(result):
    return np.linalg.norm(result.final[0][:2] - run(ROBOT, STREAM).final[0][:2])


def test_the_given_board_clock_from_boot(data):
    folder = data / "faults/board_clock_from_boot"
    result = replay(folder / "bag", folder / "params.yaml")
    assert result.errors(drive(lambda _: (0.5, 0, 0, 0, 0, 0.1), 20)).max() < 0.2
    assert np.hypot(*result.final[0][:2] - [5 * np.sin(2), 5 - 5 * np.cos(2)]) < 0.02
    assert "came from a clock that is 1,699,999,993.0 s behind" in result.says("odom0").message


def test_the_given_board_clock_that_steps_back(data):
    folder = data / "faults/board_clock_steps_back"
    result = replay(folder / "bag", folder / "params.yaml")
    assert result["x"][-1] == pytest.approx(20, abs=0.02)
    assert (np.diff(result.stamps) > 0).all()
    assert "stepped 5.0 s back" in result.says("odom0").message


@pytest.mark.parametrize(
    ("error", "topics", "words"),
    [
        (lambda _: BOOT, ["/odom"], "s behind"),
        (lambda _: BOOT, ["/imu"], "s behind"),
        (lambda _: -8, ["/imu"], "8.0 s behind"),
        (lambda _: 0.9, ["/odom"], "0.9 s ahead"),
        (lambda _: 3600, ["/odom"], "3,600.0 s ahead"),
        (lambda t: BOOT + 0.03 * t, ["/odom"], "s behind"),
        (lambda t: -0.05 * t, ["/odom"], "% slow"),
        (lambda t: 0.05 * t, ["/imu"], "% fast"),
        (lambda t: -0.01 * t, ["/imu"], "% slow"),
        (lambda t: -0.03 * max(t - 15, 0), ["/odom"], "% slow"),
        (step(-5), ["/odom"], "stepped 5.0 s back"),
        (step(-2), BOTH, "stepped 2.0 s back"),
        (step(-100), BOTH, "stepped 100.0 s back"),
        (step(-0.6), ["/imu"], "stepped 0.6 s back"),
        (step(-0.6), BOTH, "stepped 0.6 s back"),
        (step(0.5), ["/imu"], "stepped 0.5 s forward"),
        (step(30), ["/odom"], "stepped 30.0 s forward"),
        (step(30), BOTH, "stepped 30.0 s forward"),
        (lambda t: BOOT * (t < 20), ["/odom"], "s forward"),
        (lambda t: BOOT - 20 * (t >= 20), ["/odom"], "stepped 20.0 s back"),
    ],
)
def test_a_clock_of_its_own_is_corrected_and_named(error, topics, words):
    result = run(ROBOT, on_clock(error, topics))
    assert end_error(result) < 0.2
    assert np.median(result.errors(MOTION)) < 0.2
    assert (np.diff(result.stamps) > 0).all()
    assert abs(result.stamps[-1] - at(40)) < SECOND // 4
    for topic in BOTH:
        said = result.says(topic[1:] + "0")
        assert words in said.message if topic in topics else said.level is Level.OK
        counts = result.counts(topic[1:] + "0")
        assert counts.received == counts.fused + sum(counts.dropped.values())
        assert counts.fused > 0.99 * counts.received


@pytest.mark.parametrize("rate", [-0.04, 0.04])
def test_fixes_that_drift_past_the_history_stay_on_time(rate):
    parameters = ROBOT | {"gnss0": "/fix", "gnss_datum": DATUM, "initial_state": [0.0] * 15}
    stream = merged(STREAM, SENSING.gnss(DATUM, rate=2, noise=0.02))
    result = run(parameters, on_clock(lambda t: rate * t, ["/fix"], stream))
    assert result.errors(MOTION)[-600:].max() < 0.2
    assert result.counts("gnss0").fused == 81


@pytest.mark.parametrize("before", [BOOT, 12, 0.8])
def test_a_sync_of_every_sensor_keeps_the_estimate_and_moves_the_output_to_the_nodes_clock(before):
    result = run(ROBOT, on_clock(lambda t: before * (t < 20), BOTH))
    assert end_error(result) < 0.05
    assert abs(result.stamps[-1] - at(40)) < SECOND // 10
    assert "as in a time sync" in result.says("odom0").message


def test_the_nodes_clock_takes_over_from_a_board_that_spoke_first():
    stream = [sent for sent in STREAM if sent.topic == "/odom" or seconds_of(sent) > 2]
    result = run(ROBOT, on_clock(lambda _: BOOT, stream=stream))
    assert np.linalg.norm(result.final[0][:2] - run(ROBOT, stream).final[0][:2]) < 0.2
    assert abs(result.stamps[-1] - at(40)) < SECOND // 10
    assert result.says("imu0").level is Level.OK


@pytest.mark.parametrize("missed", [0, 100])
def test_a_looped_bag_resets_even_if_the_node_missed_its_beginning(missed):
    laps = [(s, s.message.stamp + lap * 41 * SECOND) for lap in (100, 101) for s in STREAM]
    result = run(ROBOT, laps[missed:])
    assert result.engine.events == {"clock_jumps_back": 1}
    np.testing.assert_allclose(result.final[0], run(ROBOT, STREAM[missed:]).final[0], atol=0.1)


def test_a_looped_bag_resets_with_a_board_clock_in_it():
    lap = on_clock(lambda _: BOOT)
    result = run(ROBOT, lap * 2)
    assert result.engine.events == {"clock_jumps_back": 1}
    assert end_error(result) < 0.2


@pytest.mark.parametrize(
    "delay", [lambda _: 0.4, step(0.5), lambda t: 0.6 * (t < 20), lambda t: 0.2 + 0.2 * np.sin(t)]
)
def test_a_delay_is_no_clock(delay):
    late = [
        (s, s.message.stamp + round(delay(seconds_of(s)) * SECOND) * (s.topic == "/odom"))
        for s in STREAM
    ]
    odometry = [arrival for arrival in late if arrival[0].topic == "/odom"]
    in_order = np.maximum.accumulate([received for _, received in odometry]).tolist()
    late = [a for a in late if a[0].topic == "/imu"] + [
        (sent, received) for (sent, _), received in zip(odometry, in_order, strict=True)
    ]
    result = run(ROBOT, sorted(late, key=lambda arrival: arrival[1]))
    same_state(result, run(ROBOT, STREAM), 0)
    assert not result.counts("odom0").notes


@pytest.mark.parametrize("speed", [0.5, 1.04, 3])
def test_playback_at_another_speed_is_no_drift(speed):
    result = run(ROBOT, [(s, at(seconds_of(s) / speed)) for s in STREAM])
    same_state(result, run(ROBOT, STREAM), 0)


@pytest.mark.parametrize("age", [4, 600, 86400])
@pytest.mark.parametrize("comes_at", [-3, 0, 2])
def test_a_localisers_latched_pose_places_the_robot(age, comes_at):
    parked = Sensing(drive(lambda t: (0.5 * (t > 3), 0, 0, 0, 0, 0), 5, (8, 3, 0, 0, 0, 0)), None)
    latched = (edited(parked.poses()[0], stamp=at(-age)), at(comes_at))
    arrivals = [latched, *((sent, sent.message.stamp) for sent in parked.odometry())]
    result = Run(odom("vx vy vyaw") | pose("x y yaw") | {"two_d_mode": True})
    result.send(sorted(arrivals, key=lambda arrival: arrival[1])).finish()
    np.testing.assert_allclose(result.final[0][:2], [9, 3], atol=0.03)
    assert result.counts("pose0").fused == 1
    assert result.stamps[0] >= at(-4)


def test_a_lookup_at_stamp_zero_gives_the_latest_transform():
    tree = FrameTree()
    for second in (1, 2, 3):
        tree.add([Transform(at(second), "odom", "base", (second, 0, 0, 0, 0, 0, 1))], static=False)
    assert tree.lookup("odom", "base", 0)[0] == 3
    for second in (1, 2):
        tree.add([Transform(at(second), "base", "arm", (0, second, 0, 0, 0, 0, 1))], static=False)
    assert tree.lookup("odom", "arm", 0)[:2] == (2, 2)
