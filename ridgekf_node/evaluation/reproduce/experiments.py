"""Repeat the two ridge papers' experiments, with the plain filter beside every method."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.library.analysis import Conditioning, conditioning
from ridgekf_node.library.batch import FilterRun, run_filter
from ridgekf_node.library.kalman import KalmanFilter
from ridgekf_node.library.linear_filter import NO_RIDGE
from ridgekf_node.library.ridge import NUMBERED_METHODS, CovarianceForm, RidgeMethod, RidgeSettings
from ridgekf_node.simulation.papers import EXAMPLE_1, EXAMPLE_2, PaperExample, Trial

STEPS = 100
METHODS = (*NUMBERED_METHODS.values(), RidgeMethod.SNR)


@dataclass(frozen=True)
class Experiment:
    """Every method on one example, under each pair of a threshold and a covariance form."""

    example: PaperExample
    regimes: tuple[tuple[float, CovarianceForm], ...]

    @property
    def settings(self) -> list[RidgeSettings]:
        ridges = [RidgeSettings(method, *regime) for regime in self.regimes for method in METHODS]
        return [NO_RIDGE, *ridges]


# Each starts with its paper's regime and ends with this package's defaults.
EXPERIMENTS = (
    Experiment(
        EXAMPLE_1,
        ((1, CovarianceForm.MSE), (500, CovarianceForm.MSE), (500, CovarianceForm.POSTERIOR)),
    ),
    Experiment(EXAMPLE_2, ((500, CovarianceForm.MSE), (500, CovarianceForm.POSTERIOR))),
)


@dataclass(frozen=True)
class Outcome:
    """One filter's results. Every array is (runs, steps)."""

    settings: RidgeSettings
    squared_error: Array
    own_trace: Array
    ridge_lambda: Array
    condition: Array  # of the final P


@dataclass(frozen=True)
class Results:
    experiment: Experiment
    first_update: Conditioning
    plain: Outcome
    ridges: Sequence[Outcome]

    def regime(self, threshold: float, form: CovarianceForm) -> list[Outcome]:
        return [
            outcome
            for outcome in self.ridges
            if outcome.settings.condition_threshold == threshold
            and outcome.settings.covariance is form
        ]


def run_experiment(experiment: Experiment, seeds: Iterable[int]) -> Results:
    """Simulate one run per seed. All filters see the same runs, so differences are paired."""
    example, all_settings = experiment.example, experiment.settings
    scores = []
    for seed in seeds:
        trial = example.simulate(STEPS, np.random.default_rng(seed))
        runs = [_filtered(example, trial, settings) for settings in all_settings]
        scores.append([_scores(run, trial) for run in runs])
        if len(scores) == 1:
            first_update = conditioning(trial.H[0], example.r, runs[0].P_prior[0])
    by_filter = np.transpose(scores, (1, 2, 0, 3))
    plain, *ridges = (
        Outcome(settings, *arrays) for settings, arrays in zip(all_settings, by_filter, strict=True)
    )
    return Results(experiment, first_update, plain, ridges)


def _filtered(example: PaperExample, trial: Trial, settings: RidgeSettings) -> FilterRun:
    start = KalmanFilter(example.x0, 1.0, F=example.F, Q=example.q, R=example.r, ridge=settings)
    return run_filter(start, trial.z, H=trial.H)


def _scores(run: FilterRun, trial: Trial) -> Array:
    return np.array(
        [
            ((run.x - trial.truth) ** 2).sum(axis=1),
            np.trace(run.P, axis1=1, axis2=2),
            [report.ridge_lambda for report in run.reports],
            np.linalg.cond(run.P),
        ]
    )
