"""`cmd_vel`: the commanded velocity, which steers the prediction until it times out."""

from __future__ import annotations

import numpy as np

from ridgekf_node import kernel
from ridgekf_node.kernel import layout
from ridgekf_node.kernel.layout import State
from ridgekf_node.messages import TWIST, TWIST_STAMPED, Message, unpack
from ridgekf_node.models.body import BodyModel
from ridgekf_node.parameters import ControlConfig
from ridgekf_node.sensors import source
from ridgekf_node.sensors.memory import Belief
from ridgekf_node.sensors.source import Outcome, Source


class Command(Source):
    """Commands go through the timeline, so that a rewind follows them again."""

    has_header = False  # even stamped commands often leave theirs empty
    is_sensor = False

    def __init__(self, control: ControlConfig, index: int, model: BodyModel) -> None:
        super().__init__("cmd_vel", "cmd_vel", index)
        self.types = (TWIST_STAMPED, TWIST) if control.stamped else (TWIST, TWIST_STAMPED)
        self._timeout = control.timeout
        self._model = model

    def prepare(self, message: Message) -> str | None:
        """Refuse a command that is not finite, or not in the base frame."""
        base = self._model.config.base_link_frame
        if message.frame not in ("", base):
            self.problem = f"commands must be in {base}, not in {message.frame}"
            return source.NO_TRANSFORM
        return None if np.isfinite(unpack(message.values)[:6]).all() else source.INVALID

    def fuse(
        self, belief: Belief, stamp: int, setup: None, values: bytes
    ) -> tuple[Belief, Outcome]:
        """Predict with the last command up to this one, which then takes over."""
        state = State.read(kernel.forecast(self._model.record, belief.state, stamp))
        state.command = unpack(values)[:6]
        state.command_until = layout.seconds(state) + self._timeout
        return Belief(state.tobytes(), belief.memory), source.FUSED
