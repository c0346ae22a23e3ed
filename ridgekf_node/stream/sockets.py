"""Binds the sockets, with bounded queues, and admits their clients."""

from __future__ import annotations

import errno
import math
import socket
from pathlib import Path
from threading import Thread

import zmq

from ridgekf_node.errors import InputError
from ridgekf_node.parameters import ZmqConfig
from ridgekf_node.stream.security import access_of

# libzmq drops the connection at a frame beyond its own limit, without a word. So that limit lies
# far above ours, to count the frames in between, and a short queue keeps them from piling up.
# Senders lose nothing by it: they wait.
LARGEST_COUNTED_FRAME = 64 << 20
LONGEST_INPUT_QUEUE = 8

_KINDS = {"zmq.input": zmq.PULL, "zmq.output": zmq.PUB, "zmq.control": zmq.REP}
_LARGEST_SUBSCRIPTION = 4096
_LINGER_MS = 200
_LONGEST_CLOSING = 1.0  # seconds
_HANDSHAKES_PER_CALL = 64


class Sockets:
    """The configured sockets by parameter name. Nothing is bound unless all settings are sound."""

    def __init__(self, config: ZmqConfig) -> None:
        self._access = access_of(config)
        self.warnings = self._access.warnings
        self.bound: dict[str, zmq.Socket[bytes]] = {}
        self.endpoints: dict[str, str] = {}  # with the port that a wildcard got
        self._context = zmq.Context()
        self._poller = zmq.Poller()
        if self._access.clients:
            self._gate = self._context.socket(zmq.REP)
            self._gate.bind("inproc://zeromq.zap.01")
            self._poller.register(self._gate, zmq.POLLIN)
        try:
            for name, endpoint in self._access.endpoints.items():
                self._bind(name, endpoint, config.queue_size)
        except BaseException:
            self.close()
            raise

    def ready(self, timeout: float = 0.0) -> list[zmq.Socket[bytes]]:
        """Return the sockets that have something to read, after waiting up to so many seconds."""
        return [ready for ready, _ in self._poller.poll(max(0, math.ceil(timeout * 1000)))]

    def turn_away_strangers(self) -> list[str]:
        """Answer waiting handshakes (ZAP, RFC 27), and return the addresses that were refused."""
        refused = []
        for _ in range(_HANDSHAKES_PER_CALL):
            if not self._gate.poll(0):
                break
            version, request, _domain, address, _identity, mechanism, *keys = (
                self._gate.recv_multipart()
            )
            is_allowed = mechanism == b"CURVE" and keys[0] in self._access.clients
            code = b"200" if is_allowed else b"400"
            self._gate.send_multipart([version, request, code, b"", b"", b""])
            if not is_allowed:
                refused.append(address.decode(errors="replace"))
        return refused

    def close(self) -> None:
        """Unbind, after a moment for what is still queued to go out."""
        # libzmq now and then waits for ever, whatever the linger, if a peer has just left.
        closing = Thread(target=self._context.destroy, args=(_LINGER_MS,), daemon=True)
        closing.start()
        closing.join(_LONGEST_CLOSING)

    def _bind(self, name: str, endpoint: str, queue_size: int) -> None:
        self.bound[name] = bound = self._context.socket(_KINDS[name])
        is_output = _KINDS[name] == zmq.PUB
        bound.sndhwm, bound.rcvhwm = queue_size, min(queue_size, LONGEST_INPUT_QUEUE)
        bound.maxmsgsize = _LARGEST_SUBSCRIPTION if is_output else LARGEST_COUNTED_FRAME
        bound.tcp_keepalive = 1  # frees the queue of a peer that vanished without a word
        bound.ipv6 = endpoint.startswith("tcp://[")
        if self._access.secret_key:
            bound.curve_server, bound.curve_secretkey = True, self._access.secret_key
        if not is_output:
            self._poller.register(bound, zmq.POLLIN)
        try:
            if endpoint.startswith("ipc://") and _is_taken(Path(endpoint.removeprefix("ipc://"))):
                raise zmq.ZMQError(errno.EADDRINUSE)
            bound.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))
        except zmq.ZMQError as error:
            if error.errno == errno.EADDRINUSE:
                raise InputError(
                    f"{name}: {endpoint} is already in use; stop what holds it, or choose another"
                ) from None
            raise InputError(f"{name}: cannot bind {endpoint}: {error.strerror}") from None
        self.endpoints[name] = bound.getsockopt_string(zmq.LAST_ENDPOINT)


def _is_taken(path: Path) -> bool:
    """libzmq would delete whatever is at the path, be it a file or a live server's socket."""
    try:
        if not path.is_socket():
            return path.exists()
        with socket.socket(socket.AF_UNIX) as probe:
            probe.setblocking(False)
            return probe.connect_ex(str(path)) != errno.ECONNREFUSED
    except OSError:
        return False  # binding will say what is wrong with the path
