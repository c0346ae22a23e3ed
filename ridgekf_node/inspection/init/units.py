"""Finds wrong units and signs, by setting each sensor's speeds and turns against the others'."""

from __future__ import annotations

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ridgekf_node.geometry.rotations import IDENTITY_POSE
from ridgekf_node.inspection.init.plan import Entry, Plan
from ridgekf_node.inspection.init.robot import Robot
from ridgekf_node.inspection.survey import motion
from ridgekf_node.inspection.survey.bag import Stream
from ridgekf_node.inspection.survey.motion import ORIENTATION, RATES, VYAW, YAW
from ridgekf_node.inspection.survey.signals import Agreement, Signal, agreement

GOOD_FIT, NO_FIT = 0.3, 1.0  # misfits
LEAST_LIKENESS = 0.15  # ratio
DEGREE = math.pi / 180
FASTEST_TURN = 20.0  # rad/s, that a robot keeps up for a hundredth of a recording
SPEED_UNITS = {
    "knots": 1852 / 3600,
    "miles an hour": 0.44704,
    "km/h": 1 / 3.6,
    "cm/s": 0.01,
    "mm/s": 0.001,
}
UNIT_TOLERANCE = 0.07


class Turning(NamedTuple):
    """One account of how the robot turned. The course over the ground has no `axes` to blame."""

    stream: Stream
    signal: Signal
    axes: range | None


def correct_speeds(plan: Plan, robot: Robot) -> None:
    """Convert a velocity that is a known unit's multiple of the speed along a track."""
    for stream in robot.body_speedometers:
        tracks = [
            *robot.tracks.values(),
            *([motion.track(stream)] if stream in robot.poses else []),
        ]
        own = motion.odometer(stream, robot.mount(stream) or IDENTITY_POSE)
        fit = agreement(own, motion.odometer_of_track(tracks[0])) if tracks else None
        if fit is None or fit.misfit > GOOD_FIT:
            continue
        unit = min(SPEED_UNITS, key=lambda name: abs(math.log(SPEED_UNITS[name] * fit.ratio)))
        if abs(SPEED_UNITS[unit] * fit.ratio - 1) < UNIT_TOLERANCE:
            said = f"its speed is {fit.ratio:.3g} times that along the track, so it is in {unit}"
            _correct(plan, plan.entry(stream), "_linear_factor", SPEED_UNITS[unit], said)


def correct_turns(plan: Plan, robot: Robot, goes_forward: bool) -> None:
    """Convert degrees and mirrored rates, and leave out a heading that the others contradict."""
    accounts = _turnings(plan, robot, goes_forward)
    for at, account in enumerate(accounts):
        if account.axes == RATES and _is_in_degrees(account, accounts):
            said = "its angular velocity is in degrees a second"
            _correct(plan, plan.entry(account.stream), "_angular_factor", DEGREE, said)
            accounts[at] = account._replace(signal=account.signal.times_by(DEGREE))
    for account in [account for account in accounts if account.axes]:
        others = [other for other in accounts if other is not account]
        if witnesses := _contradicted_by(account, others):
            _overrule(plan, account, witnesses)
            accounts = others


def _turnings(plan: Plan, robot: Robot, goes_forward: bool) -> list[Turning]:
    """Return the accounts, those that err most often first."""
    found = []
    for entry in sorted(plan.entries, key=lambda entry: not entry.kind.is_inertial):
        stream = entry.stream
        if entry.kind.is_inertial and entry.may_fuse(YAW):
            found.append(Turning(stream, motion.heading(stream, robot.up(stream)), ORIENTATION))
        if entry.may_fuse(VYAW) and motion.is_filled(stream, *RATES):
            found.append(Turning(stream, motion.turning(stream, robot.up(stream)), RATES))
        if stream in robot.poses and motion.moves(stream, *ORIENTATION):
            found.append(Turning(stream, motion.heading(stream, robot.up(stream)), None))
    if goes_forward:
        found += [Turning(s, motion.course(places), None) for s, places in robot.tracks.items()]
    return found


def _is_in_degrees(account: Turning, accounts: list[Turning]) -> bool:
    rates = account.stream.axes(RATES, fill=0.0)[1]
    if np.quantile(abs(rates).max(axis=1), 0.99) > FASTEST_TURN:
        return True
    fits = (agreement(account.signal, other.signal) for other in accounts if other is not account)
    return any(
        fit and fit.misfit < GOOD_FIT and 0.6 < abs(fit.ratio) * DEGREE < 1.6 for fit in fits
    )


def _is_alike(fit: Agreement | None, sign: float = 1.0) -> bool:
    return fit is not None and fit.misfit < GOOD_FIT and 0.5 < sign * fit.ratio < 2


def _contradicted_by(account: Turning, others: list[Turning]) -> list[Turning]:
    """Return those that outvote it: its mirror images, or two alike that are unlike it."""
    fits = [(other, agreement(account.signal, other.signal)) for other in others]
    mirrors = [other for other, fit in fits if _is_alike(fit, -1.0)]
    allies = [other for other, fit in fits if _is_alike(fit)]
    # The course cannot be mirrored, and a sensor's own second account is no second opinion.
    if mirrors:
        if any(other.stream.kind.is_position_fix for other in mirrors + allies):
            return mirrors if any(other.stream.kind.is_position_fix for other in mirrors) else []
        return [] if any(other.stream is not account.stream for other in allies) else mirrors
    if any(fit and fit.misfit < NO_FIT and abs(fit.ratio) > LEAST_LIKENESS for _, fit in fits):
        return []
    for first, second in combinations([other for other, fit in fits if fit], 2):
        if first.stream is not second.stream and _is_alike(agreement(first.signal, second.signal)):
            return [first, second]
    return []


def _overrule(plan: Plan, account: Turning, witnesses: list[Turning]) -> None:
    entry = plan.entry(account.stream)
    names = " and ".join(dict.fromkeys(witness.stream.topic for witness in witnesses))
    is_mirrored = _is_alike(agreement(account.signal, witnesses[0].signal), -1.0)
    if account.axes == RATES and is_mirrored:
        factor = entry.factor("_angular_factor")
        _correct(plan, entry, "_angular_factor", -factor, f"it turns the other way than {names}")
        return
    what, axes = (
        ("angular velocity", RATES) if account.axes == RATES else ("heading", range(YAW, YAW + 1))
    )
    said = f"its {what} {'turns the other way than' if is_mirrored else 'contradicts'} {names}"
    entry.fuse(axes, False, f"{said[0].upper()}{said[1:]}.")
    plan.warnings.append(f"{account.stream.topic}: {said}, and is left out")


def _correct(plan: Plan, entry: Entry, suffix: str, factor: float, said: str) -> None:
    earlier = f"{entry.lines[suffix].why} " if suffix in entry.lines else ""
    entry.set(suffix, float(f"{factor:.6g}"), f"{earlier}{said[0].upper()}{said[1:]}.")
    plan.warnings.append(f"{entry.stream.topic}: {said}, and is converted")
