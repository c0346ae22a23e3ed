"""What each reason for a drop, and each note, means in words."""

from __future__ import annotations

from ridgekf_node.fusion.ledger import (
    BACKWARD_STAMP,
    CLOCK_STEP,
    LATCHED,
    OWN_CLOCK,
    REPEATED_STAMP,
    ZERO_STAMP,
)
from ridgekf_node.sensors import source
from ridgekf_node.sensors.faults import FAULTS, Fault

# Drops and notes that are part of normal life up to this share of the messages.
TOLERATED_SHARES = {
    source.DUPLICATE: 0.1,
    source.GATED: 0.1,
    source.NOT_MEASURED: 0.001,
    source.OUT_OF_RANGE: 0.1,
    source.PARTLY_GATED: 0.1,
    BACKWARD_STAMP: 0.02,
    REPEATED_STAMP: 0.02,
}
# What a sound sensor suffers too, when another has led the estimate astray.
SYMPTOMS = {source.GATED, source.PARTLY_GATED, source.RECOVERED}
HARMLESS = {source.DISABLED, source.NO_PREVIOUS, source.AWAITING_START, source.OUTAGE, LATCHED}

EXPLANATIONS = {
    source.DUPLICATE: "were exact duplicates: check that only one node publishes them",
    source.GATED: "failed the gate{against}: look for outliers, or raise its covariance or "
    "process_noise_covariance",
    source.INVALID: "held no finite, plausible value: check its driver",
    source.MALFORMED: "could not be decoded: {problem}",
    source.NO_FIX: "had no fix",
    source.NO_TRANSFORM: "were not fused, with {problem}",
    source.NOT_MEASURED: "measured none of the axes in {name}_config: {unmeasured}",
    source.NUMERICAL: "could not be fused without overflow {problem}",
    source.OUT_OF_RANGE: "were outside the sensor's own range limits",
    source.OVERLOAD: "were lost to overload: raise {name}_queue_size, or lower the rate",
    source.STAMP_OUT_OF_RANGE: "had stamps {error} the clock of {others}: see {name}_time_offset",
    source.TOO_OLD: "came later than history_length ({history:g} s) allows: raise it, or, if "
    "the sensor's clock is behind, set {name}_time_offset",
    source.WRONG_SHAPE: "had the wrong size: {problem}",
    source.DEFAULT_COVARIANCE: "stated no covariance, so defaults are used: set {name}_covariance",
    source.PARTLY_GATED: "failed the gate in part{against}: look for outliers, or raise its "
    "covariance",
    source.PARTLY_INVALID: "had axes that were not finite or plausible, which were left out: "
    "take them out of {name}_config",
    source.RECOVERED: "ended a lock-out{against}: the estimate jumped to agree with them; "
    "raise its covariance or process_noise_covariance if it recurs",
    source.REPAIRED_COVARIANCE: "had a negative, asymmetric or singular covariance, now repaired",
    OWN_CLOCK: "came from a clock that {clock}, so their stamps were corrected by their receive "
    "times: synchronise the sensor's clock",
    CLOCK_STEP: "showed that its clock {clock}, as in a time sync; the estimate was kept, and the "
    "output follows the new clock: synchronise the clock before the node starts",
    BACKWARD_STAMP: "had a stamp earlier than the one before: do two nodes publish on its topic?",
    REPEATED_STAMP: "had the stamp of the one before: is the sensor's clock running?",
    ZERO_STAMP: "had a zero stamp, so their receive time is used",
}


def fault_of(key: str) -> Fault:
    """Return how a reason or a note is judged and worded."""
    return FAULTS.get(key) or Fault(EXPLANATIONS.get(key, key), TOLERATED_SHARES.get(key, 0), False)
