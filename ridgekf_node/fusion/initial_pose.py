"""`initialpose`: RViz's "2D Pose Estimate", which is meant for whatever localises in the map."""

from __future__ import annotations

from ridgekf_node.parameters import Config


def why_ignored(config: Config, frame: str) -> str:
    """Return why a filter must not take such a pose in this frame, or "" where it may."""
    if config.world_frame == config.map_frame or frame in ("", config.world_frame):
        return ""
    return (
        f"initialpose: a pose in {frame} is ignored, so that {config.world_frame} stays "
        "continuous; set_pose would move it"
    )
