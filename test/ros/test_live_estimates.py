"""What the node estimates from messages that come over DDS."""

import json
import socket
from itertools import takewhile

import numpy as np
import pytest

pytest.importorskip("rclpy")

from live import RUN, position_of, stamp_of, values_of
from live_settings import PATIENT, WHEELS, mask
from ridgekf_node import KalmanFilter, RidgeMethod, RidgeSettings
from ridgekf_node.bags.feed import Feed, play
from ridgekf_node.bags.reader import open_bag
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.outputs import BodyOutputs
from ridgekf_node.geometry.geodesy import to_geodetic
from ridgekf_node.messages import (
    ACCEL_WITH_COVARIANCE,
    FLOAT_ARRAY,
    NANOSECONDS,
    NAV_SAT_FIX,
    ODOMETRY,
    TWIST_STAMPED,
    Message,
    pack,
    to_json,
    unpack,
)
from ridgekf_node.parameters import load_config
from ridgekf_node.simulation.demo_sliding import ACCELEROMETER_BIAS, PARAMETERS
from ridgekf_node.simulation.motion import START, drive, weave
from ridgekf_node.simulation.papers import EXAMPLE_1
from ridgekf_node.simulation.sensing import Sensing, Sent, merged

pytestmark = pytest.mark.live
DIAGNOSTICS = "diagnostic_msgs/msg/DiagnosticArray"


def test_the_husky_log_gives_replays_estimates(data, probe, spawn):
    path, replayed = data / "husky/husky.yaml", []
    engine = Engine(load_config(path), replayed.append)
    with open_bag(data / "husky/husky.bag") as bag:
        events = Feed(bag, engine).events()
        first = next(events)
        events = [first, *takewhile(lambda e: e[1] < first[1] + 60 * NANOSECONDS, events)]
    play(engine, events)
    expected = {m.stamp: unpack(m.values) for m in map(BodyOutputs(engine).odometry, replayed)}

    node = spawn(*RUN, "--config", path, "--set", "sensor_timeout=100")
    odometry = probe.listen("/odometry/filtered", ODOMETRY)
    sources = engine.sources
    stream = [Sent(sources[i].topic, sources[i].types[0], message) for i, _, message in events]
    # An estimate holds what had arrived when it fell due, so that message waits for the others.
    due = next(i for i, sent in enumerate(stream) if sent.message.stamp > max(expected))
    probe.send(stream[:due], keep_up=odometry)
    probe.until(lambda: sum(probe.count(origin.name, "received") for origin in sources) == due)
    probe.send(stream[due : due + 1])
    last = probe.reach(odometry, max(expected))
    if rest := stream[due + 1 :]:
        probe.send(rest)

    assert np.linalg.norm(position_of(last)) > 5
    assert position_of(last) == pytest.approx(expected[stamp_of(last)][:3], abs=1e-6)
    assert last.pose.covariance == pytest.approx(expected[stamp_of(last)][7:43], rel=1e-6)
    assert (last.header.frame_id, last.child_frame_id) == ("odom", "base_link")
    assert [stamp_of(message) for message in odometry] == list(expected)
    for name, counts in engine.counts().items():
        probe.until(lambda name=name, counts=counts: probe.count(name, "fused") == counts.fused)
    assert node.stop() == 0
    assert "kernels" in node.log


def test_the_method_and_the_threshold_take_effect_in_mid_run(probe, start):
    start(PARAMETERS | PATIENT)
    odometry = probe.listen("/odometry/filtered", ODOMETRY)
    ridge = probe.listen("/ridgekf/ridge", DIAGNOSTICS)
    sensing = Sensing(drive(weave, 30))
    stream = merged(sensing.twists("/wheels"), sensing.imu(accel_bias=ACCELEROMETER_BIAS))

    def climb_rate_after(end):
        begin, end = (START + seconds * NANOSECONDS for seconds in (end - 10, end))
        probe.send((s for s in stream if begin <= s.message.stamp < end), keep_up=odometry)
        last = probe.reach(odometry, end - NANOSECONDS // 20)
        blocks = probe.reach(ridge, stamp_of(last)).status
        return last.twist.twist.linear.z, max(float(values_of(b)["lambda"]) for b in blocks)

    assert climb_rate_after(10) == (pytest.approx(0.3, abs=0.1), 0)
    assert probe.set_together({"ridge.method": 2, "ridge.condition_threshold": 1e30}).successful
    assert climb_rate_after(20) == (pytest.approx(0.6, abs=0.15), 0)
    assert probe.set("ridge.condition_threshold", 100).successful
    climb_rate, ridge_lambda = climb_rate_after(30)
    assert abs(climb_rate) < 0.02
    assert ridge_lambda > 0
    probe.says("ridge", "acting on")


def test_paper_example_1_with_a_switch_of_method(probe, start):
    example, trial = EXAMPLE_1, EXAMPLE_1.simulate(12, np.random.default_rng(0))
    start(
        {
            "motion_model": "linear",
            "linear.transition": example.F.ravel().tolist(),
            "initial_state": example.x0.tolist(),
            "process_noise_covariance": [example.q] * 4,
            "vector0": "/z",
            "vector0_matrix": trial.H[0].ravel().tolist(),
            "vector0_covariance": [example.r] * 5,
            "ridge.method": "max",
            "ridge.condition_threshold": 1,
        }
    )
    states = probe.listen("/state", FLOAT_ARRAY)
    reference = KalmanFilter(example.x0, np.eye(4), F=example.F, Q=example.q * np.eye(4))
    for step, z in enumerate(trial.z):
        if step == 6:
            assert probe.set("ridge.method", 5).successful
        method = RidgeMethod("max" if step < 6 else "geometric")
        reference.ridge = RidgeSettings(method, condition_threshold=1)
        reference.predict()
        reference.update(z, H=trial.H[step], R=example.r * np.eye(5))
        probe.send([Sent("/z", FLOAT_ARRAY, Message(0, "", "", pack(z)))])
        probe.until(lambda step=step: len(states) > step)
        assert list(states[step].data[1:]) == pytest.approx(
            [*reference.x, *reference.P.ravel()], rel=1e-9, abs=1e-12
        )
    assert [dimension.label for dimension in states[0].layout.dim] == ["stamp", "x", "P"]


def test_named_fields_of_any_type_are_fused(probe, start):
    from geometry_msgs.msg import Vector3

    start(
        {
            "motion_model": "linear",
            "linear.transition": [1.0],
            "process_noise_covariance": [0.0],
            "vector0": "/level",
            "vector0_type": "geometry_msgs/msg/Vector3",
            "vector0_fields": ["z"],
            "vector0_matrix": [1.0],
            "vector0_covariance": [1.0],
        }
    )
    states = probe.listen("/state", FLOAT_ARRAY)
    level = probe.advertise("/level", "geometry_msgs/msg/Vector3")
    probe.until(lambda: states, meanwhile=lambda: level.publish(Vector3(z=4.0)))
    assert list(states[0].data[1:]) == pytest.approx([2.0, 0.5])


def test_gnss_finds_the_heading_and_gives_fixes_back(probe, start):
    datum, motion = [48.0, 11.0, 500.0], drive(weave, 30, pose=(0, 0, 0, 0, 0, 2.0))
    start(WHEELS | PATIENT | {"gnss0": "/fix", "gnss_datum": datum, "publish_acceleration": True})
    odometry = probe.listen("/odometry/filtered", ODOMETRY)
    fixes = probe.listen("/gps/filtered", NAV_SAT_FIX)
    accelerations = probe.listen("/accel/filtered", ACCEL_WITH_COVARIANCE)
    sensing, end = Sensing(motion), motion.stamps[-1] - NANOSECONDS // 10
    probe.send(merged(sensing.twists(), sensing.gnss(datum, noise=0.2)), keep_up=odometry)

    position = position_of(probe.reach(odometry, end))
    assert position == pytest.approx(motion.position_at([end])[0], abs=0.6)
    fix = probe.reach(fixes, end)
    expected = to_geodetic(datum, position)
    assert [fix.latitude, fix.longitude, fix.altitude] == pytest.approx(expected, abs=1e-9)
    assert probe.reach(accelerations, end).header.frame_id == "base_link"


def test_ranges_place_a_point(probe, start):
    anchors = [[-10.0, -10.0, 0.0], [20.0, -5.0, 6.0], [15.0, 20.0, 0.0], [-5.0, 15.0, 9.0]]
    motion = drive(weave, 10, pose=(3, 4, 1, 0, 0, 0))
    values = {"motion_model": "point", **PATIENT}
    for index, anchor in enumerate(anchors):
        values |= {f"range{index}": f"/range{index}", f"range{index}_anchor": anchor}
    start(values)
    odometry = probe.listen("/odometry/filtered", ODOMETRY)
    sensing = Sensing(motion)
    ranges = (sensing.ranges(a, f"/range{i}", noise=0.02) for i, a in enumerate(anchors))
    probe.send(merged(*ranges), keep_up=odometry)
    last = probe.reach(odometry, motion.stamps[-1] - NANOSECONDS // 10)
    assert position_of(last) == pytest.approx(motion.position_at([stamp_of(last)])[0], abs=0.3)


def test_a_zeromq_sensor_and_control_socket_work_beside_ros(probe, start):
    import zmq

    endpoints = {}
    for name in ("input", "output", "control"):
        with socket.create_server(("127.0.0.1", 0)) as free:
            endpoints[f"zmq.{name}"] = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    start(WHEELS | PATIENT | endpoints | {"twist0_config": mask("vx")})
    odometry = probe.listen("/odometry/filtered", ODOMETRY)
    context = zmq.Context()
    push, out, control = sockets = [context.socket(k) for k in (zmq.PUSH, zmq.SUB, zmq.REQ)]
    try:
        for entry, endpoint in zip(sockets, endpoints.values(), strict=True):
            entry.rcvtimeo = 30_000
            entry.connect(endpoint)
        out.subscribe(b"")
        assert out.recv_multipart()[0] == b"diagnostics"
        for sent in Sensing(drive(lambda _: (1, 0, 0, 0, 0, 0), 2), seed=None).twists():
            payload = json.dumps(to_json(sent.type_name, sent.message))
            push.send_multipart([b"twist", payload.encode()])
        last = probe.reach(odometry, START + 19 * NANOSECONDS // 10)
        assert position_of(last)[0] == pytest.approx(1.9, abs=0.1)
        assert b"odometry/filtered" in [out.recv_multipart()[0] for _ in range(10)]
        control.send_json({"set": {"ridge.method": 1}})
        assert control.recv_json() == {"ok": True, "values": {"ridge.method": "max"}}
    finally:
        context.destroy(linger=0)
    assert probe.get("ridge.method") == "max"


def test_a_late_publishers_type_is_detected(probe, start):
    control = {"use_control": True, "control_config": [True, *[False] * 5]}
    node = start(WHEELS | PATIENT | control)
    odometry = probe.listen("/odometry/filtered", ODOMETRY)
    stream = Sensing(drive(lambda _: (1, 0, 0, 0, 0, 0), 2), seed=None).twists()
    probe.connect({"/twist": TWIST_STAMPED, "/cmd_vel": TWIST_STAMPED})
    probe.send(Sent(t, TWIST_STAMPED, s.message) for s in stream for t in ("/twist", "/cmd_vel"))
    assert probe.reach(odometry, START + NANOSECONDS).twist.twist.linear.x > 0.9
    probe.until(lambda: probe.count("cmd_vel", "fused") == len(stream))
    assert f"/twist is {TWIST_STAMPED}" in node.log
