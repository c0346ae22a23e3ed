"""`ridgekf calibrate` finds what a drive shows, and leaves the rest as it was given."""

import json

import numpy as np
import pytest

from commissioning import ANCHORS, BARE, ranges, recorded, slalom, survey
from ridgekf_node.cli.main import main
from ridgekf_node.evaluation.calibration.anchors import pinned
from ridgekf_node.evaluation.calibration.passes import Calibration
from ridgekf_node.evaluation.calibration.results import rows_of
from ridgekf_node.geometry import rotations
from ridgekf_node.parameters import build_config, dump_parameters, read_parameters
from ridgekf_node.simulation.commissioning import SAMPLE, Errors, sensed
from ridgekf_node.simulation.sensing import merged

COMMISSIONING = Errors(1.04, 1.1, (-2, 3, 6), (0.5, -0.3, 0), 0.2, 0.05)


def calibrated(parameters, stream):
    """Return the changes, and the names of what is undetermined."""
    result = Calibration(recorded(parameters, stream), build_config(parameters)).run()
    return result.changes, [row.name for row in rows_of(result.found.values()) if row.advice]


def assert_found(found, errors):
    assert found["odom0_linear_factor"] * errors.speed_scale == pytest.approx(1, abs=0.005)
    assert found["odom0_angular_factor"] * errors.turn_scale == pytest.approx(1, abs=0.01)
    assert np.degrees(found["imu0_mount"][3:]) == pytest.approx(errors.imu_degrees, abs=1)
    assert found["gnss0_mount"][:3] == pytest.approx([*errors.antenna[:2], 0], abs=0.035)
    assert found["gnss0_time_offset"] == pytest.approx(-errors.fix_lag, abs=0.025)
    assert found["odom0_time_offset"] == pytest.approx(-errors.wheel_lag, abs=0.035)


def command(bag, config, out, *more):
    return main(["calibrate", str(bag), "--config", str(config), "--out", str(out), *more])


@pytest.fixture(scope="module")
def robot(tmp_path_factory):
    folder = tmp_path_factory.mktemp("robot")
    assert main(["sample", str(folder / "bag"), "--uncalibrated"]) == 0
    (folder / "robot.yaml").write_text(dump_parameters(BARE))
    return folder / "bag", folder / "robot.yaml"


def test_the_sample_gives_a_file_a_summary_and_a_report(robot, tmp_path, capsys):
    before = robot[1].read_bytes()
    assert command(*robot, tmp_path) == 0
    found = dict(read_parameters(tmp_path / "calibrated.yaml"))
    assert_found(found, SAMPLE)
    assert found.items() >= BARE.items()
    assert robot[1].read_bytes() == before
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["undetermined"] == ["gnss0_mount_z"]
    arm = summary["found"]["gnss0_mount_x"]
    assert abs(arm["value"] - SAMPLE.antenna[0]) < 3 * arm["sigma"] < 0.1
    assert "does not show gnss0_mount_z" in (tmp_path / "report.html").read_text()
    assert "Undetermined, and left as given: gnss0_mount_z" in capsys.readouterr().out

    assert command(*robot, tmp_path) == 2
    assert command(robot[0], tmp_path / "calibrated.yaml", tmp_path, "--force") == 2
    assert "would replace" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("option", "message"),
    [("--end=2.5", "shows too little"), ("--set=vehicle=''", "needs vehicle")],
)
def test_what_cannot_be_calibrated_gets_a_message(robot, tmp_path, capsys, option, message):
    assert command(*robot, tmp_path / "out", option) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_commissioning_bag(data, tmp_path):
    folder = data / "faults/commissioning"
    assert command(folder / "bag", folder / "params.yaml", tmp_path) == 0
    assert_found(dict(read_parameters(tmp_path / "calibrated.yaml")), COMMISSIONING)


@pytest.mark.parametrize(
    "errors", [Errors(), Errors(0.93, 1.4, (8, -8, -7), (-0.7, 0.7, 0.8), -0.05, 0.3)]
)
def test_no_errors_and_the_largest(errors):
    changes, undetermined = calibrated(BARE, sensed(slalom(90), errors))
    assert_found(changes, errors)
    assert undetermined == ["gnss0_mount_z"]


def test_an_imu_that_is_stated_upside_down_is_corrected_from_there():
    errors = Errors(imu_degrees=(177, 4, 95))
    stated = {"imu0_mount": [0, 0, 0, np.pi, 0, np.pi / 2]}
    angles = calibrated(BARE | stated, sensed(slalom(40), errors))[0]["imu0_mount"][3:]
    found, true = (rotations.from_euler(*each) for each in (angles, np.radians(errors.imu_degrees)))
    assert abs(found @ true) > np.cos(np.radians(0.5))


def test_a_straight_line_leaves_the_antenna_as_given():
    given = BARE | {"gnss0_mount": [0.1, 0.2, 0.3]}
    changes, undetermined = calibrated(given, sensed(slalom(40, 0.0), SAMPLE))
    assert {"gnss0_mount_x", "gnss0_mount_y", "gnss0_mount_z"} <= set(undetermined)
    assert changes.keys().isdisjoint({"gnss0_mount", "odom0_angular_factor"})
    assert changes["odom0_linear_factor"] == pytest.approx(1 / SAMPLE.speed_scale, abs=0.01)


def test_unknown_anchors_are_found_beside_rtk_but_not_from_a_line():
    parameters = BARE | {"range0": "/uwb"}
    loops, line = (merged(sensed(m, SAMPLE), ranges(m, 2.0)) for m in (slalom(40), slalom(12, 0.0)))
    changes, _ = calibrated(parameters, loops)
    assert changes["range0_anchor_frames"] == [*ANCHORS]
    misses = np.reshape(changes["range0_anchor_positions"], (-1, 3)) - [*ANCHORS.values()]
    assert np.linalg.norm(misses, axis=1).max() < 0.6
    changes, undetermined = calibrated(parameters, line)
    assert "range0_anchor_a_x" in undetermined
    assert "range0_anchor_positions" not in changes


def test_a_misplaced_anchor_is_put_right_with_wheels_alone():
    parameters = {"vehicle": "wheeled", "odom0": "/odom", "range0": "/uwb"} | survey(b=(2, 0, 0))
    stream = merged(sensed(slalom(60), Errors()), ranges(slalom(60), 2.0))
    found = calibrated(parameters, stream)[0]["range0_anchor_positions"]
    assert found == pytest.approx(survey()["range0_anchor_positions"], abs=0.2)


def test_a_turn_of_the_whole_map_is_taken_out_and_one_large_error_stays():
    true = np.array([*ANCHORS.values()])[:, :2]
    stated = true + np.outer([0, 1, 0, 0], [3, 0])
    turned = true @ rotations.matrix(rotations.about_z(0.02))[:2, :2].T + 0.1
    assert pinned(turned, stated) == pytest.approx(true, abs=0.01)
