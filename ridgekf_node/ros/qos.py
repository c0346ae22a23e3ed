"""Quality of service: our defaults, and ROS's `qos_overrides.*` parameters on top."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSProfile, ReliabilityPolicy

from ridgekf_node.limits import MAX_QUEUE_SIZE
from ridgekf_node.parameters import Spec, ValueType
from ridgekf_node.ros.parameter_node import ParameterNode
from ridgekf_node.ros.settings import QOS_PREFIX

# Each policy's type and choices. A history of keep_all would be a queue without a bound.
_POLICIES = {
    "reliability": (ReliabilityPolicy, ("best_effort", "reliable")),
    "durability": (DurabilityPolicy, ("volatile", "transient_local")),
    "history": (HistoryPolicy, ("keep_last",)),
}


class QosChoices:
    """Hands out profiles, and declares the parameters that they were made from."""

    def __init__(self, node: ParameterNode, overrides: Mapping[str, object]) -> None:
        self._node = node
        self._overrides = overrides

    def profile(self, topic: str, role: str, depth: int, **defaults: str) -> Any:
        """Return the profile of a "publisher" or a "subscription": reliable, unless told."""
        prefix = f"{QOS_PREFIX}{self._node.resolve_topic_name(topic)}.{role}."
        spec = Spec(f"{prefix}depth", ValueType.INTEGER, depth, "", 1, MAX_QUEUE_SIZE)
        policies = {"depth": self._settle(spec)}
        defaults = {"reliability": "reliable", **defaults}
        for policy, (kind, choices) in _POLICIES.items():
            default = defaults.get(policy, choices[0])
            spec = Spec(prefix + policy, ValueType.STRING, default, "", choices=choices)
            policies[policy] = kind[self._settle(spec).upper()]
        return QoSProfile(**policies)

    def unused(self) -> list[str]:
        """Return the overrides that no topic has taken."""
        return [name for name in self._overrides if not self._node.has_parameter(name)]

    def _settle(self, spec: Spec) -> Any:
        if spec.name not in self._overrides:
            return spec.default
        value = spec.normalised(self._overrides[spec.name])
        self._node.declare_constant(spec.name, value, f"A QoS policy: {spec.allowed}.")
        return value
