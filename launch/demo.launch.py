"""Starts the filter and a simulated robot, which changes the ridge as it drives, then ends."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, Shutdown
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from ridgekf_node.ros.launching import DEMO_NAMESPACE, DEMO_REMAPPINGS, loopback_variables
from ridgekf_node.simulation.demo import PARAMETER_FILE


def process(*arguments: object) -> Node:
    return Node(
        package="ridgekf_node",
        executable="ridgekf",
        namespace=DEMO_NAMESPACE,
        arguments=list(arguments),
        remappings=DEMO_REMAPPINGS,
        additional_env=loopback_variables(),
        output="screen",
        on_exit=Shutdown(),
    )


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("out", default_value="out/demo", description="For the plot."),
            process("run", "--config", str(PARAMETER_FILE)),
            process("demo", "--robot-only", "--out", LaunchConfiguration("out")),
        ]
    )
