"""The two λ of the `snr` method, chosen by the marginal likelihood. In the compiled subset.

Most calibration errors are small, and a few are large. So a block's states share one prior, the
bulk's, but for the groups that stand out, which keep their whole prior. Each width of the bulk is
tried afresh, and groups are let out one by one, the likeliest first: no early choice can stick.
"""

from __future__ import annotations

from math import inf

from ridgekf_node.kernel import linalg
from ridgekf_node.kernel.constants import BULK_STEP, BULK_WIDTHS, COVERED_ODDS, TEST_SIGMAS
from ridgekf_node.kernel.layout import BODY_STATES, BlockRecord, ModelRecord, State
from ridgekf_node.kernel.subset import Indices, Matrix, Vector, exp, log, sqrt, zero_indices, zeros


def weigh(
    model: ModelRecord, state: State, block: BlockRecord, lambdas: Vector, variances: Vector
) -> None:
    """Give each state its λ, and the prior variance that a published covariance allows for."""
    p = block.size
    scores = zeros(BULK_WIDTHS)
    chances = zeros(BULK_WIDTHS, p)
    whole = zeros(p)
    widest, groups, count, bulk = 0.0, 0, 0, block.usual_variance
    for k in range(p):
        whole[k] = model.extra_variance[block.states[k] - BODY_STATES]
        widest = max(widest, whole[k])
        groups += model.extra_group[block.states[k] - BODY_STATES] == block.states[k] - BODY_STATES
    best = -inf
    while count == 0 or (count < BULK_WIDTHS and bulk < widest):
        scores[count] = _try_bulk(model, state, block, whole, bulk, chances, count)
        scores[count] += log(model.snr_odds / 2) * (count > 0)
        best = max(best, scores[count])
        count, bulk = count + 1, bulk * BULK_STEP
    total, bulk = 0.0, block.usual_variance
    caution = max(COVERED_ODDS / groups / model.snr_odds, 1.0)
    for width in range(count):
        weight = exp(scores[width] - best)
        for k in range(p):
            chance, narrow = chances[width, k], min(bulk, whole[k])
            lambdas[k] -= weight * (chance * log(whole[k]) + (1 - chance) * log(narrow))
            chance = chance * caution / (1 - chance + chance * caution)
            variances[k] += weight * (chance * whole[k] + (1 - chance) * narrow)
        total, bulk = total + weight, bulk * BULK_STEP
    for k in range(p):
        lambdas[k], variances[k] = exp(lambdas[k] / total), variances[k] / total


def _try_bulk(
    model: ModelRecord,
    state: State,
    block: BlockRecord,
    whole: Vector,
    bulk: float,
    chances: Matrix,
    row: int,
) -> float:
    """Return one width's log evidence, and put each state's chance of standing out in a row."""
    p, score = block.size, 0.0
    x = zeros(p)
    P = zeros(p, p)
    prior = zeros(p)
    groups = zero_indices(p)
    for k in range(p):
        i = block.states[k]
        x[k], prior[k] = state.x[i], 1 / whole[k] + state.penalty[i]
        groups[k] = model.extra_group[i - BODY_STATES]
        for j in range(p):
            P[k, j] = state.P[i, block.states[j]]
    for k in range(p):
        score += _change_prior(x, P, prior, k, 1 / min(bulk, whole[k]), whole[k])
    odds = zeros(p)
    for _ in range(p + 1):
        best, chosen, total = 0.0, 0, 0.0
        for k in range(p):
            if k > 0 and groups[k] == groups[k - 1]:
                odds[k] = odds[k - 1]
                continue
            odds[k] = log(model.snr_odds) + _release(x, P, prior, whole, groups, k)
            if odds[k] > best:
                total, best, chosen = total * exp(best - odds[k]), odds[k], k
            total += exp(odds[k] - best)
        for k in range(p):  # rivals for one place share the chance of it
            chances[row, k] = max(chances[row, k], exp(odds[k] - best) / (total + exp(-best)))
        if best == 0:
            break
        score += best
        for k in range(chosen, chosen + _group_size(groups, p, chosen)):
            _change_prior(x, P, prior, k, 1 / whole[k], whole[k])
    return score


def _group_size(groups: Indices, p: int, at: int) -> int:
    size = 1
    while at + size < p and groups[at + size] == groups[at]:
        size += 1
    return size


def _release(x: Vector, P: Matrix, prior: Vector, whole: Vector, groups: Indices, at: int) -> float:
    """Return the log evidence that is gained by giving a group its whole prior."""
    if prior[at] <= 1 / whole[at]:
        return -inf  # it has that already
    size, gain = _group_size(groups, len(P), at), 0.0
    own_x = zeros(size)
    own_P = zeros(size, size)
    own_prior = zeros(size)
    for k in range(size):
        own_x[k], own_prior[k] = x[at + k], prior[at + k]
        for j in range(size):
            own_P[k, j] = P[at + k, at + j]
    for k in range(size):
        gain += _change_prior(own_x, own_P, own_prior, k, 1 / whole[at + k], whole[at + k])
    return gain


def _change_prior(
    x: Vector, P: Matrix, prior: Vector, k: int, wanted: float, whole: float
) -> float:
    """Give one state another prior information, and return the change of the log evidence."""
    value, weight = x[k], prior_weight(P[k, k], x[k], prior[k], wanted, whole)
    found: float = log(wanted / prior[k] * (1 - weight * P[k, k])) - weight * value * value
    column = zeros(len(P))
    for j in range(len(P)):
        column[j] = P[k, j]
        x[j] -= weight * column[j] * value
    linalg.add_outer(P, -weight, column, len(P))
    prior[k] = wanted
    return found / 2


def prior_weight(variance: float, value: float, prior: float, wanted: float, whole: float) -> float:
    """Return the weight, for `filter.change_prior`, that changes a state's prior information.

    Widening magnifies whatever in P is not quite Bayes's, so it may leave a state no less sure
    than its new prior, and no further out than its whole prior allows.
    """
    scale = 1 + (wanted - prior) * variance
    least = min(max(wanted * variance, abs(value) / (TEST_SIGMAS * sqrt(whole))), 1.0)
    return (wanted - prior) / scale if scale >= least else (1 - 1 / least) / variance
