"""A truth on another clock, in other units or of another point is corrected, or never silent."""

import json

import numpy as np
import pytest

from engine_runs import odom, pose, weaving
from replays import Replay
from ridgekf_node.cli.main import main
from ridgekf_node.geometry import rotations
from ridgekf_node.simulation.sensing import Sensing
from small_bags import write_bag

MOTION = weaving(30.0)
ROBOT = odom() | pose() | {"frequency": 10.0}
SECONDS = np.array(MOTION.stamps[::10]) / 1e9
POSES = MOTION.poses[::10]
FORMS = (
    *("plain.csv", "euroc.csv", "latitude_longitude.csv", "milliseconds.csv", "rostopic.csv"),
    *("rtklib.pos", "units_in_names.csv", "units_row.csv", "x_y_yaw.csv"),
)


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    source = Sensing(MOTION)
    streams = source.odometry(rate=10.0), source.poses(noise=0.01)
    return write_bag(tmp_path_factory.mktemp("matching") / "bag", *streams)


@pytest.fixture
def replay(bag, tmp_path):
    def replay(times, poses, *options, header=""):
        truth = tmp_path / "truth.txt"
        np.savetxt(truth, np.column_stack([times, poses]), "%.6f", header=header)
        return Replay(bag, ROBOT, tmp_path / "out", "--force", "--truth", truth, *options)

    return replay


def assert_scores_well(result):
    assert result.summary["metrics"]["ate_rmse_2d"] < 0.03
    assert not [text for text in result.summary["warnings"] if text.startswith("truth")]


@pytest.mark.parametrize(
    "form",
    [*([name] for name in FORMS), *(["vicon.csv", "--truth-offset", o] for o in ("auto", "1.7e9"))],
)
def test_every_form_of_one_track(data, tmp_path, form):
    folder, (name, *options) = data / "truth", form
    words = folder / "bag", folder / "params.yaml", tmp_path, "--truth", folder / name
    assert Replay(*words, *options).summary["metrics"]["ate_rmse_2d"] < 0.001


def test_compare_and_tune_take_the_same_options(data, tmp_path):
    folder = data / "truth"
    words = [folder / "bag", "--config", folder / "params.yaml", "--truth", folder / "vicon.csv"]
    for command, *more in ("compare",), ("tune", "--trials", "2", "--jobs", "1"):
        line = [*map(str, [command, *words, "--out", tmp_path / command, *more])]
        assert main(line) == 2
        assert main([*line, "--truth-offset", "auto"]) == 0
    runs = json.loads((tmp_path / "compare/summary.json").read_text())["runs"]
    assert runs[0]["ate_rmse_2d"] < 0.001


def test_frames_are_no_clock_even_where_the_bag_starts_at_zero(replay, capsys):
    options = "--truth-units", "20Hz"
    frames = np.arange(len(POSES))
    assert replay(frames, POSES[:, :2], *options, header="Frame x y").status == 2
    assert "has no clock, as 'Frame' only counts frames" in capsys.readouterr().err
    offset = "--truth-offset", "1700000000"
    assert_scores_well(replay(frames, POSES[:, :2], *options, *offset, header="Frame x y"))


@pytest.mark.parametrize("axes", [2, 7])
def test_the_offset_is_found_in_another_frame(replay, axes):
    room = rotations.pose_from_euler((40, -7, 0, 0, 0, 2))
    poses = np.array([rotations.compose(room, one) for one in POSES])[100:, :axes]
    result = replay(SECONDS[100:] - 1_699_999_876.54, poses, "--truth-offset", "auto", "--align")
    assert result.summary["truth_offset"] == pytest.approx(1_699_999_876.54, abs=0.03, rel=0)
    assert_scores_well(result)


def test_another_frame_is_named(replay):
    warning = replay(SECONDS, POSES[:, :2] + [500, 0]).summary["warnings"][0]
    assert warning.startswith("truth: it seems to be in another frame: add --align")


def test_a_steady_motion_gives_no_offset(data, tmp_path, capsys):
    folder = data / "truth"
    options = "--truth", folder / "vicon.csv", "--truth-offset", "auto", "--align"
    assert Replay(folder / "bag", folder / "params.yaml", tmp_path, *options).status == 2
    assert "no time offset stands out" in capsys.readouterr().err


def test_another_clock_is_refused_or_named(replay, capsys):
    assert replay(SECONDS + 5, POSES).status == 2
    assert "on another clock: with --truth-offset -" in capsys.readouterr().err
    assert (
        "another clock" in replay(SECONDS + 5, POSES, "--truth-offset", "0").summary["warnings"][0]
    )
    assert "another clock" in replay(SECONDS + 0.3, POSES).summary["warnings"][0]
    assert "little in common" in replay(SECONDS + 29.8, POSES[:, :2] * 0).summary["warnings"][0]
    assert_scores_well(replay(SECONDS + 5, POSES, "--truth-offset", "-5"))


def test_a_time_of_the_week_takes_its_week_from_the_bag(replay):
    assert_scores_well(replay(SECONDS - SECONDS[0] + 252818, POSES[:, :2], header="tow x y"))


@pytest.mark.parametrize(("unit", "size"), [("mm", 1e-3), ("ft", 0.3048)])
def test_other_units_are_refused_or_named(replay, capsys, unit, size):
    assert replay(SECONDS, POSES[:, :3] / size).status == 2
    assert f"add --truth-units {unit}" in capsys.readouterr().err
    insisted = replay(SECONDS, POSES[:, :3] / size, "--truth-units", "m")
    assert "times as far as the estimate" in insisted.summary["warnings"][0]
    assert_scores_well(replay(SECONDS, POSES[:, :3] / size, "--truth-units", unit))


def test_degrees_taken_for_metres_are_named(replay):
    warning = replay(SECONDS, [47, 9] + POSES[:, :2] / 1e4).summary["warnings"][0]
    assert "times as far as the estimate" in warning


@pytest.mark.parametrize("axes", [3, 7])
def test_the_markers_mount_is_taken_off(replay, axes):
    mount = -0.6, 0.2, 0.5, 0, 0, 1.0
    marker = np.array([rotations.compose(p, rotations.pose_from_euler(mount)) for p in POSES])
    result = replay(SECONDS, marker[:, :axes], "--truth-mount", *mount)
    assert_scores_well(result)
    assert result.summary["metrics"].get("rotation_rmse_deg", 0) < 2


@pytest.mark.parametrize(
    "options",
    [
        ("--truth-offset", "soon"),
        ("--truth-offset", "nan"),
        ("--truth-mount", "1", "2"),
        ("--truth-units", "furlong"),
        ("--truth-columns", "x"),
        ("--truth-columns", "x=absent"),
        ("--truth-columns", "speed=2"),
    ],
)
def test_a_bad_option_is_named(replay, capsys, options):
    assert replay(SECONDS, POSES, *options).status == 2
    assert options[0] in capsys.readouterr().err
