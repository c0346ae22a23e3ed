"""Which points to try. It depends only on the seed and the scores, not on who computes them.

Optuna's TPE explores all factors and the ridge's method at once. Alone it needs too many trials
to pin ten factors down, so line searches polish the best point between its rounds.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ridgekf_node.evaluation.tuning.scoring import SEARCHED
from ridgekf_node.evaluation.tuning.space import (
    METHOD,
    MOST_DECADES,
    PROCESS,
    THRESHOLD,
    Point,
    Space,
    other_methods,
)
from ridgekf_node.evaluation.tuning.trial import Trial, best

OPENING_DECADES = (-2.0, 2.0, -1.0, 1.0, -3.0, 3.0)
EXPLORED_AT_ONCE = 8
EXPLORED_DECADES = 1.5  # either side of the best point
FIRST_STRIDE, SHORTEST_STRIDE = 1.0, 0.15
GIVEN = "given"

Direction = tuple[str, ...]  # factors that move together


class Search:
    """The caller scores each round, and appends it to `trials` before asking for the next."""

    def __init__(self, spaces: Sequence[Space], seed: int, has_truth: bool = True) -> None:
        process = list(dict.fromkeys(name for space in spaces for name in space.process_factors))
        sensors = list(dict.fromkeys(name for space in spaces for name in space.sensor_factors))
        self.trials: list[Trial] = []
        self._factors = [*process, *sensors, THRESHOLD]
        self._methods = other_methods(spaces)
        self._seed = seed
        # Innovations do not show an error that drifts, so they would talk its noise down.
        self._only_raised = set() if has_truth else {n for s in spaces for n in s.drifting_factors}
        self._strides: dict[Direction, float] = {}
        whole = [name for name in process if name == PROCESS]
        self._opening = whole or sensors
        # Directions that interact little share a round, so that they can run side by side.
        self._blocks: list[list[Direction]] = [
            [(name,) for name in sensors],
            [(name,) for name in whole] + [(*whole, *sensors)] * bool(whole and sensors),
            [(name,) for name in (*process[1:], THRESHOLD)],
        ]

    def rounds(self) -> Iterator[list[Point]]:
        """Yield lists of untried points, for ever. The first point is the given files."""
        for planned in self._plan():
            points = [self._allowed(point) for point in planned]
            tried = [trial.point for trial in self.trials]
            new = [p for at, p in enumerate(points) if p not in tried and p not in points[:at]]
            if new:
                yield new

    def _allowed(self, point: Point) -> Point:
        lowered = {n: d for n, d in point.decades.items() if d < 0 and n in self._only_raised}
        return point.moved({name: -decades for name, decades in lowered.items()})

    def _plan(self) -> Iterator[list[Point]]:
        yield [Point().moved(dict.fromkeys(self._opening, d)) for d in (0.0, *OPENING_DECADES)]
        for cycle in itertools.count():
            start = best(self.trials).point
            for block in self._blocks:
                yield from self._polish(block)
            yield _onward(start, best(self.trials).point)
            if cycle % 3 == 1:
                centre = best(self.trials).point
                yield [replace(centre, method=method) for method in (None, *self._methods)]
            yield self._explore()

    def _polish(self, directions: list[Direction]) -> Iterator[list[Point]]:
        """Probe both ways in each direction, then step to the lowest points of the parabolas."""
        centre = best(self.trials)
        probes = {
            direction: [
                centre.point.moved(dict.fromkeys(direction, sign * stride)) for sign in (-1, 1)
            ]
            for direction in directions
            for stride in [self._strides.setdefault(direction, FIRST_STRIDE)]
        }
        yield [point for pair in probes.values() for point in pair]
        steps: dict[str, float] = {}
        for direction, pair in probes.items():
            stride = self._strides[direction]
            step = _lowest(centre, direction, stride, *map(self._score_at, pair))
            self._strides[direction] = min(
                max(abs(step), stride / 2, SHORTEST_STRIDE), FIRST_STRIDE
            )
            for name in direction:
                steps[name] = steps.get(name, 0.0) + step
        yield [
            centre.point.moved({name: share * step for name, step in steps.items()})
            for share in (1.0, 0.5)
        ]

    def _score_at(self, point: Point) -> float:
        if point != self._allowed(point):
            return math.inf
        return next((t.mean(SEARCHED) for t in self.trials if t.point == point), math.inf)

    def _explore(self) -> list[Point]:
        import optuna
        from optuna.distributions import (
            BaseDistribution,
            CategoricalDistribution,
            FloatDistribution,
        )

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        centre = best(self.trials).point.decades
        box = {
            name: FloatDistribution(
                max(centre.get(name, 0.0) - EXPLORED_DECADES, -MOST_DECADES),
                min(centre.get(name, 0.0) + EXPLORED_DECADES, MOST_DECADES),
            )
            for name in self._factors
        }
        distributions: dict[str, BaseDistribution] = {
            **box,
            METHOD: CategoricalDistribution([GIVEN, *self._methods]),
        }
        seed = int(np.random.SeedSequence([self._seed, len(self.trials)]).generate_state(1)[0])
        study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
        worst = max(trial.cost for trial in self.trials if not trial.failure)
        for trial in self.trials:
            decades = {name: trial.point.decades.get(name, 0.0) for name in box}
            if all(box[name].low <= value <= box[name].high for name, value in decades.items()):
                study.add_trial(
                    optuna.trial.create_trial(
                        params={**decades, METHOD: trial.point.method or GIVEN},
                        distributions=distributions,
                        value=min(trial.cost, worst + 1),
                    )
                )
        points = []
        for _ in range(EXPLORED_AT_ONCE):
            asked = study.ask(distributions).params
            method = asked.pop(METHOD)
            points.append(Point(method=None if method == GIVEN else method).moved(asked))
        return points


def _onward(start: Point, end: Point) -> list[Point]:
    """Carry a cycle's move further: along a valley, each line search makes only a short step."""
    move = end.moved({name: -decades for name, decades in start.decades.items()}).decades
    return [end.moved({name: share * step for name, step in move.items()}) for share in (0.7, 2.0)]


def _lowest(
    centre: Trial, direction: Direction, stride: float, below: float, above: float
) -> float:
    """Return the step to the lowest cost, taking the score for a parabola through the probes."""
    middle = centre.mean(SEARCHED)
    if math.inf in (below, above):
        return 0.0 if min(below, above) >= middle else math.copysign(stride, below - above)
    slope, bend = (above - below) / 2, max((above + below) / 2 - middle, 0.0)

    def cost(step: float) -> float:
        distance = centre.point.moved(dict.fromkeys(direction, step)).distance
        strides = step / stride
        return slope * strides + bend * strides**2 + centre.price_of_decade * distance

    back_to_given = -centre.point.decades.get(direction[0], 0.0)
    steps = [0.0, back_to_given, *(stride * np.linspace(-2, 2, 81)).tolist()]
    return float(min(steps, key=cost))
