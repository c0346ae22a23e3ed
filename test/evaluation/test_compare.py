"""`ridgekf compare`: its table agrees with `replay`, and its verdict with the facts."""

import csv
import json

import pytest

from engine_runs import imu, odom
from replays import Replay
from report_pages import Report, linear_case
from ridgekf_node.bags.feed import Feed
from ridgekf_node.cli.main import main
from ridgekf_node.evaluation.report.variants import Variant
from ridgekf_node.evaluation.report.verdict import verdict_of
from ridgekf_node.library.ridge import RidgeMethod
from ridgekf_node.parameters import build_config, dump_parameters
from small_bags import sensing, write_bag

FORWARD_ONLY = odom("vx") | imu(mount=[0] * 6)


def status_of(bag, parameters, out, *options):
    config = out.with_suffix(".yaml")
    config.write_text(dump_parameters(parameters))
    return main(
        [str(word) for word in ("compare", bag, "--config", config, "--out", out, *options)]
    )


def compare(bag, parameters, out, *options):
    assert status_of(bag, parameters, out, *options) == 0
    return json.loads((out / "summary.json").read_text())


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    source = sensing(10.0)
    streams = source.odometry(), source.imu(), source.poses("/truth", 20.0, noise=1e-4)
    return write_bag(tmp_path_factory.mktemp("robot") / "bag", *streams)


def test_every_row_is_what_replay_gives_from_one_decoding(bag, tmp_path, monkeypatch, capsys):
    readings, events = [], Feed.events
    monkeypatch.setattr(Feed, "events", lambda feed: readings.append(feed) or events(feed))
    options = "--truth", "/truth", "--align", "--drop", "odom0:4:6"
    summary = compare(bag, FORWARD_ONLY, tmp_path / "all", *options, "--thresholds", "50,1", "50")
    assert len(readings) == 1
    assert summary["format_version"] == 1
    runs = {(run["method"], run["condition_threshold"]): run for run in summary["runs"]}
    methods = [method.value for method in RidgeMethod][1:]
    assert [*runs] == [("none", None), *((m, t) for t in (1, 50) for m in methods)]
    printed = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in printed[1:18]] == [method for method, _ in runs]

    with (tmp_path / "all/comparison.csv").open(newline="") as file:
        errors = [float(row["ate_rmse"]) for row in csv.DictReader(file)]
    assert errors == [run["ate_rmse"] for run in runs.values()]
    for method, threshold in ("none", None), ("median", 1), ("fixed", 50):
        settings = {"ridge.method": method, "ridge.condition_threshold": threshold or 500}
        alone = Replay(bag, FORWARD_ONLY | settings, tmp_path / method, *options).summary
        assert alone["metrics"].items() <= runs[method, threshold].items()
        assert alone["ridge"]["activations"] == runs[method, threshold]["activations"]
    report = Report(tmp_path / "all")
    assert report.headings == ["All runs", "Side by side", "Threshold 1", "Threshold 50"]
    assert [trace["name"] for trace in report.figures[3]["data"]] == ["truth", "off", *methods]


def test_without_truth_it_names_no_winner_and_repeats_exactly(bag, tmp_path):
    summary = compare(bag, FORWARD_ONLY, tmp_path / "out", "--thresholds", "1")
    assert summary["verdict"][0]["text"].startswith("Without truth, this bag cannot show")
    assert "ate_rmse" not in summary["runs"][0]
    assert summary["runs"][0]["farthest_from_off"] == 0 < summary["runs"][1]["farthest_from_off"]
    first = files(tmp_path / "out")
    assert set(first) == {"comparison.csv", "report.html", "summary.json"}
    assert status_of(bag, FORWARD_ONLY, tmp_path / "out") == 2
    assert files(tmp_path / "out") == first
    compare(bag, FORWARD_ONLY, tmp_path / "out", "--thresholds", "1", "--force")
    assert files(tmp_path / "out") == first


def test_an_idle_ridge_is_called_idle(bag, tmp_path):
    summary = compare(bag, FORWARD_ONLY | odom(), tmp_path / "out", "--truth", "/truth")
    assert summary["verdict"][0]["text"].startswith("The ridge never acted")
    assert len({run["ate_rmse"] for run in summary["runs"]}) == 1


def test_harm_is_called_harm(tmp_path):
    case = linear_case(tmp_path, level=2.0, steps=100)
    options = "--thresholds", "1", "--set", "process_noise_covariance=[0.001, 0.001]"
    scored = compare(*case, tmp_path / "scored", *options, "--truth", tmp_path / "truth.csv")
    off, *ridged = (run["ate_rmse"] for run in scored["runs"])
    assert min(ridged) > off
    assert scored["verdict"][0]["text"].startswith("The ridge does harm")
    blind = compare(*case, tmp_path / "blind", *options)
    assert blind["verdict"][-1]["text"].startswith("The measurements are predicted worse")


@pytest.mark.parametrize(
    ("parts", "nees", "expected"),
    [
        ([0.5] * 8, 3, ["The ridge helps: method harmonic"]),
        ([0.5] * 8, 48, ["The ridge helps: ", "With it, the estimate claims to be 4 times"]),
        ([0.1] * 3 + [1.1] * 5, 3, ["The ridge helps in places only"]),
        ([0.99] * 8, 3, ["The ridge brings no gain"]),
        ([1.5] * 8, 3, ["The ridge does harm"]),
    ],
)
def test_the_verdict_claims_no_more_than_the_figures_show(parts, nees, expected):
    def variant(method, errors, nees):
        error = (sum(part**2 for part in errors) / 8) ** 0.5
        figures = {"ate_rmse": error, "nees": nees, "nees_axes": 3, "activations": 1}
        return Variant(RidgeMethod(method), 500.0, figures, errors, {})

    variants = [
        variant("none", [1.0] * 8, 3),
        *(variant(m, parts, nees) for m in ("harmonic", "max")),
    ]
    verdict = verdict_of(variants, build_config(FORWARD_ONLY))
    assert len(verdict) == len(expected)
    assert all(map(str.startswith, (finding.text for finding in verdict), expected))


@pytest.mark.parametrize(("run", "answer"), [("los_a1", "helps:"), ("los_b3", "brings no gain")])
def test_the_answer_for_a_uwb_tag(data, tmp_path, run, answer):
    words = data / "uwb" / run, "--config", data / f"uwb/{run}.yaml", "--truth", "/truth"
    assert main(["compare", *map(str, words), "--out", str(tmp_path)]) == 0
    assert Report(tmp_path).findings[0].startswith(f"The ridge {answer}")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--thresholds", "0.5"], "--thresholds: ridge.condition_threshold"),
        (["--thresholds", "nan"], "--thresholds: ridge.condition_threshold"),
        (["--thresholds", "many"], "'many' is not a number"),
        (["--truth", "/absent"], "/absent"),
        (["--drop", "gnss0:1:2"], "gnss0 is none of the sensors"),
        (["--set", "odom0=/a", "--set", "imu0=/b"], "/a"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(bag, tmp_path, capsys, options, cause):
    assert status_of(bag, FORWARD_ONLY, tmp_path / "out", *options) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
