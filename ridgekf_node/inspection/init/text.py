"""Writes a commented parameter file that ROS's own parser accepts, whatever is in the names."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import yaml

from ridgekf_node.parameters.entries import EVERY_NODE, MARKER
from ridgekf_node.parameters.ros_format import FORMAT_VERSION
from ridgekf_node.terminal import printable

TODO = "TODO"
_INDENT = "    "
_WIDTH = 96


class ParameterText:
    """The lines of one file. `todos` names the parameters that only the user can supply."""

    def __init__(self) -> None:
        self.todos: list[str] = []
        self._lines: list[str] = []

    def say(self, text: str) -> None:
        """Add a comment."""
        self._lines += comment_lines(text)

    def paragraph(self, text: str) -> None:
        """Add an empty line and a comment."""
        self._lines += ["", *comment_lines(text)]

    def set(self, name: str, value: object, why: str = "") -> None:
        """Add a parameter, under the reason for it."""
        self.say(why)
        first, *rest = _rows(value)
        self._lines += [f"{name}: {first}", *(" " * (len(name) + 3) + row for row in rest)]

    def ask(self, name: str, why: str, guess: object = None) -> None:
        """Mark a parameter for the user. Without a guess it stays unset."""
        self.todos.append(name)
        self.say(f"{TODO} {why}")
        if guess is None:
            self.say(f"{name}: [x, y, z]")
        else:
            self.set(name, guess)

    @contextmanager
    def switched_off(self, is_off: bool = True) -> Iterator[None]:
        """Turn what is added within into comments."""
        start = len(self._lines)
        yield
        if is_off:
            self._lines[start:] = [
                line if line[:1] in ("", "#") else f"# {line}" for line in self._lines[start:]
            ]

    def render(self, heading: str) -> str:
        """Return the file."""
        body = "\n".join(_INDENT + line if line else "" for line in self._lines).strip("\n")
        top = [f"# ridgekf parameters, format version {FORMAT_VERSION}", *comment_lines(heading)]
        return "\n".join([*top, f"{EVERY_NODE}:", f"  {MARKER}:", body, ""])


def rounded(value: float, digits: int = 2) -> float:
    """Return a number with so many significant digits."""
    return float(f"{value:.{digits}g}")


def comment_lines(text: str) -> list[str]:
    """Return any text as YAML comments."""
    plain = printable(text).encode("ascii", "backslashreplace").decode()
    return [f"# {line}" for line in textwrap.wrap(plain, _WIDTH - 2, break_on_hyphens=False)]


def _rows(value: object) -> list[str]:
    """Lists come in threes, as the axes do, and a whole state on two rows."""
    if isinstance(value, str) or not isinstance(value, Sequence):
        return [_scalar(value)]
    threes = [", ".join(map(_scalar, value[at : at + 3])) for at in range(0, len(value), 3)]
    if len(threes) < 5:
        return [f"[{',  '.join(threes)}]"]
    return [f"[{',  '.join(threes[:2])},", f"{',  '.join(threes[2:])}]"]


def _scalar(value: object) -> str:
    if isinstance(value, float):
        return np.format_float_positional(value + 0.0, trim="0")
    if isinstance(value, str):
        return yaml.safe_dump(value, default_style='"', width=math.inf).strip()
    return str(value).lower()
