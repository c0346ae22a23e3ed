"""The commands that inspect a robot: `check` and `init`, and their survey of a bag."""
