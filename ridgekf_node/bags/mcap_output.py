"""Writes indexed MCAP files, at a fraction of the general libraries' cost per message."""

from __future__ import annotations

import struct
from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path

from ridgekf_node.bags import mcap_format as mcap
from ridgekf_node.bags.definitions import Definition
from ridgekf_node.bags.part import BLOCK_BYTES

_MESSAGE_START = struct.Struct("<BQH4xQQ")  # opcode, length, channel, log and publish time
_MESSAGE_FIELD_BYTES = _MESSAGE_START.size - mcap.RECORD_START.size


class McapOutput:
    """A ROS 2 MCAP file. Its counts and times cover the chunks written so far."""

    def __init__(self, path: Path) -> None:
        self.counts: Counter[int] = Counter()
        self.earliest = self.latest = 0
        self._file = path.open("xb")
        self._chunk = bytearray()
        self._indexes: defaultdict[int, list[int]] = defaultdict(list)  # time, offset, time, ...
        self._schemas: dict[str, int] = {}
        self._summary: dict[int, list[bytes]] = {
            opcode: [] for opcode in (mcap.SCHEMA, mcap.CHANNEL, mcap.CHUNK_INDEX)
        }
        self._file.write(mcap.MAGIC)
        self._record(mcap.HEADER, _text("ros2") + _text("ridgekf_node"))

    def add_channel(self, topic: str, type_name: str, definition: Definition, qos: str) -> int:
        """Describe a topic, and return its channel id."""
        if type_name not in self._schemas:
            self._schemas[type_name] = len(self._schemas) + 1
            texts = _text(type_name) + _text("ros2msg") + _text(definition.text)
            self._declare(mcap.SCHEMA, struct.pack("<H", self._schemas[type_name]) + texts)
        channel = len(self._summary[mcap.CHANNEL]) + 1
        ids = struct.pack("<HH", channel, self._schemas[type_name])
        details = _sized(_text("offered_qos_profiles") + _text(qos))
        self._declare(mcap.CHANNEL, ids + _text(topic) + _text("cdr") + details)
        self.counts[channel] = 0
        return channel

    def add_message(self, channel: int, time: int, raw: bytes) -> None:
        """Add a message to the open chunk."""
        chunk = self._chunk
        offset, length = len(chunk), _MESSAGE_FIELD_BYTES + len(raw)
        chunk += _MESSAGE_START.pack(mcap.MESSAGE, length, channel, time, time)
        chunk += raw
        self._indexes[channel] += (time, offset)
        if offset > BLOCK_BYTES:
            self.flush()

    def flush(self) -> None:
        """Write the open chunk, if it holds anything, and its indexes."""
        if not self._chunk:
            return
        times = [time for index in self._indexes.values() for time in index[::2]]
        earliest, latest, size = min(times), max(times), len(self._chunk)
        self.earliest = min(self.earliest, earliest) if self.counts.total() else earliest
        self.latest = max(self.latest, latest)
        fields = struct.pack("<QQQ8xQ", earliest, latest, size, size)  # no CRC or compression
        start = self._record(mcap.CHUNK, fields + self._chunk)
        end, offsets = self._file.tell(), {}
        for channel, index in self._indexes.items():
            self.counts[channel] += len(index) // 2
            entries = struct.pack(f"<HI{len(index)}Q", channel, 8 * len(index), *index)
            offsets[channel] = self._record(mcap.MESSAGE_INDEX, entries)
        self._summary[mcap.CHUNK_INDEX].append(
            struct.pack("<4Q", earliest, latest, start, end - start)
            + _by_channel(offsets)
            + struct.pack("<Q4xQQ", self._file.tell() - end, size, size)
        )
        self._chunk.clear()
        self._indexes.clear()

    def finish(self, bag_metadata: str, version: int) -> None:
        """After the last chunk, write the bag's metadata, the summary and the footer."""
        name, entry = _text("rosbag2"), _text("serialized_metadata") + _text(bag_metadata)
        start = self._record(mcap.METADATA, name + _sized(entry))
        metadata_index = struct.pack("<QQ", start, self._file.tell() - start) + name
        self._record(mcap.DATA_END, bytes(4))
        schemas, channels, chunks = map(len, self._summary.values())
        totals = (self.counts.total(), schemas, channels, 0, 1, chunks, self.earliest, self.latest)
        self._summary[mcap.METADATA_INDEX] = [metadata_index]
        self._summary[mcap.STATISTICS] = [
            struct.pack("<QH4IQQ", *totals) + _by_channel(self.counts)
        ]
        summary_start, groups = self._file.tell(), []
        for opcode, bodies in self._summary.items():
            if starts := [self._record(opcode, body) for body in bodies]:
                groups.append(struct.pack("<BQQ", opcode, starts[0], self._file.tell() - starts[0]))
        group_starts = [self._record(mcap.SUMMARY_OFFSET, group) for group in groups]
        self._record(mcap.FOOTER, struct.pack("<QQ4x", summary_start, group_starts[0]))
        self._file.write(mcap.MAGIC)

    def close(self) -> None:
        """Release the file."""
        self._file.close()

    def _declare(self, opcode: int, body: bytes) -> None:
        self._record(opcode, body)
        self._summary[opcode].append(body)

    def _record(self, opcode: int, body: bytes) -> int:
        """Write a record, and return where it starts."""
        start = self._file.tell()
        self._file.write(mcap.RECORD_START.pack(opcode, len(body)))
        self._file.write(body)
        return start


def _sized(data: bytes) -> bytes:
    return struct.pack("<I", len(data)) + data


def _text(text: str) -> bytes:
    return _sized(text.encode())


def _by_channel(values: Mapping[int, int]) -> bytes:
    return _sized(b"".join(struct.pack("<HQ", *item) for item in values.items()))
