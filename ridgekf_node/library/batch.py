"""Run any linear filter over arrays of measurements."""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ridgekf_node.arrays import Array
from ridgekf_node.errors import InputError
from ridgekf_node.library.checks import as_matrix
from ridgekf_node.library.linear_filter import LinearFilter
from ridgekf_node.library.ridge_report import RidgeReport


@dataclass(frozen=True)
class FilterRun:
    """A filter's history over T steps. Each step is a prediction and then an update."""

    x: Array  # (T, n)
    P: Array  # (T, n, n)
    x_prior: Array  # (T, n)
    P_prior: Array  # (T, n, n)
    F: Array  # (T, n, n), the transition into each step
    nis: Array  # (T,), NaN where the measurement was missing
    fused: NDArray[np.bool_]  # (T,)
    reports: tuple[RidgeReport, ...]


def run_filter(
    start: LinearFilter,
    zs: Iterable[ArrayLike | None],
    us: Iterable[ArrayLike | None] | None = None,
    *,
    F: ArrayLike | None = None,
    Q: ArrayLike | None = None,
    H: ArrayLike | None = None,
    R: ArrayLike | None = None,
    B: ArrayLike | None = None,
    G: ArrayLike | None = None,
    gate_probability: float | None = None,
) -> FilterRun:
    """Run a copy of `start` over the measurements zs (None or NaN where missing) and controls us.

    Each matrix is one for all steps, or a sequence of two-dimensional ones with one per step.
    """
    measurements = _listed("zs", zs)
    steps = len(measurements)
    if not steps:
        raise InputError("zs is empty")
    controls = [None] * steps if us is None else _listed("us", us, steps)
    Fs, Qs, Hs, Rs, Bs, Gs = (
        _per_step(name, value, steps)
        for name, value in zip("FQHRBG", (F, Q, H, R, B, G), strict=True)
    )
    running, n = copy(start), len(start.x)
    rows, reports = [], []
    for k, z in enumerate(measurements):
        try:
            transition = as_matrix("F", running.F if Fs[k] is None else Fs[k], n, n)
            running.predict(controls[k], Bs[k], transition, Qs[k], Gs[k])
            prior = running.x, running.P
            fused = running.update(z, Rs[k], Hs[k], gate_probability=gate_probability)
        except InputError as error:
            raise InputError(f"step {k}: {error}") from None
        rows.append((running.x, running.P, *prior, transition, running.nis, fused))
        reports.append(running.report)
    x, P, x_prior, P_prior, transitions, nis, accepted = map(np.array, zip(*rows, strict=True))
    return FilterRun(x, P, x_prior, P_prior, transitions, nis, accepted, tuple(reports))


def _listed(name: str, values: Iterable[Any], steps: int | None = None) -> list[Any]:
    try:
        entries = list(values)
    except TypeError:
        raise InputError(f"{name} must be a sequence with one entry per step") from None
    if steps is not None and len(entries) != steps:
        raise InputError(f"{name} has {len(entries)} steps, but zs has {steps}")
    return entries


def _per_step(name: str, value: Any, steps: int) -> list[Any]:
    # Only the first entries are looked at, because the matrices' sizes may differ by step.
    depth, first = 0, value
    while isinstance(first, list | tuple) and first:
        depth, first = depth + 1, first[0]
    return _listed(name, value, steps) if depth + np.ndim(first) == 3 else [value] * steps
