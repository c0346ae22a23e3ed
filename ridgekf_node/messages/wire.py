"""The primitives of the two wire formats, CDR and ROS 1."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import Any

from ridgekf_node.errors import InputError
from ridgekf_node.limits import MAX_MESSAGE_BYTES
from ridgekf_node.messages.layouts import Field
from ridgekf_node.messages.message import NANOSECONDS, MalformedMessage, UnknownEncapsulation

CDR_LITTLE_ENDIAN = b"\x00\x01\x00\x00"
CDR_ORIGIN = len(CDR_LITTLE_ENDIAN)  # alignment counts from the end of the encapsulation
MAX_TRAILING_PADDING = 3  # RTPS rounds a payload up to four bytes


def is_cdr(encoding: str) -> bool:
    """Tell the two wire formats apart by name."""
    if encoding not in ("cdr", "ros1"):
        raise InputError(f"message encoding {encoding!r} is not supported; use cdr or ros1")
    return encoding == "cdr"


def field_format(fields: Sequence[Field], offset: int | None) -> str:
    """Return the struct format of fields that start at a CDR offset (None: packed, as in ROS 1).

    Fields that are not kept become pad bytes: skipped when read, and written as zero.
    """
    parts = []
    for field in fields:
        width = struct.calcsize(field.code)
        if offset is not None:
            gap = -offset % width
            parts.append("x" * gap)
            offset += gap + width * field.length
        parts.append(f"{field.length}{field.code}" if field.kept else f"{width * field.length}x")
    return "".join(parts)


class Cursor:
    """Reads a payload from front to back, and refuses whatever does not fit."""

    def __init__(self, raw: bytes, cdr: bool, type_name: str) -> None:
        self.raw = raw
        self.cdr = cdr
        self.type_name = type_name
        self.order = "<"
        self.position = 0
        if len(raw) > MAX_MESSAGE_BYTES:
            raise self.error(f"is over the limit of {MAX_MESSAGE_BYTES} bytes")
        if cdr:
            kind = self.take(CDR_ORIGIN)[:2]
            if kind == b"\x00\x00":
                self.order = ">"
            elif kind != CDR_LITTLE_ENDIAN[:2]:
                raise UnknownEncapsulation(
                    f"{type_name}: encapsulation 0x{kind.hex()} is not plain CDR"
                )

    @property
    def remaining(self) -> int:
        """The number of bytes not yet read."""
        return len(self.raw) - self.position

    def error(self, cause: str) -> MalformedMessage:
        """Return the error to raise for this payload."""
        return MalformedMessage(f"{self.type_name} of {len(self.raw)} bytes {cause}")

    def take(self, size: int) -> bytes:
        """Read bytes."""
        start = self.position
        self.position += size
        if self.position > len(self.raw):
            raise self.error("is cut short, or has another type")
        return self.raw[start : self.position]

    def align(self, width: int) -> None:
        """Skip the padding before a number of that width."""
        if self.cdr:
            self.position += (CDR_ORIGIN - self.position) % width

    def numbers(self, codes: str) -> tuple[Any, ...]:
        """Read numbers by their struct format, with no alignment."""
        codes = self.order + codes
        return struct.unpack(codes, self.take(struct.calcsize(codes)))

    def count(self) -> int:
        """Read an unsigned 32-bit integer."""
        self.align(4)
        return int.from_bytes(self.take(4), "little" if self.order == "<" else "big")

    def string(self) -> bytes:
        """Read a string, without its terminator."""
        text = self.take(self.count())
        if not (self.cdr and text):
            return text
        if text[-1]:
            raise self.error("has a string with no terminator")
        return text[:-1]

    def frame(self) -> str:
        """Read a frame id."""
        try:
            return self.string().decode().lstrip("/")
        except UnicodeDecodeError:
            raise self.error("has a frame id that is not UTF-8") from None

    def header(self, frames: int) -> tuple[int, str, str]:
        """Read the stamp and as many frame ids as the type has."""
        if not frames:
            return 0, "", ""
        self.align(4)
        seconds, nanoseconds = self.numbers("iI" if self.cdr else "4xII")
        stamp = seconds * NANOSECONDS + nanoseconds
        return stamp, self.frame(), self.frame() if frames == 2 else ""

    def finish(self) -> None:
        """Check that nothing but padding is left."""
        if self.remaining > (MAX_TRAILING_PADDING if self.cdr else 0):
            raise self.error(f"is {self.remaining} bytes too long, or has another type")
