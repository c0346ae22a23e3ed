"""A finished replay with all that it is measured against, as the report needs it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ridgekf_node.evaluation.replay.geojson import Feature
from ridgekf_node.evaluation.replay.metrics import metrics_of, pose_errors_of, rms
from ridgekf_node.evaluation.replay.outages import Outage
from ridgekf_node.evaluation.replay.pairs import Pairs, aligned
from ridgekf_node.evaluation.replay.references import Reference, Role, figures_of
from ridgekf_node.evaluation.replay.run import Run
from ridgekf_node.evaluation.replay.summary import Summary
from ridgekf_node.evaluation.replay.track import Track
from ridgekf_node.evaluation.replay.truth import Truth
from ridgekf_node.messages import NANOSECONDS


@dataclass(frozen=True)
class Result:
    """What a report is made from. The truth is one that the run has `checked`."""

    run: Run
    truth: Truth | None
    align: bool
    references: Sequence[Reference]
    smoothed: Track | None = None
    outages: Sequence[Outage] = ()

    @cached_property
    def pairs(self) -> Pairs | None:
        """The estimates beside the truth."""
        return self.run.against(self.truth, self.align) if self.truth else None

    @cached_property
    def smoothed_pairs(self) -> Pairs | None:
        """The smoothed estimates beside the truth."""
        if not self.truth or not self.smoothed:
            return None
        return self.run.against(self.truth, self.align, self.smoothed)

    @cached_property
    def placed_truth(self) -> Truth | None:
        """The truth in the world frame."""
        return self.truth and self.run.matched(self.truth, self.align)

    def scores(self) -> Summary:
        """Return the keys of `summary.json` that need a truth."""
        truth, pairs = self.placed_truth, self.pairs
        if not truth or not pairs:
            return {}
        scores: Summary = {
            "truth": truth.name,
            "truth_offset": truth.offset / NANOSECONDS,
            "truth_notes": list(dict.fromkeys(truth.notes)),
            "aligned": self.align,
            "metrics": metrics_of(pairs),
        }
        if self.smoothed_pairs:
            scores["smoothed_metrics"] = metrics_of(self.smoothed_pairs)
        if not self.run.engine.config.linear:
            scores["pose_errors"] = pose_errors_of(pairs)
            scores["aligned_rmse_2d"] = rms(aligned(pairs).errors[:, :2])
            scores["references"] = {
                one.name: {"role": one.role.value, "is_moved": one.is_moved, **figures}
                for one in self.references
                if (figures := figures_of(one, truth, pairs, self.align))
            }
        return scores

    def features(self) -> list[Feature]:
        """Return the estimate, and all else that is known to be in its frame."""
        truth = self.placed_truth
        found = [Feature("estimate", "estimate", self.run.poses.positions)]
        if truth and not self.align:
            found.append(Feature(truth.name, "truth", truth.values))
        if self.smoothed:
            found.append(Feature("smoothed", "smoothed", self.smoothed.positions))
        return found + [
            Feature(one.name, one.role.value, one.poses.positions, one.role is not Role.FIXES)
            for one in self.references
            if not (self.align and one.is_moved)
        ]
