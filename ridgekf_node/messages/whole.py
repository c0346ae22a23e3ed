"""Messages of any ROS type, kept whole, with their fields as attributes."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from numbers import Integral
from types import SimpleNamespace
from typing import Any

import numpy as np

from ridgekf_node.messages.definitions import SEQUENCE, FieldType, definition_of
from ridgekf_node.messages.fields import header_of, is_list, number, wrong
from ridgekf_node.messages.message import MalformedMessage, Message

_DEEPEST = 32  # of JSON whose type has no definition
_BYTE_TYPES = ("octet", "byte", "char")


class WholeMessage(Message):
    """Its `values` are the payload as it came, which serves to find duplicates."""

    content: Any  # an object with the ROS field names


def whole_message(content: Any, payload: bytes) -> WholeMessage:
    """Wrap a typed message of rclpy or rosbags, or one from `typed_from_json`."""
    message = WholeMessage(*header_of(content, frames=2), payload)
    message.content = content
    return message


def typed_from_json(type_name: str, mapping: Any) -> Any:
    """Return parsed JSON as an object like rclpy's: missing fields take their ROS defaults.

    Of a type that is neither installed nor standard, the object has just the fields that came.
    """
    return _message(type_name, mapping, "")


def _message(type_name: str, mapping: Any, path: str) -> Any:
    if not isinstance(mapping, Mapping):
        raise wrong(path or "the message", "a JSON object", mapping)
    definition = definition_of(type_name)
    if definition is None:
        return _untyped(mapping, _DEEPEST)
    prefix = f"{path}." if path else ""
    for name in mapping.keys() - definition.fields.keys():
        unknown, known = reprlib.repr(f"{prefix}{name}"), ", ".join(definition.fields)
        raise MalformedMessage(f"unknown field {unknown}; expected {known}")
    fields = {
        name: _field(kind, mapping[name] if name in mapping else _default(kind), prefix + name)
        for name, kind in definition.fields.items()
    }
    return SimpleNamespace(**definition.constants, **fields)


def _default(kind: FieldType) -> Any:
    if kind.default is not None and kind.name not in _BYTE_TYPES:
        return kind.default
    blank = {} if "/" in kind.name else {"string": "", "bool": False}.get(kind.name, 0)
    return blank if kind.length is None else [blank] * max(kind.length, 0)


def _field(kind: FieldType, value: Any, path: str) -> Any:
    if kind.length is None:
        return _element(kind.name, value, path)
    if not is_list(value) or kind.length not in (SEQUENCE, len(value)):
        raise wrong(path, "a list" + f" of {kind.length}" * (kind.length != SEQUENCE), value)
    items = [_element(kind.name, item, path) for item in value]
    if "/" in kind.name or kind.name == "string":
        return items
    return np.array(items, float if kind.name.startswith("float") else None)


def _element(name: str, value: Any, path: str) -> Any:
    if "/" in name:
        return _message(name, value, path)
    if name.startswith("float"):
        return number(value, path)
    if name in ("string", "bool"):
        if not isinstance(value, str if name == "string" else (bool, np.bool_)):
            raise wrong(path, "text" if name == "string" else "true or false", value)
        return value
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole:
        raise wrong(path, "an integer", value)
    return int(value)


def _untyped(value: Any, depth: int) -> Any:
    if not depth:
        raise MalformedMessage(f"the message is nested more than {_DEEPEST} deep")
    if isinstance(value, Mapping):
        fields = {str(name): _untyped(item, depth - 1) for name, item in value.items()}
        if isinstance(value.get("header"), Mapping):
            fields["header"] = _message("std_msgs/msg/Header", value["header"], "header")
        return SimpleNamespace(**fields)
    if not isinstance(value, list):
        return value
    if all(isinstance(item, float) or type(item) is int for item in value):
        return np.array(value)
    return [_untyped(item, depth - 1) for item in value]
