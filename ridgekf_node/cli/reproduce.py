"""Repeat the ridge papers' experiments, as tables and figures."""

from __future__ import annotations

import argparse
from pathlib import Path

from ridgekf_node.errors import InputError
from ridgekf_node.evaluation.replay.folder import refuse_to_replace

TABLES, RESULTS = "tables.md", "results.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("ridgekf_reproduce"),
        metavar="DIR",
        help="where to write the tables and figures (default: %(default)s)",
    )
    parser.add_argument(
        "--runs",
        type=int,
        default=20,
        metavar="N",
        help="simulated runs of each example (default: %(default)s)",
    )
    parser.add_argument("--force", action="store_true", help="replace earlier results in DIR")


def run(arguments: argparse.Namespace) -> int:
    if arguments.runs < 2:
        raise InputError(f"--runs must be at least 2 to give an error bar, not {arguments.runs}")
    refuse_to_replace(arguments.out, (TABLES, RESULTS), arguments.force)
    try:
        _reproduce(arguments.out, arguments.runs)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"--out {arguments.out} cannot be written: {error}") from None
    return 0


def _reproduce(out: Path, runs: int) -> None:
    from tqdm import tqdm

    from ridgekf_node.evaluation.reproduce.experiments import EXPERIMENTS, run_experiment
    from ridgekf_node.evaluation.reproduce.figures import write_figures
    from ridgekf_node.evaluation.reproduce.tables import markdown, write_csv

    out.mkdir(parents=True, exist_ok=True)
    all_results = []
    for experiment in EXPERIMENTS:
        seeds = tqdm(range(runs), experiment.example.name, unit="run", leave=False, disable=None)
        all_results.append(run_experiment(experiment, seeds))
        write_figures(out, all_results[-1])
    tables = "\n".join(map(markdown, all_results))
    (out / TABLES).write_text(tables, encoding="utf-8")
    write_csv(out / RESULTS, all_results)
    print(f"{tables}\nTables and figures are in {out}")
