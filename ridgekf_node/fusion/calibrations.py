"""The parameters that the filter's states correct, and a warning for each that is far off."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.fusion.status import Finding, Level, listed
from ridgekf_node.geometry import rotations
from ridgekf_node.kernel.constants import TEST_SIGMAS
from ridgekf_node.kernel.layout import State
from ridgekf_node.sensors.body_sensor import BodySensor
from ridgekf_node.sensors.memory import Memory
from ridgekf_node.sensors.placement import placement_arguments
from ridgekf_node.sensors.range import RangeSensor
from ridgekf_node.sensors.ranging.anchors import anchors_of
from ridgekf_node.sensors.rig import Rig

MOUNT, ANCHOR, TIME_OFFSET = "mount", "anchor", "time_offset"
LINEAR_FACTOR, ANGULAR_FACTOR = "linear_factor", "angular_factor"
# The least error that is worth a warning, in m, m, s and shares.
LARGE = {MOUNT: 0.1, ANCHOR: 0.5, TIME_OFFSET: 0.15, LINEAR_FACTOR: 0.12, ANGULAR_FACTOR: 0.25}
# A log gives the value only once, so it waits for so many metres, and for this share as its σ.
SETTLING_DISTANCE, PRECISION = 30.0, 0.15


class Setting(NamedTuple):
    """A parameter, or one anchor's place, with the state that is the error of each number."""

    sensor: str
    quantity: str
    stated: tuple[float, ...]
    states: tuple[int, ...]  # 0 where there is none
    anchor: str = ""  # its frame id, unless it is the topic's only one

    @property
    def name(self) -> str:
        """The parameter's name, followed by any anchor's."""
        return "_".join(filter(None, (self.sensor, self.quantity, self.anchor)))

    def of(self, by_state: Array) -> Array:
        """Pick its entries from a vector over the states."""
        return np.where(self.states, by_state[list(self.states)], 0.0)

    def corrected(self, error: Array) -> tuple[float, ...]:
        """Return its value without an error. A mount's angles are about the base's axes."""
        if self.quantity in (LINEAR_FACTOR, ANGULAR_FACTOR):
            return (self.stated[0] / (1 + float(error[0])),)
        value = self.stated + (-error if self.quantity == TIME_OFFSET else error)
        if self.quantity == MOUNT and error[3:].any():
            turns = (rotations.from_euler(*angles) for angles in (error[3:], self.stated[3:]))
            value[3:] = rotations.to_euler(rotations.multiply(*turns))
        return tuple(value.tolist())


def settings_of(rig: Rig, memory: Memory) -> Iterator[Setting]:
    """Yield what can be calibrated of each sensor that has been heard."""
    index = rig.model.layout.index
    imus = [sensor for sensor in rig.sensors if sensor.kind.is_inertial]
    for sensor in rig.sensors:
        if sensor.mount is None:
            continue
        name, own, placement = sensor.name, sensor.settings, placement_arguments(sensor)
        mount = (*sensor.mount[:3], *rotations.to_euler(sensor.mount[3:]).tolist())
        angles = (index("pitch_offset"), index("yaw_offset")) if imus[:1] == [sensor] else (0, 0)
        yield Setting(name, MOUNT, mount, (*placement["arm"], 0, *angles))
        yield Setting(name, TIME_OFFSET, (own.time_offset,), (placement["lag"],))
        yield Setting(name, LINEAR_FACTOR, (own.linear_factor,), (index(f"{name}_scale"),))
        turn_scale = index(f"{name}_yaw_rate_scale")
        yield Setting(name, ANGULAR_FACTOR, (own.angular_factor,), (turn_scale,))
        yield from _anchors(sensor, memory)


def large_errors(rig: Rig, memory: Memory, state: State) -> Iterator[Finding]:
    """Name each error that is both large and sure, with what to put in the file."""
    deviations = np.sqrt(np.diag(state.P))
    large: dict[tuple[int, ...], list[tuple[Setting, Array]]] = {}  # a tag's topics share states
    for setting in settings_of(rig, memory) if state.travelled > SETTLING_DISTANCE else ():
        if setting.quantity == ANGULAR_FACTOR and state.gyro_until > 0:
            continue  # wheels that skid are far off, and beside a gyro that does no harm
        error, sigmas = setting.of(state.x), setting.of(deviations)
        error[2:] *= abs(error[2:]) > TEST_SIGMAS * sigmas[2:]  # few drives show a height
        error[3:] = 0.0
        size = np.linalg.norm(error)
        if size > LARGE[setting.quantity] and sigmas[:2].max() < PRECISION * size:
            large.setdefault(setting.states, []).append((setting, error))
    for alike in large.values():
        settings, errors = zip(*alike, strict=True)
        kind = next(sensor.kind for sensor in rig.sensors if sensor.name == settings[0].sensor)
        others = [sensor.name for sensor in rig.sensors if sensor.kind is not kind]
        yield Finding(Level.WARN, settings[0].name, _advice(settings, errors[0], others))


def _anchors(sensor: BodySensor, memory: Memory) -> Iterator[Setting]:
    if isinstance(sensor, RangeSensor):
        for frame, anchor in anchors_of(memory, sensor.index).items():
            shift = sensor.errors.arguments(anchor.slot)["shift"]
            place = sensor.places[frame or sensor.name]
            yield Setting(sensor.name, ANCHOR, tuple(place), tuple(shift), frame)


def _advice(settings: Sequence[Setting], error: Array, others: Sequence[str]) -> str:
    """An error is learnt against the other sensors, so a fault of theirs would look the same."""
    first, size = settings[0], float(np.linalg.norm(error))
    values = [[round(value, 3) + 0.0 for value in each.corrected(error)] for each in settings]
    if first.anchor:
        return (
            f"{first.anchor} stands {size:.1f} m from its stated place: put it at {values[0]} in "
            f"TF or {first.sensor}_anchor_positions"
        )
    what = {
        MOUNT: f"mount is {size:.2f} m from its stated place",
        ANCHOR: f"anchor stands {size:.1f} m from its stated place",
        TIME_OFFSET: f"stamps are {size:.2f} s {'late' if error[0] > 0 else 'early'}",
        LINEAR_FACTOR: f"speed reads {1 + error[0]:.2f} times the true one",
        ANGULAR_FACTOR: f"rate of turn reads {1 + error[0]:.2f} times the true one",
    }[first.quantity]
    lines = (
        f"{each.name}: {value if len(value) > 1 else value[0]}"
        for each, value in zip(settings, values, strict=True)
    )
    caveat = f", trusting {listed(others)}" if others else ""
    return f"{first.sensor}'s {what}, which the filter allows for{caveat}: set {listed(lines)}"
