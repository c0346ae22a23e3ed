"""Parameters: one typed schema, the loader, and the validated records."""

from ridgekf_node.parameters.config import Config, build_config
from ridgekf_node.parameters.document import parse_value
from ridgekf_node.parameters.kind import SensorKind
from ridgekf_node.parameters.loading import filter_entries, load_config, read_parameters
from ridgekf_node.parameters.records import (
    AXES,
    ControlConfig,
    LinearConfig,
    MotionModel,
    SensorConfig,
    ZmqConfig,
)
from ridgekf_node.parameters.registry import sensor_kinds
from ridgekf_node.parameters.ros_format import dump_parameters, ros_parser_problems
from ridgekf_node.parameters.spec import Spec, ValueType

__all__ = [
    "AXES",
    "Config",
    "ControlConfig",
    "LinearConfig",
    "MotionModel",
    "SensorConfig",
    "SensorKind",
    "Spec",
    "ValueType",
    "ZmqConfig",
    "build_config",
    "dump_parameters",
    "filter_entries",
    "load_config",
    "parse_value",
    "read_parameters",
    "ros_parser_problems",
    "sensor_kinds",
]
