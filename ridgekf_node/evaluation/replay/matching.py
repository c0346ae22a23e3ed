"""Brings the truth onto a track's clock, and refuses one that is plainly on another or misread."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ridgekf_node.errors import InputError
from ridgekf_node.evaluation.replay.metrics import rms
from ridgekf_node.evaluation.replay.pairs import Pairs, Poses, aligned, paired, places_of, span_of
from ridgekf_node.evaluation.replay.time_offset import Series, find_offset
from ridgekf_node.evaluation.replay.truth import Truth, units
from ridgekf_node.geometry import rotations
from ridgekf_node.messages import NANOSECONDS

STRETCHES = 20  # of the recording, whose lengths are compared
LEAST_COVERAGE = 0.5  # of the shorter of the truth and the track
SMALLEST_OFFSET = NANOSECONDS // 50  # that is worth a warning


def matched(truth: Truth, poses: Poses, datum: tuple[float, ...] | None, align: bool) -> Truth:
    """Return the truth in the frame and on the clock of a robot's track, at its base."""
    try:
        placed = _on_clock(truth.in_frame(datum), poses, align)
        if truth.options.mount:
            placed = _at_base(placed, poses, truth.options.mount)
    except InputError as error:
        raise InputError(f"--truth {truth.name}: {error}") from None
    return placed


def checked(truth: Truth, poses: Poses, align: bool) -> Truth:
    """Return a matched truth with warnings of what looks wrong, or refuse a plain mistake."""
    pairs = paired(poses, truth)
    if (
        truth.has_earlier_origin
        and not align
        and rms(pairs.errors) > 2 * rms(aligned(pairs).errors)
    ):
        return truth.warning(
            "the filter's origin is where the robot is at --start, so the truth is in another "
            "frame: add --align, or with GPS set gnss_datum to the truth's origin"
        )
    try:
        if warning := _other_units(truth, pairs) or _other_clock(truth, poses, pairs, align):
            return truth.warning(warning)
    except InputError as error:
        raise InputError(f"--truth {truth.name}: {error}") from None
    if warning := _little_overlap(truth, poses) or ("" if align else _other_frame(pairs)):
        return truth.warning(warning)
    return truth


def _series(poses: Poses) -> Series | None:
    stamps, firsts = np.unique(poses.stamps, return_index=True)
    return Series(stamps, poses.positions[firsts, :2]) if len(stamps) > 1 else None


def _found_offset(truth: Truth, poses: Poses, align: bool) -> int | None:
    own = _series(poses)
    return own and find_offset(own, Series(truth.stamps, truth.values[:, :2]), not align)


def _on_clock(truth: Truth, poses: Poses, align: bool) -> Truth:
    options, apart = truth.options, int(poses.stamps.min()) - int(truth.stamps[0])
    if options.finds_offset:
        offset = _found_offset(truth, poses, align)
        if offset is None:
            raise InputError(
                "no time offset stands out, as the motion is too steady or the tracks differ too "
                f"much; give it in seconds. --truth-offset {_seconds(apart)} starts them together"
            )
        return truth.shifted(offset).noting(f"the time offset was found: {_seconds(offset)} s")
    if truth.time_wrap:
        whole = truth.time_wrap * round(apart / truth.time_wrap)
        truth, apart = replace(truth, stamps=truth.stamps + whole), apart - whole
    advice = (
        f"--truth-offset auto finds the offset, and --truth-offset "
        f"{_seconds(apart + truth.offset)} starts it with the first estimate"
    )
    if truth.frame_column and options.offset is None:
        raise InputError(f"has no clock, as {truth.frame_column!r} only counts frames. {advice}")
    if not places_of(poses.stamps, truth.stamps).covered.any():
        reading = "".join(f" ({note})" for note in truth.notes if note.startswith("the time"))
        raise InputError(
            f"covers {span_of(truth.stamps)}, which holds none of the estimates, from "
            f"{span_of(poses.stamps)}; it must be on the messages' header clock{reading}. {advice}"
        )
    return truth


def _at_base(truth: Truth, poses: Poses, mount: tuple[float, ...]) -> Truth:
    """Take the marker's mount off. A truth without attitudes borrows the track's."""
    from scipy.spatial.transform import Rotation

    on_base = Rotation.from_quat(rotations.from_euler(*mount[3:]))
    if truth.quaternions is not None:
        turns = Rotation.from_quat(truth.quaternions) * on_base.inv()
        truth = replace(truth, quaternions=turns.as_quat())
    elif poses.quaternions is not None:
        order = np.argsort(poses.stamps, kind="stable")
        nearest = order[np.searchsorted(poses.stamps[order], truth.stamps).clip(0, len(order) - 1)]
        turns = Rotation.from_quat(poses.quaternions[nearest])
        truth = truth.noting("the mount is turned by the estimated attitude")
    else:
        raise InputError("--truth-mount needs an attitude, of the truth or of the estimate")
    return replace(truth, values=truth.values - turns.apply(mount[:3])[:, : len(truth.columns)])


def _other_units(truth: Truth, pairs: Pairs) -> str:
    """Compare the lengths of the same stretches, which neither a frame nor drift changes much."""
    ends = np.unique(np.linspace(0, len(pairs.stamps) - 1, STRETCHES + 1).astype(int))
    own, true = (
        np.linalg.norm(np.diff(p[ends, :2], axis=0), axis=1) for p in (pairs.estimated, pairs.true)
    )
    moving = (true > 0) & (true >= np.median(true) if len(true) else False) & (own > 0)
    if moving.sum() < 3:
        return ""
    low, ratio, high = np.quantile(true[moving] / own[moving], [0.25, 0.5, 0.75])
    is_steady = high < 1.5 * low
    # A robot at rest has only noise to compare.
    noise = np.median(np.linalg.norm(pairs.deviations[:, :2], axis=1))
    own_reach, true_reach = (np.ptp(p[:, :2], axis=0).max() for p in (pairs.estimated, pairs.true))
    has_moved = true_reach > 1 or own_reach > 1 + 10 * noise
    if not has_moved or abs(math.log(ratio)) < math.log(2 if is_steady else 20):
        return ""
    seen = f"moves {ratio:.3g} times as far as the estimate"
    fitting = [u for u in ("mm", "cm", "in", "ft") if 0.8 < ratio * units.METRES[u] < 1.25]
    if is_steady and fitting and not truth.has_length_unit:
        raise InputError(
            f"{seen}, so it seems to be in {fitting[0]}; "
            f"add --truth-units {fitting[0]}, or --truth-units m to score it as it is"
        )
    return f"it {seen}: check the units of its positions and times, and those of the sensors"


def _other_clock(truth: Truth, poses: Poses, pairs: Pairs, align: bool) -> str:
    offset = None if truth.options.finds_offset else _found_offset(truth, poses, align)
    if offset is None or abs(offset) < SMALLEST_OFFSET:
        return ""
    moved = paired(poses, truth.shifted(offset))
    now, then = (rms((aligned(p) if align else p).errors[:, :2]) for p in (pairs, moved))
    if then > now / 2:
        return ""
    seen = (
        f"seems to be on another clock: with --truth-offset {_seconds(truth.offset + offset)} the "
        f"horizontal error falls from {now:.3g} m to {then:.3g} m"
    )
    # Along a straight line, another origin looks just like another clock.
    narrow, wide = np.linalg.svd(
        moved.true[:, :2] - moved.true[:, :2].mean(axis=0), compute_uv=False
    )[::-1]
    is_plain = abs(offset) >= NANOSECONDS and then < now / 5 and narrow > wide / 20
    if is_plain and truth.is_file and truth.options.offset is None:
        raise InputError(f"{seen}. Add that, or --truth-offset 0 to score it as it is")
    return f"it {seen}; or else the sensors' stamps are off by that much"


def _little_overlap(truth: Truth, poses: Poses) -> str:
    firsts, lasts = (truth.stamps[0], poses.stamps.min()), (truth.stamps[-1], poses.stamps.max())
    shorter = min(last - first for first, last in zip(firsts, lasts, strict=True))
    if min(lasts) - max(firsts) >= LEAST_COVERAGE * shorter:
        return ""
    return (
        f"it covers {span_of(truth.stamps)} and the estimates {span_of(poses.stamps)}, which is "
        "little in common: if it is on another clock, add --truth-offset auto"
    )


def _other_frame(pairs: Pairs) -> str:
    now, then = rms(pairs.errors), rms(aligned(pairs).errors)
    typical = np.median(np.linalg.norm(pairs.deviations, axis=1))
    if then > now / 10 or now < 3 * typical + 0.1:
        return ""
    return (
        f"it seems to be in another frame: add --align, and the error falls from {now:.3g} m to "
        f"{then:.3g} m. If the frames are the same, the estimate's start or heading is wrong"
    )


def _seconds(nanoseconds: int) -> str:
    return f"{nanoseconds / NANOSECONDS:.3f}".rstrip("0").rstrip(".")
