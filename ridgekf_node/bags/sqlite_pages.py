"""Messages from the pages of a damaged sqlite3 bag.

SQLite reaches rows through interior pages, which it places after the rows that they lead to. A cut
can therefore hide every row from SQL although most are intact, so the leaf pages are read directly.
"""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Iterator
from functools import partial
from io import SEEK_END
from typing import BinaryIO

from ridgekf_node.bags.part import BLOCK_BYTES, Block, Record, Wanted, in_time_order

_TABLE_LEAF = 0x0D
_INTEGER_WIDTHS = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}  # by serial type
_FIRST_BLOB_TYPE = 12


class Pages:
    """A database file as a sequence of pages."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._size = file.seek(0, SEEK_END)
        file.seek(0)
        page_size, reserved, pages = struct.unpack(">16xH2xB7xI", file.read(32).ljust(32, b"\0"))
        self._page_size: int = 1 << 16 if page_size == 1 else page_size
        self._usable: int = self._page_size - reserved
        self._blocks: list[Block] = []
        self.cut_short: bool = self._size < pages * self._page_size

    def survey(self) -> Counter[int]:
        """Find the messages, and return their number by topic id."""
        counts: Counter[int] = Counter()
        for offset in range(0, self._size, BLOCK_BYTES):
            rows = list(self._rows(offset))
            if rows:
                counts.update(row[0] for row in rows)
                self._blocks.append(Block(min(row[1] for row in rows), offset, BLOCK_BYTES))
        return counts

    def records(self, wanted: Wanted) -> Iterator[Record]:
        """Return the wanted topics' messages that the survey found, by receive time."""
        return in_time_order(self._blocks, partial(self._load, wanted))

    def _load(self, wanted: Wanted, block: Block) -> list[Record]:
        rows = self._rows(block.offset)
        return [(wanted[topic], time, raw) for topic, time, raw in rows if topic in wanted]

    def _page(self, offset: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(self._page_size)

    def _rows(self, start: int) -> Iterator[tuple[int, int, bytes]]:
        for offset in range(start, min(start + BLOCK_BYTES, self._size), self._page_size):
            page = self._page(offset)
            # A page fills from its end, so part of one would give rows that follow a gap.
            if len(page) < self._page_size or page[0] != _TABLE_LEAF:
                continue
            for cell in range(int.from_bytes(page[3:5], "big")):
                try:
                    row = _message(
                        self._payload(page, *struct.unpack_from(">H", page, 8 + 2 * cell))
                    )
                except (IndexError, struct.error):
                    continue  # the cell is damaged, or spills into a page beyond the cut
                if row:
                    yield row

    def _payload(self, page: bytes, position: int) -> bytes:
        """Return a cell's record, by the overflow rule of the SQLite file format."""
        size, position = _varint(page, position)
        _, position = _varint(page, position)  # the row id
        local, most = size, self._usable - 35
        if size > most:
            least = (self._usable - 12) * 32 // 255 - 23
            local = least + (size - least) % (self._usable - 4)
            local = local if local <= most else least
        payload = bytearray(page[position : position + local])
        position += local
        while local < size <= self._size and len(payload) < size:
            (number,) = struct.unpack_from(">I", page, position)
            page, position = self._page((number - 1) * self._page_size) if number else b"", 0
            payload += page[4 : self._usable]
        if len(payload) < size:
            raise IndexError
        return bytes(payload[:size])


def _varint(data: bytes, position: int) -> tuple[int, int]:
    value = 0
    for index in range(position, position + 8):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    return value << 8 | data[position + 8], position + 9


def _message(record: bytes) -> tuple[int, int, bytes] | None:
    """Return a row of the form (id, topic id, time, data). No other table's rows have it."""
    start, row_id, *integer_types = struct.unpack_from("4B", record)
    blob_type, header_end = _varint(record, 4)
    if row_id or header_end != start or blob_type < _FIRST_BLOB_TYPE or blob_type % 2:
        return None
    integers = []
    for serial_type in integer_types:
        if serial_type not in _INTEGER_WIDTHS:
            return None
        end = start + _INTEGER_WIDTHS[serial_type]
        integers.append(int.from_bytes(record[start:end], "big", signed=True) + (serial_type == 9))
        start = end
    return integers[0], integers[1], record[start:]
