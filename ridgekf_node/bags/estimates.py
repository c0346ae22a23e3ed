"""The bag of a replay: what the node would have published."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path

from ridgekf_node.bags.writer import BagWriter
from ridgekf_node.fusion.dual_engine import DualEngine, Listener
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.estimator import Estimate
from ridgekf_node.fusion.outputs import BodyOutputs, Output, outputs_of
from ridgekf_node.messages import TF, Transform, encode_transforms


class EstimateWriter:
    """Each topic of estimates, and /tf."""

    def __init__(self, stack: ExitStack, path: Path, engine: Engine, storage: str = "mcap") -> None:
        self._bag = stack.enter_context(BagWriter(path, storage))
        self._outputs = outputs_of(engine)
        self._body = None
        if isinstance(engine, DualEngine):
            local = engine.local_output
            engine.listeners.append(Listener(lambda e: self._write(local, [e]), self._write_tf))
        elif engine.config.publish_tf:
            self._body = BodyOutputs(engine)

    def write(self, estimates: list[Estimate]) -> None:
        """Append a batch of estimates."""
        for output in self._outputs:
            self._write(output, estimates)

    def write_transform(self, estimate: Estimate) -> None:
        """Append an estimate's transform. That cannot wait: the frame tree forgets odom's past."""
        if self._body and (transform := self._body.transform(estimate)):
            self._write_tf(transform)

    def _write(self, output: Output, estimates: list[Estimate]) -> None:
        built = filter(None, map(output.build, estimates))
        records = [(max(message.stamp, 0), output.encode(message)) for message in built]
        self._bag.write_many(f"/{output.topic}", output.type_name, records)

    def _write_tf(self, transform: Transform) -> None:
        self._bag.write("/tf", TF, max(transform.stamp, 0), encode_transforms([transform]))
