"""Runs `ridgekf init` as a user would."""

import pytest

from ridgekf_node.cli.main import main
from ridgekf_node.parameters import ros_parser_problems


@pytest.fixture
def init(tmp_path, capsys):
    def run(bag, vehicle=None):
        assert main(["init", str(bag), *(["--vehicle", vehicle] if vehicle else [])]) == 0
        path = tmp_path / "robot.yaml"
        printed = capsys.readouterr()
        path.write_text(printed.out)
        run.log = printed.err
        assert ros_parser_problems(path) == []
        return path

    return run
