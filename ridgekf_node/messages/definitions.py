"""The fields of any ROS message type, from its installed package or from rosbags' standard set."""

from __future__ import annotations

import re
from functools import lru_cache
from importlib import import_module
from typing import Any, NamedTuple

_TYPE_NAME = re.compile(r"([a-z]\w*)/(?:msg/)?([A-Z]\w*)", re.ASCII)
_IDL_FIELD = re.compile(r"(sequence<)?([\w/]+).*?(?:\[(\d+)\])?$")
_IDL_NAMES = {"double": "float64", "float": "float32", "boolean": "bool", "wstring": "string"}
SEQUENCE = -1


class FieldType(NamedTuple):
    """A primitive such as float64, or a message type."""

    name: str
    length: int | None = None  # of an array; SEQUENCE where it is not fixed
    default: Any = None  # where the definition gives one


class Definition(NamedTuple):
    """A message type."""

    fields: dict[str, FieldType]
    constants: dict[str, Any]


@lru_cache(maxsize=256)
def definition_of(type_name: str) -> Definition | None:
    """Return a type's definition, or None where it is neither installed nor standard."""
    match = _TYPE_NAME.fullmatch(type_name)
    if match is None:
        return None
    package, name = match.groups()
    return _installed(package, name) or _standard(f"{package}/msg/{name}")


def _installed(package: str, name: str) -> Definition | None:
    try:
        ros_class = getattr(import_module(f"{package}.msg"), name)
        described, blank = ros_class.get_fields_and_field_types(), ros_class()
    except (ImportError, AttributeError):
        return None
    fields = {}
    for field, text in described.items():
        is_sequence, base, length = _IDL_FIELD.findall(text)[0]
        size = SEQUENCE if is_sequence else int(length) if length else None
        default = None if "/" in base else getattr(blank, field)
        fields[field] = FieldType(_IDL_NAMES.get(base, base), size, default)
    constants = {key: getattr(ros_class, key) for key in dir(ros_class) if _is_constant(key)}
    return Definition(fields, constants)


def _is_constant(name: str) -> bool:
    return name.isupper() and name != "SLOT_TYPES" and not name.startswith("_")


def _standard(type_name: str) -> Definition | None:
    try:
        from rosbags.interfaces import Nodetype
        from rosbags.typesys import Stores, get_typestore
    except ImportError:  # a robot need not have it
        return None
    described: Any = get_typestore(Stores.LATEST).fielddefs.get(type_name)
    if described is None:
        return None
    constants, members = described
    fields = {}
    for field, (node, detail) in members:
        size, element = None, detail
        if node in (Nodetype.ARRAY, Nodetype.SEQUENCE):
            (_, element), length = detail
            size = length if node == Nodetype.ARRAY else SEQUENCE
        # rosbags keeps no defaults, and this is the one that matters.
        default = 1.0 if (type_name, field) == ("geometry_msgs/msg/Quaternion", "w") else None
        fields[field] = FieldType(
            element if isinstance(element, str) else element[0], size, default
        )
    return Definition(fields, {name: value for name, _, value in constants})
