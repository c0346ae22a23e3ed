"""The real runs as a new user gets them: `init`, no edits, then `replay`. It prints Markdown.

The measure and the bars are those of scoreboard.py and runs.yaml, which lie with the recordings.
Arguments limit it to the runs whose names start so.
"""

from __future__ import annotations

import contextlib
import io
import json
import logging
import math
import os
import runpy
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from benchmarks.recordings import data_folder, print_table
from ridgekf_node.bags.reader import open_bag
from ridgekf_node.cli.main import main
from ridgekf_node.inspection.survey.bag import KINDS
from ridgekf_node.parameters import dump_parameters, read_parameters

Parameters = dict[str, Any]

BARE_ALLOWANCE = 1.5  # times the bar
RELEASE = "82317ad"  # the commit of version 0.1.0


class Score(NamedTuple):
    rmse: float
    inside: float  # the share of errors inside the published 95% bound
    deviation: float  # the root of the published covariance's median trace


class Result(NamedTuple):
    name: str
    default: Score
    ridge_off: Score
    bare: Score
    without_vehicle: Score
    fixes: float
    dead_reckoning: float


@cache
def runs() -> dict[str, Parameters]:
    return dict(yaml.safe_load((data_folder() / "runs/runs.yaml").read_text()))


@cache
def measure() -> Parameters:
    return runpy.run_path(str(data_folder().parent / "scoreboard.py"))


def command(*words: object) -> str:
    """Run `ridgekf`, and return what it printed."""
    logging.disable(logging.WARNING)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if status := main([str(word) for word in words]):
            raise RuntimeError(f"ridgekf {' '.join(map(str, words))}: exit status {status}")
    return printed.getvalue()


def initial_file(bag: Path, vehicle: str, path: Path) -> Parameters:
    """Write what `init` prints, and return its parameters."""
    path.write_text(command("init", bag, "--vehicle", vehicle))
    return dict(read_parameters(path))


def bare_file(bag: Path, vehicle: str) -> Parameters:
    """Return the vehicle and every sensor topic, with nothing that was learnt from the bag."""
    parameters: Parameters = {"vehicle": vehicle}
    with open_bag(bag) as opened:
        for topic, found in opened.topics.items():
            if kind := KINDS.get(found.type_name):
                names = (f"{kind.name}{number}" for number in range(len(opened.topics)))
                parameters[next(name for name in names if name not in parameters)] = topic
                parameters |= {"world_frame": "map"} if kind.is_position_fix else {}
    return parameters


def released_file(bag: Path, path: Path) -> Parameters | None:
    """Return the file that version 0.1.0's `init` writes, which has no `vehicle`."""
    with tempfile.TemporaryDirectory() as code:
        archive = ["git", "-C", str(Path(__file__).parents[1]), "archive", RELEASE, "ridgekf_node"]
        packed = subprocess.run(archive, capture_output=True, check=False)
        if packed.returncode:
            return None  # this is no clone
        subprocess.run(["tar", "-x", "-C", code], input=packed.stdout, check=True)
        init = [sys.executable, "-m", "ridgekf_node", "init", str(bag.resolve())]
        environment = os.environ | {"PYTHONPATH": code, "RIDGEKF_KERNELS": "numpy"}
        path.write_bytes(
            subprocess.check_output(init, cwd=code, env=environment, stderr=subprocess.DEVNULL)
        )
    return dict(read_parameters(path))


def judged(name: str) -> Result:
    run, folder = runs()[name], data_folder() / "runs" / name
    bag, truth = folder / "bag", folder / "truth.tum"
    datum = {"gnss_datum": run["datum"]} if "datum" in run else {}
    with tempfile.TemporaryDirectory() as scratch:
        path, out = Path(scratch, "robot.yaml"), Path(scratch, "out")

        def replayed(parameters: Parameters, *options: object) -> Score:
            path.write_text(dump_parameters(parameters | datum))
            command("replay", bag, "--config", path, "--out", out, "--force", *options)
            return Score(*map(float, measure()["score"](out, np.loadtxt(truth), run["axes"])))

        written = initial_file(bag, run["vehicle"], path)
        default = replayed(written, "--truth", truth, "--truth-offset", 0)
        references = json.loads((out / "summary.json").read_text()).get("references", {}).values()
        key = "ate_rmse" if run["axes"] == 3 else "ate_rmse_2d"
        by_role = {reference["role"]: reference.get(key) or math.nan for reference in references}
        has_fixes, without_vehicle = "gnss0" in written, Score(math.nan, math.nan, math.nan)
        with contextlib.suppress(RuntimeError, ValueError):  # its file may not cover the run
            if released := released_file(bag, path):
                without_vehicle = replayed(released)
        return Result(
            name,
            default,
            replayed(written | {"ridge.method": "none"}),
            replayed(bare_file(bag, run["vehicle"])),
            without_vehicle,
            by_role.get("raw fixes", math.nan) if has_fixes else math.nan,
            by_role.get("dead reckoning", math.nan),
        )


def shortfalls(result: Result) -> list[str]:
    """Return the checks that a run fails."""
    run, limits, (rmse, inside, deviation) = runs()[result.name], measure(), result.default
    holds = {
        "error": rmse <= run["bar"],
        "ridge": rmse <= limits["MOST_HARM"] * result.ridge_off.rmse,
    }
    if run.get("honest", True):
        holds["inside"] = inside >= float(run.get("least_inside") or limits["LEAST_INSIDE"])
        holds["width"] = deviation <= float(run.get("widest") or limits["WIDEST"]) * rmse
    return [check for check, does_hold in holds.items() if not does_hold]


def row(result: Result) -> list[object]:
    run, default, plain = runs()[result.name], result.default, result.without_vehicle
    return [
        f"`{result.name}`",
        float(run["bar"]),
        default.rmse,
        f"{default.inside:.0%}",
        default.deviation / default.rmse,
        result.ridge_off.rmse,
        result.bare.rmse,
        plain.rmse,
        "" if math.isnan(plain.inside) else f"{plain.inside:.0%}",
        result.fixes,
        result.dead_reckoning,
    ]


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        results = list(
            pool.map(judged, (n for n in runs() if n.startswith((*sys.argv[1:],) or "")))
        )
    header = "Run, Bar, RMSE, Inside, Width, Ridge off, Bare file, Without `vehicle`, Its inside"
    print_table([*header.split(", "), "Raw fixes", "Dead reckoning"], map(row, results))
    short = {result.name: checks for result in results if (checks := shortfalls(result))}
    near = sum(
        result.bare.rmse <= BARE_ALLOWANCE * runs()[result.name]["bar"] for result in results
    )
    print(f"{len(results) - len(short)} of {len(results)} runs hold.")
    for name, checks in short.items():
        print(f"`{name}` falls short in {' and '.join(checks)}.")
    print(f"With a bare file, {near} are within {BARE_ALLOWANCE} times the bar.")
