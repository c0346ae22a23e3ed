"""Writes indexed MCAP files, at a fraction of the general libraries' cost per message."""

from __future__ import annotations

import struct
from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ridgekf_node.bags import mcap_format as mcap
from ridgekf_node.bags.definitions import Definition
from ridgekf_node.bags.part import BLOCK_BYTES
from ridgekf_node.messages.batches import Payloads, Stamps

_MESSAGE_START = struct.Struct("<BQH4xQQ")  # opcode, length, channel, log and publish time
_MESSAGE_FIELD_BYTES = _MESSAGE_START.size - mcap.RECORD_START.size
_TIMES_AT = _MESSAGE_START.size - 16
_MESSAGE_FIELDS = [("start", f"V{_TIMES_AT}"), ("times", "<u8", (2,))]
_INDEX_ENTRY = struct.Struct("<QQ")  # time and offset


class McapOutput:
    """A ROS 2 MCAP file. Its counts and times cover the chunks written so far."""

    HEADROOM = _MESSAGE_START.size  # that `add_messages` needs before each payload

    def __init__(self, path: Path) -> None:
        self.counts: Counter[int] = Counter()
        self.earliest = self.latest = 0
        self._file = path.open("xb")
        self._chunk: list[bytes | memoryview] = []
        self._chunk_size = 0
        self._indexes: defaultdict[int, bytearray] = defaultdict(bytearray)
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
        offset, length = self._chunk_size, _MESSAGE_FIELD_BYTES + len(raw)
        self._append(_MESSAGE_START.pack(mcap.MESSAGE, length, channel, time, time) + raw)
        self._indexes[channel] += _INDEX_ENTRY.pack(time, offset)
        if offset > BLOCK_BYTES:
            self.flush()

    def add_messages(self, channel: int, times: Stamps, payloads: Payloads) -> None:
        """Add messages of one length to the open chunk."""
        count, length = len(payloads), payloads.shape[1] - self.HEADROOM
        records = payloads.view([*_MESSAGE_FIELDS, ("payload", f"V{length}")])[:, 0]
        records["start"] = _MESSAGE_START.pack(
            mcap.MESSAGE, _MESSAGE_FIELD_BYTES + length, channel, 0, 0
        )[:_TIMES_AT]
        records["times"] = times[:, None]
        offsets = self._chunk_size + records.itemsize * np.arange(count)
        self._append(payloads.data.cast("B"))
        self._indexes[channel] += np.column_stack([times, offsets]).astype("<u8").tobytes()
        if self._chunk_size > BLOCK_BYTES:
            self.flush()

    def flush(self) -> None:
        """Write the open chunk, if it holds anything, and its indexes."""
        if not self._chunk:
            return
        times = np.frombuffer(b"".join(self._indexes.values()), "<u8")[::2]
        earliest, latest, size = int(times.min()), int(times.max()), self._chunk_size
        self.earliest = min(self.earliest, earliest) if self.counts.total() else earliest
        self.latest = max(self.latest, latest)
        fields = struct.pack("<QQQ8xQ", earliest, latest, size, size)  # no CRC or compression
        start = self._record(mcap.CHUNK, fields, *self._chunk)
        end, offsets = self._file.tell(), {}
        for channel, index in self._indexes.items():
            self.counts[channel] += len(index) // _INDEX_ENTRY.size
            heading = struct.pack("<HI", channel, len(index))
            offsets[channel] = self._record(mcap.MESSAGE_INDEX, heading, index)
        self._summary[mcap.CHUNK_INDEX].append(
            struct.pack("<4Q", earliest, latest, start, end - start)
            + _by_channel(offsets)
            + struct.pack("<Q4xQQ", self._file.tell() - end, size, size)
        )
        self._chunk, self._chunk_size = [], 0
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

    def _append(self, records: bytes | memoryview) -> None:
        self._chunk.append(records)
        self._chunk_size += len(records)

    def _declare(self, opcode: int, body: bytes) -> None:
        self._record(opcode, body)
        self._summary[opcode].append(body)

    def _record(self, opcode: int, *body: bytes | bytearray | memoryview) -> int:
        """Write a record, and return where it starts."""
        start = self._file.tell()
        self._file.write(mcap.RECORD_START.pack(opcode, sum(map(len, body))))
        self._file.writelines(body)
        return start


def _sized(data: bytes) -> bytes:
    return struct.pack("<I", len(data)) + data


def _text(text: str) -> bytes:
    return _sized(text.encode())


def _by_channel(values: Mapping[int, int]) -> bytes:
    return _sized(b"".join(struct.pack("<HQ", *item) for item in values.items()))
