"""A point and its scores on every bag, and which trial to recommend."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean

from ridgekf_node.evaluation.tuning.scoring import LARGEST_HONEST_NEES, SEARCHED, WITHHELD, Scores
from ridgekf_node.evaluation.tuning.space import Point

# What a decade away from the given file must earn, so that a value which the data say nothing
# about stays as it is: a share of the RMSE, or nats of the whole likelihood.
RMSE_PER_DECADE = 0.005
NATS_PER_DECADE = 2.0


@dataclass(frozen=True)
class Trial:
    """Lower scores are better."""

    point: Point
    bags: list[Scores]

    @property
    def failure(self) -> str | None:
        """Why a bag has no scores, if one has none."""
        return next((bag["failure"] for bag in self.bags if "failure" in bag), None)

    def mean(self, part: str, figure: str = "score") -> float:
        """Return a figure's mean over the bags, or inf where one lacks it."""
        return fmean(bag.get(part, {}).get(figure, math.inf) for bag in self.bags)

    @property
    def price_of_decade(self) -> float:
        """In the units of the score."""
        measurements = self.mean(SEARCHED, "measurements") * len(self.bags)
        return NATS_PER_DECADE / measurements if measurements < math.inf else RMSE_PER_DECADE

    @cached_property
    def cost(self) -> float:
        """What the search minimises. It knows nothing of the held-out parts."""
        return self.mean(SEARCHED) + self.price_of_decade * self.point.distance


def best(trials: Sequence[Trial]) -> Trial:
    """Return the cheapest trial, and the earliest of equals."""
    return min(trials, key=lambda trial: trial.cost)


def recommended(trials: Sequence[Trial]) -> Trial:
    """Return the best trial that is as consistent as the first, and no worse where held out."""
    given = trials[0]
    sound = [t for t in trials if _holds_up(t, given) and _is_as_honest(t, given)]
    # A given file that is overconfident itself sets no bar, so one that is not is preferred.
    return best([t for t in sound if _is_consistent(t)] or sound)


def _is_consistent(trial: Trial) -> bool:
    return all(
        b.get(SEARCHED, {}).get("nees_per_axis", 0.0) <= LARGEST_HONEST_NEES for b in trial.bags
    )


def _holds_up(trial: Trial, given: Trial) -> bool:
    return all(trial.mean(WITHHELD, f) <= given.mean(WITHHELD, f) for f in ("score", "ate_rmse"))


def _is_as_honest(trial: Trial, given: Trial) -> bool:
    """No gain in error makes up for a covariance that can no longer be believed."""
    return all(
        trial.mean(part, "nees_per_axis")
        <= max(given.mean(part, "nees_per_axis"), LARGEST_HONEST_NEES)
        for part in (SEARCHED, WITHHELD)
    )
