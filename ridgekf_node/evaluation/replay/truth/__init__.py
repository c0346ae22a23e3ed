"""The ground truth that a track is scored against: a topic, a pair of frames, or a file."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ridgekf_node.bags.reader import Bag
from ridgekf_node.errors import InputError
from ridgekf_node.evaluation.replay.truth.options import TruthOptions
from ridgekf_node.evaluation.replay.truth.samples import Truth
from ridgekf_node.evaluation.replay.truth.topics import read_frames, read_topic
from ridgekf_node.parameters import Config

__all__ = ["Truth", "TruthOptions", "load_truth"]

_FILE_ENDINGS = (".tum", ".txt", ".csv", ".tsv", ".pos")


def load_truth(name: str, bag: Bag, config: Config, options: TruthOptions | None = None) -> Truth:
    """Read what `--truth` names: a file, PARENT:CHILD, or a topic of the bag."""
    from ridgekf_node.evaluation.replay.truth.files import read_truth_file

    options = options or TruthOptions()
    states = config.linear.state_names if config.linear else None
    try:
        if states and (options.mount or options.finds_offset):
            raise InputError("the linear model has no pose for --truth-mount or an offset of auto")
        if Path(name).is_file() or name.lower().endswith(_FILE_ENDINGS):
            with np.errstate(all="ignore"):  # what is not finite is left out below
                truth = read_truth_file(Path(name), states, options)
        elif options.columns or options.units:
            raise InputError("is no file, so --truth-columns and --truth-units do not apply")
        elif ":" in name and not states:
            truth = read_frames(name, bag)
        else:
            truth = read_topic(name, bag, states)
        return truth.usable(options)
    except InputError as error:
        raise InputError(f"--truth {name}: {error}") from None
