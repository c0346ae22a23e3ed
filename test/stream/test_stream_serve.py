"""`ridgekf serve` as a process of its own."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.stream import Log, push, serving
from ridgekf_node.cli.main import main
from ridgekf_node.fusion.outputs import BodyOutputs
from ridgekf_node.messages import ODOMETRY, from_json, unpack
from stream_client import Session

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


@pytest.fixture(scope="module")
def husky(data):
    return Log(data / "husky/husky.bag", data / "husky/husky.yaml")


@pytest.mark.parametrize("encoding", ["json", "cdr"])
def test_a_log_at_full_speed_gives_every_estimate_of_replay(data, husky, encoding):
    with serving(data / "husky/husky.yaml") as endpoints:
        served, _ = push(endpoints, husky.frames(encoding), husky.estimates[-1].stamp)
    for fields in served:
        del fields["timestamp"]
    served = [from_json(ODOMETRY, fields) for fields in served]
    replayed = list(map(BodyOutputs(husky.engine).odometry, husky.estimates))
    assert [message[:3] for message in served] == [message[:3] for message in replayed]
    np.testing.assert_allclose(
        [unpack(m.values) for m in served], [unpack(m.values) for m in replayed], rtol=0, atol=1e-9
    )


def test_the_example_client_drives_its_quarter_circle():
    with serving(EXAMPLES / "zmq_client.yaml") as endpoints:
        command = [sys.executable, EXAMPLES / "zmq_client.py", *endpoints.values()]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed.splitlines() == [
        "{'ok': True, 'values': {'ridge.method': 'snr'}}",
        "x = 1.0 m, y = 1.0 m",
    ]


def serve(*settings):
    settings = ("zmq.output=off", "zmq.control=off", *settings)
    config = str(EXAMPLES / "zmq_client.yaml")
    return main(["serve", "--config", config, *(f"--set={setting}" for setting in settings)])


def test_a_port_in_use_is_named(capsys):
    with Session() as session:
        taken = session.bridge.endpoints["zmq.input"]
        assert serve(f"zmq.input={taken}") == 2
    assert f"zmq.input: {taken} is already in use" in capsys.readouterr().err


def test_serve_needs_an_input(capsys):
    assert serve("zmq.input=off") == 2
    assert "zmq.input: missing" in capsys.readouterr().err


def test_new_keys_are_private_and_never_overwrite(tmp_path, capsys):
    command = ["serve", "--make-keys", str(tmp_path / "robot")]
    assert main(command) == 0
    secret = tmp_path / "robot.key_secret"
    before = secret.read_text()
    assert secret.stat().st_mode & 0o077 == 0
    assert "secret" not in (tmp_path / "robot.key").read_text()
    assert main(command) == 2
    assert secret.read_text() == before
    assert "exists already" in capsys.readouterr().err
