"""A backlog gives the in-order estimates, whatever the middleware notes and rclpy keeps private."""

import sys

import pytest

pytest.importorskip("rclpy")

from live import position_of, stamp_of
from live_settings import PATIENT, mask, parameter_file
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.outputs import outputs_of
from ridgekf_node.messages import ODOMETRY, unpack
from ridgekf_node.parameters import build_config
from ridgekf_node.simulation.motion import drive, weave
from ridgekf_node.simulation.sensing import Sensing, merged

pytestmark = pytest.mark.live
VALUES = PATIENT | {
    "twist0": "/twist",
    "twist0_config": mask("vx", "vy"),
    "imu0": "/imu",
    "imu0_config": mask("vyaw"),
    "two_d_mode": True,
}
# The real node on real DDS, with the notes that Cyclone DDS gives. While a file exists, its thread
# stalls and the middleware's threads fill the queues.
PROGRAM = """
import pathlib, sys, time, types
from rclpy.impl import implementation_singleton as singleton
from rclpy.impl.implementation_singleton import rclpy_implementation as private
from ridgekf_node.ros import live_filter, main
from ridgekf_node.ros.parameter_node import ParameterNode

take, step = private.Subscription.take_message, live_filter.LiveFilter.step
stall, stalled = (pathlib.Path(sys.argv[1], name) for name in ("stall", "stalled"))

def take_as_cyclone(*arguments):
    if taken := take(*arguments):
        taken[1].update(received_timestamp=time.time_ns(), publication_sequence_number=None)
    return taken

def stalling_step(live):
    while stall.exists():
        stalled.touch()
        time.sleep(0.02)
    step(live)

private.Subscription.take_message = take_as_cyclone
live_filter.LiveFilter.step = stalling_step
if sys.argv[2] == "public":
    # As in an rclpy that has renamed these, for all but its own modules.
    known = {name: value for name, value in vars(private).items() if name != "WaitSet"}
    singleton.rclpy_implementation = types.SimpleNamespace(**known)
    read = ParameterNode.ros_overrides
    ParameterNode.ros_overrides = lambda node: read(
        types.SimpleNamespace(get_name=node.get_name)
    )
sys.exit(main.main(sys.argv[3:]))
"""


@pytest.mark.parametrize("executor", ["private", "public"])
def test_a_backlog_gives_the_estimates_of_messages_in_order(probe, spawn, tmp_path, executor):
    sensing = Sensing(drive(weave, 1.8))
    stream, estimates = list(merged(sensing.twists(), sensing.imu("/imu"))), []
    engine = Engine(build_config(VALUES), estimates.append)
    sources = {origin.topic: origin for origin in engine.sources}
    for topic, _, message in stream:
        engine.receive(sources[topic], message, message.stamp)
    expected = [outputs_of(engine)[0].build(estimate) for estimate in estimates]

    reliable = {topic: {"subscription": {"reliability": "reliable"}} for topic in sources}
    path = parameter_file(tmp_path, VALUES | {"qos_overrides": reliable})
    node = spawn(
        sys.executable, "-c", PROGRAM, tmp_path, executor, "--ros-args", "--params-file", path
    )
    probe.watched.append(node)
    odometry = probe.listen("/odometry/filtered", ODOMETRY)

    def send_in_a_stall(messages):
        probe.connect({sent.topic: sent.type_name for sent in messages})
        (tmp_path / "stall").touch()
        probe.until((tmp_path / "stalled").exists)
        probe.send(messages)
        probe.until_delivered()
        (tmp_path / "stall").unlink()

    send_in_a_stall(stream)
    probe.reach(odometry, expected[-1].stamp)
    assert [stamp_of(message) for message in odometry] == [message.stamp for message in expected]
    for message, wanted in zip(odometry, expected, strict=True):
        assert position_of(message) == pytest.approx(unpack(wanted.values)[:3], abs=1e-12)
    assert ("its public executor runs" in node.log) == (executor == "public")
    assert probe.set("ridge.method", "max").successful

    probe.until(lambda: probe.count("imu0", "fused"))
    (tmp_path / "stalled").unlink()
    send_in_a_stall(stream[-1:] * 401)
    probe.until(lambda: "the queue of 400 was full" in node.log)
    assert node.stop() == 0
