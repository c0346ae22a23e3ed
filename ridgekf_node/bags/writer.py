"""Writes ROS 2 bags as MCAP or sqlite3."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

import yaml

from ridgekf_node.bags.definitions import definition_of
from ridgekf_node.bags.locating import METADATA
from ridgekf_node.bags.mcap_output import McapOutput
from ridgekf_node.bags.sqlite_output import SqliteOutput
from ridgekf_node.errors import InputError
from ridgekf_node.messages.batches import Messages, encode_many

STORAGES = {"mcap": ".mcap", "sqlite3": ".db3"}  # with their suffixes
_METADATA_VERSION = 8  # version 9 lists QoS profiles in a form that Humble cannot parse
_LATEST_TIME = 2**63 - 1
_LATCHED = {
    "history": 1,  # keep last
    "depth": 1,
    "reliability": 1,  # reliable
    "durability": 1,  # transient local
    "liveliness": 1,  # automatic
    "avoid_ros_namespace_conventions": False,
    **{key: {"sec": 0, "nsec": 0} for key in ("deadline", "lifespan", "liveliness_lease_duration")},
}


class BagWriter:
    """A new bag folder, used as a context manager. The same messages give the same bytes.

    After an exception the bag has no footer and no metadata, so it never looks complete.
    """

    def __init__(self, path: str | Path, storage: str = "mcap") -> None:
        self.path = Path(path)
        self._file_name = self.path.name + STORAGES[storage]
        self._storage = storage
        self._channels: dict[tuple[str, str], int] = {}
        self._topics: dict[int, dict[str, str]] = {}

    def __enter__(self) -> BagWriter:
        try:
            self.path.mkdir(parents=True)
        except FileExistsError:
            raise InputError(f"{self.path} exists already; remove it or choose another") from None
        file = self.path / self._file_name
        self._output = McapOutput(file) if self._storage == "mcap" else SqliteOutput(file)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with closing(self._output):
            if kind is not None:
                return
            self._output.flush()
            information = self._information()
            self._output.finish(yaml.safe_dump(information), _METADATA_VERSION)
        draft = self.path / f"{METADATA}.partial"
        draft.write_text(yaml.safe_dump({"rosbag2_bagfile_information": information}))
        draft.rename(self.path / METADATA)

    def write(self, topic: str, type_name: str, receive_ns: int, raw: bytes) -> None:
        """Add one CDR payload of a standard type."""
        if not 0 <= receive_ns <= _LATEST_TIME:
            raise InputError(f"topic {topic}: a bag cannot hold the time {receive_ns} ns")
        channel = self._channels.get((topic, type_name)) or self._connect(topic, type_name)
        self._output.add_message(channel, receive_ns, raw)

    def write_many(self, topic: str, type_name: str, messages: Iterable[tuple[int, bytes]]) -> None:
        """Add (receive time in ns, payload) pairs. With none, the topic is still listed."""
        if (topic, type_name) not in self._channels:
            self._connect(topic, type_name)
        for receive_ns, raw in messages:
            self.write(topic, type_name, receive_ns, raw)

    def write_batch(self, topic: str, type_name: str, messages: Messages) -> None:
        """Add messages as received at their stamps, or at zero where those are negative."""
        payloads = encode_many(type_name, messages, self._output.HEADROOM)
        channel = self._channels.get((topic, type_name)) or self._connect(topic, type_name)
        self._output.add_messages(channel, messages.stamps.clip(0), payloads)

    def _connect(self, topic: str, type_name: str) -> int:
        definition = definition_of(type_name)
        if earlier := dict(self._channels.keys()).get(topic):
            raise InputError(f"topic {topic} is {earlier}, and cannot take {type_name}")
        qos = yaml.safe_dump([_LATCHED]) if topic.rpartition("/")[2] == "tf_static" else ""
        channel = self._output.add_channel(topic, type_name, definition, qos)
        self._channels[topic, type_name] = channel
        self._topics[channel] = {
            "name": topic,
            "type": type_name,
            "serialization_format": "cdr",
            "offered_qos_profiles": qos,
            "type_description_hash": definition.type_hash,
        }
        return channel

    def _information(self) -> dict[str, Any]:
        output = self._output

        def extent() -> dict[str, Any]:  # new objects each time, or YAML would write aliases
            return {
                "starting_time": {"nanoseconds_since_epoch": output.earliest},
                "duration": {"nanoseconds": output.latest - output.earliest},
                "message_count": output.counts.total(),
            }

        return {
            "version": _METADATA_VERSION,
            "storage_identifier": self._storage,
            "relative_file_paths": [self._file_name],
            "files": [{"path": self._file_name, **extent()}],
            "topics_with_message_count": [
                {"topic_metadata": topic, "message_count": output.counts[channel]}
                for channel, topic in self._topics.items()
            ],
            "compression_format": "",
            "compression_mode": "",
            "custom_data": None,
            "ros_distro": "",
            **extent(),
        }
