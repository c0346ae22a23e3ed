"""Replays one drive several times. Each pass starts from the parameters that the last one found."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ridgekf_node.arrays import Array, Mask
from ridgekf_node.evaluation.calibration.anchors import find_anchor, pinned
from ridgekf_node.evaluation.calibration.inertial import Value, fit_inertial
from ridgekf_node.evaluation.calibration.readings import messages_of, readings_of
from ridgekf_node.evaluation.replay.run import Recording, Run
from ridgekf_node.fusion.body_estimator import BodyEstimator
from ridgekf_node.fusion.calibrations import (
    ANCHOR,
    ANGULAR_FACTOR,
    LINEAR_FACTOR,
    MOUNT,
    TIME_OFFSET,
    Setting,
    settings_of,
)
from ridgekf_node.kernel.layout import BODY_STATES, VX, X, Z
from ridgekf_node.parameters import Config, build_config
from ridgekf_node.parameters.vehicles import OPEN_DEVIATIONS
from ridgekf_node.sensors.range import RangeSensor
from ridgekf_node.sensors.rig import Rig
from ridgekf_node.terminal import with_progress

# The ridge lets the large errors through safely. Without it, the small ones then follow.
METHODS = ("snr", "snr", "none", "none", "none")
# The largest deviation, for each number of a setting, with which it counts as found.
LOOSEST = {
    MOUNT: (0.05, 0.05, 0.05, 0.02, 0.02, 0.02),
    ANCHOR: (0.3, 0.3, 0.3),
    TIME_OFFSET: (0.04,),
    LINEAR_FACTOR: (0.015,),
    ANGULAR_FACTOR: (0.03,),
}
# What is left of a speed's scale error after the ridge's passes. It wanders as its prior is wide.
LEFT_SCALE = 0.06
LEAST_NARROWING = 0.5  # of its prior deviation, or else the drive has not shown it
DIGITS = 4

_logger = logging.getLogger(__name__)


@dataclass
class Found:
    """What has come of one setting, for each of its numbers."""

    given: Setting
    error: Array
    sigmas: Array  # inf where the drive does not show it, and NaN where it is not sought
    is_guess: bool = False  # `given` is an anchor's first fit, as nothing stated its place

    @property
    def value(self) -> tuple[float, ...]:
        """The setting without its error."""
        return self.given.corrected(self.error)

    def take(self, error: Array, sigmas: Array) -> None:
        """Add the errors that are sure. A number that proves unsure goes back to the given."""
        is_sure = sigmas <= LOOSEST[self.given.quantity]
        self.error[is_sure] += error[is_sure]
        self.sigmas[is_sure] = sigmas[is_sure]
        if not self.is_guess:
            is_lost = ~is_sure & ~np.isnan(sigmas)
            self.error[is_lost], self.sigmas[is_lost] = 0.0, math.inf


class Calibration:
    """`changes` are the parameters that differ from the user's, once `run` has returned."""

    def __init__(self, recording: Recording, config: Config) -> None:
        self._recording, self._config = recording, config
        self.found: dict[str, Found] = {}  # by the setting's name
        self._places: dict[str, dict[str, tuple[float, ...]]] = {}  # by sensor, as they are stated
        self._fitted: dict[str, Mask] = {}  # the numbers that the filter has no say in
        self._datum: tuple[float, ...] | None = None
        self._has_other_place = any(
            {0, 1} <= s.kind.absolute_axes(s) and not s.kind.has_anchor for s in config.sensors
        )
        self.distance = self.seconds = 0.0

    def run(self) -> Calibration:
        """Make every pass."""
        for number, method in enumerate(METHODS, 1):
            label = f"pass {number} of {len(METHODS)}"
            _logger.info("%s", label)
            run, events = Run(self._config_for(method), judge=False), self._recording.events
            run.play(with_progress(events, len(events), "messages", label))
            run.require_estimates(self._recording.path, self._recording.warnings)
            assert isinstance(run.engine.estimator, BodyEstimator)
            rig = run.engine.estimator.rig
            settings = {each.name: each for each in settings_of(rig, run.engine.belief().memory)}
            if number == 1:
                self._measure_drive(run)
                self._fit_wheels(rig, settings)
            self._take_states(run, rig, settings)
            if number == 2:
                self._pin_map(rig)
                self._find_anchors(run, rig)
        return self

    @property
    def changes(self) -> dict[str, Any]:
        """The calibrated parameters."""
        changes: dict[str, Any] = {}
        places = {sensor: dict(own) for sensor, own in self._places.items()}
        for name, found in self.found.items():
            value = [round(number, DIGITS) + 0.0 for number in found.value]
            if not np.isfinite(found.sigmas).any():
                continue
            sensor, anchor = found.given.sensor, found.given.anchor
            if anchor:
                places[sensor][anchor] = tuple(value)
                frames = sorted(places[sensor])
                changes[f"{sensor}_anchor_frames"] = frames
                changes[f"{sensor}_anchor_positions"] = [
                    float(number) for frame in frames for number in places[sensor][frame]
                ]
            else:
                changes[name] = value if len(value) > 1 else value[0]
            if found.given.quantity == ANCHOR and self._datum and not self._config.gnss_datum:
                changes["gnss_datum"] = list(self._datum)  # or each run has a map of its own
        return changes

    def _config_for(self, method: str) -> Config:
        config, values = self._config, self._config.given | self.changes
        for sensor in config.sensors:
            for suffix in sensor.kind.opened:  # a prior of 0 still means "as stated"
                if given := values.get(sensor.name + suffix):
                    values[sensor.name + suffix] = max(given, OPEN_DEVIATIONS[suffix] ** 2)
            scale = f"{sensor.name}_scale_variance"
            if method == "none" and scale.removeprefix(sensor.name) in sensor.kind.opened:
                values[scale] = LEFT_SCALE**2 * bool(config.values[scale])
            if sensor.kind.has_anchor and method == "none" and not self._has_other_place:
                values[f"{sensor.name}_anchor_variance"] = 0.0  # only the ridge pins the map
        values |= {"ridge.method": method, "publish_odom": False}
        values["world_frame"] = config.values["world_frame"]
        return build_config(values, is_open=True)

    def _take_states(self, run: Run, rig: Rig, settings: dict[str, Setting]) -> None:
        """A state may wander, so its estimates over the last third are averaged."""
        assert run.track
        model, table = rig.model, run.track.table
        count = len(model.shown)
        errors, sigmas, priors = np.zeros((3, model.n))
        errors[model.shown] = table[-1, :count]
        sigmas[model.shown] = np.sqrt(table[-1, count : 2 * count])
        priors[BODY_STATES:] = [math.sqrt(state.variance) for state in model.layout.states]
        for at, state in enumerate(model.layout.states, BODY_STATES):
            if state.noise or state.travel_noise:
                errors[at] = table[2 * len(table) // 3 :, model.shown.index(at)].mean()
        sigmas[sigmas > LEAST_NARROWING * priors] = math.inf
        for sensor in rig.sensors:
            self._places.setdefault(sensor.name, dict(sensor.places))
        for name, setting in settings.items():
            is_own = np.not_equal(setting.states, 0) & ~self._fitted.get(name, np.False_)
            own = np.where(is_own, setting.of(sigmas), np.nan)
            if len(own) > Z and is_own[X] and not is_own[Z]:
                own[Z] = math.inf  # two_d_mode has no state for a height
            self._take(setting, setting.of(errors), own)

    def _take(self, setting: Setting, error: Array, sigmas: Array) -> None:
        if not np.isnan(sigmas).all():
            fresh = Found(setting, np.zeros(len(error)), np.full(len(error), np.nan))
            self.found.setdefault(setting.name, fresh).take(error, sigmas)

    def _measure_drive(self, run: Run) -> None:
        assert run.track
        times, self._datum = run.track.stamps * 1e-9, run.datum
        speeds = run.track.table[:, [run.names.index(name) for name in ("vx", "vy")]]
        self.seconds = float(np.ptp(times))
        self.distance = float(np.hypot(*speeds.T).mean()) * self.seconds

    def _fit_wheels(self, rig: Rig, settings: dict[str, Setting]) -> None:
        """The first IMU is the clock, and the first wheels show each IMU's angles."""
        heard = [sensor for sensor in rig.sensors if sensor.mount]
        imus = [sensor for sensor in heard if sensor.kind.is_inertial]
        wheels = [s for s in heard if s.settings.config[VX] and s.kind.is_relative(s.settings)]
        if not (imus and wheels and rig.model.vehicle and rig.model.vehicle.is_on_ground):
            return
        readings = {s.name: readings_of(self._recording.events, s) for s in (*imus, *wheels)}
        for own, imu in [(each, imus[0]) for each in wheels] + [(wheels[0], i) for i in imus[1:]]:
            fit = fit_inertial(readings[own.name], readings[imu.name])
            results = {}
            if imu is imus[0]:
                results[f"{own.name}_{TIME_OFFSET}"] = [fit.lag]
                results[f"{own.name}_{ANGULAR_FACTOR}"] = [fit.turn_scale]
            if own is wheels[0]:
                unsought = [Value(0.0, math.nan)] * 3
                results[f"{imu.name}_{MOUNT}"] = [*unsought, fit.roll, fit.pitch, fit.yaw]
            for name, values in results.items():
                self._take(settings[name], *np.transpose(values))
                self._fitted[name] = np.isfinite(self.found[name].sigmas)

    def _pin_map(self, rig: Rig) -> None:
        """Where every anchor has moved and nothing else places the robot, the map may have too."""
        anchors = [
            found
            for found in self.found.values()
            if found.given.quantity == ANCHOR and np.isfinite(found.sigmas[:Z]).all()
        ]
        count = sum(len(sensor.places) for sensor in rig.sensors)
        if len(anchors) == count > 1 and not self._has_other_place:
            places = np.array([found.value[:Z] for found in anchors])
            stated = np.array([found.given.stated[:Z] for found in anchors])
            for found, move in zip(anchors, pinned(places, stated) - places, strict=True):
                found.error[:Z] += move

    def _find_anchors(self, run: Run, rig: Rig) -> None:
        assert run.track
        for sensor, frame, ranges in self._unplaced(rig):
            is_on_robot = not frame or rig.frames.lookup(rig.config.base_link_frame, frame, 0)
            arm = np.array((sensor.settings.mount or (0.0,) * 3)[:3])
            nowhere = np.full(3, math.nan), np.full(3, math.inf)
            place, sigmas = find_anchor(ranges, run.track, arm) or nowhere
            label = "" if is_on_robot else frame
            setting = Setting(sensor.name, ANCHOR, tuple(place.tolist()), (0, 0, 0), label)
            self.found[setting.name] = Found(setting, np.zeros(3), sigmas, is_guess=True)

    def _unplaced(self, rig: Rig) -> Iterator[tuple[RangeSensor, str, list[Any]]]:
        for sensor in rig.sensors:
            if isinstance(sensor, RangeSensor) and not sensor.settings.given_anchors:
                messages = messages_of(self._recording.events, sensor)
                for frame in sorted({m.frame for m in messages} - sensor.places.keys()):
                    yield sensor, frame, [m for m in messages if m.frame == frame]
