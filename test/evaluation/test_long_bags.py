"""What a long bag needs: a part of it, its truth in another bag, little memory, and a way out."""

import signal
from dataclasses import asdict

import numpy as np
import pytest

from engine_runs import SECOND, at, imu, odom, pose
from processes import wait_until
from replays import Replay
from ridgekf_node.bags.reader import open_bag
from ridgekf_node.bags.window import Window
from ridgekf_node.bags.writer import BagWriter
from ridgekf_node.cli.main import main
from ridgekf_node.evaluation.replay import innovations, playback
from ridgekf_node.evaluation.replay.playback import Playback
from ridgekf_node.evaluation.replay.run import Run
from ridgekf_node.parameters import build_config, dump_parameters
from small_bags import sensing, write_bag

ROBOT = {"frequency": 10.0, **odom("vx"), **imu(), **pose("x y")}
PART = "--start", 4, "--end", 9


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    source, mount = sensing(12.0), (0, 0, 0.2, 0, 0, 0)
    streams = source.odometry(), source.imu(frame="imu", mount=mount), source.poses()
    path = tmp_path_factory.mktemp("long") / "bag"
    truth = source.poses("/truth", noise=0.0)
    return write_bag(path, *streams, truth, static=[("base_link", "imu", mount)])


@pytest.fixture
def config(tmp_path):
    (tmp_path / "robot.yaml").write_text(dump_parameters(ROBOT))
    return tmp_path / "robot.yaml"


def run(*words):
    return main([*map(str, words)])


def test_a_window_holds_its_messages_and_the_static_transforms(bag):
    with open_bag(bag, Window(4, 9)) as part:
        times = [time for _, time, _ in part.records(["/odom"])]
        static = [time for _, time, _ in part.records(["/tf_static"])]
    assert times == list(range(at(4), at(9), SECOND // 20))
    assert static == [at(4)]


def test_each_command_reads_only_the_window(bag, config, tmp_path, capsys):
    """Its results are those of a bag that holds no more."""
    with open_bag(bag) as whole, BagWriter(tmp_path / "cut" / "bag") as writer:
        for topic, time, raw in whole.records(whole.topics):
            if at(4) <= time < at(9) or topic == "/tf_static":
                writer.write(topic, whole.topics[topic].type_name, max(time, at(4)), raw)
    out = "--config", config, "--out", tmp_path / "out", "--force", "--truth", "/truth"
    for command, *options in (
        ("replay", *out),
        ("compare", *out),
        ("evaluate", *out),
        ("tune", *out, "--trials", 2, "--jobs", 1),
        ("init",),
        ("check", "--config", config, "--bag"),
    ):
        printed = []
        for path, part in (bag, PART), (writer.path, ()):
            assert run(command, *part, *options, path) == 0
            printed.append(capsys.readouterr().out.replace(str(path), "").split())
        assert printed[0] == printed[1], command


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (("--start", 1700000000), "no message in that time; it is 12.0 s long"),
        (("--start", -1), "--start -1: expected seconds"),
        (("--start", "nan"), "--start nan"),
        (("--start", 5, "--end", 5), "--end 5: expected seconds into the bag, after --start"),
    ],
)
def test_a_window_that_holds_nothing_is_refused(bag, capsys, options, reason):
    assert run("init", bag, *options) == 2
    assert reason in capsys.readouterr().err


def test_a_window_needs_a_bag(config, capsys):
    assert run("check", "--config", config, "--end", 3) == 2
    assert "need a bag" in capsys.readouterr().err


def test_the_truth_may_be_in_another_bag(bag, tmp_path, capsys):
    source = sensing(12.0)
    one = write_bag(tmp_path / "12:00", source.poses("/mocap", noise=0.0))
    two = write_bag(tmp_path / "two", source.poses("/a", noise=1.0), source.poses("/b", noise=0.0))
    expected = Replay(bag, ROBOT, tmp_path / "out", "--truth", "/truth").summary["metrics"]
    for truth in one, next(one.glob("*.mcap")), f"{two}:/b":
        result = Replay(bag, ROBOT, tmp_path / "out", "--truth", truth, "--force")
        assert result.summary["metrics"] == pytest.approx(expected)
    assert Replay(bag, ROBOT, tmp_path / "other", "--truth", two).status == 2
    assert f"holds /a, /b; pick one, as in --truth {two}:/a" in capsys.readouterr().err
    assert (
        Replay(
            bag, ROBOT, tmp_path / "out", "--truth", tmp_path / "out/estimates", "--force"
        ).status
        == 2
    )
    assert "would replace the truth" in capsys.readouterr().err


def test_packed_innovations_are_the_plain_ones(bag, monkeypatch):
    config = build_config(ROBOT)
    with open_bag(bag) as opened:
        plain = Run(config).play(Playback(opened, config)).innovations
        monkeypatch.setattr(innovations, "ENTRIES_AT_ONCE", 50)
        packed = Run(config).play(Playback(opened, config)).innovations
    assert len(plain.series) > 2
    np.testing.assert_equal([*map(asdict, packed.series)], [*map(asdict, plain.series)])
    assert packed.outcomes("imu0") == plain.outcomes("imu0")


def test_a_bag_too_long_to_keep_is_compared_the_same(bag, config, tmp_path, monkeypatch):
    options = "--config", config, "--truth", "/truth", "--drop", "pose0:1:2", "--end", 3
    assert run("compare", bag, *options, "--out", tmp_path / "kept") == 0
    monkeypatch.setattr(playback, "MOST_KEPT_EVENTS", 0)
    assert run("compare", bag, *options, "--out", tmp_path / "read") == 0
    for name in "summary.json", "report.html":
        assert (tmp_path / "kept" / name).read_bytes() == (tmp_path / "read" / name).read_bytes()


def test_force_leaves_no_file_of_another_command(bag, config, tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    (out / "notes.txt").write_text("mine")
    for command, own in (
        ("compare", {"comparison.csv", "report.html"}),
        ("replay", {"estimates", "estimates.csv", "trajectory.tum"}),
        ("compare", {"comparison.csv", "report.html"}),
    ):
        assert run(command, bag, "--config", config, "--out", out, "--force", "--end", 2) == 0
        assert {path.name for path in out.iterdir()} == {*own, "summary.json", "notes.txt"}


def test_sigterm_leaves_nothing_behind(bag, config, tmp_path, start):
    out, thresholds = tmp_path / "out", range(2, 200)
    process = start(
        "ridgekf_node",
        "compare",
        bag,
        "--config",
        config,
        "--out",
        out,
        "--thresholds",
        *thresholds,
    )
    wait_until(lambda: any(out.glob(".unfinished-*")))
    process.terminate()
    assert process.wait(60) == 128 + signal.SIGTERM
    assert not out.exists()


def test_a_start_that_moves_the_origin_is_named_beside_a_truth(bag, tmp_path, capsys):
    (tmp_path / "robot.yaml").write_text(dump_parameters({**odom("vx"), **imu()}))
    command = "replay", bag, "--config", tmp_path / "robot.yaml", "--truth", "/truth", *PART
    for options in (), ("--align",):
        assert run(*command, "--out", tmp_path / "out", "--force", *options) == 0
        assert ("where the robot is at --start" in capsys.readouterr().err) == (not options)
