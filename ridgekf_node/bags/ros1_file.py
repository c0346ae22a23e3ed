"""ROS 1 bag files. Only the chunk table of the index is used, and a file may lack even that."""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from io import SEEK_END
from typing import BinaryIO

from ridgekf_node.bags.compression import MAX_BLOCK_BYTES, decompress
from ridgekf_node.bags.part import (
    Block,
    Channel,
    DamageError,
    Record,
    Wanted,
    Warn,
    in_time_order,
)
from ridgekf_node.messages import NANOSECONDS

MAGIC = b"#ROSBAG V2.0\n"

_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\x02", b"\x05", b"\x06", b"\x07"
_LENGTH = struct.Struct("<I")
_TIME = struct.Struct("<II")
_TIME_AND_LENGTH = struct.Struct("<III")
_TIME_FIELD = _LENGTH.pack(13) + b"time="
_MAX_HEADER_BYTES = 1 << 20
_DAMAGE = (struct.error, KeyError, DamageError)

_Fields = dict[bytes, bytes]


class Ros1File:
    """The connections and messages of one ROS 1 bag."""

    def __init__(self, file: BinaryIO, warn: Warn) -> None:
        self.channels: dict[int, Channel] = {}
        self._counts: Counter[int] = Counter()
        self.counts: Mapping[int, int] = self._counts
        self._file = file
        self._warn = warn
        self._size = file.seek(0, SEEK_END)
        self._blocks: list[Block] = []
        try:
            header, start, length = self._record_at(len(MAGIC))
        except _DAMAGE:
            raise DamageError("it ends within its header") from None
        if header.get(b"encryptor", b"rosbag/NoEncryptor") not in (b"", b"rosbag/NoEncryptor"):
            raise DamageError("it is encrypted; run rosbag decrypt")
        try:
            self._read_index(header)
        except _DAMAGE:
            warn("is cut short or was never closed; the messages in it are read without an index")
            self._counts.clear()
            self._blocks.clear()
            self._scan(start + length)

    def records(self, wanted: Wanted) -> Iterator[Record]:
        """Return the wanted channels' messages, by receive time."""
        return in_time_order(self._blocks, partial(self._load, wanted))

    def _record_at(self, position: int) -> tuple[_Fields, int, int]:
        """Return a record's header, and the offset and length of its data."""
        self._file.seek(min(position, self._size))
        length = _integer(self._file.read(4))
        if length > _MAX_HEADER_BYTES:
            raise DamageError
        header = _fields(self._file.read(length))
        return header, position + length + 8, _integer(self._file.read(4))

    def _read_index(self, bag_header: _Fields) -> None:
        (position,) = struct.unpack("<Q", bag_header[b"index_pos"])
        if not position or position > self._size:
            raise DamageError
        for _ in range(_integer(bag_header[b"conn_count"]) + _integer(bag_header[b"chunk_count"])):
            header, start, length = self._record_at(position)
            position = start + length
            if position > self._size:
                raise DamageError
            data = self._file.read(length)
            if header[b"op"] == _CONNECTION:
                self._add_connection(header, data)
            elif header[b"op"] == _CHUNK_INFO:
                self._counts.update(dict(struct.iter_unpack("<II", data)))
                chunk, start, length = self._record_at(*struct.unpack("<Q", header[b"chunk_pos"]))
                self._blocks.append(self._block(chunk, start, length, _time(header[b"start_time"])))
            else:
                raise DamageError

    def _scan(self, position: int) -> None:
        """Rebuild the index from the chunks."""
        try:
            while position < self._size:
                header, start, length = self._record_at(position)
                if header[b"op"] == _CHUNK:
                    # The recorder fills in a chunk's length only when it closes the chunk.
                    length = length or self._size - start
                    self._take_stock(self._block(header, start, length, 0))
                position = start + length
        except _DAMAGE:
            return  # the cut, which has been reported

    def _block(self, chunk: _Fields, start: int, length: int, earliest: int) -> Block:
        length = min(length, self._size - start, MAX_BLOCK_BYTES)
        return Block(earliest, start, length, _text(chunk[b"compression"]))

    def _take_stock(self, block: Block) -> None:
        records = self._load(None, block)
        if records:
            self._blocks.append(block._replace(earliest=min(record[1] for record in records)))

    def _add_connection(self, header: _Fields, data: bytes) -> None:
        details = _fields(data)
        definition = _text(details.get(b"message_definition", b""))
        channel = Channel(_text(header[b"topic"]), _text(details[b"type"]), "ros1", definition)
        self.channels[_integer(header[b"conn"])] = channel

    def _load(self, wanted: Wanted | None, block: Block) -> list[Record]:
        """Return a chunk's messages. With no selection, count them and note the connections."""
        records: list[Record] = []
        self._file.seek(block.offset)
        try:
            self._parse(decompress(block.compression, self._file.read(block.size)), wanted, records)
        except DamageError as error:
            self._warn(f"has a chunk at byte {block.offset} that is skipped: {error}")
        except (struct.error, KeyError):
            self._warn(f"has an incomplete chunk at byte {block.offset}; its first part is read")
        return records

    def _parse(self, data: bytes, wanted: Wanted | None, records: list[Record]) -> None:
        # Writers put the time last, so what precedes it is the same throughout a connection.
        connections: dict[bytes, int] = {}
        read_length, read_rest = _LENGTH.unpack_from, _TIME_AND_LENGTH.unpack_from
        end, size = 0, len(data)
        while end < size:
            position = end
            time_at = position + read_length(data, position)[0] - 4
            seconds, nanoseconds, length = read_rest(data, time_at)
            start = time_at + 12
            end = start + length
            if end > size:
                raise struct.error
            before_time = data[position:time_at]
            connection = connections.get(before_time)
            if connection is None:
                header = _fields(data[position + 4 : start - 4])
                if header[b"op"] != _MESSAGE:
                    if wanted is None and header[b"op"] == _CONNECTION:
                        self._add_connection(header, data[start:end])
                    continue
                connection = _integer(header[b"conn"])
                seconds, nanoseconds = _TIME.unpack(header[b"time"])
                if before_time.endswith(_TIME_FIELD):
                    connections[before_time] = connection
            time = seconds * NANOSECONDS + nanoseconds
            if wanted is None:
                self._counts[connection] += 1
                records.append(("", time, b""))
            elif connection in wanted:
                records.append((wanted[connection], time, data[start:end]))


def _fields(data: bytes) -> _Fields:
    fields, position = {}, 0
    while position < len(data):
        start = position + 4
        position = start + _LENGTH.unpack_from(data, position)[0]
        name, _, value = data[start:position].partition(b"=")
        fields[name] = value
    return fields


def _integer(data: bytes) -> int:
    return int(_LENGTH.unpack(data)[0])


def _time(data: bytes) -> int:
    seconds, nanoseconds = _TIME.unpack(data)
    return int(seconds * NANOSECONDS + nanoseconds)


def _text(data: bytes) -> str:
    return data.decode(errors="replace")
