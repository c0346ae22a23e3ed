"""Where the anchors of a topic stand, by the parameters or by TF."""

from __future__ import annotations

from ridgekf_node.geometry.rotations import IDENTITY_POSE, Pose
from ridgekf_node.sensors.ranging.kind import RangeConfig
from ridgekf_node.sensors.rig import Rig


class Survey:
    """`places` holds the anchors by name. Those on TF are added as they are found."""

    def __init__(self, settings: RangeConfig, rig: Rig) -> None:
        self._settings, self._config, self._frames = settings, rig.config, rig.frames
        names = settings.anchor_frames or (settings.name,)
        self.places = dict(zip(names, settings.given_anchors, strict=False))

    def find(self, frame: str, stamp: int) -> Pose | None:
        """Return an anchor's pose. It is often in the map, while the world is left as odom."""
        if self._settings.anchor_positions:
            return (*self.places[frame], *IDENTITY_POSE[3:])
        for world in (self._config.world_frame, self._config.map_frame) if frame else ():
            pose = self._frames.lookup(world, frame, stamp)
            if pose and (
                (world, frame) in self._frames.fixed or not self._is_on_robot(frame, stamp)
            ):
                self.places[frame] = pose[:3]
                return pose
        return None

    def why_not(self, frame: str) -> str:
        """Say what to do about a frame that was not found."""
        return (
            f"its frame, {frame or 'which is empty'}, is no anchor that TF places in "
            f"{self._config.world_frame}: publish that, or set {self._settings.name}_anchor; "
            "a sensor that looks down is an altimeter0"
        )

    def _is_on_robot(self, frame: str, stamp: int) -> bool:
        base = self._config.base_link_frame
        self._frames.lookup(base, frame, stamp)
        return frame == base or (base, frame) in self._frames.fixed
