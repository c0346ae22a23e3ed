"""`ridgekf replay --smooth`."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from engine_runs import DATUM, SECOND, at, imu, odom, outside, pose, weaving
from replays import Replay
from ridgekf_node.bags.writer import BagWriter
from ridgekf_node.messages import FLOAT_ARRAY, Message, pack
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
        late = table["time"] > at(10) / SECOND
        true = motion.position_at(np.round(table["time"] * SECOND).astype(int))
        errors[name] = np.hypot(table["x"] - true[:, 0], table["y"] - true[:, 1])[late].max()
    assert errors["smoothed.csv"] < 0.6 * errors["estimates.csv"]


def test_each_lap_of_a_looped_bag_is_smoothed_by_itself(tmp_path):
    lap = Sensing(weaving(5.0)).poses()
    with BagWriter(tmp_path / "bag") as writer:
        for count, (topic, kind, message) in enumerate(lap * 2):
            writer.write(topic, kind, at(count / 5), encoder_of(kind)(message))
    x = Replay(tmp_path / "bag", pose(), tmp_path / "out", "--smooth").table("smoothed.csv")["x"]
    np.testing.assert_allclose(x[:150], x[-151:-1], atol=1e-9)
