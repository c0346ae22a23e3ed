"""The ground truth that a track is scored against: a topic, a pair of frames, a file or a bag."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from ridgekf_node.bags.locating import files_of, is_bag
from ridgekf_node.bags.reader import Bag, open_bag
from ridgekf_node.errors import InputError
from ridgekf_node.evaluation.replay.truth.options import TruthOptions
from ridgekf_node.evaluation.replay.truth.samples import Truth
from ridgekf_node.evaluation.replay.truth.topics import only_truth_topic, read_frames, read_topic
from ridgekf_node.parameters import Config

__all__ = [
    "Truth",
    "TruthOptions",
    "absolute_truth",
    "files_of_truth",
    "is_file_name",
    "load_truth",
]

_FILE_ENDINGS = (".tum", ".txt", ".csv", ".tsv", ".pos")
_BAG_ENDINGS = (".bag", ".mcap", ".db3")


def load_truth(name: str, bag: Bag, config: Config, options: TruthOptions | None = None) -> Truth:
    """Read what `--truth` names: a file, a topic or PARENT:CHILD, or another bag and its topic."""
    from ridgekf_node.evaluation.replay.truth.files import read_truth_file

    options = options or TruthOptions()
    states = config.linear.state_names if config.linear else None
    try:
        if states and (options.mount or options.finds_offset):
            raise InputError("the linear model has no pose for --truth-mount or an offset of auto")
        other, inner = (None, "") if name in bag.topics else _split_bag(name)
        if not other and (Path(name).is_file() or name.lower().endswith(_FILE_ENDINGS)):
            with np.errstate(all="ignore"):  # what is not finite is left out below
                truth = read_truth_file(Path(name), states, options)
        elif options.columns or options.units:
            raise InputError("is no text file, so --truth-columns and --truth-units do not apply")
        elif other:
            truth = replace(_read_other_bag(other, inner, config), name=name, is_file=True)
        else:
            truth = _read_recorded(name, bag, config)
        is_moved = bag.window.start > 0 and not truth.is_geodetic and not _has_map(config)
        return replace(truth.usable(options), has_earlier_origin=is_moved)
    except InputError as error:
        raise InputError(f"--truth {name}: {error}") from None


def files_of_truth(name: str) -> list[Path]:
    """Return the files that `--truth` names: none for a topic or frames."""
    other, _ = _split_bag(name)
    return files_of(other) if other else [Path(name)] * Path(name).is_file()


def absolute_truth(name: str) -> str:
    """Return a name that means the same in any working folder."""
    return str(Path(name).absolute()) if files_of_truth(name) else name


def is_file_name(name: str) -> bool:
    """Say whether a name, by its ending, cannot be that of a topic."""
    return name.partition(":")[0].lower().endswith((*_FILE_ENDINGS, *_BAG_ENDINGS))


def _has_map(config: Config) -> bool:
    """Say whether the world's origin stays where it is, wherever the filter starts."""
    others = [s for s in config.sensors if not s.name.startswith("gnss")]
    is_placed = any(s.kind.has_anchor or {0, 1} <= s.kind.absolute_axes(s) for s in others)
    return bool(config.gnss_datum) or is_placed


def _split_bag(name: str) -> tuple[Path | None, str]:
    """Split BAG:TOPIC or BAG:PARENT:CHILD. The bag's path may have colons of its own."""
    pieces = name.split(":")
    for count in range(len(pieces), 0, -1):
        if (path := ":".join(pieces[:count])) and is_bag(Path(path)):
            return Path(path), ":".join(pieces[count:])
    return None, ""


def _read_recorded(name: str, bag: Bag, config: Config) -> Truth:
    states = config.linear.state_names if config.linear else None
    return read_frames(name, bag) if ":" in name and not states else read_topic(name, bag, states)


def _read_other_bag(path: Path, inner: str, config: Config) -> Truth:
    with open_bag(path) as bag:
        inner = inner or only_truth_topic(bag, config)
        truth = _read_recorded(inner, bag, config).noting(f"it is read from {inner}")
    for warning in bag.warnings:
        truth = truth.warning(warning)
    return truth
