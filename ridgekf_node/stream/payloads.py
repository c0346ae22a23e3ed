"""Payloads in, as JSON or CDR, and payloads out, as strict JSON."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from typing import Any

from ridgekf_node.errors import InputError
from ridgekf_node.fusion.outputs import Output
from ridgekf_node.fusion.status import Status
from ridgekf_node.messages import (
    FLOAT_ARRAY,
    NANOSECONDS,
    MalformedMessage,
    Message,
    Transform,
    decode_transforms,
    decoder,
    from_json,
    named_fields,
    to_json,
    transforms_from_json,
    typed_from_json,
    whole_message,
)
from ridgekf_node.messages.wire import Cursor

Reader = Callable[[bytes], Any]  # raises InputError

_CDR_START = b"\0"  # of every encapsulation, and of no JSON text
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False).encode


def parse_json(payload: bytes) -> Any:
    """Return a JSON payload's value."""
    try:
        return json.loads(payload)
    except (ValueError, RecursionError) as error:
        raise MalformedMessage(f"the payload is not valid JSON: {error}") from None


def message_reader(types: Sequence[str]) -> Reader:
    """Return a reader of messages that may have any of these types."""
    return _reader(
        _first_that_fits([decoder(name) for name in types]),
        _first_that_fits([partial(from_json, name) for name in types]),
    )


def fields_reader(topic: str, type_name: str, fields: Sequence[str]) -> Reader:
    """Return a reader that picks named fields. CDR needs the type, which must be a standard one."""
    deserialize = _standard_deserializer(topic, type_name)

    def from_cdr(payload: bytes) -> Message:
        try:
            return named_fields(deserialize(payload), fields)
        except MalformedMessage as error:
            hint = "; CDR needs the sensor's _type" if type_name == FLOAT_ARRAY else ""
            raise MalformedMessage(f"{error}{hint}") from None

    return _reader(from_cdr, partial(named_fields, fields=fields))


def whole_reader(topic: str, type_name: str) -> Reader:
    """Return a reader of WholeMessages. As CDR, the type must be a standard one."""
    typed = _reader(_standard_deserializer(topic, type_name), partial(typed_from_json, type_name))
    return lambda payload: whole_message(typed(payload), payload)


def transforms_reader() -> Reader:
    """Return a reader of TFMessages."""
    return _reader(decode_transforms, transforms_from_json)


def strict_json(value: Any) -> bytes:
    """Return JSON that any parser takes: NaN becomes null, and infinity the largest float."""
    try:
        return _encode(value).encode()
    except ValueError:
        return _encode(_finite(value)).encode()


def output_fields(output: Output, message: Message) -> dict[str, Any]:
    """Return an output's message. An array gets the labels that it has in ROS."""
    fields = to_json(output.type_name, message)
    if output.type_name == FLOAT_ARRAY:
        cursor = Cursor(output.encode(message), True, FLOAT_ARRAY)
        fields["layout"]["dim"] = [
            {"label": cursor.string().decode(), "size": cursor.count(), "stride": cursor.count()}
            for _ in range(cursor.count())
        ]
    return fields


def transform_fields(transform: Transform) -> dict[str, Any]:
    """Return a TFMessage with one transform."""
    translation = dict(zip("xyz", transform.pose, strict=False))
    rotation = dict(zip("xyzw", transform.pose[3:], strict=True))
    stamped = {
        "header": _header(transform.stamp, transform.parent),
        "child_frame_id": transform.child,
        "transform": {"translation": translation, "rotation": rotation},
    }
    return {"transforms": [stamped]}


def status_fields(statuses: Iterable[Status], stamp: int) -> dict[str, Any]:
    """Return a DiagnosticArray. Numbers stay numbers, so that they can be plotted."""
    entries = [
        {
            "level": int(status.level),
            "name": status.name,
            "message": status.message,
            "hardware_id": "",
            "values": [{"key": key, "value": value} for key, value in status.values.items()],
        }
        for status in statuses
    ]
    return {"header": _header(stamp, ""), "status": entries}


def _header(stamp: int, frame: str) -> dict[str, Any]:
    seconds, nanoseconds = divmod(stamp, NANOSECONDS)
    return {"stamp": {"sec": seconds, "nanosec": nanoseconds}, "frame_id": frame}


def _standard_deserializer(topic: str, type_name: str) -> Reader:
    @cache
    def load() -> Reader:  # only for senders of CDR: a robot need not have rosbags
        from ridgekf_node.bags.part import Channel

        try:
            from ridgekf_node.bags.typed import deserializer

            return deserializer(Channel(topic, type_name, "cdr", ""))
        except ImportError:
            raise MalformedMessage(f"{type_name} as CDR needs rosbags: send JSON") from None
        except InputError:
            raise MalformedMessage(f"{type_name} is no standard type: send JSON") from None

    def deserialize(payload: bytes) -> Any:
        return load()(payload)

    return deserialize


def _reader(from_cdr: Reader, from_parsed: Callable[[Any], Any]) -> Reader:
    def read(payload: bytes) -> Any:
        return from_cdr(payload) if payload[:1] == _CDR_START else from_parsed(parse_json(payload))

    return read


def _first_that_fits(converters: list[Callable[[Any], Message]]) -> Callable[[Any], Message]:
    def convert(content: Any) -> Message:
        problems = []
        for index, converter in enumerate(converters):
            try:
                message = converter(content)
            except MalformedMessage as error:
                problems.append(str(error))
            else:
                if index:  # a sender keeps to its type, so that one is tried first next time
                    converters.insert(0, converters.pop(index))
                return message
        raise MalformedMessage("; or ".join(dict.fromkeys(problems)))

    return convert if len(converters) > 1 else converters[0]


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_finite(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else math.copysign(sys.float_info.max, value)
    return value
