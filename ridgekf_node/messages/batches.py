"""Encodes many messages at once. With the same frame ids, their payloads are a table's rows."""

from __future__ import annotations

from struct import calcsize
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ridgekf_node.arrays import Array
from ridgekf_node.messages.encoding import cdr_strings, encode_transforms, encoder
from ridgekf_node.messages.layouts import TF, TRANSFORM, layout_of
from ridgekf_node.messages.message import NANOSECONDS, Message, Transform
from ridgekf_node.messages.wire import CDR_ORIGIN

Stamps = NDArray[np.int64]  # nanoseconds
Payloads = NDArray[np.uint8]  # a row for each message

_STAMP_BYTES = 8


class Messages(NamedTuple):
    """One or more messages of a type with a header. Of a TFMessage, each has one transform."""

    stamps: Stamps
    frame: str
    child_frame: str
    values: Array  # a row for each


def encode_many(type_name: str, messages: Messages, headroom: int = 0) -> Payloads:
    """Return the payloads that the messages have when they are encoded one by one.

    Each follows `headroom` free bytes, so that a container can frame it without a copy.
    """
    stamps, frame, child, values = messages
    for index in stamps.argmin(), stamps.argmax():  # either may be out of range
        sample = _encode_one(type_name, int(stamps[index]), frame, child, values[index])
    rows = np.empty((len(stamps), headroom + len(sample)), np.uint8)

    def columns(start: int, code: str, count: int = 1) -> NDArray[np.generic]:
        return np.ndarray(
            (len(rows), count), f"<{code}", rows, headroom + start, (rows.shape[1], calcsize(code))
        )

    layout = TRANSFORM if type_name == TF else layout_of(type_name)
    ends_in_values = all(field.code == "d" for field in layout.fields)
    count = (layout.size - layout.zeros) * ends_in_values
    shared = len(sample) - 8 * count
    columns(0, "B", shared)[:] = np.frombuffer(sample, np.uint8, shared)
    start = CDR_ORIGIN + calcsize("I") * (type_name == TF)  # after the number of transforms
    columns(start, "i")[:, 0], columns(start + 4, "I")[:, 0] = np.divmod(stamps, NANOSECONDS)
    if ends_in_values:
        columns(shared, "d", count)[:] = values[:, :count]
        return rows
    start += _STAMP_BYTES + len(cdr_strings((frame, child)[: layout.frames]))
    taken = 0
    for field in layout.fields:
        start += (CDR_ORIGIN - start) % calcsize(field.code)
        if field.kept:
            columns(start, field.code, field.length)[:] = values[:, taken : taken + field.length]
            taken += field.length
        start += calcsize(field.code) * field.length
    return rows


def _encode_one(type_name: str, stamp: int, frame: str, child: str, values: Array) -> bytes:
    if type_name == TF:
        return encode_transforms([Transform(stamp, frame, child, tuple(values))])
    return encoder(type_name)(Message(stamp, frame, child, values.tobytes()))
