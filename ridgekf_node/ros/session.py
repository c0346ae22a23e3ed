"""Starts and stops rclpy, with its complaints about the arguments as input errors."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import rclpy
from rclpy.exceptions import NameValidationException
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args

from ridgekf_node.errors import InputError
from ridgekf_node.parameters import ros_parser_problems
from ridgekf_node.ros.parameter_node import ParameterNode
from ridgekf_node.ros.settings import NODE_NAME, OUR_LOADER, Settings, parameter_files


@contextmanager
def ros_context(arguments: Sequence[str]) -> Iterator[None]:
    """Initialise rclpy, and leave the signals to Python."""
    argv = [NODE_NAME, *arguments]
    try:
        rclpy.init(args=argv, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        for path in parameter_files(arguments):
            if problems := ros_parser_problems(path):
                raise InputError(
                    f"{path}: ROS cannot parse it: {'; '.join(problems)}. {OUR_LOADER}"
                ) from error
        if type(error).__name__ == "UnknownROSArgsError":  # rclpy has no public name for it
            raise InputError(f"unknown ROS arguments: {error}") from error
        raise InputError(f"ROS did not start: {error}") from error
    try:
        if strays := remove_ros_args(argv)[1:]:
            raise InputError(
                f"{strays[0]}: unknown argument; ROS's own follow --ros-args, as in "
                "--ros-args --params-file FILE"
            )
        yield
    finally:
        rclpy.try_shutdown()


@contextmanager
def ros_node(
    arguments: Sequence[str], read: Callable[[ParameterNode], Settings]
) -> Iterator[tuple[ParameterNode, Settings]]:
    """Give the filter's node, as yet without parameters or topics, and its settings."""
    with ros_context(arguments):
        node = ParameterNode(NODE_NAME)
        try:
            settings = read(node)
            if settings.config.lifecycle:  # only a node could tell, from its overrides
                from ridgekf_node.ros.lifecycle import ManagedNode

                node.destroy_node()
                node = ManagedNode(NODE_NAME)
            yield node, settings
        except NameValidationException as error:
            raise InputError(str(error)) from error
        finally:
            node.destroy_node()
