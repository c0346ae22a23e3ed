"""A source's white noise, learnt from its own readings. In the compiled subset.

It is read off second differences, which neither the filter's gain nor a lasting error disturbs.
"""

from __future__ import annotations

from ridgekf_node.kernel.constants import (
    FEWEST_REMEMBERED,
    NOISE_MEMORY,
    TEST_SIGMAS,
    UNSURE_WEIGHT,
    VIBRATION_SHARE,
)
from ridgekf_node.kernel.layout import (
    DEFAULTED,
    AidSource,
    Innovation,
    ModelRecord,
    PartRecord,
    Screened,
)
from ridgekf_node.kernel.subset import scratch, sqrt

SECOND_DIFFERENCE = 6.0  # its variance, for white noise of variance 1


def memory_weight(source: AidSource) -> float:
    """Return the weight of one reading in a source's running means."""
    return max(1 / (source.count + 1), min(source.period / NOISE_MEMORY, 1 / FEWEST_REMEMBERED))


def learn(source: AidSource, row: int, step: float, weight: float, kept: float) -> None:
    """Take in a step from one reading to the next, in stated deviations.

    `kept` is R over S. At 1 the divisor is SECOND_DIFFERENCE; an unsure prediction adds to it.
    """
    bend = step - source.step[row]
    variance = bend * bend * kept / (2 + 2 * kept + 2 * kept * kept)
    source.white[row] += weight * (variance - source.white[row])
    source.step[row] = step


def learn_from_innovation(source: AidSource, seen: Screened, report: Innovation) -> None:
    """Here a step is what the reading did, since the last, beyond what the filter predicted."""
    is_usual = source.count > 0 and not seen.ends_silence
    for i in range(seen.count):
        row = seen.rows[i]
        largest = TEST_SIGMAS * sqrt(report.variance[row])
        step = min(max(report.residual[row] - source.residual[row], -largest), largest)
        # Where the prediction is far less sure than the reading, a step says little of the reading.
        kept = min(seen.R[i, i] / report.variance[row], 1.0)
        weight = is_usual * min(UNSURE_WEIGHT + kept, 1.0) * memory_weight(source)
        learn(source, row, is_usual * step / sqrt(seen.stated[row]), weight, kept)


def adapt_covariance(
    model: ModelRecord, part: PartRecord, source: AidSource, seen: Screened
) -> None:
    """Scale the stated covariance to the white noise that the readings show, over a floor."""
    is_stated = not seen.flags & DEFAULTED
    least_share = 1.0 if seen.is_checked and is_stated else part.least_share
    scales = scratch(seen.count)
    for i in range(seen.count):
        row = seen.rows[i]
        if not source.count:
            source.white[row] = part.first_share
        share, least = source.white[row], part.least_variance
        if part.is_sampled and model.is_inertial:
            # Integration cancels most of a steady vibration, and none of a jolt beyond that.
            share = VIBRATION_SHARE * max(share, seen.jolt[row] - 2 * SECOND_DIFFERENCE * share)
        if part.is_driving:
            # The first few steps show little of the noise, so the default fades out slowly.
            share += 0.0 if is_stated else 1 / (1 + source.count * source.count)
            share *= max(source.period / seen.interval, 1.0)
            least += part.noise_density * part.noise_density / seen.interval
        share = max(share, least_share)
        scales[i] = sqrt(max(share, least / seen.R[i, i]))
    for i in range(seen.count):
        for j in range(seen.count):
            seen.R[i, j] *= scales[i] * scales[j]
