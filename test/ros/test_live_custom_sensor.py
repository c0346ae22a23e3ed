"""A sensor of the user's own, over DDS."""

import os
from pathlib import Path

import pytest

import bearing_model
from bearing_model import BEARING, WHEELS, stream
from engine_runs import at
from ridgekf_node import FusionEngine
from ridgekf_node.messages import ODOMETRY, to_json

pytestmark = pytest.mark.live


def test_the_example_gives_the_librarys_estimate(probe, start, monkeypatch):
    from live import position_of, stamp_of

    folder = str(Path(bearing_model.__file__).parent)
    monkeypatch.setenv("PYTHONPATH", folder, prepend=os.pathsep)
    start(WHEELS | BEARING | {"use_sim_time": True})
    odometry, sent, expected = probe.listen("/odometry/filtered", ODOMETRY), stream(), []
    probe.send(sent, clock=True, keep_up=odometry)
    probe.until(lambda: probe.count("custom0", "fused") == 121)

    engine = FusionEngine(WHEELS | BEARING, expected.append)
    for topic, type_name, message in sent:
        engine.push(topic, to_json(type_name, message))
    last = probe.reach(odometry, at(11.9))
    same = next(estimate for estimate in expected if estimate.stamp == stamp_of(last))
    assert position_of(last) == pytest.approx(same.x[:3], abs=0.02)
    assert not probe.set("custom0_model", "bearing_model:Other").successful
