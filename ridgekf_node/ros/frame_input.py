"""Transforms and `set_pose`. /tf is busy on most robots, so it is read only where needed."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

from ridgekf_node.errors import InputError
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.initial_pose import why_ignored
from ridgekf_node.messages import (
    POSE_WITH_COVARIANCE,
    TF,
    MalformedMessage,
    Message,
    UnknownEncapsulation,
    decode_transforms,
    transforms_from_fields,
)
from ridgekf_node.ros.dispatch import Dispatcher, Reader
from ridgekf_node.ros.qos import QosChoices
from ridgekf_node.ros.sensor_input import deserialized, reader_of
from ridgekf_node.ros.tf_conflicts import TfConflicts

HAS_TF = find_spec("tf2_msgs") is not None
TF_DEPTH = 100  # as tf2_ros has it
PATIENCE = 3.0  # seconds: for a pose's transform to come, and before /tf is given up


class FrameInput:
    """Keeps the engine's frame tree, and its pose, as the ROS graph says."""

    def __init__(
        self,
        node: Any,
        dispatcher: Dispatcher,
        engine: Engine,
        qos: QosChoices,
        conflicts: TfConflicts,
    ) -> None:
        self._logger, self._dispatcher, self._engine = node.get_logger(), dispatcher, engine
        self._read_pose = reader_of(POSE_WITH_COVARIANCE)
        self._pending: tuple[Message, float] | None = None
        self._conflicts = conflicts
        self._reader: Reader | None = None
        self._is_tf_needed = False  # by the engine
        self._misses = 0
        self._missed_at = self._static_at = 0.0
        for topic, act in ("set_pose", self.set_pose), ("initialpose", self._take_initial_pose):
            profile = qos.profile(topic, "subscription", 10)
            dispatcher.subscribe(POSE_WITH_COVARIANCE, topic, profile, partial(self._on_pose, act))
        if not HAS_TF:
            self._logger.warning(
                "tf2_msgs is not installed, so TF is off: no transform is published, and "
                "sensors away from the base frame need their _mount parameter"
            )
            return
        self._qos = qos.profile("/tf", "subscription", TF_DEPTH)
        latched = qos.profile("/tf_static", "subscription", TF_DEPTH, durability="transient_local")
        dispatcher.subscribe(TF, "/tf_static", latched, partial(self._on_tf, True), urgent=True)
        self.maintain()

    def maintain(self) -> None:
        """Start or stop reading /tf, and retry a pose that waits for its transform."""
        if self._pending:
            self._set_pose(*self._pending)
        if not HAS_TF:
            return
        config, frames, now = self._engine.config, self._engine.frames, time.monotonic()
        if frames.misses != self._misses:
            self._misses, self._missed_at = frames.misses, now
        is_global = config.world_frame == config.map_frame != config.odom_frame
        # What was missing at start-up has usually just been late on /tf_static.
        is_settled = self._missed_at < self._static_at + 1 and now > self._missed_at + PATIENCE
        is_wanted = (
            is_global and config.publish_tf and not config.publish_odom
        ) or frames.is_moving
        self._is_tf_needed = is_wanted or (self._misses > 0 and not is_settled)
        if self._is_tf_needed or self._conflicts.needs_tf:
            self._reader = self._reader or self._dispatcher.subscribe(
                TF, "/tf", self._qos, partial(self._on_tf, False), urgent=True
            )
        elif self._reader:
            self._dispatcher.unsubscribe(self._reader)
            self._reader = None

    def set_pose(self, message: Message) -> None:
        """Put the robot at a pose, now or once its frame's transform has come."""
        self._set_pose(message, time.monotonic() + PATIENCE)

    def _on_tf(self, is_static: bool, raw: bytes, _: dict[str, Any]) -> None:
        try:
            try:
                transforms = decode_transforms(raw)
            except UnknownEncapsulation:
                transforms = transforms_from_fields(deserialized(raw, TF))
        except MalformedMessage:
            self._engine.frames.refused += 1
            return
        self._conflicts.heard(transforms, is_static)
        if is_static or self._is_tf_needed:
            self._engine.add_transforms(transforms, is_static)
        if is_static:
            self._static_at = time.monotonic()

    def _on_pose(self, act: Callable[[Message], None], raw: bytes, _: dict[str, Any]) -> None:
        try:
            message = self._read_pose(raw)
        except MalformedMessage as error:
            self._logger.error(f"set_pose: {error}")
        else:
            act(message)

    def _take_initial_pose(self, message: Message) -> None:
        if reason := why_ignored(self._engine.config, message.frame):
            self._logger.info(reason)
        else:
            self.set_pose(message)

    def _set_pose(self, message: Message, deadline: float) -> None:
        self._pending, misses = None, self._engine.frames.misses
        try:
            self._engine.set_pose(message)
        except InputError as error:
            if self._engine.frames.misses != misses and time.monotonic() < deadline:
                self._pending = message, deadline
            else:
                self._logger.error(str(error))
        else:
            self._logger.info("the pose was set")
