"""The kernels in NumPy: the readable form, the compiled form's oracle, and its fallback."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from ridgekf_node.arrays import Array, symmetrised
from ridgekf_node.kernel import layout
from ridgekf_node.kernel.layout import FIRST_MOTION_STATE, Kind, Record
from ridgekf_node.kernel.motion import inject, predict
from ridgekf_node.kernel.observation import linearise
from ridgekf_node.kernel.screening import Screened, screen
from ridgekf_node.library.joseph import joseph
from ridgekf_node.library.ridge import (
    CovarianceForm,
    RidgeMethod,
    RidgeSettings,
    block_spectrum,
    ridge_step,
)


def step(
    model_bytes: bytes, state_bytes: bytes, stamp: int, sensor_bytes: bytes, values: bytes
) -> tuple[bytes, int]:
    """Predict to `stamp`, fuse each part of one message, then apply the ridge.

    Returns the new state, and `FLAG_BITS` of flags for each part.
    """
    model, state = _unpack(model_bytes, state_bytes)
    sensor = layout.read(sensor_bytes, layout.SENSOR)
    flags, fused = 0, False
    with np.errstate(all="ignore"):
        predict(model, state, stamp)
        live_until, period = _live_until(model, state, sensor["index"])
        silence = layout.seconds(state) - state["heard"][sensor["index"], 0]
        is_back = bool(model["shortest_live_time"] < silence < np.inf)
        for index, part in enumerate(sensor["parts"][: sensor["part_count"]]):
            seen = screen(part, np.frombuffer(values), model["gravity"])
            result = _fuse_part(model, state, part, seen, is_back, state["innovations"][index])
            flags |= result << index * layout.FLAG_BITS
            if result & layout.GATED and part["is_decisive"]:
                break
            if layout.was_fused(result):
                fused = True
                _mark_observed(state, part, seen, live_until)
        if fused:
            state["heard"][sensor["index"]] = layout.seconds(state), period
            state["heard_until"] = max(state["heard_until"], live_until)
            if _is_sound(state) and model["method"]:
                _shrink_blocks(_ridge_settings(model_bytes), model, state)
    if not _is_sound(state):
        return state_bytes, layout.FAILED
    return state.tobytes(), flags


def forecast(model_bytes: bytes, state_bytes: bytes, stamp: int) -> bytes:
    """Return the state predicted to `stamp`, with each block's condition number filled in."""
    model, state = _unpack(model_bytes, state_bytes)
    for block, report in zip(model["blocks"][: model["block_count"]], state["ridge"], strict=False):
        states = block["states"][: block["size"]]
        w, _ = block_spectrum(state["P"][np.ix_(states, states)])
        report["condition"] = w[-1] / w[0]
    with np.errstate(all="ignore"):
        predict(model, state, stamp)
    return state.tobytes() if _is_sound(state) else state_bytes


def _unpack(model_bytes: bytes, state_bytes: bytes) -> tuple[Record, Record]:
    model = layout.read(model_bytes, layout.MODEL)
    state_type = layout.state_type(int(model["n"]), int(model["sensor_count"]))
    return model, layout.read(state_bytes, state_type)


def _is_sound(state: Record) -> bool:
    total = state["x"].sum() + state["q"].sum() + state["P"].sum()
    is_tame = abs(state["x"][layout.MOTION]).max() <= layout.WILDEST_MOTION
    return bool(np.isfinite(total) and np.diag(state["P"]).min() >= 0 and is_tame)


def _live_until(model: Record, state: Record, sensor: int) -> tuple[float, float]:
    """Return until when this message keeps its sensor live, and the sensor's usual period."""
    now = layout.seconds(state)
    last, period = state["heard"][sensor]
    if np.isfinite(last):
        # One outage must not pass for the sensor's usual period.
        gap = now - last
        period = gap if period == 0 else 0.9 * period + 0.1 * min(gap, 3 * period + 0.1)
    return now + max(model["shortest_live_time"], layout.LIVE_PERIODS * period), period


def _fuse_part(
    model: Record, state: Record, part: Record, seen: Screened, is_back: bool, report: Record
) -> int:
    rows = layout.row_list(seen.flags)
    report["rows"] = len(rows)
    if not rows:
        return seen.flags
    y, H = linearise(state, part, seen, model["gravity"])
    if model["scale_state"] and part["kind"] == Kind.ACCELERATION:
        _hide_scale(state["x"], model["scale_state"], H)
    if is_back and part["kind"] == Kind.RANGE:
        seen.R[0, 0] += _curvature_variance(state["P"], H[0, layout.POSITION], seen.z[0] - y[0])
    y, H, P = y[rows], H[rows], state["P"]
    S = H @ P @ H.T + seen.R
    try:
        L = np.linalg.cholesky(S)
    except np.linalg.LinAlgError:
        return seen.flags | layout.FAILED
    report["nis"] = y @ np.linalg.solve(S, y)
    report["log_determinant"] = 2 * np.log(np.diag(L)).sum()
    report["residual"] = report["variance"] = 0.0
    report["residual"][rows], report["variance"][rows] = y, np.diag(S)
    if not report["nis"] <= part["gate"][len(rows) - 1]:
        return seen.flags | layout.GATED
    excess = max(report["nis"] / part["full_weight_nis"], 1.0)
    K = np.linalg.solve(S * excess, H @ P).T
    state["P"] = joseph(P, K, H, seen.R + (excess - 1) * S)
    if model["scale_state"]:
        _follow_scale(state, model["scale_state"], K @ y)
    inject(state, K @ y)
    return seen.flags


def _curvature_variance(P: Array, direction: Array, distance: float) -> float:
    """Return the second-order term of a range: the error of taking its sphere for a plane.

    After an outage it is metres, and without it P would collapse about a wrong position. On every
    range it would starve the filter where the anchors are close together.
    """
    M = (np.eye(3) - np.outer(direction, direction)) @ P[layout.POSITION, layout.POSITION]
    scatter = np.trace(M @ M)
    return float(scatter / 2 / (distance**2 + np.sqrt(abs(scatter)) + 1e-9))


def _hide_scale(x: Array, scale: int, H: Array) -> None:
    """Make an accelerometer as blind to the scale as wheels are. Its noise would pass for news."""
    acceleration = H[:, layout.ACCELERATION] @ x[layout.ACCELERATION]
    H[:, scale] = acceleration / max(1 + x[scale], layout.SMALLEST_SCALE)


def _follow_scale(state: Record, scale: int, error: Array) -> None:
    """Keep "faster, with a smaller scale" the direction that wheels cannot see, as x moves.

    Else each correction of the speed would pass for news of the scale, which would run away.
    """
    x = state["x"]
    before, after = 1 + x[scale], 1 + x[scale] + error[scale]
    if min(before, after) > layout.SMALLEST_SCALE:
        T = np.eye(len(x))
        for block in layout.VELOCITY, layout.ACCELERATION:
            T[block, scale] = x[block] / before - (x[block] + error[block]) / after
        state["P"] = symmetrised(T @ state["P"] @ T.T)


def _mark_observed(state: Record, part: Record, seen: Screened, until: float) -> None:
    observed = int(np.bitwise_or.reduce(part["observes"][layout.row_list(seen.flags)]))
    inertial = observed >> 6 if part["kind"] == Kind.ACCELERATION else 0
    if seen.orientation is None:
        observed |= int(part["tilt_observes"])
    for times, bits in ((state["observed_until"], observed), (state["inertial_until"], inertial)):
        for axis in range(len(times)):
            if bits >> axis & 1:
                times[axis] = max(times[axis], until)


def shrinkable_states(state: Record) -> Array:
    """Return 1 (n,) for each calibration, and each motion state that nothing has observed.

    A state whose sensor has fallen silent coasts instead: zero is a poor guess for it.
    """
    shrinkable = np.ones(len(state["x"]))
    shrinkable[:FIRST_MOTION_STATE] = 0.0
    is_settled = layout.seconds(state) > layout.SETTLING_TIME
    never = np.isneginf(state["observed_until"])
    shrinkable[layout.MOTION] = never & is_settled
    return shrinkable


def _shrink_blocks(settings: RidgeSettings, model: Record, state: Record) -> None:
    shrinkable = shrinkable_states(state)
    for block, report in zip(model["blocks"][: model["block_count"]], state["ridge"], strict=False):
        states = block["states"][: block["size"]]
        if not shrinkable[states].any():
            report["held_condition"] = 0.0
            continue
        x, share, held = state["x"][states], block["information_share"], report["held_condition"]
        result = ridge_step(settings, x, state["P"], states, shrinkable[states], share, held)
        # Left alone, an unobserved motion would stay ill-conditioned. If the ridge let go each
        # time that it had mended the condition number, the pose would drift and snap back.
        if result.condition >= settings.condition_threshold and states[0] < layout.BODY_STATES:
            report["held_condition"] = result.condition
        if result.ridge_lambda:
            state["P"] = result.P
            inject(state, result.correction)
            report["activations"] += 1
            report["acted_at"] = layout.seconds(state)
            report["ridge_lambda"] = result.ridge_lambda
            report["condition_before"] = result.condition


@lru_cache(maxsize=8)
def _ridge_settings(model_bytes: bytes) -> RidgeSettings:
    model = layout.read(model_bytes, layout.MODEL)
    return RidgeSettings(
        method=list(RidgeMethod)[model["method"]],
        covariance=CovarianceForm.MSE if model["mse"] else CovarianceForm.POSTERIOR,
        condition_threshold=float(model["condition_threshold"]),
        fixed_lambda=float(model["fixed_lambda"]),
        max_lambda=float(model["max_lambda"]),
        snr_significance=math.erfc(math.sqrt(model["snr_quantile"] / 2)),
        snr_ratio=float(model["snr_ratio"]),
    )
