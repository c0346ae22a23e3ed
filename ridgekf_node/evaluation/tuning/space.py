"""What is searched: a few factors on the given noise, and the ridge's method and threshold."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.evaluation.tuning.variances import Variances
from ridgekf_node.library.ridge import RidgeMethod
from ridgekf_node.models.body import has_vehicle_motion
from ridgekf_node.parameters import AXES, Config, MotionModel, SensorConfig
from ridgekf_node.parameters.kind import QUANTITY_NAMES

PROCESS = "process"  # all of Q. The factors `process.<group>` come on top of it.
THRESHOLD = "ridge.condition_threshold"
METHOD = "ridge.method"
MOST_DECADES = 4.0
MOST_LINEAR_GROUPS = 6
VEHICLE_NOISES = ("manoeuvre", "slip", "heading")  # the last two are those of dead reckoning

_OFF_PLANE = ("z", "roll", "pitch", "vz", "vroll", "vpitch", "az")
_POINT_AXES = ("x", "y", "z", "vx", "vy", "vz")

Groups = dict[str, list[int]]  # by factor, the rows that it scales


@dataclass(frozen=True)
class Point:
    """One candidate, relative to the given files. The empty one is those files."""

    decades: Mapping[str, float] = field(default_factory=dict)  # log10 of each factor but 1
    method: str | None = None

    def moved(self, steps: Mapping[str, float]) -> Point:
        """Return the point with more decades on some factors, within the limits."""
        decades = dict(self.decades)
        for name, step in steps.items():
            total = decades.get(name, 0.0) + step
            decades[name] = round(float(min(max(total, -MOST_DECADES), MOST_DECADES)), 3)
        return Point({name: value for name, value in sorted(decades.items()) if value}, self.method)

    @property
    def distance(self) -> float:
        """From the given files, in decades. Another method counts as two."""
        return sum(map(abs, self.decades.values())) + 2 * (self.method is not None)


class Noise(NamedTuple):
    """One covariance parameter, as it is before tuning."""

    parameter: str
    matrix: Array
    groups: Groups
    override: Array  # stays in force on the rows that no factor changes

    def scaled(self, decades: Mapping[str, float]) -> float | list[float] | None:
        """Return the parameter's value, or None where no factor changes it."""
        exponents, is_changed = np.zeros(len(self.matrix)), np.zeros(len(self.matrix), dtype=bool)
        for name, rows in self.groups.items():
            exponents[rows] += decades.get(name, 0.0)
            is_changed[rows] |= name in decades
        if not is_changed.any():
            return None
        # Scaling rows and columns alike keeps the correlations, and so the matrix definite.
        roots = 10 ** (exponents / 2)
        start = np.where(np.outer(is_changed, is_changed), self.matrix, self.override)
        matrix = start * np.outer(roots, roots)
        if self.parameter.endswith("_variance"):
            return _rounded(matrix[0, 0])
        if np.count_nonzero(matrix) == np.count_nonzero(np.diag(matrix)):
            return [_rounded(value) for value in np.diag(matrix)]
        return [_rounded(value, 9) for value in matrix.ravel()]


class Setting(NamedTuple):
    """A number or a list of a vehicle's models, which each of its factors scales as a whole."""

    parameter: str
    value: float | list[float]
    groups: tuple[str, ...]

    def scaled(self, decades: Mapping[str, float]) -> float | list[float] | None:
        """Return the parameter's value, or None where no factor changes it."""
        if not any(name in decades for name in self.groups):
            return None
        factor = 10 ** sum(decades.get(name, 0.0) for name in self.groups)
        if isinstance(self.value, list):
            return [_rounded(factor * value) for value in self.value]
        return _rounded(factor * self.value)


class Space:
    """The factors of one parameter file."""

    def __init__(self, config: Config, typical: Variances) -> None:
        self.config = config
        self._process = list(_process_noise(config))
        self._sensors: list[Noise | Setting] = []
        for sensor in (sensor for sensor in config.sensors if sensor.enabled):
            self._sensors += [*_sensor_noise(config, sensor, typical), *_settings(config, sensor)]

    @property
    def process_factors(self) -> list[str]:
        """The names of the factors on the process noise."""
        return list(dict.fromkeys(name for noise in self._process for name in noise.groups))

    @property
    def sensor_factors(self) -> list[str]:
        """The names of the factors on the sensors' noise."""
        return [name for noise in self._sensors for name in noise.groups]

    @property
    def drifting_factors(self) -> list[str]:
        """Those on the noise of position fixes, whose errors last from one message to the next."""
        fixes = tuple(f"{s.name}_" for s in self.config.sensors if s.kind.is_position_fix)
        return [name for n in self._sensors if n.parameter.startswith(fixes) for name in n.groups]

    def changes(self, point: Point) -> dict[str, Any]:
        """Return the parameters that the point sets."""
        changes: dict[str, Any] = {
            noise.parameter: value
            for noise in (*self._process, *self._sensors)
            if (value := noise.scaled(point.decades)) is not None
        }
        ridge = self.config.ridge
        method = point.method or ridge.method.value
        if method != ridge.method.value:
            changes[METHOD] = method
        if THRESHOLD in point.decades and method != RidgeMethod.NONE.value:
            threshold = ridge.condition_threshold * 10 ** point.decades[THRESHOLD]
            changes[THRESHOLD] = max(_rounded(threshold), 1.0)
        return changes


def other_methods(spaces: Sequence[Space]) -> list[str]:
    """Return the methods worth a trial. `fixed` is not, since its λ is the user's choice."""
    given = {space.config.ridge.method for space in spaces}
    return [m.value for m in RidgeMethod if m is not RidgeMethod.FIXED and {m} != given]


def _process_noise(config: Config) -> Iterator[Noise | Setting]:
    """A process_noise_covariance in the file would switch a vehicle's own motion model off."""
    if not has_vehicle_motion(config):
        Q = config.process_noise_covariance
        yield Noise("process_noise_covariance", Q, _process_groups(config), Q)
        return
    reckons = not config.predict_from_imu and config.motion_model is not MotionModel.POINT
    names = [
        n for n in VEHICLE_NOISES[: None if reckons else 1] if any(config.values[f"{n}_noise"])
    ]
    for name in names:
        own = (f"{PROCESS}.{name}",) if len(names) > 1 else ()
        yield Setting(f"{name}_noise", config.values[f"{name}_noise"], (PROCESS, *own))


def _settings(config: Config, sensor: SensorConfig) -> Iterator[Setting]:
    owner = "ranges" if sensor.kind.has_anchor else sensor.name
    for suffix in sensor.kind.tuned:
        if value := config.values[sensor.name + suffix]:
            yield Setting(sensor.name + suffix, value, (f"{owner}.{suffix[1:]}",))


def _process_groups(config: Config) -> Groups:
    rows = np.flatnonzero(np.diag(config.process_noise_covariance)).tolist()
    if config.linear:
        Q = config.process_noise_covariance
        is_simple = np.count_nonzero(Q) == len(rows) <= MOST_LINEAR_GROUPS
        groups = {str(row): [row] for row in rows} if is_simple else {}
    else:
        axes = _POINT_AXES if config.motion_model is MotionModel.POINT else AXES
        free = [row for row in rows if not (config.two_d_mode and axes[row] in _OFF_PLANE)]
        groups = {}
        for row in free:
            groups.setdefault(QUANTITY_NAMES[AXES.index(axes[row]) // 3], []).append(row)
        groups["vertical"] = [row for row in free if axes[row] in _OFF_PLANE]
        groups = {name: group for name, group in groups.items() if group != free}
    parts = {
        f"{PROCESS}.{name}": group for name, group in groups.items() if group and group != rows
    }
    return {PROCESS: rows, **parts} if rows else {}


def _sensor_noise(config: Config, sensor: SensorConfig, typical: Variances) -> Iterator[Noise]:
    kind, override = sensor.kind, sensor.covariance
    stated = typical.get(sensor.name)
    if stated is None and (kind.places or override is None):
        return
    if override is None:
        override = np.diag(np.full(len(kind.default_variances), sensor.variance or 0.0))
    is_given = np.diag(override)
    rest = np.where(is_given, 0.0, 0.0 if stated is None else stated)
    matrix = override + np.diag(rest)
    groups = {
        factor: rows
        for factor, rows in kind.noise_factors(sensor, config.two_d_mode).items()
        if np.diag(matrix)[rows].any()
    }
    yield Noise(sensor.name + kind.noise_parameter(sensor), matrix, groups, override)


def _rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")
