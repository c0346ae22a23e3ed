"""Messages encoded many at once, and /tf decoded by its remembered shape."""

import random

import numpy as np
import pytest

from ridgekf_node import messages as m
from ridgekf_node.messages import transforms
from ridgekf_node.messages.batches import Messages, encode_many
from ridgekf_node.messages.layouts import layout_of

WITH_HEADER = [name for name in m.MESSAGE_TYPES if name not in (m.FLOAT_ARRAY, m.TWIST)]
STAMPS = np.array([1_700_000_000_999_999_999, 0, -1, 5])


@pytest.mark.parametrize("type_name", [*WITH_HEADER, m.TF])
def test_a_batch_has_the_payloads_of_its_messages(type_name):
    size = 7 if type_name == m.TF else layout_of(type_name).size
    values = np.random.default_rng(0).uniform(0, 100, (len(STAMPS), size))
    for frame in ("é" + "x" * length for length in range(8)):
        rows = encode_many(type_name, Messages(STAMPS, frame, "child", values))
        for row, stamp, numbers in zip(rows, STAMPS.tolist(), values, strict=True):
            if type_name == m.TF:
                alone = m.encode_transforms([m.Transform(stamp, frame, "child", tuple(numbers))])
            else:
                alone = m.encoder(type_name)(m.Message(stamp, frame, "child", numbers.tobytes()))
            assert row.tobytes() == alone


@pytest.mark.parametrize("stamp", [2**62, -(2**62)])
def test_a_stamp_out_of_range_is_refused(stamp):
    with pytest.raises(m.MalformedMessage, match="out of range"):
        encode_many(m.POSE, Messages(np.array([0, stamp, 1]), "", "", np.zeros((3, 43))))


def test_a_remembered_shape_reads_and_refuses_as_the_full_check_does():
    def outcome(read, raw):
        try:
            return repr(read(raw, "cdr"))
        except m.MalformedMessage as error:
            return str(error)

    generator = random.Random(0)
    edges = [m.Transform(7, "odom", child, (1.0,) * 7) for child in ("left", "right_wheel")]
    sound = m.encode_transforms(edges)
    for place in range(len(sound)):
        assert m.decode_transforms(sound) == edges
        changed = sound[:place] + bytes([generator.randrange(256)]) + sound[place + 1 :]
        assert outcome(m.decode_transforms, changed) == outcome(transforms._read, changed)
