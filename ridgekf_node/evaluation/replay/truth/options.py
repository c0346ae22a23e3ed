"""What the user says about a truth, where the file itself cannot."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class TruthOptions:
    """The `--truth-*` options."""

    offset: int | None = None  # ns, added to the truth's times
    finds_offset: bool = False
    columns: tuple[tuple[str, str], ...] = ()  # a role, and a heading or a column's number
    units: tuple[str, ...] = ()
    mount: tuple[float, ...] | None = None  # the marker's x, y, z, roll, pitch, yaw on the base
