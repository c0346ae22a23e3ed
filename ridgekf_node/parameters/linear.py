"""Build the linear model's record from the `linear.*` parameters."""

from __future__ import annotations

from ridgekf_node.errors import InputError
from ridgekf_node.limits import MAX_STATES
from ridgekf_node.parameters.draft import Draft, square_side
from ridgekf_node.parameters.records import LinearConfig
from ridgekf_node.parameters.schema import GLOBAL_SPECS

_USED_ONLY_BY = {
    "linear.theta": "covariance_free",
    "linear.stack": "covariance_free",
    "linear.gain": "luenberger",
    "linear.poles": "luenberger",
}


def build_linear(draft: Draft) -> LinearConfig:
    """Return the model, with every matrix checked against the number of states."""
    count = len(draft.values["linear.transition"])
    n = square_side(count)
    if not n:
        found = f"{count} values do not make a square" if count else "missing"
        raise InputError(f"linear.transition: {found}; give the n by n matrix F, row by row")
    if n > MAX_STATES:
        raise InputError(f"linear.transition: has {n} states; the limit is {MAX_STATES}")
    names = draft.fill("linear.state_names", [f"x{index}" for index in range(n)])
    if len(set(names)) < len(names) or not all(names):
        raise InputError("linear.state_names: the names must differ, and none may be empty")

    fields = draft.section("linear.")
    for key in ("transition", "control", "noise_input", "gain"):
        fields[key] = draft.matrix(f"linear.{key}", rows=n)
    for key in ("state_names", "poles"):
        fields[key] = draft.vector(f"linear.{key}", n)
    linear = LinearConfig(**fields)

    if linear.noise_input is not None and linear.noise_input.shape[1] > MAX_STATES:
        raise InputError(f"linear.noise_input: has more than the limit of {MAX_STATES} columns")
    if linear.filter == "luenberger" and (linear.gain is None) == (linear.poles is None):
        raise InputError("linear.filter: luenberger needs either linear.gain or linear.poles")
    if not linear.period and "vector0" not in draft.values:
        raise InputError(
            "linear.period: with 0, vector0 drives the transitions, but there is no vector0; "
            "set one of the two"
        )
    for key, user in _USED_ONLY_BY.items():
        if linear.filter != user and draft.values[key] != GLOBAL_SPECS[key].default:
            draft.notices.append(f"{key}: no effect, as linear.filter is not {user}")
    return linear
