"""What the benchmarks share."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path


def data_folder() -> Path:
    """Return the folder of recordings."""
    folder = Path(os.environ.get("RIDGEKF_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not folder.is_dir():
        raise SystemExit(f"the recordings are not in {folder}: set RIDGEKF_DATA")
    return folder


def print_figures(figures: Mapping[str, float]) -> None:
    """Print one figure a line."""
    width = max(map(len, figures))
    for name, value in figures.items():
        print(f"{name:<{width}}  {value:.4g}", flush=True)
