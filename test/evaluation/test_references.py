"""The estimate beside raw fixes, dead reckoning, a recorded filter and other parameter files."""

import csv
import json

import numpy as np
import pytest

from engine_runs import DATUM, imu, odom, sensor, weaving
from replays import Replay
from report_pages import HOSTILE, Report
from ridgekf_node.cli.main import main
from ridgekf_node.evaluation.replay.geojson import MOST_POINTS, Feature, write_geojson
from ridgekf_node.geometry.geodesy import to_local
from ridgekf_node.parameters import dump_parameters
from ridgekf_node.simulation.sensing import Sensing
from small_bags import write_bag

MOTION = weaving(30.0)
RELATIVE = odom() | imu(mount=[0] * 6) | {"frequency": 10.0, "world_frame": "map"}
ROBOT = RELATIVE | sensor("gnss0", "/fix") | {"gnss_datum": DATUM}


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    source, exact = Sensing(MOTION), Sensing(MOTION, seed=None)
    return write_bag(
        tmp_path_factory.mktemp("references") / "bag",
        source.odometry(rate=10.0, scale=1.1),
        source.imu(rate=20.0),
        source.gnss(DATUM, noise=0.5),
        source.odometry("/odometry/filtered", 10.0, pose_noise=0.6, frames=("map", "base_link")),
        exact.poses("/truth", 20.0, frame="map"),
        source.poses(HOSTILE, 20.0, frame="map"),
    )


def compare(bag, folder, files, *options):
    words = ["compare", bag, "--out", folder / "out", *options]
    for name, parameters in files.items():
        (folder / name).write_text(dump_parameters(parameters))
        words += ["--config", folder / name]
    assert main([*map(str, words)]) == 0
    return json.loads((folder / "out/summary.json").read_text())


def test_each_reference_has_the_error_that_was_simulated(bag, tmp_path):
    result = Replay(bag, ROBOT, tmp_path / "out", "--truth", "/truth")
    found = result.summary["references"]
    assert found["gnss0"]["ate_rmse_2d"] == pytest.approx(0.5 * 2**0.5, rel=0.1)
    assert found["gnss0"]["coverage_95"] == pytest.approx(0.95, abs=0.04)
    assert found["/odometry/filtered"]["ate_rmse_2d"] == pytest.approx(0.6 * 2**0.5, rel=0.1)
    a_tenth_of_the_way = 0.1 * np.sqrt((MOTION.poses[:, :2] ** 2).sum(axis=1).mean())
    assert found["dead reckoning"]["ate_rmse_2d"] == pytest.approx(a_tenth_of_the_way, rel=0.15)
    report = Report(result.out)
    assert {"raw fixes", "dead reckoning", "recorded filter"} < {
        label.partition(" (")[0] for label in report.headlines
    }
    assert {"gnss0 (raw fixes)", "/odometry/filtered (recorded filter)"} < set(
        report.lines("From above")
    )


def test_a_vehicle_gets_no_advice_that_would_end_its_adapting(bag, tmp_path, capsys):
    parameters = {"vehicle": "wheeled", "odom0": "/odom", "imu0": "/imu", "gnss0": "/fix"}
    result = Replay(bag, parameters, tmp_path / "out", "--report")
    assert "process_noise_covariance" not in Report(result.out).text
    assert result.summary["calibrations"]["gnss0_slow_error_x"]["is_passing"]
    printed = capsys.readouterr().out
    assert "odom0_scale" in printed
    assert "gnss0_slow_error_x" not in printed


def test_anchors_are_on_the_map(tmp_path):
    anchors = [(0, 9, 2), (9, 0, 3), (-9, 0, 1), (0, -9, 4)]
    source, parameters = Sensing(weaving(3.0)), {"motion_model": "point"}
    for at, anchor in enumerate(anchors):
        parameters |= sensor(f"range{at}", f"/r{at}", anchor=anchor)
    bag = write_bag(tmp_path / "bag", *(source.ranges(a, f"/r{i}") for i, a in enumerate(anchors)))
    report = Report(Replay(bag, parameters, tmp_path / "out", "--report").out)
    np.testing.assert_allclose(report.lines("From above")["anchors"].T, np.array(anchors)[:, :2])


def test_a_gnss_run_gives_geojson_in_which_names_stay_text(bag, tmp_path):
    plain = Replay(bag, ROBOT, tmp_path / "plain", "--report")
    estimate, *_ = json.loads(plain.files()["track.geojson"])["features"]
    points = [
        to_local(DATUM, lat, lon, DATUM[2]) for lon, lat in estimate["geometry"]["coordinates"]
    ]
    np.testing.assert_allclose(np.array(points)[:, 0], plain.table()["x"], atol=2e-3)

    text = Replay(bag, ROBOT, tmp_path / "scored", "--truth", HOSTILE).files()["track.geojson"]
    kinds = {
        one["properties"]["name"]: one["geometry"]["type"] for one in json.loads(text)["features"]
    }
    assert (kinds[HOSTILE], kinds["gnss0"]) == ("LineString", "MultiPoint")
    assert b"<" not in text
    assert "track.geojson" not in Replay(bag, RELATIVE, tmp_path / "indoors", "--report").files()


def test_a_long_track_is_thinned_evenly_and_cut_at_the_date_line(tmp_path):
    positions = np.outer(np.linspace(-500, 500, 70_001), [1, 0, 0])
    write_geojson(tmp_path / "track", (0, 180, 0), [Feature("", "", positions)])
    (feature,) = json.loads((tmp_path / "track").read_text())["features"]
    assert [*map(len, feature["geometry"]["coordinates"])] == [MOST_POINTS / 2] * 2


def test_files_are_ranked_beside_the_recorded_filter(bag, tmp_path):
    files = {"=wheels.yaml": RELATIVE, "gps.yaml": ROBOT}
    summary = compare(bag, tmp_path, files, "--truth", "/truth")
    against, among = (found["text"] for found in summary["verdict"])
    assert against.startswith("gps.yaml is more accurate than the recorded /odometry/filtered")
    assert among.startswith("gps.yaml is the most accurate file")
    alone = Replay(bag, ROBOT, tmp_path / "alone", "--truth", "/truth").summary["metrics"]
    assert alone.items() <= summary["runs"][1].items()
    with (tmp_path / "out/comparison.csv").open(newline="") as file:
        assert [row["name"] for row in csv.DictReader(file)] == ["'=wheels.yaml", "gps.yaml"]
    assert {*files, "truth"} < set(Report(tmp_path / "out").lines("From above"))


def test_a_better_recorded_filter_is_called_better(bag, tmp_path):
    options = "--truth", "/truth", "--recorded", HOSTILE
    summary = compare(bag, tmp_path, {"gps.yaml": ROBOT}, *options)
    assert summary["verdict"][-1]["text"].startswith("gps.yaml is less accurate than the recorded")
    assert not {"img", "b"} & set(Report(tmp_path / "out").tags)


def test_the_truth_is_no_rival(bag, tmp_path):
    summary = Replay(bag, ROBOT, tmp_path / "out", "--truth", "/odometry/filtered").summary
    assert {*summary["references"]} == {"gnss0", "odom0", "dead reckoning"}


def test_without_truth_no_file_wins(bag, tmp_path):
    summary = compare(bag, tmp_path, {"wheels.yaml": RELATIVE, "gps.yaml": ROBOT})
    (verdict,) = summary["verdict"]
    assert verdict["text"].startswith("Without ground truth")
    assert "/odometry/filtered (recorded filter)" in Report(tmp_path / "out").lines("From above")
