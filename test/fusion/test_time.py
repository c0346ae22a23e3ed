"""Stamps, clocks and silences."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engine_runs import (
    DATUM,
    EVERY_VELOCITY,
    SECOND,
    Run,
    at,
    edited,
    imu,
    odom,
    outside,
    pose,
    run,
    same_state,
    seconds_of,
    sensor,
    weaving,
)
from ridgekf_node.fusion import engine
from ridgekf_node.fusion.status import Level
from ridgekf_node.library.covariance import health_of
from ridgekf_node.messages import unpack
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.sensing import Sensing, merged

WEEKS, YEARS = 21 * 86400 * SECOND, 3 * 365 * 86400 * SECOND
ROBOT = odom() | imu()
UNTRACKED = {"track_sensor_clocks": False}
SENSING = Sensing(weaving(10.0))
ODOMETRY, IMU = SENSING.odometry(), SENSING.imu()
STREAM = merged(ODOMETRY, IMU)
FIXES = SENSING.gnss(DATUM)
ANCHORS = [(0, -5, 3), (12, 0, 0), (0, 9, 0), (10, 10, 4)]
EVERYTHING = (
    odom("vx")
    | imu(relative=True, gyro_bias_variance=1e-4)
    | pose(differential=True, gate_probability=0.999)
    | {"gnss0": "/fix", "ridge.condition_threshold": 20}
)
for number, anchor in enumerate(ANCHORS):
    EVERYTHING |= sensor(f"range{number}", f"/r{number}", anchor=anchor, bias_variance=0.1)
EVERY_MESSAGE = merged(
    STREAM, SENSING.poses(), FIXES, *(SENSING.ranges(a, f"/r{i}") for i, a in enumerate(ANCHORS))
)


def restamped(stream, shift):
    return [edited(sent, stamp=sent.message.stamp + shift) for sent in stream]


def delayed(stream, delay):
    """Return the messages with their receive times, in the order of those."""
    arrivals = [(sent, sent.message.stamp + round(delay(sent) * SECOND)) for sent in stream]
    return sorted(arrivals, key=lambda arrival: arrival[1])


def assert_regular(stamps, frequency=30):
    assert abs(np.diff(stamps) - SECOND / frequency).max() < 1


@pytest.mark.parametrize("seed", range(4))
def test_shuffling_arrivals_within_the_history_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    result = run(EVERYTHING, delayed(EVERY_MESSAGE, lambda _: rng.uniform(0, 0.5 * seed + 0.3)))
    in_order = run(EVERYTHING, EVERY_MESSAGE)
    same_state(result, in_order)
    np.testing.assert_array_equal(result.table[-1, :-2], in_order.table[-1, :-2])
    assert result.engine.counts() == in_order.engine.counts()


def test_fixes_that_are_300_ms_late_give_the_in_order_state():
    parameters, stream = ROBOT | {"gnss0": "/fix"}, merged(STREAM, FIXES)
    late = delayed(stream, lambda sent: 0.3 * (sent.topic == "/fix"))
    same_state(run(parameters, late), run(parameters, stream))


def test_messages_older_than_the_history_are_counted():
    late = delayed(STREAM, lambda sent: 0.8 * (sent in ODOMETRY[50:70]))
    result = run(ROBOT | {"history_length": 0.5}, late)
    assert result.counts("odom0").dropped == {"too_old": 20}
    assert "later than history_length (0.5 s)" in result.says("odom0").message


def test_a_burst_of_old_messages_is_no_jump_of_the_clock():
    result = run(ROBOT, [*STREAM[:600], *((sent, at(8.56)) for sent in IMU[:100]), *STREAM[600:]])
    same_state(result, run(ROBOT, STREAM), 0)
    assert result.counts("imu0").dropped == {"too_old": 100}


def test_an_exact_duplicate_is_fused_once():
    result = run(ROBOT, [sent for sent in STREAM for _ in range(2)])
    same_state(result, run(ROBOT, STREAM), 0)
    assert result.counts("imu0").dropped == {"duplicate": len(IMU)}


def test_repeated_stamps_in_differential_mode_divide_by_nothing():
    poses = Sensing(weaving(10.0), None).poses(rate=20, noise=0.003)
    twins = [edited(sent, {0: unpack(sent.message.values)[0] + 1e-6}) for sent in poses]
    result = run(pose(differential=True), merged(poses, twins))
    assert result.errors(weaving(10.0)).max() < 0.15
    assert result.counts("pose0").dropped == {"no_previous": len(poses) + 1}


def test_zero_stamps_take_the_receive_time_with_a_warning():
    result = run(odom(), [(edited(sent, stamp=0), sent.message.stamp) for sent in ODOMETRY])
    same_state(result, run(odom(), ODOMETRY))
    assert "zero stamp, so their receive time is used" in result.says("odom0").message


def test_stamps_a_little_ahead_of_the_clock_are_accepted():
    result = run(ROBOT, delayed(STREAM, lambda sent: -0.2 * (sent.topic == "/imu")))
    same_state(result, run(ROBOT, STREAM))


def test_time_offset_shifts_the_stamps():
    result = run(ROBOT | {"imu0_time_offset": -0.25}, merged(ODOMETRY, restamped(IMU, SECOND // 4)))
    same_state(result, run(ROBOT, STREAM))


@pytest.mark.parametrize("shift", [YEARS, -YEARS, 30 * SECOND])
def test_one_stamp_far_away_is_dropped_without_moving_the_time(shift):
    wild = (*restamped([STREAM[300]], shift), STREAM[300].message.stamp)
    result, clean = run(ROBOT, [*STREAM[:300], wild, *STREAM[300:]]), run(ROBOT, STREAM)
    same_state(result, clean, 0)
    assert result.stamps == clean.stamps
    assert result.counts(STREAM[300].topic[1:] + "0").dropped == {"stamp_out_of_range": 1}


@pytest.mark.parametrize("shift", [YEARS, -YEARS])
def test_a_wild_first_stamp_does_not_capture_the_clock(shift):
    result = run(ROBOT, [(*restamped(STREAM[:1], shift), at(0)), *STREAM])
    same_state(result, run(ROBOT, STREAM))
    assert result.stamps == run(ROBOT, STREAM).stamps


@pytest.mark.parametrize("shift", [YEARS, -YEARS, 60 * SECOND, -60 * SECOND])
@pytest.mark.parametrize("lag", [0, WEEKS])
def test_a_wild_first_stamp_of_the_only_sensor_is_dropped(shift, lag):
    wild = (*restamped(ODOMETRY[:1], shift), at(0) + lag)
    result = run(odom(), [wild, *((sent, sent.message.stamp + lag) for sent in ODOMETRY)])
    assert result.stamps == run(odom(), ODOMETRY).stamps
    assert sum(result.counts("odom0").dropped.values()) == 1
    assert not result.engine.events


def test_a_sensor_without_stamps_takes_the_clock_of_the_others_though_it_speaks_first():
    unstamped = [edited(sent, stamp=0) if sent.topic == "/odom" else sent for sent in STREAM]
    result = run(ROBOT, zip(unstamped, (s.message.stamp + WEEKS for s in STREAM), strict=True))
    plain = run(ROBOT, STREAM)
    same_state(result, plain)
    assert result.stamps == plain.stamps


@pytest.mark.parametrize("lag", [0, WEEKS])
def test_the_clock_of_most_sensors_is_followed_whoever_speaks_first(lag):
    stream = merged(STREAM, SENSING.poses())
    astray = [
        (restamped([s], -YEARS)[0] if s.topic == "/odom" else s, s.message.stamp + lag)
        for s in stream
    ]
    result = run(ROBOT | pose() | UNTRACKED, astray)
    assert result.stamps == run(imu() | pose(), stream).stamps
    assert result.counts("odom0").dropped == {"stamp_out_of_range": len(ODOMETRY)}
    assert "behind the clock of" in result.says("odom0").message


def test_the_first_messages_on_a_foreign_clock_wait_a_second_at_most():
    result = Run(ROBOT).send((sent, sent.message.stamp + WEEKS) for sent in ODOMETRY[:4])
    assert result.counts("odom0").queued == 4
    result.engine.tick(at(1) + WEEKS)
    assert result.counts("odom0").fused == 4
    assert result.stamps[0] == at(0)


def test_a_frozen_stamp_is_reported():
    result = run(odom(), [(edited(sent, stamp=at(0)), sent.message.stamp) for sent in ODOMETRY])
    assert "200 of 201 messages had the stamp of the one before" in result.says("odom0").message


@pytest.mark.parametrize(
    ("end", "text"), [(7, "4.0 s at the longest"), (99, "7.0 s at the end"), (4, "")]
)
def test_a_report_on_a_recording_names_a_sensor_that_fell_silent(end, text):
    result = run(ROBOT, merged(ODOMETRY, outside(IMU, 3, end)))
    status = result.says("imu0")
    assert text in status.message
    assert (status.level is Level.WARN) == bool(text)


def test_the_header_clock_is_followed_however_far_from_the_receive_clock():
    result, plain = run(ROBOT, [(s, s.message.stamp + WEEKS) for s in STREAM]), run(ROBOT, STREAM)
    np.testing.assert_array_equal(result.table, plain.table)
    assert result.stamps == plain.stamps
    assert "behind the node's clock" in result.says("filter", at(10) + WEEKS).message


@pytest.mark.parametrize("shift", [WEEKS, -WEEKS])
def test_sensors_whose_clocks_disagree_are_dropped_and_named_when_asked(shift):
    astray = [
        (s if s.topic == "/odom" else restamped([s], shift)[0], s.message.stamp) for s in STREAM
    ]
    result = run(ROBOT | UNTRACKED, astray)
    assert result.counts("odom0").fused == len(ODOMETRY)
    assert result.counts("imu0").dropped == {"stamp_out_of_range": len(IMU)}
    way = "ahead of" if shift > 0 else "behind"
    assert f"1,814,400.0 s {way} the clock of odom0" in result.says("imu0").message


@pytest.mark.parametrize("receive_clock_loops", [True, False])
def test_a_looped_bag_gives_one_clean_reset_datum_included(receive_clock_loops):
    parameters = ROBOT | {"gnss0": "/fix"}
    again = merged(STREAM, SENSING.gnss([-33.9, 151.2, 10.0]))
    second = [(s, s.message.stamp + (0 if receive_clock_loops else 11 * SECOND)) for s in again]
    result, fresh = run(parameters, merged(STREAM, FIXES) + second), run(parameters, again)
    same_state(result, fresh, 0)
    assert result.engine.events == {"clock_jumps_back": 1}
    assert result.stamps[-len(fresh.stamps) :] == fresh.stamps
    assert result.engine.belief().memory.datum[0] == pytest.approx(-33.9)


def test_the_estimate_is_kept_across_a_jump_when_asked():
    straight = Sensing(drive(lambda _: (1, 0, 0, 0, 0, 0), 5), None).odometry()
    assert run(odom() | {"reset_on_time_jump": False}, straight * 2)["x"][-1] == pytest.approx(10)


def test_a_clock_that_is_set_years_forward_keeps_the_estimate():
    result = run(ROBOT, STREAM[:350] + restamped(STREAM[350:], YEARS))
    np.testing.assert_allclose(result.final[0], run(ROBOT, STREAM).final[0], atol=0.05)
    assert len(result.stamps) < 310
    assert "jumped forward" in result.says("filter").message


def test_a_fast_playback_with_a_gap_gives_the_same_estimates():
    stream = outside(STREAM, 3, 8)
    result = run(ROBOT, [(sent, 5 * YEARS + count) for count, sent in enumerate(stream)])
    np.testing.assert_array_equal(result.table, run(ROBOT, stream).table)


@pytest.mark.parametrize("method", ["none", "harmonic"])
@pytest.mark.parametrize("silence", [60, 3600])
def test_coasting_is_bounded_and_the_filter_resumes_by_itself(silence, method):
    turning = Sensing(drive(lambda t: (1 + 0.2 * t, 0, 0, 0, 0, 0.5), 3), None)
    stream = merged(turning.odometry(), turning.imu())
    result = Run(ROBOT | {"frequency": 1.0, "ridge.method": method}).send(stream)
    assert result.says("odom0", at(3)).level is Level.OK
    assert result.says("odom0", at(3 + silence)).level is Level.STALE
    assert "coasts to a stop" in result.says("observability", at(3 + silence)).message
    result.send(restamped(stream, (3 + silence) * SECOND)).finish()

    quiet = slice(3, 3 + silence)
    assert np.linalg.norm(result["x y z"][quiet] - result["x y z"][3], axis=1).max() < 10
    assert abs(result["vx vyaw"][quiet][-1]).max() < 1e-6
    assert (np.diff(result["var_x"][quiet]) > 0).all()
    assert np.linalg.norm(np.diff(result["x y z"][2 + silence :], axis=0), axis=1).max() < 10
    assert result["vx"][-1] == pytest.approx(1.6, abs=0.02)
    assert health_of(result.final[1]).semidefinite


def test_a_biased_accelerometer_does_not_run_away_when_the_wheels_fall_silent():
    sensing = Sensing(drive(lambda _: (1, 0, 0, 0, 0, 0), 60), None)
    result = run(ROBOT, merged(sensing.odometry()[:40], sensing.imu(accel_bias=0.05)))
    assert result["vx"][(30 * 10)] == pytest.approx(1.4, abs=0.05)  # inertia, for a while
    assert abs(result["vx vy vz"][-1]).max() < 0.15


@pytest.mark.parametrize("frequency", [0.7, 30, 333])
def test_output_stamps_are_a_regular_grid_at_any_rates(frequency):
    result = run(ROBOT | {"frequency": frequency}, merged(SENSING.odometry(rate=2), IMU))
    assert_regular(result.stamps, frequency)
    assert result.stamps[-2] < at(10) <= result.stamps[-1]


def test_estimates_are_causal():
    whole, half = run(ROBOT, STREAM), Run(ROBOT).send(STREAM[:350])
    np.testing.assert_array_equal(whole.table[: len(half.stamps)], half.table)


@pytest.mark.parametrize(("predicts", "latest"), [(True, 5.3), (False, 5.1)])
def test_the_output_goes_on_through_a_silence(predicts, latest):
    parameters = ROBOT | {"predict_to_current_time": predicts, "sensor_timeout": 0.2}
    result = Run(parameters).send(outside(STREAM, 5, 99))
    result.engine.tick(at(5.31))
    assert result.stamps[-1] == at(latest)
    assert_regular(result.send(outside(STREAM, 0, 5)).stamps)


def test_an_overrun_skips_to_the_present_and_is_reported():
    result = Run(ROBOT, backlog=SECOND // 10).send(outside(STREAM, 3, 8))
    assert (np.diff(result.stamps) > 0).all()
    skipped = result.engine.events["skipped_estimates"]
    assert skipped + len(result.stamps) == pytest.approx(300, abs=1)
    assert f"overrun: {skipped} estimates" in result.says("filter").message


def test_reset_and_disable():
    straight = Sensing(drive(lambda _: (1, 0, 0, 0, 0, 0), 8), None).odometry()
    result = Run(odom() | {"disabled_at_startup": True}).send(straight[:40])
    assert not result.estimates
    for action, part, x in (
        (lambda: result.engine.set_enabled(True), straight[40:81], 2),
        (lambda: result.engine.set_enabled(False), straight[81:100], 2),
        (lambda: result.engine.set_enabled(True), straight[100:121], 3),
        (result.engine.reset, straight[121:142], 1),
    ):
        action()
        assert result.send(part).final[0][0] == pytest.approx(x)
    assert (np.diff(result.stamps) > 0).all()


def test_a_flood_within_the_history_is_bounded(monkeypatch):
    monkeypatch.setattr(engine, "MAX_HISTORY_BYTES", 1 << 19)
    result = Run(odom(EVERY_VELOCITY) | {"frequency": 0.01})
    result.send(edited(ODOMETRY[0], {43: count * 1e-6}) for count in range(3000))
    assert len(result.engine.timeline._entries) < 400
    assert result.counts("odom0").fused == 3000


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.floats(0, 0.3), st.booleans())
def test_any_mix_of_faults_leaves_the_filter_sound(seed, rate, two_d_mode):
    rng = np.random.default_rng(seed)
    wild = [math.nan, math.inf, -1.0, 0.0, 1e3, -1e4, 1e8, 1e300, 1e-300]
    arrivals = []
    for sent in (sent for sent in EVERY_MESSAGE if seconds_of(sent) < 6):
        received = sent.message.stamp + round(rng.exponential(rate) * SECOND)
        size = len(sent.message.values) // 8
        changes = {index: rng.choice(wild) for index in np.flatnonzero(rng.random(size) < rate / 4)}
        stamp = (
            rng.choice([0, at(1e8), at(-1e8)]) if rng.random() < rate / 10 else sent.message.stamp
        )
        copies = rng.choice(3, p=[rate, 1 - 2 * rate, rate])
        arrivals += [(edited(sent, changes, int(stamp)), received)] * copies
    result = Run(EVERYTHING | {"two_d_mode": two_d_mode})
    result.send(sorted(arrivals, key=lambda arrival: arrival[1]))

    for origin in result.engine.sources:
        counts = result.counts(origin.name)
        assert counts.received == sum(sent.topic == origin.topic for sent, _ in arrivals)
        assert counts.received == counts.fused + sum(counts.dropped.values()) + counts.queued
    assert result.health.report()
    assert np.isfinite(result.finish().table).all()
    assert (np.diff(result.stamps) > 0).all()
    for P in result.engine.estimator.states(result.estimates).P:
        assert health_of(P).semidefinite
