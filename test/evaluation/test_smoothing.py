"""`ridgekf replay --smooth`."""

import re

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from commissioning import ranges, slalom, survey
from engine_runs import (
    DATUM,
    SECOND,
    Run,
    at,
    edited,
    imu,
    odom,
    outside,
    pose,
    seconds_of,
    weaving,
)
from replays import Replay
from ridgekf_node import kernel
from ridgekf_node.bags.writer import BagWriter
from ridgekf_node.evaluation.replay import body_smoother
from ridgekf_node.fusion.dual_engine import engine_for
from ridgekf_node.geometry.rotations import wrapped
from ridgekf_node.kernel import filter as kalman
from ridgekf_node.kernel.layout import State
from ridgekf_node.library.smoother import rts_step
from ridgekf_node.messages import FLOAT_ARRAY, Message, pack, unpack
from ridgekf_node.parameters import build_config
from ridgekf_node.simulation.commissioning import late
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.sensing import Sensing, Sent
from small_bags import encoder_of, write_bag


@pytest.mark.parametrize("period", [0.0, 0.5])
def test_it_matches_filterpy_on_a_linear_system(tmp_path, period):
    reference = KalmanFilter(dim_x=2, dim_z=1)
    reference.F, reference.H = np.array([[1, 0.5], [0, 1]]), np.array([[1.0, 0.0]])
    reference.Q, reference.R = np.diag([0.01, 0.1]), np.array([[0.3]])
    z = np.random.default_rng(0).normal(np.arange(40.0))
    stream = [
        Sent("/z", FLOAT_ARRAY, Message(at(k / 2), "", "", pack([value])))
        for k, value in enumerate(z)
    ]
    parameters = {
        "motion_model": "linear",
        "linear.transition": reference.F,
        "linear.period": period,
        "process_noise_covariance": reference.Q,
        "vector0": "/z",
        "vector0_matrix": reference.H,
        "vector0_covariance": reference.R,
        "ridge.method": "none",
    }
    parameters = {
        k: np.ravel(v).tolist() if isinstance(v, np.ndarray) else v for k, v in parameters.items()
    }
    result = Replay(write_bag(tmp_path / "bag", stream), parameters, tmp_path / "out", "--smooth")

    means, covariances = [], []
    for k, value in enumerate(z):
        if k or not period:
            reference.predict()
        reference.update(value)
        means.append(reference.x.copy())
        covariances.append(reference.P.copy())
    x, P, *_ = reference.rts_smoother(np.array(means), np.array(covariances))
    smoothed = result.table("smoothed.csv")
    np.testing.assert_allclose([smoothed["x0"], smoothed["x1"]], x.reshape(-1, 2).T, atol=1e-12)
    np.testing.assert_allclose(smoothed["var_x1"], P[:, 1, 1], rtol=1e-12)
    np.testing.assert_array_equal(smoothed["time"], result.table()["time"])


def test_it_lowers_the_uwb_error_and_leaves_the_causal_track_alone(data, tmp_path):
    bag, config = data / "uwb/los_b3", data / "uwb/los_b3.yaml"
    plain = Replay(bag, config, tmp_path / "plain")
    result = Replay(bag, config, tmp_path / "out", "--smooth", "--truth", "/truth")
    assert (
        result.summary["smoothed_metrics"]["ate_rmse"] < 0.9 * result.summary["metrics"]["ate_rmse"]
    )
    assert result.files()["trajectory.tum"] == plain.files()["trajectory.tum"]


def test_it_bridges_an_outage_of_a_rigid_body(tmp_path):
    motion = weaving(30.0, (0, 0, 0, 0, 0, 2.5))
    source, truth = Sensing(motion), Sensing(motion, None).poses("/truth", rate=20)
    streams = source.odometry(scale=1.1), source.imu(rate=20), outside(source.gnss(DATUM), 15, 27)
    parameters = odom() | imu() | {"gnss0": "/fix", "gnss_datum": DATUM, "frequency": 10}
    bag = write_bag(tmp_path / "bag", *streams, truth)
    result = Replay(bag, parameters, tmp_path / "out", "--smooth")
    errors = {}
    for name in "estimates.csv", "smoothed.csv":
        table = result.table(name)
        is_late = table["time"] > at(10) / SECOND
        true = motion.position_at(np.round(table["time"] * SECOND).astype(int))
        errors[name] = np.hypot(table["x"] - true[:, 0], table["y"] - true[:, 1])[is_late].max()
    assert errors["smoothed.csv"] < 0.6 * errors["estimates.csv"]


def test_each_lap_of_a_looped_bag_is_smoothed_by_itself(tmp_path):
    lap = Sensing(weaving(5.0)).poses()
    with BagWriter(tmp_path / "bag") as writer:
        for count, (topic, kind, message) in enumerate(lap * 2):
            writer.write(topic, kind, at(count / 5), encoder_of(kind)(message))
    x = Replay(tmp_path / "bag", pose(), tmp_path / "out", "--smooth").table("smoothed.csv")["x"]
    np.testing.assert_allclose(x[:150], x[-151:-1], atol=1e-9)


def smoothed(folder, parameters, *streams):
    """Return the replay, its smoothed table, and the smoother's warnings."""
    result = Replay(write_bag(folder / "bag", *streams), parameters, folder / "out", "--smooth")
    warnings = [line for line in result.summary["warnings"] if line.startswith("--smooth")]
    return result, result.table("smoothed.csv"), warnings


def stamps_of(table):
    return np.round(table["time"] * SECOND).astype(int)


@pytest.mark.parametrize("rate", [10, 50])
def test_a_point_is_smoothed_as_by_the_textbook_pass(rate, tmp_path, monkeypatch):
    """At the higher rate, several updates lie between two nodes."""
    monkeypatch.setattr(body_smoother, "NODES_AT_ONCE", 7)
    stream = Sensing(weaving(6.0)).poses(rate=rate)
    parameters = pose("x y z") | {"motion_model": "point", "ridge.method": "none", "frequency": 50}
    plain, packed = Run(parameters), []
    plain.engine.timeline.observers.append(lambda *noted: packed.append(noted[2].state))
    model = plain.send(stream).finish().engine.estimator.model
    states = [State.read(one) for one in packed]
    for k in reversed(range(len(states) - 1)):
        state, later = states[k], states[k + 1]
        predicted = State.read(kernel.forecast(model.record, packed[k], later.stamp))
        F = np.eye(model.n)
        F[:3, 6:9] = np.eye(3) * (later.stamp - state.stamp) / SECOND
        correction, state.P = rts_step(state.P, F, predicted.P, later.P, later.x - predicted.x)
        state.x += correction

    _, table, warnings = smoothed(tmp_path, parameters, stream)
    nodes = states if rate == 10 else states[2::3]
    rows = np.searchsorted(stamps_of(table), [state.stamp - 1000 for state in nodes])
    for name, axis in ("x", 0), ("vy", 7):
        means, variances = zip(*((s.x[axis], s.P[axis, axis]) for s in nodes), strict=True)
        np.testing.assert_allclose(table[name][rows], means, atol=1e-6)
        np.testing.assert_allclose(table[f"var_{name}"][rows], variances, rtol=1e-4)
    assert not warnings


def wheeled(motion, first_fix=0.0):
    source = Sensing(motion)
    parameters = {"vehicle": "wheeled", "odom0": "/odom", "gnss0": "/fix", "gnss_datum": DATUM}
    return parameters, source.odometry(), outside(source.gnss(DATUM), 0, first_fix)


@pytest.mark.parametrize("first_fix", [0.0, 12.0])
def test_the_heading_and_the_place_are_carried_back_to_the_start(first_fix, tmp_path):
    motion = weaving(50.0, (40.0, -30.0, 0, 0, 0, 2.5))
    result, table, warnings = smoothed(tmp_path, *wheeled(motion, first_fix))
    true = motion.position_at(stamps_of(table))
    errors = np.hypot(table["x"] - true[:, 0], table["y"] - true[:, 1])
    steps = np.diff(true[:31:30], axis=0)[0]
    course = np.arctan2(steps[1], steps[0])
    assert abs(wrapped(result.table()["yaw"][0] - course)) > 0.3 or not first_fix
    assert abs(wrapped(table["yaw"][15] - course)) < 0.1
    assert errors.max() < 1.5
    assert (errors < 3 * np.sqrt(table["var_x"] + table["var_y"])).all()
    assert table["var_yaw"].max() < 0.3**2
    np.testing.assert_allclose(table["odom0_scale"][0], table["odom0_scale"][-1], atol=2e-3)
    assert not warnings


def test_it_warns_of_a_heading_that_was_never_found(tmp_path):
    parked = drive(lambda t: np.zeros(6), 10.0)
    result, table, (warning,) = smoothed(tmp_path, *wheeled(parked))
    assert "the smoothed yaw is a guess" in warning
    assert abs(wrapped(table["yaw"][-1] - result.table()["yaw"][-1])) < 0.01
    assert table["var_yaw"].min() > 1


def test_it_warns_of_a_silence_that_it_can_only_interpolate(tmp_path):
    result, table, (warning,) = smoothed(
        tmp_path, pose(), outside(Sensing(weaving()).poses(), 5, 12)
    )
    assert "for 7 s nothing was fused" in warning
    np.testing.assert_array_equal(table["time"], result.table()["time"])


def test_it_warns_where_it_contradicts_the_filter(tmp_path):
    """The wheels are trusted far beyond their scale's error, so later poses move the whole past."""
    source = Sensing(weaving())
    parameters = odom("vx vy vz vroll vpitch vyaw") | pose("x y z")
    parameters |= {"process_noise_covariance": np.diag([1e-9] * 6 + [1.0] * 9).ravel().tolist()}
    streams = source.odometry(scale=3.0), source.poses()
    *_, (warning,) = smoothed(tmp_path, parameters, *streams)
    assert "the model does not fit the data" in warning


def test_it_keeps_the_clock_of_ranges_where_the_wheels_are_stamped_late(tmp_path):
    motion = slalom(40)
    parameters = {"vehicle": "wheeled", "odom0": "/odom", "range0": "/uwb"} | survey()
    _, table, _ = smoothed(
        tmp_path, parameters, late(Sensing(motion).odometry(), 0.3), ranges(motion)
    )
    true = motion.position_at(stamps_of(table))
    assert table["range0_lag"][0] < -0.2
    assert np.median(np.hypot(table["x"] - true[:, 0], table["y"] - true[:, 1])) < 0.1


def test_a_prior_that_narrows_from_now_on_says_nothing_of_the_past():
    config = build_config(pose("x y z") | {"motion_model": "point"})
    state = State.read(engine_for(config, print, clone_period=0.05).belief().state)
    kalman.inflate_along(state, np.ones(2), 2, 1.0)
    kalman.clone(state)
    state.x[0], before, error = 3.0, state.P.copy(), np.zeros(state.n)
    kalman.pull(state, 0, 0.5 / before[0, 0], error)
    assert error[0] == pytest.approx(-1.5)
    assert not state.clone_error.any()
    np.testing.assert_array_equal(state.clone_covariance, before)
    np.testing.assert_allclose(state.cross, state.P, atol=1e-12)  # so the gain is still one


def test_it_warns_of_a_jump(tmp_path):
    source = Sensing(weaving(30.0))
    poses = [
        edited(sent, {0: unpack(sent.message.values)[0] + 8}) if seconds_of(sent) > 15 else sent
        for sent in source.poses(frame="map")
    ]
    parameters = {"vehicle": "wheeled", "odom0": "/odom", "pose0": "/pose", "world_frame": "map"}
    *_, warnings = smoothed(tmp_path, parameters, source.odometry(), poses)
    assert any(re.search(r"track jumps, by up to [78]\.\d m", warning) for warning in warnings)
