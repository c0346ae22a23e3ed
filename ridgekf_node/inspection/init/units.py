"""Finds wrong units and signs, by setting each sensor's speeds and turns against the others'."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ridgekf_node.fusion.status import listed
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
SPEED_UNITS = {"knots": 1852 / 3600, "mph": 0.44704, "km/h": 1 / 3.6, "cm/s": 0.01, "mm/s": 0.001}
UNIT_TOLERANCE = 0.15
LARGEST_SCALE = 1.6  # of a speed; anything less the filter learns itself
COARSE = 3.0  # times a track's noise, in steps of which its errors add little


class Turning(NamedTuple):
    """One account of how the robot turned. One without `axes` is only a witness."""

    stream: Stream
    signal: Signal
    axes: range | None


def correct_speeds(plan: Plan, robot: Robot) -> None:
    """Convert a velocity that is a multiple of the speed along a track."""
    for entry in (entry for entry in plan.entries if entry.stream in robot.body_speedometers):
        stream = entry.stream
        own = motion.odometer(stream, robot.mount(stream) or IDENTITY_POSE)
        places = next(iter(robot.tracks.values()), None)
        if places is None and stream not in robot.poses:
            continue
        places = places or motion.track(stream)
        # Scatter only lengthens a track, so fine steps cannot make a speed seem too high.
        fine, coarse = (
            agreement(own, motion.odometer_of_track(places, step * places.noise))
            for step in (0.0, COARSE)
        )
        fit = min(filter(None, (fine, coarse)), key=lambda fit: fit.misfit, default=None)
        if not (fit and fine and fine.ratio > LARGEST_SCALE and fit.misfit < GOOD_FIT):
            continue
        unit = min(SPEED_UNITS, key=lambda name: abs(math.log(SPEED_UNITS[name] * fit.ratio)))
        said = f"its speed is {fit.ratio:.3g} times that along the track"
        if abs(SPEED_UNITS[unit] * fit.ratio - 1) < UNIT_TOLERANCE:
            _correct(plan, entry, "_linear_factor", SPEED_UNITS[unit], f"{said}, as in {unit}")
        elif len(robot.body_speedometers) == 1:  # beside another, it is better left out
            _correct(plan, entry, "_linear_factor", float(f"{1 / fit.ratio:.3g}"), said)


def correct_turns(plan: Plan, robot: Robot, goes_forward: bool) -> None:
    """Convert degrees and mirrored rates, and leave out what the others contradict."""
    accounts = _turnings(plan, robot, goes_forward)
    for at, account in enumerate(accounts):
        if account.axes == RATES and _is_in_degrees(account, accounts):
            said = "its angular velocity is in degrees a second"
            _correct(plan, plan.entry(account.stream), "_angular_factor", DEGREE, said)
            accounts[at] = account._replace(signal=account.signal.times_by(DEGREE))
    while suspects := [account for account in accounts if account.axes]:
        account = min(suspects, key=lambda suspect: round(_support(suspect, accounts), 1))
        others = [other for other in accounts if other is not account]
        mirrors = [o for o in others if is_alike(agreement(account.signal, o.signal), -1.0)]
        if mirrors and _support(account, accounts) < 0:
            _overrule(plan, account, mirrors, is_mirrored=True)
        elif witnesses := _unlike(account, others):
            _overrule(plan, account, witnesses, is_mirrored=False)
        else:
            return
        accounts = others


def is_alike(fit: Agreement | None, sign: float = 1.0) -> bool:
    """Say whether two accounts show the same turns, or with a sign of -1 their mirror images."""
    return fit is not None and fit.misfit < GOOD_FIT and 0.5 < sign * fit.ratio < 2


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
    for stream, places in robot.tracks.items() if goes_forward else ():
        for track in places, replace(places, noise=COARSE * places.noise):
            found.append(Turning(stream, motion.course(track), None))
    return found


def _is_in_degrees(account: Turning, accounts: list[Turning]) -> bool:
    rates = account.stream.axes(RATES, fill=0.0)[1]
    if np.quantile(abs(rates).max(axis=1), 0.99) > FASTEST_TURN:
        return True
    fits = (agreement(account.signal, other.signal) for other in accounts if other is not account)
    return any(f and f.misfit < GOOD_FIT and 0.6 < abs(f.ratio) * DEGREE < 1.6 for f in fits)


def _likeness(account: Turning, other: Turning) -> float:
    """Return up to 1 for the same turns, down to -1 for mirrored ones, and 0 for unrelated ones."""
    fits = agreement(account.signal, other.signal), agreement(other.signal, account.signal)
    related = [fit for fit in fits if fit and LEAST_LIKENESS < abs(fit.ratio) < 1 / LEAST_LIKENESS]
    best = min(related, key=lambda fit: fit.misfit, default=None)
    return math.copysign(max(NO_FIT - best.misfit, 0.0), best.ratio) if best else 0.0


def _support(account: Turning, accounts: list[Turning]) -> float:
    """Let the others vote. A sensor's own second account is only half an opinion."""
    return sum(
        _likeness(account, other) * (0.5 if other.stream is account.stream else 1.0)
        for other in accounts
        if other is not account
    )


def _unlike(account: Turning, others: list[Turning]) -> list[Turning]:
    """Return two that are alike, if it has no likeness to any."""
    if any(_likeness(account, other) for other in others):
        return []
    compared = [other for other in others if agreement(account.signal, other.signal)]
    for first, second in combinations(compared, 2):
        if first.stream is not second.stream and is_alike(agreement(first.signal, second.signal)):
            return [first, second]
    return []


def _overrule(plan: Plan, account: Turning, witnesses: list[Turning], is_mirrored: bool) -> None:
    entry, is_rate = plan.entry(account.stream), account.axes == RATES
    own = "its own orientation" if is_rate else "its own gyro"
    names = {own if w.stream is account.stream else w.stream.topic: None for w in witnesses}
    what = "angular velocity" if is_rate else "heading"
    said = f"its {what} {'turns against' if is_mirrored else 'contradicts'} {listed(names)}"
    if is_rate and is_mirrored:
        _correct(plan, entry, "_angular_factor", -entry.factor("_angular_factor"), said)
    else:
        entry.fuse(RATES if is_rate else [YAW], False, f"I{said[1:]}.")
        plan.warnings.append(f"{account.stream.topic}: {said}, and is left out")


def _correct(plan: Plan, entry: Entry, suffix: str, factor: float, said: str) -> None:
    earlier = f"{entry.lines[suffix].why} " if suffix in entry.lines else ""
    entry.set(suffix, float(f"{factor:.6g}"), f"{earlier}I{said[1:]}.")
    plan.warnings.append(f"{entry.stream.topic}: {said}, and is converted")
