"""Parameters: one typed schema, the loader, and the validated records."""

from ridgekf_node.parameters.config import Config, build_config
from ridgekf_node.parameters.document import parse_value
from ridgekf_node.parameters.loading import filter_entries, load_config, read_parameters
from ridgekf_node.parameters.records import (
    AXES,
    CARRIED_AXES,
    ControlConfig,
    LinearConfig,
    MotionModel,
    SensorConfig,
    SensorKind,
    ZmqConfig,
)
from ridgekf_node.parameters.ros_format import dump_parameters, ros_parser_problems
from ridgekf_node.parameters.spec import Spec, ValueType

__all__ = [
    "AXES",
    "CARRIED_AXES",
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
]
