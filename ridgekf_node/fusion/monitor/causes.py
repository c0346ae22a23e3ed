"""Puts a contradiction into words, with its likely cause and what to do about it."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ridgekf_node.arrays import Mask
from ridgekf_node.fusion.monitor.alarm import Alarm, Blame, rough
from ridgekf_node.fusion.monitor.signals import Signal
from ridgekf_node.kernel.layout import X

UNIT_TOLERANCE = 0.2
SMALLEST_REFERENCE = 0.02  # m/s or rad/s: a ratio to less may be one to noise
LARGEST_BIAS = 0.2  # rad/s, that a sound gyro may have
PROPORTIONAL = 0.3  # the share of a signal that another, times a factor, may leave unexplained
_ANGULAR_UNITS = {math.degrees(1): "degrees per second", 60 / math.tau: "turns per minute"}
_LINEAR_UNITS = {3.6: "km/h", 100.0: "cm/s", 1000.0: "mm/s"}
_WORDS = {
    "vx": ("forward speed", "m/s"),
    "vy": ("sideways speed", "m/s"),
    "vz": ("vertical speed", "m/s"),
    "speed": ("speed", "m/s"),
    "vroll": ("roll rate", "rad/s"),
    "vpitch": ("pitch rate", "rad/s"),
    "vyaw": ("yaw rate", "rad/s"),
    "position": ("position", "m"),
    "z": ("height", "m"),
    "yaw": ("heading", "rad"),
}


class Side(NamedTuple):
    """One signal, and its values in the seconds that disagree."""

    signal: Signal
    values: Any

    @property
    def size(self) -> float:
        """The root mean square."""
        return float(np.sqrt(np.mean(abs(self.values) ** 2)))

    @property
    def is_gyro(self) -> bool:
        """Whether it is a rate that an IMU measures outright."""
        signal = self.signal
        return signal.readings.origin.settings.kind.is_inertial and not signal.is_derived

    @property
    def learns_bias(self) -> bool:
        """Whether the filter estimates the bias of this gyro."""
        return self.signal.readings.origin.settings.gyro_bias_variance > 0


class Contradiction(NamedTuple):
    """Two signals of one quantity."""

    first: Side
    second: Side
    seconds: Mask
    is_bias: bool = False  # of the first, which is a gyro

    @property
    def sensors(self) -> set[str]:
        """One name, where a sensor contradicts itself."""
        return {self.first.signal.name, self.second.signal.name}


def explained(found: Contradiction, votes: Counter[str]) -> Alarm | None:
    """Return the alarm, if a fused signal may be at fault.

    `votes` says how much speaks against each sensor.
    """
    own, other = sorted(found[:2], key=lambda side: _suspicion(side, votes), reverse=True)
    is_outvoted = votes[own.signal.name] > votes[other.signal.name] or len(found.sensors) == 1
    blame = Blame.OUTVOTED if is_outvoted else Blame.SHARED
    orders = (
        [(own, other)] if is_outvoted and len(found.sensors) > 1 else [(own, other), (other, own)]
    )
    if own.signal.is_offset:
        return _alarm(own, other, "contradiction", _offset(own, other), blame)
    for cause in (_unit, _bias, _stuck):
        for suspect, reference in orders:
            if text := cause(suspect, reference, found):
                alarm = _alarm(suspect, reference, cause.__name__[1:], text, Blame.CERTAIN)
                # A bias that is learnt from a heading leaves only the heading's own wander.
                is_learnt = cause is _bias and suspect.learns_bias and reference.signal.is_derived
                return None if suspect.signal.is_spare or is_learnt else alarm
    if own.signal.is_spare:
        if is_outvoted or _may_slip(own, other):
            return None
        own, other = other, own
    return _alarm(own, other, "contradiction", _mismatch(own, other, blame), blame)


def _suspicion(side: Side, votes: Counter[str]) -> tuple[int, bool, bool, float]:
    """Without a majority, a pose is believed before a rate, and a gyro before wheels."""
    return votes[side.signal.name], not side.signal.is_derived, not side.is_gyro, side.size


def _alarm(own: Side, other: Side, key: str, text: str, blame: Blame) -> Alarm:
    name, words = own.signal.name, _WORDS[own.signal.quantity][0]
    whose = "its own pose" if other.signal.name == name else other.signal.name
    if own.signal.is_derived and other.signal.name == name:
        whose = "its own velocities"
    size = Side(own.signal, own.values - other.values).size / max(min(own.size, other.size), 1e-3)
    if other.signal.name == name and other.signal.is_spare and key != "unit":
        text = (
            f"{text.partition(':')[0]}: mend the twist in its driver, or fuse the pose in its "
            "place, with {name}_differential and no speeds in {name}_config"
        )
    text = text.format(name=name, other=whose, words=words, unit=_WORDS[own.signal.quantity][1])
    return Alarm(name, key, text, blame, size)


def _factor(own: Side, other: Side) -> float | None:
    """Return the factor from the other signal to this one, if there is one."""
    if not (other.size and own.size):
        return None
    factor = float(own.values @ other.values / (other.values @ other.values))
    misfit = Side(own.signal, own.values - factor * other.values).size
    return factor if misfit < PROPORTIONAL * own.size else None


def _is_opposite(own: Side, other: Side) -> bool:
    is_alike = own.size < 3 * other.size and other.size < 3 * own.size
    return is_alike and bool(np.mean(own.values * other.values) < -0.8 * own.size * other.size)


def _may_slip(wheels: Side, gyro: Side) -> bool:
    """Wheels that slip turn too much, or in proportion too little, but never the wrong way."""
    is_less = 0 < wheels.size < gyro.size / 2 and _factor(gyro, wheels) is None
    return not (is_less or _is_opposite(wheels, gyro))


def _unit(own: Side, other: Side, found: Contradiction) -> str:
    factor = _factor(own, other)
    if found.is_bias or factor is None or other.size < SMALLEST_REFERENCE:
        return ""
    is_angular = _WORDS[own.signal.quantity][1] == "rad/s"
    motion = "angular" if is_angular else "linear"
    for size, unit in (_ANGULAR_UNITS if is_angular else _LINEAR_UNITS).items():
        if abs(abs(factor) / size - 1) < UNIT_TOLERANCE and not own.signal.is_derived:
            return (
                f"its {{words}} is {rough(factor)} times that of {{other}}, so it is probably in "
                f"{unit}: make its driver publish {{unit}}, or set "
                f"{{name}}_{motion}_factor to {math.copysign(1 / size, factor):.6g}"
            )
    return ""


def _bias(own: Side, other: Side, found: Contradiction) -> str:
    difference = own.values - other.values
    bias, scatter = float(difference.mean()), float(difference.std())
    if found.is_bias:
        is_bias = own is found.first
    else:
        # Beside a steady turn, an offset cannot be told from a factor, or from a stuck value.
        is_straight = other.size < 0.2 * abs(bias)
        is_told = is_straight or other.values.std() > 2 * scatter
        is_bias = own.is_gyro and is_told and scatter < (0.4 if is_straight else 0.15) * abs(bias)
    if not is_bias or other.signal.is_unfilled:
        return ""
    remedy = ("raise" if own.learns_bias else "set") + " {name}_gyro_bias_variance"
    if other.signal.is_masked:
        remedy = "put vyaw in {other}_config" + ("" if own.learns_bias else f" and {remedy}")
    cause = "a gyro bias" + ", or a slow turn in degrees per second" * (abs(bias) > LARGEST_BIAS)
    return (
        f"its {{words}} stays {rough(bias)} {{unit}} off that of {{other}}, which looks like "
        f"{cause}, and turns the estimate by up to {rough(abs(bias) * 60)} rad a minute: "
        f"calibrate the gyro, or {remedy}"
    )


def _stuck(own: Side, other: Side, found: Contradiction) -> str:
    if not own.signal.is_frozen(found.seconds):
        return ""
    if other.signal.is_frozen(found.seconds) and own.size > other.size:
        return ""
    what = "{words}"
    if own.signal.is_derived:
        what = "position" if own.signal.axis == X else "heading"
    return (
        f"its {what} is stuck, or never filled in, while {{other}} shows a {{words}} of "
        f"{rough(other.size)} {{unit}}: check its driver, or take that out of {{name}}_config"
    )


def _mismatch(own: Side, other: Side, blame: Blame) -> str:
    factor = _factor(own, other)
    which = "its" if blame > Blame.SHARED else "each one's"
    if _is_opposite(own, other):
        return (
            "its {words} has the opposite sign to that of {other}: "
            f"check {which} mount and axes, which in ROS are x forward, y left and z up"
        )
    if factor is not None and 0.02 < factor < 50:
        return (
            f"its {{words}} is {rough(factor)} times that of {{other}}: check {which} units and "
            "scale, such as the wheels' radius and track, and stop fusing the one that is wrong"
        )
    typical = np.argsort(abs(own.values - other.values))[len(own.values) // 2]
    return (
        f"it contradicts {{other}}, with a {{words}} of {rough(own.values[typical])} against "
        f"{rough(other.values[typical])} {{unit}}: check {which} frame, units and stamps, "
        "and look for slip"
    )


def _offset(own: Side, other: Side) -> str:
    apart = Side(own.signal, own.values - other.values).size
    return (
        f"it contradicts {{other}} in {{words}}, by about {rough(apart)} {{unit}}: check their "
        "frames and mounts, or fuse one of them with _differential"
    )
