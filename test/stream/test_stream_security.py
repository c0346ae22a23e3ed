"""Who may connect. Endpoints beyond loopback are only ever validated here, and never bound."""

import pytest
import zmq
import zmq.auth

from ridgekf_node.errors import InputError
from ridgekf_node.parameters import build_config
from ridgekf_node.stream.security import access_of, make_keys
from stream_client import KINDS, WHEELS, Session, speed

BEYOND = ["tcp://*:5555", "tcp://0.0.0.0:5555", "tcp://[::]:5555", "tcp://eth0:5555"]
BEYOND += ["tcp://192.0.2.1:5555", "tcp://127.0.0.1.example:5555", "tcp://0:5555"]


def access(**settings):
    return access_of(build_config(WHEELS | {"zmq": settings}).zmq)


@pytest.fixture
def keys(tmp_path):
    return {name: make_keys(tmp_path / name) for name in ("server", "friend", "stranger")}


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("endpoint", BEYOND)
def test_an_endpoint_beyond_loopback_needs_keys_or_an_opt_out(name, endpoint, keys):
    secret = {"curve_secret_key_file": str(keys["server"][1])}
    for settings in {}, secret:
        with pytest.raises(InputError, match=f"zmq.{name}: .* beyond this machine"):
            access(**{name: endpoint}, **settings)
    friends = [str(keys["friend"][0])]
    assert not access(**{name: endpoint}, **secret, curve_allowed_clients=friends).warnings
    assert "anyone who can reach" in access(**{name: endpoint}, allow_insecure=True).warnings[0]


@pytest.mark.parametrize(
    "endpoint", ["tcp://127.0.0.1:5555", "tcp://localhost:*", "tcp://[::1]:5555", "ipc://socket"]
)
def test_a_local_endpoint_needs_nothing(endpoint):
    assert access(input=endpoint) == ({"zmq.input": endpoint}, None, frozenset(), [])


@pytest.mark.parametrize(
    "endpoint",
    ["localhost:1", "tcp://127.0.0.1", "tcp://127.0.0.1:70000", "udp://127.0.0.1:1", "ipc://"],
)
def test_a_misspelt_endpoint_is_refused(endpoint):
    with pytest.raises(InputError, match=r"zmq\.input: must be like"):
        access(input=endpoint, allow_insecure=True)


def test_bad_keys_are_named(keys, tmp_path):
    public, secret = map(str, keys["server"])
    cases = {
        "needs zmq.curve_secret_key_file": ("", [public]),
        "holds no secret key": (public, []),
        "not a readable key file": (secret, [str(tmp_path / "none")]),
        "not valid Z85": (secret, ["#" * 40]),
        "the value is not a readable": ("a" * 40, []),
    }
    for text, (file, clients) in cases.items():
        with pytest.raises(InputError, match=text):
            access(input="ipc://x", curve_secret_key_file=file, curve_allowed_clients=clients)


@pytest.mark.parametrize("by_file", [True, False])
def test_only_an_allowed_key_gets_in(keys, by_file):
    def credentials(name):
        public, secret = zmq.auth.load_certificate(str(keys[name][1]))
        server = zmq.auth.load_certificate(str(keys["server"][0]))[0]
        return {"curve_serverkey": server, "curve_publickey": public, "curve_secretkey": secret}

    friend = keys["friend"][0] if by_file else credentials("friend")["curve_publickey"].decode()
    curve = {
        "curve_secret_key_file": str(keys["server"][1]),
        "curve_allowed_clients": [str(friend)],
    }
    with Session(WHEELS | {"zmq": curve}) as session:  # its own clients have no keys at all
        session.input.send_multipart([b"wheels", b"{}"], zmq.DONTWAIT)
        strangers = [session.connect(name, **credentials("stranger")) for name in KINDS]
        strangers[0].send_multipart([b"wheels", b"{}"], zmq.DONTWAIT)
        strangers[2].send_json({"set": {"ridge.method": "none"}}, zmq.DONTWAIT)
        session.until(lambda: session.count("refused_connections") >= 3)

        sender, listener, control = (session.connect(n, **credentials("friend")) for n in KINDS)
        session.listen(listener).send(b"wheels", speed(0), socket=sender)
        reply = session.ask({"get": ["ridge.method"]}, control)
        assert reply["values"] == {"ridge.method": "harmonic"}
        assert session.count("received") == session.count("requests") == 1
        assert not strangers[1].poll(0)


def test_an_ipc_path_is_never_taken_from_its_owner(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # the path of a socket must be short
    (tmp_path / "notes").write_text("mine")
    with Session(WHEELS | {"zmq.input": "ipc://in"}) as session:
        for path in "in", "notes":
            with pytest.raises(InputError, match=f"ipc://{path} is already in use"):
                Session(WHEELS | {"zmq.input": f"ipc://{path}"})
        session.send(b"wheels", speed(0))
    assert (tmp_path / "notes").read_text() == "mine"
    with Session(WHEELS | {"zmq.input": "ipc://in"}) as session:
        session.send(b"wheels", speed(0))
        assert session.engine.counts()["twist0"].fused == 1
