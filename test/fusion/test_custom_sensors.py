"""A sensor of the user's own."""

import json
import math

import numpy as np
import pytest

from bearing_model import BEARING, WHEELS, Bearing, end_error, stream
from engine_runs import SECOND, at, edited, seconds_of
from ridgekf_node import FusionEngine, SensorModel
from ridgekf_node.cli.main import main
from ridgekf_node.geometry import rotations
from ridgekf_node.messages import encoder, to_json
from ridgekf_node.parameters import dump_parameters
from small_bags import write_bag
from stream_client import Session

STREAM = stream()


class Derived(Bearing):
    def jacobian(self, state):
        sight = np.array(self.options["mast"]) - state.position
        local = state.rotation.T @ sight
        unit = local[:2] / np.hypot(*local[:2])
        outer = (np.eye(2) - np.outer(unit, unit)) / np.hypot(*local[:2]) @ state.rotation.T[:2]
        return np.hstack([-outer, outer @ rotations.skew(sight), np.zeros((2, 6))])


class Angle(Bearing):
    """From behind, so that it wraps where the mast is ahead."""

    def measure(self, message):
        return math.atan2(-message.vector.y, -message.vector.x), 1e-4

    def predict(self, state):
        x, y = super().predict(state)
        return math.atan2(-y, -x)

    def residual(self, measured, predicted):
        return rotations.wrapped(measured - predicted)


class Remembering(Bearing):
    def measure(self, message):
        self.sign = 1 if message.header.stamp.nanosec // 10**8 % 2 else -1
        z, R = super().measure(message)
        return self.sign * z, R

    def predict(self, state):
        return self.sign * super().predict(state)


class Faulty(Bearing):
    def measure(self, message):
        self.fault = self.options["fault"] if message.header.stamp.nanosec == 0 else ""
        z, R = super().measure(message)
        wrong = {"skip": None, "nan": (z * math.nan, R), "R": (z, 0 * R), "z": z[0]}
        return 1 / 0 if self.fault == "raise" else wrong.get(self.fault, (z, R))

    def predict(self, state):
        h = super().predict(state)
        wrong = {"h nan": h * math.nan, "h shape": [1, 2, 3]}
        return self.options["absent"] if self.fault == "h raise" else wrong.get(self.fault, h)


class Beacon(SensorModel):
    message_type = "geometry_msgs/Point"

    def __init__(self):
        self.variance = self.options["variance"]

    def measure(self, message):
        return [message.x, message.y], self.variance

    def predict(self, state):
        return state.position[:2]


class Incomplete(SensorModel):
    def measure(self, message):
        return None


def pushed(model="Bearing", sent=STREAM, **more):
    settings = {f"custom0_{key}": value for key, value in more.items()}
    engine = FusionEngine(WHEELS | BEARING | {"custom0_model": f"{__name__}:{model}"} | settings)
    for topic, type_name, message in sent:
        engine.push(topic, to_json(type_name, message), at(12) if sent is not STREAM else None)
    return engine


@pytest.fixture(scope="module")
def expected():
    return pushed().estimate().x


def test_the_example_mends_dead_reckoning_in_a_replay(tmp_path, expected, capsys):
    bag, config, out = write_bag(tmp_path / "bag", STREAM), tmp_path / "robot.yaml", tmp_path / "o"
    config.write_text(dump_parameters(WHEELS | BEARING))
    assert main(["replay", str(bag), "--config", str(config), "--out", str(out), "--report"]) == 0
    summary = json.loads((out / "summary.json").read_text())
    assert summary["sensors"]["custom0"]["fused"] == 121
    assert summary["sensors"]["custom0"]["innovations"]["measurement"]["nis_per_axis"] < 1
    last_row = np.loadtxt(out / "estimates.csv", delimiter=",", skiprows=1)[-1]
    assert "custom0" in (out / "report.html").read_text()
    np.testing.assert_allclose(last_row[1:3], expected[:2], atol=1e-5)
    assert end_error(expected) < 0.4 * end_error(pushed(enabled=False).estimate().x)

    assert main(["check", "--config", str(config), "--bag", str(bag)]) == 0
    assert "121 of 121 fused" in capsys.readouterr().out


@pytest.mark.parametrize("encoding", ["json", "cdr"])
def test_the_example_over_zeromq(encoding, expected):
    with Session(WHEELS | BEARING) as session:
        for topic, type_name, message in STREAM:
            convert = (
                encoder(type_name) if encoding == "cdr" else lambda m, t=type_name: to_json(t, m)
            )
            session.send(topic.encode(), convert(message))
        x, _ = session.engine.estimator.moments(session.engine.belief())
        np.testing.assert_allclose(x, expected, atol=1e-9)
        reply = session.ask({"set": {"custom0_model": "os:system"}})
        assert not reply["ok"]
        assert "custom0_model" in reply["reason"]


@pytest.mark.parametrize(("model", "tolerance"), [("Derived", 1e-6), ("Angle", 1e-3)])
def test_a_jacobian_or_a_residual_of_its_own(model, tolerance, expected):
    np.testing.assert_allclose(pushed(model).estimate().x, expected, atol=tolerance)


@pytest.mark.parametrize("model", ["Bearing", "Remembering"])
def test_late_messages_rewind(model, expected):
    late = sorted(STREAM, key=lambda s: s.message.stamp + (s.topic == "/bearing") * SECOND // 2)
    np.testing.assert_allclose(pushed(model, late).estimate().x, expected, atol=1e-9)


def test_the_gate_keeps_out_a_wild_bearing_and_a_duplicate_counts_once():
    index = next(i for i, s in enumerate(STREAM) if s.topic == "/bearing" and seconds_of(s) == 6)
    wild = [*STREAM[:index], *[edited(STREAM[index], {0: -1, 1: 0})] * 2, *STREAM[index + 1 :]]
    gated = pushed(sent=wild, gate_probability=0.999)
    assert gated.counts()["custom0"]["dropped"] == {"duplicate": 1, "gated": 1}
    without = pushed(sent=STREAM[:index] + STREAM[index + 1 :])
    np.testing.assert_allclose(gated.estimate().x, without.estimate().x, atol=1e-9)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("raise", "Faulty.measure raised ZeroDivisionError"),
        ("nan", "Faulty.measure returned NaN"),
        ("R", "not positive definite"),
        ("z", "must return z and R"),
        ("h raise", "Faulty.predict raised KeyError: 'absent'"),
        ("h nan", "Faulty.predict returned NaN"),
        ("h shape", "the shape (3,), not (2,)"),
        ("skip", ""),
    ],
)
def test_a_fault_of_the_model_drops_that_message_and_is_named(fault, words):
    engine = pushed("Faulty", STREAM[:100], **{"options.fault": fault})
    counts = engine.counts()["custom0"]
    assert counts["dropped"] == {"model_error" if words else "skipped": 4}
    assert counts["fused"] == counts["received"] - 4
    said = [problem for problem in engine.problems() if problem.startswith("custom0")]
    assert [words in problem for problem in said] == [True] * bool(words)
    assert np.isfinite(engine.estimate().P).all()


@pytest.mark.parametrize(("gate", "seconds"), [(1.0, 0.2), (0.999, 5)])
def test_a_robot_that_starts_far_from_the_origin_is_found(gate, seconds):
    engine = FusionEngine(
        {
            "custom0": "/beacon",
            "custom0_model": f"{__name__}:Beacon",
            "custom0_options.variance": 0.01,
            "custom0_gate_probability": gate,
        }
    )
    for step in range(round(10 * seconds)):
        engine.push("/beacon", {"x": 300, "y": -40}, at(step / 10))
    np.testing.assert_allclose(engine.estimate().x[[0, 1, 6]], [300, -40, 0], atol=0.02)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("", "missing"),
        ("bearing_model.Bearing", "must be module:Class"),
        ("no_such_module:Bearing", "not on the Python path"),
        ("bearing_model:Baring", "has no class Baring"),
        ("pathlib:Path", "not a subclass of ridgekf_node.SensorModel"),
        (f"{__name__}:Incomplete", "must define predict and message_type"),
        (f"{__name__}:Beacon", "could not be made: KeyError: 'variance'"),
    ],
)
def test_a_missing_or_wrong_class_gets_one_message_and_status_2(model, words, tmp_path, capsys):
    config = tmp_path / "robot.yaml"
    config.write_text(dump_parameters(BEARING | {"custom0_model": model}))
    assert main(["check", "--config", str(config)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "custom0_model: " in line
    assert words in line
