"""What the ridge buys on the real recordings, beside the strongest plain filter."""

from __future__ import annotations

import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from benchmarks.accuracy import RIDGE_OFF, husky, interpolated, track, uwb
from benchmarks.recordings import data_folder, print_figures
from ridgekf_node.parameters import AXES, load_config

FUSED_ZEROS = {"odom0_config": [axis in ("vx", "vy", "vz") for axis in AXES]}
BIAS_VARIANCES = (0.0, 0.0003, 0.001, 0.01, 0.1, 1.0, 10.0)
TOO_WIDE = 100.0
_PRIOR = re.compile(r"([a-z]+\d+_.+|axle_offset)_variance")


def uwb_priors(variance: float) -> dict[str, object]:
    return {f"range{index}_bias_variance": variance for index in range(4)}


def wide_priors(folder: Path, run: dict[str, Any]) -> dict[str, float]:
    """Return a run's RMSE with the file that `init` writes, and with its priors made too wide."""
    bag, truth = folder / "bag", np.loadtxt(folder / "truth.tum")
    init = [sys.executable, "-m", "ridgekf_node", "init", str(bag), "--vehicle", run["vehicle"]]
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "robot.yaml")
        file.write_bytes(subprocess.run(init, capture_output=True, check=True).stdout)
        values = load_config(file).values
        wide = {name: TOO_WIDE * value for name, value in values.items() if _PRIOR.fullmatch(name)}
        datum = {"gnss_datum": run["datum"]} if "datum" in run else {}
        figures = {}
        for label, overrides in ("usual", {}), ("wide.ridge", wide), ("wide.off", wide | RIDGE_OFF):
            result = track(bag, file, datum | overrides)
            scored = truth[(truth[:, 0] >= result.times[0]) & (truth[:, 0] <= result.times[-1])]
            errors = interpolated(scored[:, 0], result.times, result.positions) - scored[:, 1:4]
            figures[label] = float((errors[:, : run["axes"]] ** 2).sum(axis=1).mean() ** 0.5)
    return figures


def measure() -> dict[str, float]:
    data = data_folder()
    results: dict[str, dict[str, float]] = {}
    for label, overrides in ("ridge", {}), ("off", RIDGE_OFF), ("zeros", FUSED_ZEROS | RIDGE_OFF):
        results[f"forward_only.{label}"] = husky(data, "forward_only.yaml", overrides)._asdict()
    for variance in BIAS_VARIANCES:
        for label, overrides in ("ridge", {}), ("off", RIDGE_OFF):
            score = uwb(data, uwb_priors(variance) | overrides)
            results[f"uwb.{variance:g}.{label}"] = {"rmse": score.rmse, "nees": score.nees}
    for name, run in yaml.safe_load((data / "runs/runs.yaml").read_text()).items():
        results[name] = wide_priors(data / "runs" / name, run)
    return {f"{name}.{key}": value for name, own in results.items() for key, value in own.items()}


if __name__ == "__main__":
    print_figures(measure())
