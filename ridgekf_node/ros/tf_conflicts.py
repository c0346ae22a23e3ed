"""Notices what would tear the TF tree: a rival for one of our transforms, or a second parent."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

from ridgekf_node.fusion.status import Finding, Level, listed
from ridgekf_node.messages import Transform
from ridgekf_node.parameters import Config

# /tf is busy, so it is sampled: when its publishers change, and now and then. In seconds.
LISTENING_TIME, LISTENING_PERIOD = 5.0, 60.0
MEMORY = 3.0  # seconds for which a moving transform counts as still published
MOST_OWN_TRANSFORMS, MOST_CONFLICTS = 4096, 8


class _Conflict(NamedTuple):
    is_static: bool
    heard: float


def other_publishers(node: Any, topic: str) -> list[str]:
    """Return the node behind each publisher of a topic, less one publisher of this node's."""
    is_own = any(own.topic_name == topic for own in node.publishers)
    if node.count_publishers(topic) <= is_own:  # the usual case, and far cheaper to find
        return []
    names = [
        f"{info.node_namespace.rstrip('/')}/{info.node_name}"
        for info in node.get_publishers_info_by_topic(topic)
    ]
    if node.full_name in names and is_own:
        names.remove(node.full_name)  # just one: a second launch has the same name
    return sorted(names)


class TfConflicts:
    """Compares what is heard with what was sent, as not every rclpy names a message's publisher."""

    def __init__(self, node: Any, config: Config, parents: dict[str, str]) -> None:
        self._node, self._config = node, config
        self._parents = parents  # of the frames that this node publishes
        self._own: Counter[tuple[str, int]] = Counter()  # by child and stamp, the oldest first
        self._conflicts: dict[tuple[str, str], _Conflict] = {}  # by parent and child
        self._publishers: list[str] = []
        self._listening_since = -LISTENING_PERIOD

    @property
    def needs_tf(self) -> bool:
        """Whether /tf must be read at present."""
        is_sampling = time.monotonic() < self._listening_since + LISTENING_TIME
        return is_sampling or any(not c.is_static for c in self._conflicts.values())

    def sent(self, transform: Transform) -> None:
        """Note a transform of our own."""
        key = transform.child, transform.stamp
        self._own[key] = self._own.get(key, 0) + 1
        if len(self._own) > MOST_OWN_TRANSFORMS:
            self._own = Counter(dict(list(self._own.items())[MOST_OWN_TRANSFORMS // 2 :]))

    def heard(self, transforms: Iterable[Transform], is_static: bool) -> None:
        """Note transforms from the graph. Each of our own explains one of them, and no more."""
        for stamp, parent, child, _ in transforms:
            if child not in self._parents:
                continue
            if parent == self._parents[child] and not is_static and self._own[child, stamp]:
                self._own[child, stamp] -= 1
            elif len(self._conflicts) < MOST_CONFLICTS or (parent, child) in self._conflicts:
                self._conflicts[parent, child] = _Conflict(is_static, time.monotonic())

    def findings(self) -> list[Finding]:
        """Return the conflicts, and plan the next sample. Call it about once a second."""
        if not self._parents:
            return []
        now = time.monotonic()
        publishers = self._others("/tf")
        is_due = now > self._listening_since + LISTENING_PERIOD
        if publishers and (is_due or publishers != self._publishers):
            self._listening_since = now
        self._publishers = publishers
        self._conflicts = {
            edge: conflict
            for edge, conflict in self._conflicts.items()
            if (self._others("/tf_static") if conflict.is_static else now < conflict.heard + MEMORY)
        }
        return [self._finding(*edge, c.is_static) for edge, c in self._conflicts.items()]

    def _others(self, topic: str) -> list[str]:
        return other_publishers(self._node, self._node.resolve_topic_name(topic))

    def _finding(self, parent: str, child: str, is_static: bool) -> Finding:
        topic, ours = "/tf_static" if is_static else "/tf", self._parents[child]
        where = f"{topic}, whose other publishers are {listed(sorted(set(self._others(topic))))}"
        if parent == ours:
            text = (
                f"{parent} to {child} has a rival publisher on {where}: turn its transform off "
                "(enable_odom_tf in ros2_control, tf_broadcast in AMCL), or set publish_tf: false"
            )
            return Finding(Level.ERROR, f"tf_rival.{child}", text)
        advice = "remove that transform, or set publish_tf: false"
        if child != self._config.odom_frame:
            advice = (
                f"if {parent} is the robot's root, set base_link_frame: {parent}; else {advice}"
            )
        text = f"{child} already has the parent {parent} on {where}, and {ours} is a second: "
        return Finding(Level.ERROR, f"tf_parent.{child}", text + advice)
