"""Decides who may connect: the endpoints' reach, and the CURVE keys."""

from __future__ import annotations

import ipaddress
import os
import re
import struct
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.utils import z85

from ridgekf_node.errors import InputError
from ridgekf_node.parameters import ZmqConfig

_KEY = r"[0-9A-Za-z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}"
_KEY_FILE_BYTES = 65_536
_TCP = re.compile(r"tcp://(?P<host>[\w.:%*\[\]-]+):(?P<port>[0-9]{1,5}|\*)", re.ASCII)
_LOOPBACK_NAMES = ("localhost", "lo")
_HIGHEST_PORT = 65_535


class Access(NamedTuple):
    """Validated endpoints by parameter name, and binary keys."""

    endpoints: dict[str, str]
    secret_key: bytes | None
    clients: frozenset[bytes]  # where there are none, any client may connect
    warnings: list[str]


def access_of(config: ZmqConfig) -> Access:
    """Validate the `zmq.*` parameters without touching a socket."""
    given = {"zmq.input": config.input, "zmq.output": config.output, "zmq.control": config.control}
    endpoints = {name: endpoint for name, endpoint in given.items() if endpoint}
    if not endpoints:
        return Access({}, None, frozenset(), [])
    secret_key, clients = _keys(config)
    warnings = []
    for name, endpoint in endpoints.items():
        if _is_local(name, endpoint) or clients:
            continue
        if not config.allow_insecure:
            raise InputError(
                f"{name}: {endpoint} reaches beyond this machine; set zmq.curve_secret_key_file "
                "and zmq.curve_allowed_clients (ridgekf serve --make-keys NAME makes keys), "
                "bind 127.0.0.1, or opt out with zmq.allow_insecure: true"
            )
        warnings.append(f"{name}: anyone who can reach {endpoint} may use it (zmq.allow_insecure)")
    return Access(endpoints, secret_key, clients, warnings)


def make_keys(stem: Path) -> list[Path]:
    """Write a new pair as ZeroMQ certificates, STEM.key and STEM.key_secret."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    shared = f'curve\n    public-key = "{public}"\n'
    files = {
        Path(f"{stem}.key"): (0o644, shared),
        Path(f"{stem}.key_secret"): (0o600, f'{shared}    secret-key = "{secret}"\n'),
    }
    if existing := [path for path in files if path.exists()]:
        raise InputError(f"{existing[0]} exists already; remove it or choose another name")
    for path, (mode, text) in files.items():
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
            file.write(text)
    return list(files)


def _is_local(name: str, endpoint: str) -> bool:
    if re.fullmatch(r"ipc://[^\0]+", endpoint):
        return True
    tcp = _TCP.fullmatch(endpoint)
    if not tcp or (tcp["port"] != "*" and int(tcp["port"]) > _HIGHEST_PORT):
        raise InputError(
            f"{name}: must be like tcp://127.0.0.1:5555 or ipc:///tmp/ridgekf, not {endpoint!r}"
        )
    try:
        return ipaddress.ip_address(tcp["host"].strip("[]")).is_loopback
    except ValueError:
        return tcp["host"] in _LOOPBACK_NAMES


def _keys(config: ZmqConfig) -> tuple[bytes | None, frozenset[bytes]]:
    if not config.curve_secret_key_file:
        if config.curve_allowed_clients:
            raise InputError("zmq.curve_allowed_clients: needs zmq.curve_secret_key_file as well")
        return None, frozenset()
    if not zmq.has("curve"):
        raise InputError("zmq.curve_secret_key_file: this build of libzmq has no CURVE")
    name = "zmq.curve_allowed_clients"
    clients = frozenset(
        _binary(name, entry)
        if re.fullmatch(_KEY, entry) and not Path(entry).is_file()
        else _read_key(name, entry, "public")
        for entry in config.curve_allowed_clients
    )
    return _read_key("zmq.curve_secret_key_file", config.curve_secret_key_file, "secret"), clients


def _read_key(name: str, path: str, kind: str) -> bytes:
    """Read a certificate, or a file that holds nothing but the key."""
    if kind == "secret" and re.fullmatch(_KEY, path) and not Path(path).parent.parts:
        shown = "the value"  # it may be the secret itself, which must stay out of logs
    else:
        shown = path
    try:
        with Path(path).expanduser().open(encoding="ascii", errors="replace") as file:
            text = file.read(_KEY_FILE_BYTES)
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{name}: {shown} is not a readable key file: {cause}") from None
    found = re.search(rf"""^\s*{kind}-key\s*=\s*["']({_KEY})["']""", text, re.MULTILINE)
    found = found or re.fullmatch(rf"\s*({_KEY})\s*", text)
    if not found:
        raise InputError(f"{name}: {shown} holds no {kind} key; see ridgekf serve --make-keys")
    return _binary(name, found[1])


def _binary(name: str, text: str) -> bytes:
    try:
        return bytes(z85.decode(text.encode()))
    except struct.error:
        raise InputError(f"{name}: a key is not valid Z85") from None
