"""The truth in a bag, and the metrics against evo's."""

from dataclasses import replace

import numpy as np
import pytest
from evo.core import metrics
from evo.core.trajectory import PosePath3D
from scipy.stats import chi2

from engine_runs import DATUM, Run, imu, odom, outside, weaving
from replays import Replay
from ridgekf_node.bags.writer import BagWriter
from ridgekf_node.errors import InputError
from ridgekf_node.evaluation.replay.metrics import metrics_of, pose_errors_of
from ridgekf_node.evaluation.replay.run import Recording
from ridgekf_node.geometry import rotations
from ridgekf_node.messages import TF, Transform, encode_transforms, unpack
from ridgekf_node.simulation.sensing import Sensing
from small_bags import encoder_of, write_bag

MOTION = weaving(10.0, (3, -2, 1, 0.1, -0.2, 0.5))
EXACT, NOISY = Sensing(MOTION, seed=None), Sensing(MOTION)
TRUTH = EXACT.poses("/truth", rate=20)
SENSORS = NOISY.odometry(scale=1.05), NOISY.imu()
ROBOT = odom() | imu() | {"initial_state": [3, -2, 1] + [0] * 12, "gnss_datum": DATUM}
CONFIG = Run(ROBOT).engine.config


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    path = tmp_path_factory.mktemp("truth") / "bag"
    with BagWriter(path) as writer:
        others = EXACT.odometry("/exact"), EXACT.gnss(DATUM, rate=20)
        for stream in TRUTH, *SENSORS, *others:
            for topic, kind, message in stream:
                writer.write(topic, kind, message.stamp, encoder_of(kind)(message))
        lift = rotations.pose_from_euler((0, 0, 2, 0, 0, 1))
        writer.write("/tf_static", TF, 0, encode_transforms([Transform(0, "room", "rig", lift)]))
        for _, _, (stamp, _, _, values) in TRUTH:
            pose = rotations.compose(rotations.invert(lift), unpack(values)[:7])
            writer.write(
                "/tf", TF, stamp, encode_transforms([Transform(stamp, "rig", "body", pose)])
            )
    return path


def scored(bag, truth, align=False):
    recording = Recording.load(bag, CONFIG, str(truth))
    return recording.run(CONFIG).against(recording.truth, align)


def as_path(positions, quaternions):
    return PosePath3D(positions, np.roll(quaternions, 1, axis=1))


@pytest.mark.parametrize("align", [False, True])
def test_ate_and_rpe_agree_with_evo(bag, align):
    pairs, found = scored(bag, "/truth"), metrics_of(scored(bag, "/truth", align))
    estimate, reference = (
        as_path(pairs.estimated, pairs.attitudes[0]),
        as_path(pairs.true, pairs.attitudes[1]),
    )
    if align:
        estimate.align(reference)
    part = metrics.PoseRelation.translation_part
    for name, metric in (
        ("ate_rmse", metrics.APE(part)),
        ("rpe_rmse", metrics.RPE(part)),
        ("rpe_rmse_1s", metrics.RPE(part, delta=30, all_pairs=True)),
    ):
        metric.process_data((reference, estimate))
        assert found[name] == pytest.approx(
            metric.get_statistic(metrics.StatisticsType.rmse), rel=1e-9
        )
    assert found["ate_rmse"] > 0.05


@pytest.mark.parametrize("align", [False, True])
def test_the_whole_table_of_pose_errors_agrees_with_evo(bag, align):
    pairs, found = scored(bag, "/truth"), pose_errors_of(scored(bag, "/truth", align))
    estimate = as_path(pairs.estimated, pairs.attitudes[0])
    reference = as_path(pairs.true, pairs.attitudes[1])
    if align:
        estimate.align(reference)
    for name, unit, part in (
        ("translation", "", metrics.PoseRelation.translation_part),
        ("rotation", "_deg", metrics.PoseRelation.rotation_angle_deg),
    ):
        for row, metric in (
            (f"ape_{name}{unit}", metrics.APE(part)),
            (f"rpe_{name}{unit}", metrics.RPE(part)),
            (f"rpe_{name}_1s{unit}", metrics.RPE(part, delta=30, all_pairs=True)),
        ):
            metric.process_data((reference, estimate))
            expected = {key: metric.get_all_statistics()[key] for key in found[row]}
            assert found[row] == pytest.approx(expected, rel=0, abs=1e-9)
    assert found["ape_rotation_deg"]["rmse"] > 0.05


def test_the_truth_is_interpolated_and_the_nees_uses_the_full_covariance(bag):
    pairs = scored(bag, "/truth")
    np.testing.assert_allclose(pairs.true, MOTION.position_at(pairs.stamps), atol=1e-3)
    each = [e @ np.linalg.solve(P, e) for e, P in zip(pairs.errors, pairs.covariances, strict=True)]
    assert metrics_of(pairs)["nees"] == pytest.approx(np.mean(each))
    assert metrics_of(pairs)["coverage_3_sigma"] == 1
    tight = replace(pairs, covariances=pairs.covariances * np.median(each) / chi2.ppf(0.95, 3))
    assert metrics_of(tight)["coverage_95"] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("truth", ["/exact", "/fix", "room:body"])
def test_each_kind_of_truth_gives_the_same_error(bag, truth):
    np.testing.assert_allclose(scored(bag, truth).errors, scored(bag, "/truth").errors, atol=1e-6)


def test_frames_that_nothing_joins_are_named(bag):
    with pytest.raises(
        InputError, match="joins map to body; the bag's frames are: body, rig, room"
    ):
        scored(bag, "map:body")


def test_a_gap_in_the_truth_is_not_scored(tmp_path):
    bag = write_bag(tmp_path / "bag", *SENSORS, outside(TRUTH, 3.01, 7))
    assert metrics_of(scored(bag, "/truth"))["pairs"] == 301 - 119


def test_a_track_scores_zero_against_its_own_files(bag, tmp_path):
    first = Replay(bag, ROBOT | {"two_d_mode": True}, tmp_path / "first")
    for name in "trajectory.tum", "estimates.csv":
        options = "--truth", first.out / name, "--force"
        found = Replay(bag, tmp_path / "first.yaml", tmp_path / "second", *options).summary[
            "metrics"
        ]
        assert (found["ate_rmse"], found["nees"], found["nees_axes"]) == (0, 0, 2)


def test_truth_on_another_clock_is_refused(bag, tmp_path):
    (tmp_path / "truth.tum").write_text("0 0 0 0 0 0 0 1\n1 0 0 0 0 0 0 1\n")
    with pytest.raises(InputError, match=r"covers 0.000 to 1.000 s, .* header clock"):
        scored(bag, tmp_path / "truth.tum")


def test_innovations_tell_a_sensor_that_understates_its_noise(bag, tmp_path):
    quiet = ROBOT | {"process_noise_covariance": np.repeat([0, 0, 1e-6, 1e-4, 1e-3], 3)}
    found = [
        Replay(bag, quiet | {"odom0_covariance": variance}, tmp_path / name, "--report")
        for name, variance in (("true", 4e-4), ("boastful", 4e-5))
    ]
    true, boastful = (r.summary["sensors"]["odom0"]["innovations"]["velocity"] for r in found)
    assert 0.8 < true["nis_per_axis"] < 1.3
    assert boastful["nis_per_axis"] > 6
    assert abs(true["autocorrelation"]) < 0.4
