"""A ridge-regularised Kalman filter, as a library and as a ROS 2 node."""
