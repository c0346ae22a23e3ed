"""Publishes estimates and statuses. A message that nobody would hear is never built."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.qos import DurabilityPolicy

from ridgekf_node.errors import InputError
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.estimator import Estimate
from ridgekf_node.fusion.outputs import BodyOutputs, Output, outputs_of
from ridgekf_node.fusion.status import Finding, Level, Status, listed
from ridgekf_node.messages import NANOSECONDS, TF, MalformedMessage, encode_transforms
from ridgekf_node.ros.dispatch import message_class
from ridgekf_node.ros.frame_input import HAS_TF, TF_DEPTH
from ridgekf_node.ros.parameter_node import ParameterNode
from ridgekf_node.ros.qos import QosChoices
from ridgekf_node.ros.tf_conflicts import TfConflicts, other_publishers

ESTIMATE_DEPTH = 100  # holds the burst that follows a gap in the data
Payload = Callable[[Estimate], bytes | None]


def _publisher(node: Any, qos: QosChoices, type_name: str, topic: str, depth: int) -> Any:
    profile = qos.profile(topic, "publisher", depth)
    try:
        return node.create_publisher(message_class(type_name), topic, profile)
    except RuntimeError as error:
        raise InputError(f"cannot publish {topic} as {type_name}: {error}") from error


def _payload_of(output: Output) -> Payload:
    def payload(estimate: Estimate) -> bytes | None:
        message = output.build(estimate)
        return None if message is None else output.encode(message)

    return payload


class EstimatePublisher:
    """The estimate's topics, and its transform."""

    def __init__(self, node: Any, engine: Engine, qos: QosChoices) -> None:
        self._topics = [
            (_publisher(node, qos, out.type_name, out.topic, ESTIMATE_DEPTH), _payload_of(out))
            for out in outputs_of(engine)
        ]
        self._node, config = node, engine.config
        self._estimate_topics = [publisher.topic_name for publisher, _ in self._topics]
        self._body = BodyOutputs(engine) if engine.config.publish_tf and HAS_TF else None
        if self._body:
            self._topics.insert(0, (_publisher(node, qos, TF, "/tf", TF_DEPTH), self._transform))
        is_global = config.world_frame == config.map_frame != config.odom_frame
        child = config.odom_frame if is_global else config.base_link_frame_output
        parents = {child: config.world_frame} if self._body else {}
        self.conflicts = TfConflicts(node, config, parents)
        self._problem = ""

    def publish(self, estimate: Estimate) -> None:
        """Send one estimate, as serialised messages."""
        for publisher, payload in self._topics:
            if _is_heard(publisher):
                try:
                    raw = payload(estimate)
                except MalformedMessage as error:
                    self._problem = f"an estimate was not published: {error}"
                else:
                    if raw is not None:
                        publisher.publish(raw)

    def findings(self) -> list[Finding]:
        """Return what could not be published since the last call, and who else publishes it."""
        problems = {"unpublished": self._problem, "tf": self._body.problem if self._body else ""}
        self._problem = ""
        for topic in self._estimate_topics:
            if rivals := other_publishers(self._node, topic):
                problems[f"rival.{topic}"] = (
                    f"{topic} is also published by {listed(rivals)}: stop that node, or remap "
                    "the topic (remappings:= in the launch file)"
                )
        findings = [Finding(Level.WARN, key, text) for key, text in problems.items() if text]
        return findings + self.conflicts.findings()

    def _transform(self, estimate: Estimate) -> bytes | None:
        assert self._body is not None
        transform = self._body.transform(estimate)
        if transform is None:
            return None
        self.conflicts.sent(transform)
        return encode_transforms([transform])


def _is_heard(publisher: Any) -> bool:
    """A latched topic always counts, as it also serves those who come later."""
    return bool(
        publisher.get_subscription_count()
        or publisher.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
    )


class StatusPublisher:
    """A DiagnosticArray topic."""

    def __init__(self, node: ParameterNode, qos: QosChoices, topic: str, prefix: str = "") -> None:
        self._publisher = _publisher(node, qos, "diagnostic_msgs/msg/DiagnosticArray", topic, 10)
        self._prefix, self._owner = prefix, node.full_name

    @property
    def is_heard(self) -> bool:
        """Whether anything subscribes, or may want the message later."""
        return _is_heard(self._publisher)

    def publish(self, statuses: Iterable[Status], stamp: int) -> None:
        """Send statuses."""
        array = DiagnosticArray(status=[self._converted(status) for status in statuses])
        seconds, nanoseconds = divmod(stamp, NANOSECONDS)
        if abs(seconds) < 2**31:
            array.header.stamp = Time(sec=seconds, nanosec=nanoseconds)
        self._publisher.publish(array)

    def _converted(self, status: Status) -> Any:
        return DiagnosticStatus(
            level=bytes([status.level]),
            name=self._prefix + status.name,
            message=status.message,
            hardware_id=self._owner,
            values=[KeyValue(key=key, value=str(value)) for key, value in status.values.items()],
        )
