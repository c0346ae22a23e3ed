"""The ZeroMQ adapter: the engine for programs that do not speak ROS."""
