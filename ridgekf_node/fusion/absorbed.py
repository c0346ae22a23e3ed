"""Contradictions that the filter has learnt as a sensor's error, so no innovation shows them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import combinations

from ridgekf_node.fusion.status import Finding, Level, listed
from ridgekf_node.kernel.layout import VX, State, X, Y, seconds
from ridgekf_node.messages import unpack
from ridgekf_node.sensors.body_sensor import BodySensor
from ridgekf_node.sensors.memory import Memory
from ridgekf_node.sensors.rig import Rig

HALF_TURN_TOLERANCE, SLOWEST_REVERSING = 0.3, 0.1  # rad and m/s
LIVE_SECONDS = 5.0
NEAREST_APART, SIGMAS_APART = 3.0, 15.0  # m, and stated deviations, which receivers understate
UNSTATED_VARIANCE = 2.0**2  # m²


def findings(rig: Rig, state: State, memory: Memory) -> list[Finding]:
    """Return the warnings, each of which names both sides."""
    now = seconds(state)
    live = [s for s in rig.sensors if now - state.sensors[s.index].fused_at < LIVE_SECONDS]
    found = [*_places_apart(live, state)]
    if not (memory.search or memory.bank):
        found += _half_turned(live, state)
    return found


def _half_turned(live: list[BodySensor], state: State) -> Iterator[Finding]:
    """A robot that reverses fits the fixes just as well, so only a compass can tell."""
    wheels = [s.name for s in live if s.kind.is_relative(s.settings) and s.measured_axes >> VX & 1]
    if not wheels or state.x[VX] > -SLOWEST_REVERSING:
        return
    for sensor in live:
        index = sensor.state_index("heading_offset")
        if index and abs(state.x[index] % math.tau - math.pi) < HALF_TURN_TOLERANCE:
            text = (
                f"{listed(wheels)} says that the robot reverses, while by the heading of "
                f"{sensor.name} it drives forward, so the heading may be half a turn wrong: "
                f"check the sign of the speed, and the mount of {sensor.name}"
            )
            yield Finding(Level.WARN, f"half turned {sensor.name}", text)


def _places_apart(live: list[BodySensor], state: State) -> Iterator[Finding]:
    placers = [s for s in live if _places(s)]
    for a, b in combinations(placers, 2):
        apart = abs(_lasting_error(a, state) - _lasting_error(b, state))
        if apart > max(NEAREST_APART, SIGMAS_APART * math.sqrt(_variance(a) + _variance(b))):
            text = (
                f"{a.name} contradicts {b.name} in position, by about {apart:.0f} m: check their "
                "frames, mounts and datum, and look for multipath"
            )
            yield Finding(Level.WARN, f"apart {a.name} {b.name}", text)


def _places(sensor: BodySensor) -> bool:
    settings = sensor.settings
    if X not in sensor.kind.places or settings.differential or settings.relative:
        return False
    return bool(settings.config[X] and settings.config[Y])


def _lasting_error(sensor: BodySensor, state: State) -> complex:
    indices = ([sensor.state_index(f"{p}_error_{a}") for p in ("fast", "slow")] for a in "xy")
    east, north = (sum(state.x[index] for index in own if index) for own in indices)
    return complex(east, north)


def _variance(sensor: BodySensor) -> float:
    if sensor.settings.covariance is not None:
        return float(sensor.settings.covariance[X, X])
    values = sensor.latest.values
    stated = float(unpack(values)[sensor.kind.places[X].variance]) if values else 0.0
    return stated if stated > 0 else UNSTATED_VARIANCE
