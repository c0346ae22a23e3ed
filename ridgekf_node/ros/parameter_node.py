"""A node whose ROS parameters mirror the engine's configuration."""

from __future__ import annotations

from array import array
from collections.abc import Mapping, Sequence
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from ridgekf_node.errors import InputError
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.parameters import Spec, ValueType


class ParameterNode(Node):
    """Sets go to the engine first, and ROS then stores what is in effect.

    rclpy's callbacks cannot do this on every distribution: Humble's can neither convert a value
    nor learn that a set went through. So the method that the services call is overridden.
    """

    _engine: Engine

    @property
    def full_name(self) -> str:
        """The name with its namespace."""
        return f"{self.get_namespace().rstrip('/')}/{self.get_name()}"

    def ros_overrides(self) -> dict[str, object]:
        """Return the values from --params-file and -p. ROS reads an empty list as no value."""
        overrides = getattr(self, "_parameter_overrides", None)
        if overrides is None:  # the public way costs a second node
            scratch = Node(
                self.get_name(),
                start_parameter_services=False,
                enable_rosout=False,
                automatically_declare_parameters_from_overrides=True,
            )
            overrides = scratch.get_parameters_by_prefix("")
            scratch.destroy_node()
            if not overrides["use_sim_time"].value:  # rclpy's default must not beat the file
                del overrides["use_sim_time"]
        values = {name: _value(given) for name, given in overrides.items()}
        return {name: value for name, value in values.items() if value is not None}

    def declare_all(self, engine: Engine, in_effect: Mapping[str, object]) -> None:
        """Declare the engine's parameters, of which the node has settled those `in_effect`."""
        self._engine = engine
        self.undeclare_parameter("use_sim_time")  # rclpy follows the new declaration
        values = engine.config.values | dict(in_effect)
        filled = []
        for name, spec in engine.config.specs.items():
            if values[name] != []:
                filled.append((name, values[name], _descriptor(spec)))
                continue
            # rclpy would take an empty list for bytes, so it gets its type from a set.
            self.declare_parameter(name, None, ParameterDescriptor(dynamic_typing=True), True)
            super().set_parameters_atomically([_parameter(spec, [])])
            self.set_descriptor(name, _descriptor(spec))
        self.declare_parameters("", filled, ignore_override=True)

    def declare_constant(self, name: str, value: object, description: str) -> None:
        """Show a setting that is fixed at start-up and is not the engine's."""
        if not self.has_parameter(name):
            descriptor = ParameterDescriptor(description=description, read_only=True)
            self.declare_parameter(name, value, descriptor, ignore_override=True)

    def change(self, updates: Mapping[str, object]) -> None:
        """Change run-time parameters, all of them or none, or raise InputError."""
        engine = self._engine
        for name in updates:
            if self.has_parameter(name) and name not in engine.config.specs:
                raise InputError(f"{name}: is read-only; set it in the file and restart")
        before = engine.config
        engine.set_parameters(updates)
        config = engine.config
        changed = [
            _parameter(spec, config.values[name])
            for name, spec in config.specs.items()
            if spec.runtime and (name in updates or config.values[name] != before.values[name])
        ]
        if changed:
            super().set_parameters_atomically(changed)
            self.get_logger().info(", ".join(f"{p.name} is now {p.value}" for p in changed))

    def set_parameters_atomically(self, parameter_list: Sequence[Any]) -> Any:
        """Serve a set, whatever types its values have."""
        try:
            self.change({parameter.name: _value(parameter) for parameter in parameter_list})
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def set_parameters(self, parameter_list: Sequence[Any]) -> list[Any]:
        """Serve each set on its own."""
        return [self.set_parameters_atomically([parameter]) for parameter in parameter_list]


def _value(parameter: Any) -> object:
    value = parameter.value
    return value.tolist() if isinstance(value, array) else value


def _parameter(spec: Spec, value: object) -> Any:
    return Parameter(spec.name, Parameter.Type[spec.type.name], value)


def _descriptor(spec: Spec) -> Any:
    descriptor = ParameterDescriptor(
        type=Parameter.Type[spec.type.name].value,
        description=spec.description,
        additional_constraints=spec.allowed,
        read_only=not spec.runtime,
    )
    if spec.type is ValueType.DOUBLE and spec.minimum is not None and spec.maximum is not None:
        limits = FloatingPointRange(from_value=float(spec.minimum), to_value=float(spec.maximum))
        descriptor.floating_point_range = [limits]
    return descriptor
