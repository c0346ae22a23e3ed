"""Tries the file before it is written, and leaves out an input that contradicts the rest."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from itertools import islice

from ridgekf_node.bags.reader import Bag
from ridgekf_node.fusion.status import listed
from ridgekf_node.inspection.init.plan import Entry, Plan
from ridgekf_node.inspection.init.robot import Robot
from ridgekf_node.inspection.init.text import rounded
from ridgekf_node.inspection.init.trial import Trial, try_out
from ridgekf_node.inspection.survey.motion import FORCE, RATES, VX, YAW, is_filled
from ridgekf_node.terminal import printable

MOST_REPLAYS = 6  # with the survey, well within the time of eight
MOST_RESCALINGS = 2
# Any filter follows the fixes more closely without its other sensors, so only a gross discord
# counts, and only a remedy that ends it.
CONTRADICTION, AGREEMENT = 0.7, 0.25
POOREST_JUDGE = 10.0  # m of travel that a track's noise may hide, if it is to overrule all odometry
STRAY_ANCHOR = 0.9
_CONTRADICTS = "in a replay, it contradicts the other sensors"

_logger = logging.getLogger(__name__)


def reviewed(bag: Bag, robot: Robot, plan: Plan) -> tuple[Plan, str]:
    """Return the plan to write, and a sentence on how it fared."""
    _logger.info("replaying the bag with the new file")
    trial = try_out(bag, robot, plan, "replay")
    for stream in plan.outvoted[: MOST_REPLAYS - 1]:
        _logger.info("the sensors disagree; replaying without %s", printable(stream.topic))
        changed = plan.copy()
        changed.leave_out(stream, _CONTRADICTS)
        changed.warnings.append(f"{stream.topic} is left out: {_CONTRADICTS}")
        again = try_out(bag, robot, changed, "replay")
        if not again.failure and again.discord <= max(trial.discord, AGREEMENT):
            plan, trial = changed, again
    is_explained = plan.outvoted or plan.is_unsettled
    left = MOST_REPLAYS - 1
    if trial.discord > 2 * AGREEMENT and robot.has_fixes and not (trial.failure or is_explained):
        plan, trial = _mirrored(bag, robot, plan, trial)
        left -= 1
    if trial.scales and robot.has_fixes and not is_explained:
        plan, trial = _rescaled(bag, robot, plan, trial)
        left -= MOST_RESCALINGS
    if trial.discord > CONTRADICTION and not (trial.failure or is_explained):
        for what, changed in islice(_remedies(robot, plan, trial), left):
            _logger.info("the sensors disagree; replaying without %s", printable(what))
            if (again := try_out(bag, robot, changed, "replay")).discord < AGREEMENT:
                changed.warnings.append(f"{what} is left out: {_CONTRADICTS}")
                plan, trial = changed, again
                break
    plan.warnings += _remaining_faults(trial)
    if trial.failure or not trial.findings:
        return plan, "" if trial.failure else "The bag was replayed with it."
    return plan, f"In a replay with it, the estimate is {listed(trial.findings)}."


def _mirrored(bag: Bag, robot: Robot, plan: Plan, trial: Trial) -> tuple[Plan, Trial]:
    """Reverse the one sensor of turns, if the estimate then follows the fixes."""
    changed = plan.copy()
    turning = [e for e in changed.entries if e.may_fuse(RATES[2]) and is_filled(e.stream, *RATES)]
    if len(turning) != 1:
        return plan, trial
    (entry,), said = turning, "in a replay, its angular velocity turns against the fixes"
    entry.set("_angular_factor", -entry.factor("_angular_factor"), f"I{said[1:]}.")
    changed.warnings.append(f"{entry.stream.topic}: {said}, and is converted")
    again = try_out(bag, robot, changed, "replay")
    return (changed, again) if again.discord < AGREEMENT else (plan, trial)


def _rescaled(bag: Bag, robot: Robot, plan: Plan, trial: Trial) -> tuple[Plan, Trial]:
    """Correct a speed by the scale that the filter has learnt, if it then finds little more."""
    changed, again = plan.copy(), trial
    stream = next(iter(trial.scales))
    entry, scale = changed.entry(stream), 1.0
    for _ in range(MOST_RESCALINGS):  # as the filter holds a scale at a limit
        scale *= again.scales[stream]
        said = f"in a replay, its speed is {rounded(scale, 3):g} times that of the fixes"
        factor = plan.entry(stream).factor("_linear_factor") / scale
        entry.set("_linear_factor", rounded(factor, 3), f"I{said[1:]}.")
        again = try_out(bag, robot, changed, "replay")
        if stream not in again.scales:
            break
    if again.scales or again.discord > AGREEMENT:  # another fault passes for a scale too
        return plan, trial
    changed.warnings.append(f"{stream.topic}: {said}, and is converted")
    return changed, again


def _remedies(robot: Robot, plan: Plan, trial: Trial) -> Iterator[tuple[str, Plan]]:
    """Yield plans with one input less: parts of sensors first, and the likelier culprit first."""
    suspects = [e for e in plan.entries if not (e.is_off or e.kind.is_position_fix)]
    suspects.sort(key=lambda entry: -round(trial.discords.get(entry.stream, 0.0), 1))
    for entry in suspects:
        for what, axes in _parts(entry):
            changed = plan.copy()
            changed.entry(entry.stream).fuse(
                axes, False, f"In a replay, its {what} contradicts the other sensors."
            )
            yield f"the {what} of {entry.stream.topic}", changed
    judges = [robot.tracks[stream] for stream in robot.tracks.keys() & trial.discords.keys()]
    can_judge = robot.beacons or any(track.noise < POOREST_JUDGE for track in judges)
    for entry in suspects:
        changed = plan.copy()
        changed.leave_out(entry.stream, _CONTRADICTS)
        has_speed = any(e.stream in robot.speedometers for e in changed.entries)
        has_track = any(e.stream in (*robot.tracks, *robot.beacons) for e in changed.entries)
        if has_speed or (has_track and can_judge):
            yield entry.stream.topic, changed


def _parts(entry: Entry) -> Iterator[tuple[str, range]]:
    if entry.kind.is_inertial and entry.may_fuse(YAW):
        yield "heading", range(YAW, YAW + 1)
    if entry.may_fuse(FORCE[0]):
        yield "acceleration", FORCE
    if entry.may_fuse(RATES[2]) and entry.may_fuse(VX) and is_filled(entry.stream, *RATES):
        yield "angular velocity", RATES


def _remaining_faults(trial: Trial) -> Iterator[str]:
    if trial.failure:
        yield f"a replay with this file fails: {trial.failure}"
    yield from dict.fromkeys(trial.alarms)
    for stream, why in trial.unfused.items():
        yield f"{stream.topic}: none of its messages was fused in a replay ({why})"
    discords = {stream.topic: discord for stream, discord in trial.discords.items()} | trial.anchors
    at_odds = [name for name, discord in discords.items() if discord > CONTRADICTION]
    if trial.discord > CONTRADICTION and at_odds:
        yield (
            f"in a replay the estimate contradicts {listed(at_odds)}, and no single input is to "
            "blame: check the vehicle, the mounts and the units"
        )
    elif strays := [frame for frame, discord in trial.anchors.items() if discord > STRAY_ANCHOR]:
        yield f"the ranges to {listed(strays)} do not fit the others: check where TF puts them"
