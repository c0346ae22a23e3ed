"""The command line's shared behaviour, shown with a small command written for the test."""

import os
import subprocess
import sys

import pytest

import ridgekf_node
from ridgekf_node.cli.main import COMMANDS, main

PROGRAM = """
import sys, types
from ridgekf_node.cli.main import main
assert "numpy" not in sys.modules
from ridgekf_node.cli.options import add_config_arguments, config_from
import os

def run(arguments):
    config = config_from(arguments)
    {action}
    return 0

command = sys.modules["ridgekf_node.cli.check"] = types.ModuleType("check")
command.add_arguments, command.run = add_config_arguments, run
sys.exit(main())
"""


@pytest.fixture
def command(tmp_path):
    path = tmp_path / "robot.yaml"
    path.write_text("gnss0: /fix\n")

    def command(action, *arguments, stdout=subprocess.PIPE):
        program = PROGRAM.format(action=action)
        return subprocess.run(
            [sys.executable, "-c", program, "check", "--config", path, *arguments],
            stdout=stdout,
            stderr=subprocess.PIPE,
            text=True,
            env={key: value for key, value in os.environ.items() if "_NUM_THREADS" not in key},
            check=False,
        )

    return command


def test_help_version_and_usage(capsys):
    assert main(["--help"]) == main(["--version"]) == 0
    output = capsys.readouterr().out
    assert all(name in output for name in (*COMMANDS, ridgekf_node.__version__))
    assert main([]) == main(["replya"]) == 2


def test_overrides_apply_and_remarks_go_to_stderr(command):
    result = command(
        "print(config.frequency, config.ridge.method.value, os.environ['OPENBLAS_NUM_THREADS'])",
        *("--set=frequency:=1e1", "--set=ridge.method=off", "--set=debug=true", "--set=gnss=1"),
    )
    assert (result.returncode, result.stdout) == (0, "10.0 none 1\n")
    note, warning = result.stderr.splitlines()
    assert note.startswith("ridgekf: note: debug: no effect")
    assert warning.startswith("ridgekf: warning: gnss: unknown")


@pytest.mark.parametrize(
    ("action", "arguments", "status", "message"),
    [
        ("pass", ["--set", "frequency"], 2, "expected NAME=VALUE"),
        ("pass", ["--set", "frequency=[1"], 2, "--set frequency: "),
        ("pass", ["--set", "frequency=-1"], 2, "error: frequency: must be"),
        ("open(arguments.config / 'out', 'w')", [], 2, "out: Not a directory"),
        ("sys.modules['optuna'] = None; import optuna", [], 2, "the tune extra"),
        ("sys.modules['rclpy'] = None; import rclpy", [], 2, "the ros extra"),
        ("raise KeyboardInterrupt", [], 130, "interrupted"),
    ],
)
def test_failures_give_one_line(command, action, arguments, status, message):
    result = command(action, *arguments)
    (line,) = result.stderr.splitlines()
    assert result.returncode == status
    assert message in line


def test_our_own_faults_are_not_blamed_on_the_user(command):
    result = command("1 / 0")
    assert result.returncode == 1
    (line,) = result.stderr.splitlines()
    assert "internal error at" in line
    assert "ZeroDivisionError" in line


def test_a_closed_pipe_is_silent(command):
    reader, writer = os.pipe()
    os.close(reader)
    result = command("print('estimate')", stdout=writer)
    os.close(writer)
    assert (result.returncode, result.stderr) == (141, "")
