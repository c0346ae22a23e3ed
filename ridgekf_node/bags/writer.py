"""Writes ROS 2 bags as MCAP."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from types import TracebackType

from rosbags.interfaces import (
    Connection,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import StoragePlugin, Writer

from ridgekf_node.bags.typed import standard_types
from ridgekf_node.errors import InputError

_LATEST_TIME = 2**63 - 1
_UNSET = QosTime(0, 0)
_LATCHED = Qos(
    history=QosHistory.KEEP_LAST,
    depth=1,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.TRANSIENT_LOCAL,
    deadline=_UNSET,
    lifespan=_UNSET,
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_UNSET,
    avoid_ros_namespace_conventions=False,
)


class BagWriter:
    """A new bag folder, used as a context manager. The same messages give the same bytes.

    After an exception the bag has no footer and no metadata, so it never looks complete.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        if self.path.exists():
            raise InputError(f"{self.path} exists already; remove it or choose another path")
        # Version 9 lists QoS profiles in a form that Humble cannot parse.
        self._writer = Writer(self.path, version=8, storage_plugin=StoragePlugin.MCAP)
        self._connections: dict[str, Connection] = {}

    def __enter__(self) -> BagWriter:
        self._writer.open()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._writer.__exit__(kind, error, traceback)

    def write(self, topic: str, type_name: str, receive_ns: int, raw: bytes) -> None:
        """Add one CDR payload of a standard type."""
        self.write_many(topic, type_name, ((receive_ns, raw),))

    def write_many(self, topic: str, type_name: str, messages: Iterable[tuple[int, bytes]]) -> None:
        """Add (receive time in ns, payload) pairs. With none, the topic is still listed."""
        connection = self._connections.get(topic) or self._connect(topic, type_name)
        if connection.msgtype != type_name:
            raise InputError(f"topic {topic} is {connection.msgtype}, and cannot take {type_name}")
        write = self._writer.write
        for time, raw in messages:
            if not 0 <= time <= _LATEST_TIME:
                raise InputError(f"topic {topic}: a bag cannot hold the time {time} ns")
            write(connection, time, raw)

    def _connect(self, topic: str, type_name: str) -> Connection:
        types = standard_types()
        if type_name not in types.fielddefs:
            raise InputError(f"topic {topic}: {type_name} is not a standard message type")
        profiles = [_LATCHED] if topic.rpartition("/")[2] == "tf_static" else []
        self._connections[topic] = self._writer.add_connection(
            topic, type_name, typestore=types, offered_qos_profiles=profiles
        )
        return self._connections[topic]
