"""Reads a reference track from a TUM or CSV file, however a person or a spreadsheet saved it."""

from __future__ import annotations

import csv
import re
from decimal import Decimal, InvalidOperation
from pathlib import Path

from ridgekf_node.errors import InputError
from ridgekf_node.messages import NANOSECONDS
from ridgekf_node.parameters.document import decode
from ridgekf_node.parameters.spec import parse_number

Row = tuple[int, list[float]]  # a stamp; the values, then any quaternion

POSITION = ("x", "y", "z")
GEODETIC = ("latitude", "longitude", "altitude")
_QUATERNION = ("qx", "qy", "qz", "qw")
_SYNONYMS = {
    **dict.fromkeys(("t", "timestamp", "stamp", "seconds"), "time"),
    **{f"{prefix}{axis}": axis for prefix in ("t", "p", "pos", "position") for axis in POSITION},
    **{f"orientation{name[1]}": name for name in _QUATERNION},
    **dict(zip(("lat", "lon", "alt"), GEODETIC, strict=True)),
}
_UNIT = re.compile(r"[(\[](.*?)[)\]]")
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)")  # but not a spreadsheet's error, such as #REF!
_NANOSECONDS_IN = {"s": NANOSECONDS, "ms": 10**6, "us": 1000, "ns": 1}
_PLAIN_UNITS = {"", "m", "deg", "°"}
_MOST_TITLE_LINES = 20


def read_truth_file(
    path: Path, states: tuple[str, ...] | None
) -> tuple[tuple[str, ...], list[Row]]:
    """Return the names of the values, and the rows. `states` are those of a linear model."""
    try:
        lines = [
            (number, line)
            for number, line in enumerate(decode(path.read_bytes()).split("\n"), 1)
            if line.strip(' \t,;|"')
        ]
        return _parse(lines, states)
    except OSError as error:
        raise InputError(f"--truth {path}: {error.strerror}") from None
    except (InputError, csv.Error) as error:
        raise InputError(f"--truth {path}: {error}") from None


def _parse(
    lines: list[tuple[int, str]], states: tuple[str, ...] | None
) -> tuple[tuple[str, ...], list[Row]]:
    delimiter = _delimiter([line for _, line in lines if not line.lstrip().startswith("#")])
    table = [(number, _cells(line, delimiter)) for number, line in lines]
    first = next((i for i, (_, cells) in enumerate(table) if _is_data(cells)), None)
    if first is None:
        raise InputError("has no rows of numbers; expected t x y z qx qy qz qw, or a CSV file")
    header = _header(table[:first], table[first], states)
    names = [name for name, _ in header]
    columns = _value_columns(names, states)
    wanted = [*columns, *(_QUATERNION if not states and set(_QUATERNION) <= set(names) else ())]
    for name, unit in header:
        allowed = {"", *_NANOSECONDS_IN} if name == "time" else _PLAIN_UNITS
        if name in ("time", *wanted) and names.count(name) > 1:
            raise InputError(f"has two columns for {name}")
        if name in ("time", *([] if states else wanted)) and unit not in allowed:
            raise InputError(f"column {name} is in {unit}; convert it to seconds or metres")
    scale = _NANOSECONDS_IN[dict(header)["time"] or "s"]

    rows = []
    for number, cells in table[first:]:
        if _COMMENT.match(cells[0]) or [_column(cell, states) for cell in cells] == header:
            continue
        if len(cells) < len(names) - names[::-1].count("") or any(cells[len(names) :]):
            raise InputError(f"line {number}: has {len(cells)} values, not {len(names)}")
        row = dict(zip(names, cells, strict=False))
        values = [_number(row.get(name, "0"), number, name) for name in wanted]
        rows.append((_stamp(row["time"], number, scale), values))
    return columns, rows


def _delimiter(lines: list[str]) -> str | None:
    """Return the separator of the last rows, which are data, or None for white space."""
    sample = [line for line in lines if re.search(r"\d", line)][-3:]
    for mark in ";\t|":
        if sample and all(mark in line for line in sample):
            return mark
    has_commas = sample and all("," in line for line in sample)
    # With decimal commas, white space stands between digits; in a CSV it follows a comma.
    return "," if has_commas and not re.search(r"\d +[-+\d]", sample[-1]) else None


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return _UNIT.sub(lambda unit: f"({unit[1]})", line).replace(" (", "(").split()
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]


def _is_data(cells: list[str]) -> bool:
    numbers = sum(parse_number(cell.replace(",", ".")) is not None for cell in cells)
    return numbers >= max(2, len(cells) / 2) and not _COMMENT.match(cells[0])


def _column(cell: str, states: tuple[str, ...] | None) -> tuple[str, str]:
    """Return a heading's name and unit."""
    if states and cell.removeprefix("'") in states:
        return cell.removeprefix("'"), ""
    unit = _UNIT.search(cell)
    name = re.sub(r"[\W_]", "", _UNIT.sub("", cell).lower())
    return _SYNONYMS.get(name, name), unit[1].strip().lower() if unit else ""


def _header(
    above: list[tuple[int, list[str]]], first: tuple[int, list[str]], states: tuple[str, ...] | None
) -> list[tuple[str, str]]:
    for _, cells in reversed(above[-_MOST_TITLE_LINES:]):
        header = [_column(cell, states) for cell in cells if cell != "#"]
        if "time" in dict(header) and len(header) >= len([cell for cell in first[1] if cell]):
            return header
    for number, cells in above[-1:]:
        if not cells[0].startswith("#") and len(cells) == len(first[1]) and all(cells):
            raise InputError(f"line {number}: names no column time, t or timestamp")
    count = len(first[1]) - (first[1][-1] == "")
    for names in [states] if states else [POSITION, POSITION + _QUATERNION]:
        if count == len(names) + 1:
            return [(name, "") for name in ("time", *names)]
    expected = f"t {' '.join(states)}" if states else "t x y z, or t x y z qx qy qz qw"
    raise InputError(f"line {first[0]}: has {count} values and no header; expected {expected}")


def _value_columns(names: list[str], states: tuple[str, ...] | None) -> tuple[str, ...]:
    if states:
        if found := tuple(state for state in states if state in names):
            return found
        raise InputError(f"has a column for none of the states {', '.join(states)}")
    for columns in POSITION, GEODETIC:
        if set(columns) <= set(names):
            return columns
    raise InputError(
        "needs the columns x, y and z, or latitude, longitude and altitude; "
        f"it has {', '.join(names)}"
    )


def _plain(text: str) -> str:
    """A comma that is left within a cell is a decimal one."""
    return text.replace("\N{MINUS SIGN}", "-").replace(",", ".")


def _number(text: str, line: int, name: str) -> float:
    value = parse_number(_plain(text) or "nan")
    if value is None:
        raise InputError(f"line {line}: {name} is {text!r}, which is not a number")
    return value


def _stamp(text: str, line: int, scale: int) -> int:
    """Read through Decimal, as a float would lose a quarter of a microsecond."""
    try:
        value = Decimal(_plain(text))
        # No date is that many seconds away, so these are nanoseconds.
        stamp = value if abs(value) >= 10**17 else value * scale
        if abs(stamp) < 2**62:
            return round(stamp)
    except (InvalidOperation, ArithmeticError):
        pass
    raise InputError(f"line {line}: the time {text!r} is not in seconds or nanoseconds")
