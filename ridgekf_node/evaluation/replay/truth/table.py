"""Finds the table in a file: its headings, their units, and the rows of data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from ridgekf_node.errors import InputError
from ridgekf_node.evaluation.replay.truth.cells import Row
from ridgekf_node.evaluation.replay.truth.headings import TIMES, Column, column_of

_PLACES = {"x", "y", "latitude", "longitude", "ecef_x", "ecef_y"}
_TOTALS = {"total", "sum", "mean", "average"}
_VICON_SECTIONS = {"devices", "joints", "model outputs", "objects", "segments", "trajectories"}


@dataclass
class Table:
    """A file's table, which what is known of the program that wrote it may still amend."""

    columns: list[Column]
    rows: list[Row]
    above: list[Row]  # the lines above the headings
    has_header: bool = True
    euler_order: str = "xyz"  # as SciPy spells it
    may_be_y_up: bool = False
    notes: list[str] = field(default_factory=list)

    def check_widths(self) -> None:
        """Refuse a row whose cells cannot be matched to the headings."""
        width = len(self.columns)
        least = max((column.position + 1 for column in self.columns if column.text), default=0)
        for number, cells in self.rows:
            if len(cells) < least or any(cells[width:]):
                raise InputError(f"line {number}: has {len(cells)} values, not {least}")
            cells.extend([""] * (width - len(cells)))


def table_of(rows: list[Row], states: Sequence[str] | None) -> Table:
    """Return the table. Without a header its columns have numbers for names, and no roles."""
    at = _header_index(rows, states)
    if at is None:
        first = _first_data(rows, 0)
        cells = rows[first].cells
        columns = [Column(i, f"column {i + 1}") for i in range(len(cells) - (cells[-1] == ""))]
        return Table(columns, _data(rows[first:], None), rows[:first], has_header=False)
    first = _first_data(rows, at + 1)
    columns = _columns(rows[at], states)
    for row in rows[at + 1 : first]:
        if not row.is_comment:
            columns = _with_units(columns, row)
    return Table(columns, _data(rows[first:], rows[at]), rows[:at])


def _columns(row: Row, states: Sequence[str] | None) -> list[Column]:
    cells = row.cells[1:] if row.cells[0] in ("#", "%") else row.cells
    columns = [column_of(position, cell) for position, cell in enumerate(cells)]
    if states is None:
        return columns
    # A state may have any name. Our own files put a quote before one that looks like a formula.
    for position, column in enumerate(columns):
        if (name := column.text.removeprefix("'")) in states or (
            (name := _bare(column.text)) in states and column.role not in TIMES
        ):
            columns[position] = Column(position, column.text, f"state {name}")
    return columns


def _bare(heading: str) -> str:
    return "".join(filter(str.isalnum, heading.partition("(")[0].partition("[")[0])).lower()


def _header_index(rows: list[Row], states: Sequence[str] | None) -> int | None:
    """Return the row that names the most, or else the row of words just above the numbers."""
    best, most, first_data = None, 0, None
    for index, row in enumerate(rows):
        if row.is_data:
            if best is not None:
                break
            first_data = index if first_data is None else first_data
            continue
        roles = {column.role for column in _columns(row, states)} - {""}
        has_time = bool(roles & set(TIMES))
        names_values = len(roles & _PLACES) > 1 or any(r.startswith("state ") for r in roles)
        if names_values and (has_time or not row.is_comment) and len(roles) >= most:
            best, most = index, len(roles)
    if best is None and first_data:
        width = len(rows[first_data].filled)
        for index in reversed(range(first_data)):
            columns = _columns(rows[index], states)
            has_time = any(column.role in TIMES for column in columns)
            fits = len(columns) >= width and len(rows[index].filled) > 1
            if fits and (has_time or not rows[index].is_comment):
                best = index if best is None or has_time else best
    return best


def _first_data(rows: list[Row], start: int) -> int:
    first = next((index for index in range(start, len(rows)) if rows[index].is_data), None)
    if first is None:
        raise InputError("has no rows of numbers; expected t x y z qx qy qz qw, or a CSV file")
    return first


def _with_units(columns: list[Column], row: Row) -> list[Column]:
    """Take the units from a row between the headings and the numbers."""
    stated = [cell.strip("()[]- ").lower() for cell in row.cells] + [""] * len(columns)
    return [
        column._replace(unit=unit) if unit and not unit[0].isdigit() else column
        for column, unit in zip(columns, stated, strict=False)
    ]


def _data(rows: list[Row], header: Row | None) -> list[Row]:
    """Leave out comments, repeated headings and totals, and stop at Vicon's next section."""
    kept = []
    for row in rows:
        first = row.cells[0].lower()
        if first in _VICON_SECTIONS and len(row.filled) == 1:
            break
        if not (row.is_comment or first in _TOTALS or (header and row.cells == header.cells)):
            kept.append(row)
    return kept
