"""The compiled slicing decoder against its Python twin, on sound and damaged payloads."""

import numpy as np
import pytest

from ridgekf_node import native
from ridgekf_node.messages import ODOMETRY, MalformedMessage, Message, decoder, encoder
from ridgekf_node.messages.layouts import layout_of

pytestmark = pytest.mark.skipif(not native.IS_COMPILED, reason="the extension is not built")


def decoded(decode, raw):
    try:
        return decode(raw)
    except MalformedMessage as error:
        return str(error)


@pytest.mark.parametrize("type_name", [ODOMETRY, "sensor_msgs/msg/Imu"])
def test_both_forms_take_and_refuse_the_same_payloads(monkeypatch, type_name):
    rng = np.random.default_rng(0)
    compiled = decoder(type_name)
    monkeypatch.setattr(native, "IS_COMPILED", False)
    twin, taken = decoder(type_name), 0
    for _ in range(500):
        values = rng.normal(size=layout_of(type_name).size).tobytes()
        stamp = int(rng.integers(-(2**60), 2**60))
        raw = bytearray(encoder(type_name)(Message(stamp, "odom", "base", values)))
        for place in rng.integers(32, size=rng.integers(2)):
            raw[place] = rng.integers(256)
        raw = bytes(raw[: rng.choice([len(raw), len(raw), rng.integers(len(raw))])])
        expected = decoded(twin, raw)
        assert decoded(compiled, raw) == expected
        taken += isinstance(expected, Message)
    assert 100 < taken < 400
