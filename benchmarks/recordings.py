"""What the benchmarks share."""

from __future__ import annotations

import argparse
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path


def data_folder() -> Path:
    """Return the folder of recordings."""
    folder = Path(os.environ.get("RIDGEKF_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not folder.is_dir():
        raise SystemExit(f"the recordings are not in {folder}: set RIDGEKF_DATA")
    return folder


def is_short_run(description: str | None) -> bool:
    """Read the one option that a benchmark has."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--short", action="store_true", help="a quick run, with rougher figures")
    return bool(parser.parse_args().short)


def print_figures(figures: Mapping[str, float]) -> None:
    """Print one figure a line."""
    width = max(map(len, figures))
    for name, value in figures.items():
        print(f"{name:<{width}}  {value:.4g}", flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table in Markdown, as the manual takes it. A figure that is NaN is left blank."""
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(_cell, row)) + " |", flush=True)
    print()


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    if not math.isfinite(value):
        return "" if math.isnan(value) else "diverges"
    decimals = sum(value < limit for limit in (100, 10, 0.1))
    return f"{value:,.{decimals}f}"
