"""MCAP files, read from the front, so that a missing summary or footer loses nothing."""

from __future__ import annotations

import struct
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from io import SEEK_END
from typing import BinaryIO

from ridgekf_node import native
from ridgekf_node.bags import mcap_format as mcap
from ridgekf_node.bags.compression import decompress
from ridgekf_node.bags.part import (
    BLOCK_BYTES,
    Block,
    Channel,
    DamageError,
    Record,
    Wanted,
    Warn,
    cut_short,
    in_time_order,
)

_MESSAGE_START = struct.Struct("<BQH4xQ8x")  # opcode, length, channel, log time
_CHUNK_START = struct.Struct("<Q16xII")  # earliest log time, CRC, length of the compression name
_CHANNEL_COUNTS_AT = 42


class McapFile:
    """The channels and messages of one MCAP file."""

    def __init__(self, file: BinaryIO, warn: Warn) -> None:
        self.channels: dict[int, Channel] = {}
        self._counts: Counter[int] = Counter()
        self.counts: Mapping[int, int] = self._counts
        self._file = file
        self._warn = warn
        self._schemas: dict[int, tuple[str, str]] = {}
        self._blocks: list[Block] = []
        self._survey()
        if not self._counts or not self._counts.keys() <= self.channels.keys():
            self._counts.clear()
            for block in self._blocks:
                self._take_stock(block)

    def records(self, wanted: Wanted) -> Iterator[Record]:
        """Return the wanted channels' messages, by receive time."""
        return in_time_order(self._blocks, partial(self._load, wanted))

    def _survey(self) -> None:
        """Find the blocks, and read the summary, without opening any chunk."""
        size = self._file.seek(0, SEEK_END)
        position, opcode, loose = len(mcap.MAGIC), 0, False
        try:
            while opcode != mcap.FOOTER:
                self._file.seek(position)
                opcode, length = mcap.RECORD_START.unpack(self._file.read(mcap.RECORD_START.size))
                end = position + mcap.RECORD_START.size + length
                if opcode == mcap.CHUNK:
                    self._add_chunk(min(end, size), whole=end <= size)
                if not opcode or end > size:
                    raise DamageError
                if opcode == mcap.MESSAGE:
                    self._add_loose_message(position, end, extend=loose)
                elif opcode in (mcap.SCHEMA, mcap.CHANNEL, mcap.STATISTICS):
                    self._describe(opcode, self._file.read(length))
                position, loose = end, opcode == mcap.MESSAGE
        except (struct.error, DamageError):
            self._warn(cut_short(position))

    def _add_chunk(self, end: int, whole: bool) -> None:
        earliest, checksum, length = _CHUNK_START.unpack(self._file.read(_CHUNK_START.size))
        offset = self._file.tell() + length + 8
        if offset > end:
            raise DamageError
        compression = self._file.read(min(length, 32)).decode(errors="replace")
        self._blocks.append(Block(earliest, offset, end - offset, compression, checksum * whole))

    def _add_loose_message(self, start: int, end: int, extend: bool) -> None:
        (time,) = struct.unpack("<6xQ", self._file.read(14))
        if extend and self._blocks[-1].size < BLOCK_BYTES:
            last = self._blocks.pop()
            time, start = min(time, last.earliest), last.offset
        self._blocks.append(Block(time, start, end - start))

    def _describe(self, opcode: int, body: bytes) -> None:
        if opcode == mcap.SCHEMA:
            name, _, definition = _strings(body, 2, 3)
            self._schemas[struct.unpack_from("<H", body)[0]] = name, definition
        elif opcode == mcap.CHANNEL:
            channel, schema = struct.unpack_from("<HH", body)
            topic, encoding = _strings(body, 4, 2)
            if not schema or schema in self._schemas:
                name, definition = self._schemas.get(schema, ("", ""))
                self.channels[channel] = Channel(topic, name, encoding, definition)
        elif opcode == mcap.STATISTICS:
            (length,) = struct.unpack_from("<I", body, _CHANNEL_COUNTS_AT)
            pairs = body[_CHANNEL_COUNTS_AT + 4 :][:length]
            self._counts.update(dict(struct.iter_unpack("<HQ", pairs)))

    def _take_stock(self, block: Block) -> None:
        """Learn from a block what the summary would have told."""
        data, position = self._content(block), 0
        try:
            while position + mcap.RECORD_START.size <= len(data):
                opcode, length = mcap.RECORD_START.unpack_from(data, position)
                start = position + mcap.RECORD_START.size
                position = start + length
                if position > len(data) or not opcode:
                    break
                if opcode == mcap.MESSAGE:
                    self._counts[struct.unpack_from("<H", data, start)[0]] += 1
                else:
                    self._describe(opcode, data[start:position])
        except struct.error:
            self._warn(f"has a damaged record in the chunk at byte {block.offset}")

    def _content(self, block: Block) -> bytes:
        self._file.seek(block.offset)
        try:
            data = decompress(block.compression, self._file.read(block.size))
            if block.checksum and zlib.crc32(data) != block.checksum:
                raise DamageError("its checksum is wrong")
        except DamageError as error:
            self._warn(f"has a chunk at byte {block.offset} that is skipped: {error}")
            return b""
        return data

    def _load(self, wanted: Wanted, block: Block) -> list[Record]:
        split = native._native.split_messages if native.IS_COMPILED else split_messages
        records, is_whole = split(self._content(block), dict(wanted))
        if not is_whole:
            self._warn(f"has an incomplete chunk at byte {block.offset}; its first part is read")
        return records


def split_messages(data: bytes, wanted: dict[int, str], /) -> tuple[list[Record], bool]:
    """Return the wanted messages among a chunk's records, and whether none of those is cut off."""
    read, payload = _MESSAGE_START.unpack_from, _MESSAGE_START.size
    prefix = mcap.RECORD_START.size
    records = []
    position, size = 0, len(data)
    while position + payload <= size:
        opcode, length, channel, time = read(data, position)
        end = position + prefix + length
        if opcode == mcap.MESSAGE and channel in wanted and end <= size:
            records.append((wanted[channel], time, data[position + payload : end]))
        position = end
    return records, position <= size


def _strings(body: bytes, position: int, count: int) -> list[str]:
    texts = []
    for _ in range(count):
        start = position + 4
        position = start + struct.unpack_from("<I", body, position)[0]
        texts.append(body[start:position].decode(errors="replace"))
    return texts
