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
from ridgekf_node.evaluation.tuning.space import PROCESS, THRESHOLD, Point
from ridgekf_node.evaluation.tuning.trial import Trial, best
from ridgekf_node.fusion.status import listed

FORMAT_VERSION = 1
SUSPECT_DECADES = -0.6  # of a sensor's variance: half of its deviation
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
        "warnings": [] if tasks[0].truth else _overconfidence(tuned.point),
        "files": files,
        "scores": {name: _scores(trial) for name, trial in compared.items()},
    }


def _overconfidence(point: Point) -> list[str]:
    lowered = [
        name
        for name, decades in point.decades.items()
        if decades < SUSPECT_DECADES and name != THRESHOLD and name.partition(".")[0] != PROCESS
    ]
    text = (
        f"the noise of {listed(lowered)} was lowered to what differs from one message to the next. "
        "Without a truth, errors that drift, as those of a SLAM pose do, cannot be seen, so "
        "the tuned covariance may be far too small: check it against a truth before relying on it"
    )
    return [text] if lowered else []


def _scores(trial: Trial) -> dict[str, Any]:
    means = {
        part: {name: mean for name in _MEANS if (mean := trial.mean(part, name)) < math.inf}
        for part in (SEARCHED, WITHHELD)
    }
    return {**means, "bags": trial.bags}
