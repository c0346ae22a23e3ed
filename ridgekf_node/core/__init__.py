"""Maths on arrays. Nothing here knows of messages, parameters or ROS."""
