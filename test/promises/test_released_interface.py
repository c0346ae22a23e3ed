"""Every flag, Python name, parameter and result key of version 0.1.0 keeps working."""

import inspect
import json
import re
from functools import reduce
from pathlib import Path

import numpy as np
import pytest

import ridgekf_node
from replays import Replay
from ridgekf_node.cli.main import main
from ridgekf_node.parameters import build_config
from ridgekf_node.parameters.names import find_spec
from ridgekf_node.parameters.selection import dotted

PARAMETERS = json.loads(Path(__file__).with_name("parameters_0.1.0.json").read_text())


@pytest.fixture(scope="module")
def surface(released):
    return json.loads((released / "surface.json").read_text())


def test_the_flags_are_still_offered(surface, capsys):
    helps = {}
    for command, flag in map(str.split, surface["flags"]):
        if command not in helps:
            assert main([command, "--help"]) == 0
            helps[command] = re.findall(r"--[\w-]+", capsys.readouterr().out)
        assert flag in helps[command], f"{command} {flag}"


def test_the_python_names_and_their_arguments_are_still_offered(surface):
    """An entry is `Class.method(1:name)`, where `*` in place of a position means by keyword."""
    known = {}
    for entry in surface["python"]:
        path, place, argument = re.fullmatch(r"([\w.]+?)\.?(?:\((.+):(\w+)\))?", entry).groups()
        assert path.partition(".")[0] in ridgekf_node.__all__
        offered = reduce(getattr, path.split("."), ridgekf_node)
        if argument:
            arguments = inspect.signature(offered).parameters
            assert argument in arguments, entry
            known.setdefault(offered, set()).add(argument)
            if place != "*":
                assert list(arguments).index(argument) == int(place), entry
                assert arguments[argument].kind is inspect.Parameter.POSITIONAL_OR_KEYWORD, entry
    for offered, old in known.items():
        added = [a for a in inspect.signature(offered).parameters.values() if a.name not in old]
        assert all(argument.default is not argument.empty for argument in added), offered


def test_the_parameters_keep_their_types_defaults_and_choices():
    for name, old in PARAMETERS.items():
        spec = find_spec(name)
        assert spec, name
        # 0.1.0 listed a queue size of 10, but its node declared and used 400.
        default = 400 if name.endswith("0_queue_size") else old["default"]
        assert (spec.type.value, spec.default) == (old["type"], default), name
        assert spec.runtime or not old.get("live"), name
        assert {*old.get("choices", ())} <= {*spec.choices}, name
        assert not spec.lengths or {*old["lengths"]} <= {*spec.lengths}, name


def test_the_defaults_that_follow_from_others_are_kept():
    config = build_config({"gnss0": "fix", "frequency": 20})
    assert (config.world_frame, config.base_link_frame_output) == ("odom", "base_link")
    assert (config.sensor_timeout, config.history_length) == (0.05, 2.0)
    np.testing.assert_array_equal(config.initial_estimate_covariance, 1e-9 * np.eye(15))
    noise = [50, 50, 60, 30, 30, 60, 25, 25, 40, 10, 10, 20, 10, 10, 15]
    np.testing.assert_allclose(config.process_noise_covariance, np.diag(noise) / 1000)


def test_a_stored_parameter_file_gives_the_same_results(surface, released, data, tmp_path):
    options = "--truth", "/truth", "--report"
    run = Replay(data / "highway/bag", released / "init_highway.yaml", tmp_path / "out", *options)
    assert not {*surface["summary"]} - {name for name, _ in dotted(run.summary)}
    assert {*surface["files"]} <= {path.name for path in run.out.iterdir()}
    assert [name for name in run.table() if name in surface["columns"]] == surface["columns"]
    assert run.summary["metrics"]["ate_rmse_2d"] < 0.56 * 1.05
