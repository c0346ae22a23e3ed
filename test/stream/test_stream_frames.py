"""What goes in and out of the sockets, sound or not."""

import json
import math
import struct
import sys
import time

import pytest

from engine_runs import DATUM, START, mask
from ridgekf_node import messages
from ridgekf_node.errors import InputError
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.status import Level, Status
from ridgekf_node.messages import Message, Transform, encode_transforms, encoder, pack, to_json
from ridgekf_node.parameters import build_config
from ridgekf_node.stream.bridge import BATCH, Bridge
from ridgekf_node.stream.control import carry_out
from ridgekf_node.stream.sockets import LARGEST_COUNTED_FRAME
from stream_client import WHEELS, Session, header, speed

LINEAR = {
    "motion_model": "linear",
    "linear.transition": [1.0],
    "process_noise_covariance": [0.0],
    "vector0": "z",
    "vector0_matrix": [1.0],
    "vector0_covariance": [1.0],
}
MALFORMED = [
    b"",
    b"{",
    b"[]",
    b"null",
    b"\xff\xfe\xfd",
    b"\x00\x01\x00\x00short",
    b"[" * 100_000,
    b'{"twist": {"linear": {"x": "fast"}}}',
    b'{"twist": {"linear": {"x": ' + b"9" * 5000 + b"}}}",
    b'{"twsit": {}}',
    b'{"\\ud800": 1}',
    b"cos\nsystem\n.",
]


def state(session):
    x, _ = session.engine.estimator.moments(session.engine.belief())
    return dict(zip(session.engine.estimator.names, x, strict=True))


def test_bad_frames_are_counted_and_change_nothing():
    with Session() as session:
        session.send(b"wheels", speed(0))
        before = state(session)
        for payload in MALFORMED:
            for topic in b"wheels", b"tf", b"set_pose":
                session.send(topic, payload)
        session.send(b"wheels")
        session.send(b"wheels", speed(1), b"more")
        session.send(b"wheels", b" " * (2 << 20))
        session.send(b"w" * (2 << 20), b"{}")
        session.send(b"nothing", speed(1))
        session.send(b"\xff", speed(1))
        status = session.bridge.status()
        assert state(session) == before
        assert status.level is Level.WARN
        assert status.values["malformed"] == 3 * len(MALFORMED) + 2
        assert (status.values["oversized"], status.values["unknown_topic"]) == (2, 2)
        session.send(b"/wheels", speed(1))
        counts = session.engine.counts()["twist0"]
        assert (counts.fused, counts.dropped) == (2, {"malformed": len(MALFORMED) + 1})


def test_the_frame_limit_is_exact():
    payload = json.dumps(speed(0)).encode()
    with Session(WHEELS | {"zmq.max_frame_bytes": len(payload)}) as session:
        session.send(b"wheels", payload + b" ")
        session.send(b"wheels", payload)
        assert (session.count("oversized"), session.engine.counts()["twist0"].fused) == (1, 1)
        assert "zmq.max_frame_bytes" in session.ask(b" " * 1000)["reason"]


def test_an_enormous_frame_costs_its_sender_the_connection():
    with Session() as session:
        session.send(b"wheels", bytes(LARGEST_COUNTED_FRAME))
        session.input.send_multipart([b"wheels", bytes(LARGEST_COUNTED_FRAME + 1)])
        message = [b"wheels", json.dumps(speed(0)).encode()]
        session.until(
            lambda: session.input.send_multipart(message) or session.engine.counts()["twist0"].fused
        )
        assert session.count("oversized") == 1


def test_a_poll_takes_a_bounded_batch():
    with Session() as session:
        for step in range(3 * BATCH):
            session.input.send_multipart([b"wheels", json.dumps(speed(step)).encode()])
        batches = []
        while sum(batches) < 3 * BATCH and session.bridge.wait(20):
            batches.append(session.bridge.poll(time.time_ns()))
        assert max(batches) <= BATCH
        assert session.engine.counts()["twist0"].fused == 3 * BATCH


@pytest.mark.parametrize("as_json", [True, False])
@pytest.mark.parametrize(
    ("topic", "type_name"),
    [
        ("wheels", messages.TWIST_STAMPED),
        ("wheels", messages.TWIST_WITH_COVARIANCE),
        ("pose", messages.POSE),
        ("pose", messages.POSE_WITH_COVARIANCE),
        ("cmd_vel", messages.TWIST),
        ("cmd_vel", messages.TWIST_STAMPED),
    ],
)
def test_either_type_of_a_source_is_read(topic, type_name, as_json):
    parameters = WHEELS | {"pose0": "pose", "pose0_config": mask("x y"), "use_control": True}
    parameters["control_config"] = [True] + [False] * 5
    values = [2.0, *[0.0] * 5, *[1.0] * (topic == "pose"), *[0.0] * 36]
    message = Message(START, "", "", pack(values))
    with Session(parameters) as session:
        payload = to_json(type_name, message) if as_json else encoder(type_name)(message)
        session.send(topic.encode(), payload)
        name = next(o.name for o in session.engine.sources if o.topic.endswith(topic))
        assert session.engine.counts()[name].fused == 1
        if topic != "cmd_vel":
            assert state(session)["x" if topic == "pose" else "vx"] == pytest.approx(2.0)


@pytest.mark.parametrize("as_json", [True, False])
@pytest.mark.parametrize("topic", [b"tf", b"/tf_static"])
def test_transforms_give_the_mount(topic, as_json):
    turned = {
        "header": header(0, "base_link"),
        "child_frame_id": "rear",
        "transform": {"rotation": {"z": 1.0, "w": 0.0}},
    }
    raw = encode_transforms([Transform(START, "base_link", "rear", (0, 0, 0, 0, 0, 1, 0))])
    with Session() as session:
        session.send(topic, {"transforms": [turned]} if as_json else raw)
        session.send(b"wheels", speed(0, frame="rear"))
        assert state(session)["vx"] == pytest.approx(-1.0)


@pytest.mark.parametrize("topic", [b"set_pose", b"initialpose"])
def test_the_pose_can_be_set(topic):
    with Session() as session:
        session.send(topic, {"pose": {"pose": {"position": {"x": 7.0}}}})
        session.send(topic, {"header": header(0, "elsewhere")})
        assert state(session)["x"] == 7.0
        # An odom filter leaves RViz's poses in other frames to whatever localises in them.
        is_refused = "no transform from elsewhere" in session.bridge.status().message
        assert is_refused == (topic == b"set_pose")


def test_every_output_has_ros_fields_and_a_timestamp():
    more = {"publish_acceleration": True, "gnss_datum": DATUM}
    with Session(WHEELS | more).listen() as session:
        for step in range(20):
            session.send(b"wheels", speed(step))
        fields = {
            "odometry/filtered": "pose",
            "accel/filtered": "accel",
            "gps/filtered": "latitude",
            "tf": "transforms",
            "ridgekf/ridge": "status",
        }
        for topic, field in fields.items():
            message = session.next_on(topic)
            assert field in message
            assert message["timestamp"] == pytest.approx(START / 1e9, abs=3)
        names = [status["name"] for status in session.next_on("diagnostics")["status"]]
        assert {"filter", "twist0", "ridge", "zmq"} <= set(names)


def test_output_is_strict_json():
    with Session().listen() as session:
        session.bridge.publish_statuses([Status("odd", [], {"a": math.nan, "b": math.inf})], 0)
        found = []
        while [status["name"] for status in found] != ["odd"]:
            found = session.next_on("diagnostics")["status"]
        assert [entry["value"] for entry in found[0]["values"]] == [None, sys.float_info.max]


@pytest.mark.parametrize(
    ("settings", "payload"),
    [
        ({}, {"data": [4.0]}),
        ({}, encoder(messages.FLOAT_ARRAY)(Message(0, "", "", pack([4.0])))),
        ({"vector0_fields": ["a.b"]}, {"a": {"b": 4}}),
        (
            {"vector0_fields": ["data"], "vector0_type": "std_msgs/Float64"},
            b"\x00\x01\x00\x00" + struct.pack("<d", 4.0),
        ),
    ],
)
def test_the_linear_model_puts_out_its_state(settings, payload):
    with Session(LINEAR | settings | {"ridge.method": "none"}).listen() as session:
        session.send(b"z", payload)
        message = session.next_on("state")
        assert message["data"][1:] == pytest.approx([2.0, 0.5])
        assert [dimension["label"] for dimension in message["layout"]["dim"]] == ["stamp", "x", "P"]


def test_parameters_are_set_together_or_not_at_all():
    with Session() as session:
        assert session.ask({"set": {"ridge": {"method": 1}}, "get": ["frequency"]}) == {
            "ok": True,
            "values": {"ridge.method": "max", "frequency": 30.0},
        }
        refusals = {
            "read-only": {"set": {"ridge.method": "none", "frequency": 5}},
            "ridge.condition_threshold": {"set": {"ridge.condition_threshold": -1}},
            "nearest name is ridge.method": {"set": {"ridge.method": "none"}, "get": ["ridge.met"]},
            "takes a list": {"get": "frequency"},
            "takes an object": {"set": []},
            "expected": {"put": {}},
            "not valid JSON": b"\x00",
        }
        for reason, request in refusals.items():
            reply = session.ask(request)
            assert reply["ok"] is False
            assert reason in reply["reason"]
        assert session.ask({"get": []})["values"]["ridge.method"] == "max"


def test_an_adapter_can_refuse_a_change():
    def refuse(updates):
        raise InputError(f"not {list(updates)}")

    engine = Engine(build_config(WHEELS), print)
    with pytest.raises(InputError, match=r"not \['ridge.method'\]"):
        carry_out(b'{"set": {"ridge.method": "none"}}', engine, refuse)


def test_nothing_is_bound_until_configured():
    bridge = Bridge(Engine(build_config(WHEELS), print))
    assert (bridge.endpoints, bridge.poll(0), bridge.wait(0)) == ({}, 0, False)
    bridge.close()


def test_clients_vanish_and_return():
    with Session().listen() as session:
        session.control.send(b'{"get": []}')
        session.send(b"wheels", speed(0))
        for socket in session.input, session.output, session.control:
            socket.close()
        sender, listener, control = map(session.connect, ("input", "output", "control"))
        session.listen(listener)
        for step in range(1, 9):
            session.send(b"wheels", speed(step), socket=sender)
        assert session.next_on("odometry/filtered", listener)["twist"]["twist"]["linear"]["x"] > 0.9
        assert session.ask({"get": ["frequency"]}, control)["ok"]
        assert session.engine.counts()["twist0"].fused == 9


def test_a_subscriber_that_never_reads_stalls_nothing():
    with Session(WHEELS | {"zmq.queue_size": 5, "frequency": 200.0}) as session:
        idle = session.connect("output", rcvhwm=1, rcvbuf=1024)
        session.listen(idle)
        for step in range(300):
            session.send(b"wheels", speed(step))
        assert session.engine.counts()["twist0"].fused == 300
        assert session.count("published") > 10_000
