"""The tuned parameter files, and the contents of `summary.json`."""

from __future__ import annotations

import json
import math
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ridgekf_node import __version__
from ridgekf_node.evaluation.replay.summary import Summary
from ridgekf_node.evaluation.tuning.scoring import HELD_OUT, SEARCHED, WITHHELD, Task
from ridgekf_node.evaluation.tuning.trial import Trial, best

FORMAT_VERSION = 1
_MEANS = ("score", "ate_rmse", "nees_per_axis")


def file_names(bags: Sequence[Path], files: int) -> list[str]:
    """Return the names of the tuned files: one in all, or one for each bag."""
    if files == 1:
        return ["tuned.yaml"]
    return [f"tuned-{number}-{bag.resolve().stem}.yaml" for number, bag in enumerate(bags, 1)]


def set_options(changes: Mapping[str, Any]) -> str:
    """Return the changes as options for a shell."""
    return shlex.join(
        word
        for name, value in changes.items()
        for word in ("--set", f"{name}={value if isinstance(value, str) else json.dumps(value)}")
    )


def summary_of(
    tasks: Sequence[Task],
    trials: Sequence[Trial],
    compared: Mapping[str, Trial],
    files: Mapping[str, Mapping[str, Any]],
) -> Summary:
    """`compared` has the given and the tuned trial, with ridge-off; `files` has their changes."""
    tuned = compared["tuned"]
    return {
        "format_version": FORMAT_VERSION,
        "ridgekf_version": __version__,
        "objective": "truth" if tasks[0].truth else "likelihood",
        "held_out": f"the last {HELD_OUT:.0%} of each bag",
        "bags": [task.bag.name for task in tasks],
        "trials": len(trials),
        "failed_trials": sum(trial.failure is not None for trial in trials),
        "best_trial": trials.index(best(trials)),
        "recommended_trial": trials.index(tuned),
        "factors": {name: 10**decades for name, decades in tuned.point.decades.items()},
        "ridge_method": tuned.point.method,
        "files": files,
        "scores": {name: _scores(trial) for name, trial in compared.items()},
    }


def _scores(trial: Trial) -> dict[str, Any]:
    means = {
        part: {name: mean for name in _MEANS if (mean := trial.mean(part, name)) < math.inf}
        for part in (SEARCHED, WITHHELD)
    }
    return {**means, "bags": trial.bags}
