"""A tuning study that version 0.1.0 stored opens whole, and goes on."""

import json
import shutil

import pytest

from ridgekf_node import __version__
from ridgekf_node.cli.main import main
from ridgekf_node.evaluation.tuning.scoring import Task, contents_of
from ridgekf_node.parameters import load_config

pytest.importorskip("optuna")


@pytest.fixture
def study(released, tmp_path):
    return shutil.copytree(released / "study", tmp_path / "study", copy_function=shutil.copyfile)


def tune(data, out, trials, run="los_b3"):
    inputs = data / "uwb" / run, "--config", data / "uwb/los_b3.yaml", "--truth", "/truth"
    return main([*map(str, ("tune", *inputs, "--out", out, "--trials", trials, "--jobs", 1))])


def test_its_tuned_file_opens_whole(released, data):
    config = load_config(released / "study/tuned.yaml")
    assert config.given == load_config(data / "uwb/los_b3.yaml").given
    assert not config.warnings


def test_its_trials_are_kept_and_scored_again(study, released, data, tmp_path, capsys):
    study.chmod(0o755)
    path = study / "study.jsonl"
    # Scores that this version cannot give: left in force, they would win.
    path.write_text(stored := path.read_text().replace('"score": 0.', '"score": -90.'))
    assert tune(data, study, 5) == 0
    assert "scoring the 4 trials of ridgekf 0.1.0 again" in capsys.readouterr().err
    assert path.read_text().startswith(stored)
    resumed = json.loads((study / "summary.json").read_text())
    assert (resumed["trials"], resumed["ridgekf_version"]) == (5, __version__)

    assert tune(data, tmp_path / "fresh", 5) == 0
    assert resumed == json.loads((tmp_path / "fresh/summary.json").read_text())

    whole = path.read_text()
    path.write_text("".join(whole.splitlines(keepends=True)[:9]))  # as if killed half way
    for name in "summary.json", "tuned.yaml":
        shutil.copyfile(released / "study" / name, study / name)
    assert tune(data, study, 5) == 0
    assert path.read_text() == whole


def test_it_still_knows_its_bag(study, data, capsys):
    assert tune(data, study, 5, run="los_a1") == 2
    assert "other sensor data" in capsys.readouterr().err


def test_a_bag_with_transforms_keeps_the_digest_that_studies_know_it_by(released, data):
    given = load_config(released / "init_highway.yaml").given
    found = contents_of(Task("highway", data / "highway/bag", given, None, False, ()))
    digest = "76ddb7317cd7bfa2b1510750cf71b8e83893133ee0cf17bf4426e135e0dd273a"
    assert found.messages_digest == digest
