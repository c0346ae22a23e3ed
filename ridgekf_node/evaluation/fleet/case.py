"""What is known of one bag: an entry of `cases` in the evaluation's summary."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from ridgekf_node.evaluation.replay.summary import Summary

# The figures of a case. The first need a truth, and are named as in a replay's `metrics`.
ERRORS = (
    *("ate_rmse", "ate_rmse_2d", "ate_max", "ate_max_2d", "rpe_rmse", "rpe_rmse_1s"),
    *("rotation_rmse_deg", "yaw_rmse_deg", "nees", "coverage_95", "coverage_3_sigma"),
)
LIKELIHOOD = "negative_log_likelihood"
_OF_SENSORS = "nis_per_axis", "rejection_rate"
FITS = (*_OF_SENSORS, LIKELIHOOD, "warnings")
_OF_CALIBRATIONS = "value", "sigma"

Figures = dict[str, float]


@dataclass
class Case:
    """A bag that could not be replayed has no report and no figures."""

    name: str  # the bag's path, as the user gave it
    path: str  # the same, made absolute
    digest: str  # by which a baseline knows a bag that has moved
    report: str | None = None  # relative to the evaluation's folder
    figures: Figures = field(default_factory=dict)
    baseline: Figures = field(default_factory=dict)  # the same, of the earlier evaluation
    innovations: dict[str, Figures] = field(default_factory=dict)  # by sensor and quantity
    calibrations: dict[str, Figures] = field(default_factory=dict)  # those that last
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def take(self, summary: Summary, report: str) -> None:
        """Fill in what a replay's summary says. A sensor's fit is that of the worst."""
        self.report, self.warnings = report, summary["warnings"]
        fits = {
            f"{sensor} {quantity}": fit
            for sensor, counts in summary["sensors"].items()
            for quantity, fit in counts.get("innovations", {}).items()
        }
        lasting = {
            k: one for k, one in summary["calibrations"].items() if not one.get("is_passing")
        }
        self.innovations = _picked(fits, _OF_SENSORS)
        self.calibrations = _picked(lasting, _OF_CALIBRATIONS)
        metrics = summary.get("metrics", {})
        self.figures = _numbers({name: metrics[name] for name in ERRORS if name in metrics})
        for name in _OF_SENSORS:
            found = [fit[name] for fit in self.innovations.values() if math.isfinite(fit[name])]
            self.figures[name] = max(found, default=math.nan)
        self.figures |= _numbers({LIKELIHOOD: summary[LIKELIHOOD], "warnings": len(self.warnings)})
        if damage := summary["damage"]:
            more = f" (the first of {len(damage)} faults)" * (len(damage) > 1)
            self.failures.append(f"the bag is damaged: {damage[0]}{more}")

    @staticmethod
    def stored(entry: dict[str, Any]) -> Case:
        """Return as much of a stored case as a baseline needs."""
        return Case(
            str(entry["name"]),
            str(entry["path"]),
            str(entry["digest"]),
            figures=_numbers(entry["figures"]),
            innovations=_picked(entry["innovations"], _OF_SENSORS),
            calibrations=_picked(entry["calibrations"], _OF_CALIBRATIONS),
            warnings=[*map(str, entry["warnings"])],
        )


def ranked(cases: list[Case]) -> list[Case]:
    """Return the worst first: those that fail, and then by error, or else warnings and NIS."""

    def badness(case: Case) -> list[float]:
        names = ("ate_rmse_2d",) if "ate_rmse_2d" in case.figures else ("warnings", "nis_per_axis")
        figures = [case.figures.get(name, math.inf) for name in names]
        return [bool(case.failures), *(math.inf if math.isnan(f) else f for f in figures)]

    return sorted(cases, key=badness, reverse=True)


def _picked(entries: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Figures]:
    return {name: _numbers({key: one[key] for key in keys}) for name, one in entries.items()}


def _numbers(figures: dict[str, Any]) -> Figures:
    """JSON has null for a number that is not finite."""
    return {name: math.nan if value is None else value + 0 for name, value in figures.items()}
