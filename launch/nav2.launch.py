"""The filter as a Nav2 bring-up starts its nodes. A project copies the Node into its own file."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare


def generate_launch_description() -> LaunchDescription:
    example = PathJoinSubstitution([FindPackageShare("ridgekf_node"), "config", "nav2_amcl.yaml"])
    node = Node(
        package="ridgekf_node",
        executable="ridgekf_node",
        name="ridgekf",
        parameters=[
            LaunchConfiguration("params_file"),
            {"use_sim_time": LaunchConfiguration("use_sim_time")},
        ],
        remappings=[("/tf", "tf"), ("/tf_static", "tf_static")],
        output="screen",
    )
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", default_value=example),
            DeclareLaunchArgument("use_sim_time", default_value="false"),
            node,
        ]
    )
