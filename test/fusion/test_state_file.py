"""What a restart keeps, and what becomes of a file that cannot be used."""

import json
import re
from functools import cache

import numpy as np
import pytest

from engine_runs import DATUM, Run, imu, odom, outside, weaving
from ridgekf_node.fusion.datum_change import set_datum
from ridgekf_node.fusion.dual_engine import engine_for
from ridgekf_node.fusion.learnt import learnt_of
from ridgekf_node.fusion.state_file import StateFile
from ridgekf_node.fusion.status import Level
from ridgekf_node.geometry.geodesy import to_geodetic, to_local
from ridgekf_node.parameters import build_config
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.sensing import Sensing, merged

ROBOT = odom("vx vy", scale_variance=0.01) | imu("vyaw") | {"gnss0": "/fix", "two_d_mode": True}
VEHICLE = {"vehicle": "wheeled", "odom0": "/odom", "imu0": "/imu", "gnss0": "/fix"}
VERSION_1 = {
    "format_version": 1,
    "saved_at": 0.0,
    "sensors": {"odom0": "/odom", "imu0": "/imu", "gnss0": "/fix"},
    "datum": DATUM,
    "datum_lacks_height": False,
    "calibrations": {"odom0_scale": {"value": 0.05, "variance": 1e-6}},
}


@cache
def stream():
    sensing = Sensing(weaving(40))
    return list(
        merged(sensing.odometry(scale=1.05), sensing.imu(), sensing.gnss(DATUM, noise=0.05))
    )


def learnt_by(run):
    return learnt_of(run.engine.estimator.model, run.engine.belief())


def started(path, **changes):
    run = Run(ROBOT | {"state_file": str(path)} | changes)
    return run, StateFile(run.engine)


def test_a_restart_keeps_the_calibrations_and_the_datum(tmp_path):
    path = tmp_path / "new folder/state.json"
    first, state = started(path, process_noise_covariance=[1e-4] * 6 + [0.05] * 9)
    learnt = learnt_by(first.send(stream()))
    state.close()
    assert learnt.calibrations["odom0_scale"].value == pytest.approx(0.05, abs=0.01)

    second, state = started(path)
    assert "restored the calibrations and the datum" in state.status().message
    scale = learnt_by(second).calibrations["odom0_scale"]
    assert scale.value == learnt.calibrations["odom0_scale"].value
    assert learnt.calibrations["odom0_scale"].variance < scale.variance < 0.001
    second.send(outside(stream(), 0, 30))  # switched on elsewhere, in the same map
    assert second.final[0][:2] == pytest.approx(first.final[0][:2], abs=0.3)
    state.close()


def test_a_vehicle_keeps_its_calibrations_and_none_of_its_passing_errors(tmp_path):
    values = VEHICLE | {"pressure0": "/air", "publish_odom": True}
    config = build_config(values | {"state_file": str(tmp_path / "state.json")})
    first = Run(config)
    state = StateFile(first.engine)
    first.send(stream())
    state.close()
    kept = json.loads((tmp_path / "state.json").read_text())["calibrations"]
    assert kept["odom0_scale"]["value"] == pytest.approx(0.05, abs=0.015)
    assert {"imu0_gyro_bias_z", "gnss0_lag", "gnss0_mount_x"} <= kept.keys()
    assert not [
        name for name in kept if re.search("heading|disturbance|pressure|gnss0_.*error", name)
    ]

    second = engine_for(config, print)
    StateFile(second).close()
    for engine in second, second.local:
        x = dict(
            zip(engine.estimator.names, engine.estimator.moments(engine.belief())[0], strict=True)
        )
        assert x["odom0_scale"] == kept["odom0_scale"]["value"]


def test_a_file_of_version_1_opens_and_is_less_sure_after_years(tmp_path):
    (path := tmp_path / "state.json").write_text(json.dumps(VERSION_1))
    run, state = started(path)
    state.close()
    assert learnt_by(run).calibrations == {"odom0_scale": (0.05, 0.01)}
    assert json.loads(path.read_text()) == VERSION_1  # nothing new was learnt


@pytest.mark.parametrize(
    ("content", "changes", "cause"),
    [
        (b"", {}, "is damaged"),
        (b"\xff\x00" * 99, {}, "is damaged"),
        (b"[" * 99_999, {}, "is damaged"),
        (json.dumps(VERSION_1).encode()[:-9], {}, "is damaged"),
        ({"calibrations": {"odom0_scale": {"value": float("nan"), "variance": 1}}}, {}, "nan"),
        ({"calibrations": {"odom0_scale": {"value": 0, "variance": -1}}}, {}, "is damaged"),
        ({"datum": [91, 0, 0]}, {}, "no place on Earth"),
        ({"format_version": 2}, {}, "format version 2"),
        ({}, {"imu0": "/other"}, "imu0 on /imu"),
        ({}, {"odom0_scale_variance": 0.0}, "has no odom0_scale"),
        ({}, {"gnss_datum": [48.1, 11.6, 0.0], "odom0": "/odom"}, "is not gnss_datum"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_and_set_aside(tmp_path, content, changes, cause):
    if isinstance(content, dict):
        content = json.dumps(VERSION_1 | content).encode()
    (path := tmp_path / "state.json").write_bytes(content)
    (tmp_path / "state.json.rejected-1").write_text("earlier")
    run, state = started(path, **changes)
    assert state.status().level is Level.WARN
    assert cause in state.status().message
    assert "state.json.rejected-2" in state.status().message
    run.send(outside(stream(), 1, 99))
    state.close()
    assert (tmp_path / "state.json.rejected-1").read_text() == "earlier"
    assert (tmp_path / "state.json.rejected-2").read_bytes() == content
    assert json.loads(path.read_text())["format_version"] == 1


def test_a_datum_from_another_site_is_pointed_out(tmp_path):
    (path := tmp_path / "state.json").write_text(json.dumps(VERSION_1 | {"datum": [49.1, 11.6, 0]}))
    run, state = started(path)
    run.send(outside(stream(), 1, 99))
    state.close()
    assert "111 km from the restored datum" in state.status().message


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "state.json").write_text(json.dumps(VERSION_1))
    (tmp_path / "state.json.partial").mkdir()
    run, state = started(path)
    run.send(outside(stream(), 1, 99))
    state.close()
    assert "cannot be written" in state.status().message
    assert json.loads(path.read_text()) == VERSION_1


def test_a_path_that_is_not_ours_is_left_alone(tmp_path):
    _, first = started(tmp_path / "state.json")
    for path, cause in (tmp_path / "state.json", "another node"), (tmp_path, "not a regular file"):
        run, state = started(path)
        run.send(outside(stream(), 1, 99))
        state.close()
        assert cause in state.status().message
    first.close()
    assert not (tmp_path / "state.json").exists()


@pytest.mark.parametrize(("values", "when"), [(ROBOT, 20), (VEHICLE, 20), (VEHICLE, 0.3)])
def test_a_new_datum_moves_the_frame_and_not_the_robot(values, when):
    run = Run(values).send(outside(stream(), when, 99))
    assert run.is_searching == (when < 1)
    before, old = run.final[0], learnt_by(run).datum
    datum = (*to_geodetic(DATUM, (100, 50, 0)), 1.0)
    set_datum(run.engine, datum)
    after = run.final[0]
    assert after[:2] == pytest.approx(to_local(datum, *to_geodetic(old, before[:3]))[:2], abs=1e-6)
    assert np.exp(1j * (before[5] - after[5])) == pytest.approx(np.exp(1j), abs=1e-4)
    assert after[6:15] == pytest.approx(before[6:15])

    run.send(outside(stream(), 0, when))
    end = to_local(
        datum, *to_geodetic(DATUM, weaving(40).position_at([run.engine.clock.newest])[0])
    )
    assert run.final[0][:2] == pytest.approx(end[:2], abs=0.3)
    assert not run.counts("gnss0").dropped
    run.engine.reset()
    assert learnt_by(run).datum == datum


def test_a_saved_state_does_not_hold_an_accelerometer_to_its_old_bias(tmp_path):
    flight = drive(lambda t: (np.sin(t), np.cos(t / 2), 0, 0, 0, 0.1), 30.0)
    drone = {"vehicle": "aerial", "imu0": "/imu", "gnss0": "/fix", "gnss_datum": DATUM}
    for seed, bias in enumerate([0.0, 0.3]):
        senses = Sensing(flight, seed)
        result = Run(build_config(drone | {"state_file": str(tmp_path / "state.json")}))
        state = StateFile(result.engine)
        result.send(merged(senses.imu(accel_bias=(0, 0, bias)), senses.gnss(DATUM))).finish()
        state.close()
    assert abs(result["z"][result.seconds > 3]).max() < 1.0
