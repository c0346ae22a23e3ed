"""The commands in an ASCII locale."""

import os
import subprocess
import sys


def test_a_replay_prints_its_calibrations_in_an_ascii_locale(data, tmp_path):
    folder = data / "faults/gyro_in_degrees"
    ascii_only = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    arguments = ["replay", folder / "bag", "--config", folder / "params.yaml", "--out", tmp_path]
    done = subprocess.run(
        [sys.executable, "-m", "ridgekf_node", *arguments, "--set", "imu0_gyro_bias_variance=1e-4"],
        env=os.environ | ascii_only,
        capture_output=True,
        timeout=60,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert b" +/- " in done.stdout
