"""The reference that a track is scored against: a topic, a pair of frames, or a file."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ridgekf_node import messages
from ridgekf_node.arrays import Array
from ridgekf_node.bags.reader import Bag
from ridgekf_node.errors import InputError
from ridgekf_node.evaluation.replay.track import Stamps
from ridgekf_node.evaluation.replay.truth_files import GEODETIC, POSITION, Row, read_truth_file
from ridgekf_node.geometry.frames import FrameTree
from ridgekf_node.geometry.geodesy import to_local
from ridgekf_node.messages import MalformedMessage, decode_transforms, decoder, unpack
from ridgekf_node.parameters import Config

_POSE_TYPES = (messages.POSE, messages.POSE_WITH_COVARIANCE, messages.ODOMETRY)
_FILE_ENDINGS = (".tum", ".txt", ".csv", ".tsv")


@dataclass(frozen=True)
class Truth:
    """Samples at rising stamps."""

    name: str
    columns: tuple[str, ...]  # POSITION, GEODETIC, or states of the linear model
    stamps: Stamps
    values: Array
    quaternions: Array | None  # None where it gives positions only

    def in_frame(self, datum: Sequence[float] | None) -> Truth:
        """Return latitudes and longitudes as positions about the datum, or else the first."""
        if self.columns != GEODETIC:
            return self
        origin = datum or self.values[0].tolist()
        values = np.array([to_local(origin, *place) for place in self.values.tolist()])
        return replace(self, columns=POSITION, values=values)


def load_truth(name: str, bag: Bag, config: Config) -> Truth:
    """Read what `--truth` names: a file, PARENT:CHILD, or a topic of the bag."""
    states = config.linear.state_names if config.linear else None
    if Path(name).is_file() or name.lower().endswith(_FILE_ENDINGS):
        columns, rows = read_truth_file(Path(name), states)
    elif ":" in name and not states:
        columns, rows = POSITION, list(_frame_rows(name, bag))
    else:
        columns, rows = _topic_rows(name, bag, states)

    stamps = np.array([stamp for stamp, _ in rows], dtype=np.int64)
    table = np.array([values for _, values in rows]).reshape(len(rows), -1 if rows else 1)
    values, quaternions = table[:, : len(columns)], table[:, len(columns) :]
    sound = np.flatnonzero((abs(values) < 1e100).all(axis=1))
    kept = sound[np.unique(stamps[sound], return_index=True)[1]]
    if len(kept) < 2:
        raise InputError(f"--truth {name}: has fewer than two usable samples")
    return Truth(name, columns, stamps[kept], values[kept], _orientations(quaternions[kept]))


def _orientations(quaternions: Array) -> Array | None:
    """Recorders of positions alone leave the quaternion at zero or at the identity."""
    if not quaternions.size or not quaternions[:, :3].any():
        return None
    lengths = np.linalg.norm(quaternions, axis=1, keepdims=True)
    return quaternions / lengths if (abs(lengths - 1) < 0.1).all() else None


def _topic_rows(
    name: str, bag: Bag, states: tuple[str, ...] | None
) -> tuple[tuple[str, ...], list[Row]]:
    try:
        topic = bag.find_topic(name)
    except InputError as error:
        raise InputError(f"--truth: no such file, and {error}") from None
    found = bag.topics[topic]
    usable = (messages.FLOAT_ARRAY,) if states else (*_POSE_TYPES, messages.NAV_SAT_FIX)
    if found.type_name not in usable:
        raise InputError(f"--truth {topic}: is {found.type_name}, not {' or '.join(usable)}")
    decode, rows = decoder(found.type_name, found.encoding), []
    for _, received, raw in bag.records([topic]):
        try:
            stamp, _, _, payload = decode(raw)
        except MalformedMessage as error:
            raise InputError(f"--truth {topic}: {error}") from None
        values = unpack(payload).tolist()
        if states and len(values) != len(states):
            raise InputError(f"--truth {topic}: has {len(values)} values for {len(states)} states")
        if found.type_name != messages.NAV_SAT_FIX:
            rows.append((stamp or received, values if states else values[:7]))
        elif values[0] >= 0:
            rows.append((stamp or received, values[1:4]))
    return states or (GEODETIC if found.type_name == messages.NAV_SAT_FIX else POSITION), rows


def _frame_rows(name: str, bag: Bag) -> Iterator[Row]:
    """Yield the child's pose whenever the moving transform nearest to it changes."""
    parent, _, child = (frame.strip().lstrip("/") for frame in name.partition(":"))
    topics = {topic: found for topic, found in bag.topics.items() if found.type_name == messages.TF}
    tree, frames, is_joined = FrameTree(), set(), False
    for static in True, False:
        chosen = [topic for topic in topics if topic.endswith("tf_static") == static]
        for topic, _, raw in bag.records(chosen):
            transforms = decode_transforms(raw, topics[topic].encoding)
            tree.add(transforms, static)
            for transform in transforms:
                frames |= {transform.parent, transform.child}
                if not static and transform.child == tree.nearest_moving(parent, child):
                    pose = tree.lookup(parent, child, transform.stamp)
                    if pose:
                        is_joined = True
                        yield transform.stamp, list(pose)
    if not is_joined:
        raise InputError(
            f"--truth {name}: no moving transform joins {parent} to {child}; "
            f"the bag's frames are: {', '.join(sorted(frames)) or 'none'}"
        )
