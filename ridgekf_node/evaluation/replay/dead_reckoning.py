"""The track that the robot would have had from its relative sensors alone."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import compress, islice

import numpy as np

from ridgekf_node.bags.feed import Event, play
from ridgekf_node.evaluation.replay.pairs import Poses, places_of
from ridgekf_node.evaluation.replay.run import Run
from ridgekf_node.geometry import rotations
from ridgekf_node.parameters import AXES, Config, SensorConfig
from ridgekf_node.parameters.local_filter import local_config

FIRST_SHARE = 0.1  # of the distance travelled, over which a heading is fitted
_EVENTS_AT_ONCE = 1024


class DeadReckoning:
    """A second filter, without the sensors that tell the position."""

    def __init__(self, whole: Run) -> None:
        config = _relative_config(whole.engine.config)
        self.is_possible = config is not None
        self._run: Run | None = None
        self._channels: dict[int, int] = {}
        if config:
            self._run = Run(config, judge=False)
            indices = {origin.name: origin.index for origin in self._run.engine.sources}
            sources = whole.engine.sources
            self._channels = {s.index: indices[s.name] for s in sources if s.name in indices}

    def along(self, events: Iterable[Event]) -> Iterator[Event]:
        """Yield the whole robot's events, and play its own among them."""
        remaining, channels = iter(events), self._channels
        while some := list(islice(remaining, _EVENTS_AT_ONCE)):
            if self._run:
                own = [(channels.get(c, c), at, p) for c, at, p in some if c < 0 or c in channels]
                play(self._run.engine, own)
            yield from some
        if self._run:
            self._run.play(())

    @property
    def poses(self) -> Poses | None:
        """The track, once all events have passed."""
        return self._run.poses if self._run and self._run.track else None


def _relative_config(config: Config) -> Config | None:
    """Return that of `odometry/local`, if it leaves a sensor out and still measures the motion."""
    relative = [sensor for sensor in config.sensors if sensor.kind.is_relative(sensor)]
    measured = {axis for sensor in relative for axis in compress(AXES, sensor.config)}
    is_enough = measured & {"x", "vx"} and measured & {"yaw", "vyaw"}
    if not is_enough or len(relative) == len(config.sensors) or any(map(gives_fixes, relative)):
        return None
    return local_config(config)


def gives_fixes(sensor: SensorConfig) -> bool:
    """Say whether it tells the position without the speed, as navsat_transform's odometry does."""
    is_absolute = 0 in sensor.kind.absolute_axes(sensor) and not sensor.relative
    return is_absolute and not sensor.config[AXES.index("vx")]


def started_on(poses: Poses, guide: Poses) -> Poses:
    """Move poses so that they start where the guide does, and set out the same way."""
    from scipy.spatial.transform import Rotation

    stamps, firsts = np.unique(guide.stamps, return_index=True)
    if len(stamps) < 2 or not (places := places_of(poses.stamps, stamps)).covered.any():
        return poses
    own, led = poses.positions[places.covered], places.values(guide.positions[firsts])
    own_path, led_path = ((path - path[0])[:, :2] @ [1, 1j] for path in (own, led))
    travelled = np.cumsum(abs(np.diff(own_path, prepend=0)))
    early = travelled <= FIRST_SHARE * travelled[-1]
    yaw = float(np.angle(np.vdot(own_path[early], led_path[early])))
    turn = Rotation.from_quat(rotations.from_euler(0.0, 0.0, yaw))
    start = np.append(led[0], own[0, len(led[0]) :])
    quaternions = poses.quaternions
    return poses._replace(
        positions=turn.apply(poses.positions - own[0]) + start,
        quaternions=None
        if quaternions is None
        else (turn * Rotation.from_quat(quaternions)).as_quat(),
    )
