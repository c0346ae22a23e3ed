"""The simulated systems of the two ridge papers.

Example 1 is from Li, Gui, Gu, Han and Du, "Ridge-Type Kalman Filter and Its Algorithm", and
example 2 from "Double-parameter ridge-type Kalman filter based on signal-to-noise ratio test".
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ridgekf_node.arrays import Array


@dataclass(frozen=True)
class Trial:
    """One simulated run of T steps. Each step is a transition and then a measurement."""

    truth: Array  # (T, n)
    H: Array  # (T, m, n)
    z: Array  # (T, m)


@dataclass(frozen=True)
class PaperExample:
    """A system with Q = q I and R = r I, whose filter starts from x0 with P = I."""

    name: str
    F: Array
    q: float
    r: float
    true_start: Array
    start_error: float
    draw_H: Callable[[np.random.Generator], Array]

    @property
    def x0(self) -> Array:
        return self.true_start + self.start_error

    def simulate(self, steps: int, rng: np.random.Generator) -> Trial:
        x, rows = self.true_start, []
        for _ in range(steps):
            x = self.F @ x + rng.normal(0, np.sqrt(self.q), len(x))
            H = self.draw_H(rng)
            rows.append((x, H, H @ x + rng.normal(0, np.sqrt(self.r), len(H))))
        return Trial(*map(np.array, zip(*rows, strict=True)))


_H_1 = np.array([[1, -1, 1, 0], [-2, 4.2, 0, 1], [3, -2, 4, 8], [-1, 2, 0, 0], [0, 1, 1, 2]])

# Columns 1, 2, 4 and 5 of example 2's H.
_INDEPENDENT_COLUMNS = np.array(
    [
        [15.57, 2643, 18.0, 4.45],
        [44.02, 2048, 9.5, 6.92],
        [20.42, 3940, 12.8, 4.28],
        [18.74, 6505, 36.7, 3.90],
        [49.20, 5723, 35.7, 5.50],
        [44.92, 11520, 24.0, 4.60],
        [55.48, 5779, 43.3, 5.62],
        [59.28, 5969, 46.7, 5.15],
        [94.39, 8461, 76.7, 6.18],
        [128.02, 20106, 180.5, 6.15],
        [96.00, 11113, 60.9, 5.88],
        [131.42, 10771, 103.7, 4.68],
        [127.21, 45543, 126.8, 4.88],
        [252.90, 36194, 157.7, 5.57],
        [409.20, 34703, 169.4, 10.78],
        [463.70, 39204, 331.4, 7.05],
        [510.22, 86533, 371.6, 6.35],
    ]
)


def _nearly_collinear_rows(rng: np.random.Generator) -> Array:
    first, second, fourth, fifth = _INDEPENDENT_COLUMNS.T
    third = 2 * first + 0.5 * fourth + rng.normal(0, 0.05, len(first))
    return np.column_stack([first, second, third, fourth, fifth])


EXAMPLE_1 = PaperExample(
    name="example_1",
    F=np.eye(4),
    q=0.01,
    r=0.25,
    true_start=np.array([2.0, 4.0, 6.0, 8.0]),
    start_error=0.001,
    draw_H=lambda _: _H_1,
)

EXAMPLE_2 = PaperExample(
    name="example_2",
    F=np.array(
        [
            [1.3108, 0.1503, 0.9499, 0.2050, -0.1128],
            [-0.3095, -0.2044, -0.5043, -0.4275, 0.7652],
            [-0.5322, 0.0568, 0.0425, 0.2323, -0.2351],
            [-0.2435, -0.0473, 0.4017, -0.5181, 0.0249],
            [-0.0572, 0.3914, 0.1991, -0.7387, -0.2515],
        ]
    ),
    q=1.0,
    r=0.25,
    true_start=np.array([200.0, 15.0, 35.0, 16.0, -2.8]),  # the paper prints a sixth entry
    start_error=0.01,
    draw_H=_nearly_collinear_rows,
)
