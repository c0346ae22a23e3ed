"""The engine as the library offers it."""

import numpy as np
import pytest

from engine_runs import imu, odom, run, weaving
from ridgekf_node import FusionEngine, InputError
from ridgekf_node.messages import to_json
from ridgekf_node.parameters import dump_parameters
from ridgekf_node.simulation.sensing import Sensing, merged


def test_it_gives_the_nodes_estimates_from_a_file_and_plain_mappings(tmp_path):
    sensing = Sensing(weaving(3.0))
    stream = merged(sensing.odometry(), sensing.imu(frame="imu"))
    (tmp_path / "robot.yaml").write_text(dump_parameters(odom() | imu()))
    published = []
    engine = FusionEngine(tmp_path / "robot.yaml", published.append)
    assert engine.estimate() is None
    mount = {"header": {"frame_id": "base_link"}, "child_frame_id": "imu"}
    engine.push("/tf_static", {"transforms": [mount]})
    for topic, type_name, message in stream:
        engine.push(topic, to_json(type_name, message))

    expected = run(odom() | imu(mount=[0] * 6), stream)
    np.testing.assert_array_equal([e.x for e in published], expected.table[:-1, :15])
    np.testing.assert_array_equal(engine.estimate().P, expected.final[1])
    assert engine.counts()["imu0"]["fused"] == 151
    assert engine.problems() == []


def test_bad_input_names_its_cause():
    engine = FusionEngine(odom() | {"frequenzy": 10})
    assert "frequency" in engine.problems()[0]
    with pytest.raises(InputError, match="/imu is none of /odom"):
        engine.push("/imu", {})
    with pytest.raises(InputError, match=r"odom0.*speed"):
        engine.push("odom", {"speed": 1})
    with pytest.raises(InputError, match=r"ridge\.method"):
        engine.set_parameters({"ridge.method": "best"})
