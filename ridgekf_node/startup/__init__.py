"""How the estimate begins, and how it recovers once it has lost the robot."""
