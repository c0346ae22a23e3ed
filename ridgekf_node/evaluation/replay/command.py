"""A replay from a bag to a folder of results."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from ridgekf_node.bags.estimates import EstimateWriter
from ridgekf_node.bags.reader import open_bag
from ridgekf_node.evaluation.replay.folder import SUMMARY, result_folder
from ridgekf_node.evaluation.replay.metrics import metrics_of
from ridgekf_node.evaluation.replay.outages import Outage, with_outages
from ridgekf_node.evaluation.replay.result import Result
from ridgekf_node.evaluation.replay.run import Run, open_feed
from ridgekf_node.evaluation.replay.smoothing import Smoother, smoother_for
from ridgekf_node.evaluation.replay.summary import Summary, summary_of, write_summary
from ridgekf_node.evaluation.replay.track import Track, joined
from ridgekf_node.evaluation.replay.truth import load_truth
from ridgekf_node.evaluation.replay.writers import TrackWriter
from ridgekf_node.parameters import Config

OWN_NAMES = (
    "trajectory.tum",
    "estimates.csv",
    "estimates/estimates.mcap",
    "estimates/estimates.db3",
    "estimates/metadata.yaml",
    "smoothed.tum",
    "smoothed.csv",
    "report.html",
)

Item = TypeVar("Item")


@dataclass(frozen=True)
class Options:
    """The options of `ridgekf replay`."""

    truth: str | None = None
    align: bool = False
    report: bool = False
    smooth: bool = False
    force: bool = False
    outages: Sequence[Outage] = ()
    storage: str = "mcap"
    can_draw: bool = True  # false where the report's packages are missing


def replay(path: Path, config: Config, out: Path, options: Options) -> Summary:
    """Write the results, and return their summary."""
    is_scored = options.report or options.truth is not None
    run = Run(config, keep=is_scored)
    with open_bag(path) as bag, ExitStack() as outer:
        feed = open_feed(bag, run.engine)
        events = with_outages(feed.events(), run.engine.sources, options.outages)
        truth = None if options.truth is None else load_truth(options.truth, bag, config)
        folder = outer.enter_context(
            result_folder(out, OWN_NAMES, options.force, path, options.truth)
        )
        with ExitStack() as files:
            _write_while_running(run, files, folder, options.storage)
            spool = (
                files.enter_context(tempfile.TemporaryFile(dir=folder)) if options.smooth else None
            )
            smoother = spool and smoother_for(run, spool)
            run.play(with_progress(events, feed.size, "messages"))
            warnings = [*feed.missing.values(), *bag.warnings]
            run.require_estimates(path, warnings)
            smoothed = _smooth(run, smoother, files, folder, is_scored) if smoother else None

        summary = summary_of(run, path, warnings)
        pairs = run.against(truth, options.align) if truth else None
        smoothed_pairs = run.against(truth, options.align, smoothed) if truth and smoothed else None
        if truth and pairs:
            summary |= {"truth": truth.name, "aligned": options.align, "metrics": metrics_of(pairs)}
        if smoothed_pairs:
            summary["smoothed_metrics"] = metrics_of(smoothed_pairs)
        if is_scored and options.can_draw:
            from ridgekf_node.evaluation.report.replay_page import write_replay_report

            result = Result(run, summary, pairs, smoothed, smoothed_pairs, options.outages)
            write_replay_report(folder / "report.html", result)
        write_summary(folder / SUMMARY, summary)
    return summary


def with_progress(items: Iterable[Item], total: int, unit: str) -> Iterable[Item]:
    """Return the items, with a progress bar where there is a terminal to show it on."""
    if not sys.stderr.isatty():
        return items
    from tqdm import tqdm

    return tqdm(items, total=total, unit=f" {unit}", unit_scale=total > 1000, leave=False)


def _track_writer(run: Run, files: ExitStack, table: Path, poses: Path, ridge: bool) -> TrackWriter:
    has_poses = run.engine.config.linear is None
    return TrackWriter(
        files, table, poses if has_poses else None, run.engine.estimator.names, ridge
    )


def _write_while_running(run: Run, files: ExitStack, folder: Path, storage: str) -> None:
    text = _track_writer(run, files, folder / "estimates.csv", folder / "trajectory.tum", True)
    bag = EstimateWriter(files, folder / "estimates", run.engine, storage)
    run.watchers.append(bag.write_transform)
    run.sinks += [lambda _, track: text.write(track), lambda estimates, _: bag.write(estimates)]


def _smooth(
    run: Run, smoother: Smoother, files: ExitStack, folder: Path, keep: bool
) -> Track | None:
    writer = _track_writer(run, files, folder / "smoothed.csv", folder / "smoothed.tum", False)
    kept = []
    for track in smoother.tracks():
        writer.write(track)
        if keep:
            kept.append(track)
    return joined(kept)
