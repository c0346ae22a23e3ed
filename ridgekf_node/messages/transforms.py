"""The decoder of /tf. As the others do, it checks a payload in full once, and keeps its shape."""

from __future__ import annotations

import struct
from typing import NamedTuple

from ridgekf_node.messages.layouts import TF, TRANSFORM
from ridgekf_node.messages.message import NANOSECONDS, Transform, new_tuple
from ridgekf_node.messages.wire import Cursor, is_cdr

_MAX_LENGTHS, _MAX_SHAPES_PER_LENGTH, _MAX_SHAPED_BYTES = 64, 8, 16_384
_FIELDS = 10  # of each transform: the frame ids, two for the stamp, and seven for the pose


class _Shape(NamedTuple):
    """A payload has this shape if all but its stamps and poses is the same, byte for byte."""

    wire: struct.Struct
    start: bytes  # the encapsulation and the count
    frame_ids: tuple[bytes, ...]  # with their lengths and padding
    edges: list[tuple[int, str, str]]  # each transform's first field, parent and child


_shapes: dict[tuple[str, int], list[_Shape]] = {}  # by encoding and length


def decode_transforms(raw: bytes, encoding: str = "cdr") -> list[Transform]:
    """Return the transforms of a serialised TFMessage."""
    for wire, start, frame_ids, edges in _shapes.get((encoding, len(raw)), ()):
        fields = wire.unpack(raw)
        if fields[0] == start and fields[3::_FIELDS] == frame_ids:
            transforms = []
            for at, parent, child in edges:
                stamp, pose = fields[at] * NANOSECONDS + fields[at + 1], fields[at + 3 : at + 10]
                transforms.append(new_tuple(Transform, (stamp, parent, child, pose)))
            return transforms
    return _read(raw, encoding)


def _read(raw: bytes, encoding: str) -> list[Transform]:
    cursor = Cursor(raw, is_cdr(encoding), TF)
    count, stamp_format = cursor.count(), "iI" if cursor.cdr else "4xII"
    transforms, formats = [], [f"{cursor.order}{cursor.position}s"]
    for _ in range(count):
        frames_at = cursor.position + struct.calcsize(stamp_format)
        header = cursor.header(TRANSFORM.frames)
        cursor.align(8)
        formats.append(f"{stamp_format}{cursor.position - frames_at}s7d")
        transforms.append(Transform(*header, cursor.numbers("7d")))
    cursor.finish()
    if len(raw) <= _MAX_SHAPED_BYTES:
        wire = struct.Struct("".join(formats) + f"{cursor.remaining}x")
        fields = wire.unpack(raw)
        edges = [(1 + _FIELDS * i, one.parent, one.child) for i, one in enumerate(transforms)]
        _remember((encoding, len(raw)), _Shape(wire, fields[0], fields[3::_FIELDS], edges))
    return transforms


def _remember(key: tuple[str, int], shape: _Shape) -> None:
    if key not in _shapes and len(_shapes) >= _MAX_LENGTHS:
        _shapes.clear()
    _shapes[key] = [shape, *_shapes.get(key, ())][:_MAX_SHAPES_PER_LENGTH]
