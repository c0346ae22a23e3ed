"""Writes tracks as TUM and CSV text."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.evaluation.replay.track import Stamps, Track, columns_of
from ridgekf_node.json_text import to_json
from ridgekf_node.messages import NANOSECONDS

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def csv_line(cells: Iterable[object]) -> str:
    """Return one row, with a quote before any text that a spreadsheet would run as a formula."""
    line = io.StringIO()
    csv.writer(line).writerow(
        f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
        for cell in cells
    )
    return line.getvalue().removesuffix("\r\n") + "\n"


class TrackWriter:
    """A CSV file of all states, and a TUM file of the poses where there are any."""

    def __init__(
        self, stack: ExitStack, table: Path, poses: Path | None, names: Sequence[str], ridge: bool
    ) -> None:
        columns = columns_of(names) if ridge else columns_of(names)[:-2]
        self._width = len(columns)
        self._table = stack.enter_context(table.open("xb"))
        self._poses = stack.enter_context(poses.open("xb")) if poses else None
        self._table.write(csv_line(["time", *columns]).encode())

    def write(self, track: Track) -> None:
        """Append a track."""
        times = _as_seconds(track.stamps)
        self._table.writelines(_lines(times, track.table[:, : self._width]))
        if self._poses and track.quaternions is not None:
            poses = np.hstack([track.positions, track.quaternions])
            self._poses.writelines(_lines(times, poses, b" "))


def _as_seconds(stamps: Stamps) -> list[bytes]:
    least, most = int(stamps.min()), int(stamps.max())
    if least >= NANOSECONDS and len(str(least)) == len(str(most)):  # so the digits form a table
        text = np.frombuffer(to_json(np.ascontiguousarray(stamps)), np.uint8)
        digits = text[1:].reshape(len(stamps), -1)[:, :-1]
        cells = np.insert(digits, -9, ord("."), axis=1)
        times: list[bytes] = np.frombuffer(cells.tobytes(), f"S{cells.shape[1]}").tolist()
        return times
    return [
        b"%s%d.%09d" % (b"-" * (stamp < 0), *divmod(abs(stamp), NANOSECONDS))
        for stamp in stamps.tolist()
    ]


def _lines(times: list[bytes], table: Array, separator: bytes = b",") -> list[bytes | memoryview]:
    """JSON has the digits. Only single bytes are searched for in it, which is many times faster."""
    text = to_json(np.ascontiguousarray(table)).replace(b"[", b"")
    if separator != b",":
        text = text.replace(b",", separator)
    # From [[a,b],[c,d]] to a,b\n%s,c,d\n: the comma between two rows follows the time.
    rows = text.replace(b"]", b"\n%s", len(times) - 1) % tuple(times[1:])
    return [times[0], separator, memoryview(rows)[:-2], b"\n"]
