"""The live ROS 2 node. Importing this package loads neither rclpy nor NumPy."""
