"""Typed messages of any type, through rosbags."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

from rosbags.typesys import Stores, TypesysError, get_types_from_idl, get_types_from_msg
from rosbags.typesys import get_typestore as new_typestore
from rosbags.typesys.store import Typestore

from ridgekf_node.bags.part import Channel
from ridgekf_node.errors import InputError
from ridgekf_node.messages import MalformedMessage

_IDL_SEPARATOR = "=" * 80 + "\nIDL: "
# Some standard types have gained fields, and a bag without definitions names no distribution.
_STANDARD = {"cdr": (Stores.LATEST, Stores.ROS2_HUMBLE), "ros1": (Stores.ROS1_NOETIC,)}


@cache
def standard_types(distribution: Stores = Stores.LATEST) -> Typestore:
    """Return the types that come with a ROS distribution."""
    return new_typestore(distribution)


def deserializer(channel: Channel) -> Callable[[bytes], Any]:
    """Return a function from a channel's payloads to objects with the ROS field names."""
    topic, type_name, encoding, _ = channel
    if encoding not in _STANDARD:
        raise InputError(f"topic {topic} is encoded as {encoding!r}; only cdr and ros1 are read")
    embedded = _embedded_store(channel)
    stores = [embedded] if embedded else map(standard_types, _STANDARD[encoding])
    readers = [
        store.deserialize_cdr if encoding == "cdr" else store.deserialize_ros1
        for store in stores
        if type_name in store.fielddefs
    ]
    if not readers:
        raise InputError(
            f"topic {topic} has the custom type {type_name}, and the bag holds no usable "
            "definition of it; record it as MCAP, or with ROS 2 Iron or later"
        )

    def deserialize(raw: bytes) -> Any:
        for read in readers:
            try:
                return read(raw, type_name)
            except Exception as error:  # noqa: BLE001 - generated code, which may raise anything
                cause = str(error) or type(error).__name__
        raise MalformedMessage(f"a message on {topic} is not a {type_name}: {cause}")

    return deserialize


def _embedded_store(channel: Channel) -> Typestore | None:
    if not channel.definition.strip():
        return None
    store = new_typestore(Stores.EMPTY)
    try:
        if _IDL_SEPARATOR in channel.definition:
            for section in channel.definition.split(_IDL_SEPARATOR)[1:]:
                store.register(get_types_from_idl(section.partition("\n")[2]))
        else:
            store.register(get_types_from_msg(channel.definition, channel.type_name))
        if channel.encoding == "ros1":  # ROS 1 has these built in, and so never defines them
            times = ("builtin_interfaces/msg/Time", "builtin_interfaces/msg/Duration")
            standard = standard_types(Stores.ROS1_NOETIC)
            store.register({name: standard.fielddefs[name] for name in times})
        store.get_msgdef(channel.type_name)
    except (TypesysError, KeyError, SyntaxError, RecursionError):
        return None
    return store
