"""A server and its clients on loopback, in one thread."""

import json
import time

import zmq

from engine_runs import START, mask
from ridgekf_node.parameters import build_config
from ridgekf_node.stream.server import Server

ANY_PORT = "tcp://127.0.0.1:*"
SOCKETS = {f"zmq.{name}": ANY_PORT for name in ("input", "output", "control")}
WHEELS = {"twist0": "/wheels", "twist0_config": mask("vx vy vyaw"), "two_d_mode": True}
KINDS = {"input": zmq.PUSH, "output": zmq.SUB, "control": zmq.REQ}


def header(step, frame=""):
    seconds, nanoseconds = divmod(START + step * 10**8, 10**9)
    return {"stamp": {"sec": seconds, "nanosec": nanoseconds}, "frame_id": frame}


def speed(step, value=1.0, frame=""):
    return {"header": header(step, frame), "twist": {"linear": {"x": value}}}


def strict(payload):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads(payload, parse_constant=refuse)


class Session:
    def __init__(self, parameters=WHEELS):
        self.server = Server(build_config(SOCKETS | parameters))
        self.engine, self.bridge = self.server.engine, self.server.bridge
        self.clients = []
        self.input, self.output, self.control = map(self.connect, KINDS)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for socket in self.clients:
            socket.close(linger=0)
        self.server.close()

    def connect(self, name, **options):
        socket = zmq.Context.instance().socket(KINDS[name])
        self.clients.append(socket)
        for option, value in options.items():
            setattr(socket, option, value)
        if name == "output":
            socket.subscribe("")
        socket.connect(self.bridge.endpoints[f"zmq.{name}"])
        return socket

    def until(self, condition):
        deadline = time.monotonic() + 20
        while not condition():
            assert time.monotonic() < deadline, self.bridge.status()
            self.server.step()

    def count(self, key):
        return self.bridge.status().values[key]

    def send(self, *frames, socket=None):
        """Send one message, and let the server take it."""
        received = self.count("received")
        encoded = [f if isinstance(f, bytes) else json.dumps(f).encode() for f in frames]
        (socket or self.input).send_multipart(encoded)
        self.until(lambda: self.count("received") > received)
        self.engine.choose_clock()  # these stamps are not of today, so the first would wait

    def ask(self, request, socket=None):
        socket = socket or self.control
        socket.send(request if isinstance(request, bytes) else json.dumps(request).encode())
        self.until(lambda: socket.poll(0))
        return strict(socket.recv())

    def listen(self, socket=None):
        """Wait until a subscription stands."""
        socket = socket or self.output
        self.until(lambda: self.bridge.publish_statuses([], 0) or socket.poll(1))
        return self

    def next_on(self, topic, socket=None):
        socket = socket or self.output
        while True:
            self.until(lambda: socket.poll(0))
            name, payload = socket.recv_multipart()
            if name.decode() == topic:
                return strict(payload)
