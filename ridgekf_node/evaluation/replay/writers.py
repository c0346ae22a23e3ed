"""Writes tracks as TUM and CSV text."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ridgekf_node import native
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
        self._table.write(_lines(track.stamps, track.table[:, : self._width]))
        if self._poses and track.quaternions is not None:
            poses = np.hstack([track.positions, track.quaternions])
            self._poses.write(_lines(track.stamps, poses).replace(b",", b" "))


def _lines(stamps: Stamps, table: Array) -> bytes:
    """JSON's writer has the shortest digits that read back, at a tenth of the cost of Python's."""
    form = native._native.timed_lines if native.IS_COMPILED else timed_lines
    return form(stamps.astype(np.int64).tobytes(), to_json(np.ascontiguousarray(table)))


def timed_lines(stamps: bytes, table: bytes, /) -> bytes:
    """Turn packed stamps, and a table such as [[a,b],[c,d]], into lines of CSV."""
    return b"".join(
        b"%s%d.%09d,%s\n" % (b"-" * (stamp < 0), *divmod(abs(stamp), NANOSECONDS), row)
        for stamp, row in zip(memoryview(stamps).cast("q"), table[2:-2].split(b"],["), strict=True)
    )
