"""Corrects the scales, signs and units that the other sensors prove wrong."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from ridgekf_node.fusion.status import listed
from ridgekf_node.inspection.init import accounts
from ridgekf_node.inspection.init.accounts import HEADING, HEIGHT, POSE, RATE, SPEED
from ridgekf_node.inspection.init.bodies import fuse_pose
from ridgekf_node.inspection.init.explanations import Account, Quantity, Verdict, explain
from ridgekf_node.inspection.init.plan import Entry, Plan
from ridgekf_node.inspection.init.robot import Robot
from ridgekf_node.inspection.init.text import rounded
from ridgekf_node.inspection.survey import motion
from ridgekf_node.inspection.survey.motion import RATES, VYAW, YAW
from ridgekf_node.inspection.survey.signals import Signal
from ridgekf_node.parameters.vehicles import Vehicle

DEGREE = math.pi / 180
FASTEST_SPEED = 100.0  # m/s, that a robot keeps up
FASTEST_TURN = 20.0  # rad/s, that a robot keeps up for a hundredth of a recording
_SPEED_UNITS = {"knots": 1852 / 3600, "mph": 0.44704, **accounts.GROSS_SPEED_UNITS}
_HEIGHT_UNITS = {"cm": 0.01, "mm": 0.001, "millibars": 100.0, "kPa": 1e3, "dbar": 1e4, "bar": 1e5}
_HEIGHT_UNITS |= {"psi": 6894.76}
# Wheels that skid misjudge a turn by half, and a compass is often disturbed for a while.
TURNS = Quantity({"degrees a second": DEGREE}, tolerance=1.6, good_fit=0.3, share=0.5)
SPEEDS = Quantity(_SPEED_UNITS, tolerance=1.1, good_fit=0.2, share=0.1)
CLIMBS = Quantity(_HEIGHT_UNITS, tolerance=1.6, good_fit=0.3, share=1.0)


def correct_motion(plan: Plan, robot: Robot, vehicle: Vehicle) -> Signal | None:
    """Settle turns, then speeds, then heights. Return the forward travel that is left standing."""
    for entry in (entry for entry in plan.entries if entry.may_fuse(VYAW)):
        rates = entry.stream.axes(RATES, fill=0.0)[1]
        if len(rates) and np.quantile(abs(rates).max(axis=1), 0.99) > FASTEST_TURN:
            said = "its angular velocity is in degrees a second"
            _convert(plan, entry, "_angular_factor", DEGREE, said)
    angles = _settle(plan, robot, accounts.turns(plan, robot, vehicle), TURNS, accounts.ANGLE)
    speeds = accounts.speeds(plan, robot, vehicle, next(iter(angles), None))
    travels = _settle(plan, robot, speeds, SPEEDS, accounts.AHEAD)
    for entry in (entry for entry in plan.entries if entry.may_fuse(motion.VX)):
        sizes = abs(entry.stream.axes(motion.VELOCITY, fill=0.0)[1]) * entry.factor(
            "_linear_factor"
        )
        if len(sizes) and (usual := np.quantile(abs(sizes).max(axis=1), 0.8)) > FASTEST_SPEED:
            said = f"its speed is often over {usual:.0f} m/s, so it is taken to be in mm/s"
            entry.ask("_linear_factor", f"I{said[1:]}. For cm/s, write 0.01.", 0.001)
            plan.warnings.append(f"{entry.stream.topic}: {said}")
    _settle(plan, robot, accounts.climbs(plan, robot), CLIMBS, HEIGHT)
    return next(iter([*travels, *map(motion.odometer_of_track, robot.tracks.values())]), None)


def _settle(
    plan: Plan, robot: Robot, given: Iterable[Account], quantity: Quantity, view: str
) -> list[Signal]:
    """Return one view of the accounts that stand, as corrected."""
    factors = dict.fromkeys(given, 1.0)
    proven, open_ = explain([*factors], quantity)
    for verdict in proven:
        account, ratio, unit, _ = verdict
        size = quantity.units[unit] if unit else rounded(1 / ratio, 3)
        factors[account] = math.copysign(size, ratio)
        if _is_fused(robot, account):
            _apply(plan, robot, verdict, factors[account])
    for verdict in open_:
        plan.leave_open(f"{verdict.account.stream.topic}: {_in_words(verdict)}")
    return [
        account.views[view].times_by(factor)
        for account, factor in factors.items()
        if view in account.views and not math.isnan(factor)
    ]


def _is_fused(robot: Robot, account: Account) -> bool:
    """Of an odometry, either the pose is fused or the twist."""
    stream, gives_pose = account.stream, account.stream is robot.locator
    if stream in robot.speedometers and account.part != HEIGHT:
        return not account.is_witness and gives_pose == (account.part in (POSE, HEADING))
    return not account.is_witness


def _apply(plan: Plan, robot: Robot, verdict: Verdict, factor: float) -> None:
    stream, part, said = verdict.account.stream, verdict.account.part, _in_words(verdict)
    entry = plan.entry(stream)
    if part == HEADING or (part == RATE and math.isnan(factor)):
        entry.fuse(RATES if part == RATE else [YAW], False, f"I{said[1:]}.")
        plan.warnings.append(f"{stream.topic}: {said}, and is left out")
    elif "_unit" in entry.kind.specs:  # which has no sign
        _convert(plan, entry, "_unit", abs(factor), said)
    elif not math.isnan(factor):
        _convert(plan, entry, "_angular_factor" if part == RATE else "_linear_factor", factor, said)
    elif part == SPEED and any(witness.stream is stream for witness in verdict.witnesses):
        fuse_pose(robot, entry, f"I{said[1:]}.")
        plan.warnings.append(f"{stream.topic}: {said}, so its pose is fused, not its twist")
    else:
        plan.outvoted.append(stream)
        plan.warnings.append(f"{stream.topic}: {said}")


def _in_words(verdict: Verdict) -> str:
    account, ratio, unit, witnesses = verdict
    own = account.stream
    names = listed(
        {f"its own {w.part}" if w.stream is own else w.stream.topic: 0 for w in witnesses}
    )
    unit = unit.removesuffix("/s") if account.part == POSE else unit
    if math.isnan(ratio):
        return f"its {account.part} contradicts {names}"
    if ratio == -1:
        verb = "turns" if account.part in (RATE, HEADING) else "has its sign"
        return f"its {account.part} {verb} against {names}"
    if unit and account.part == RATE:
        return f"its {account.part} is in {unit}"
    return (
        f"its {account.part} is {rounded(ratio, 3):g} times that of {names}"
        + f", as in {unit}" * bool(unit)
    )


def _convert(plan: Plan, entry: Entry, suffix: str, factor: float, said: str) -> None:
    earlier = f"{entry.lines[suffix].why} " if suffix in entry.lines else ""
    entry.set(suffix, rounded(factor * entry.factor(suffix), 6), f"{earlier}I{said[1:]}.")
    plan.warnings.append(f"{entry.stream.topic}: {said}, and is converted")
