"""The demo's figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import BinaryIO

from matplotlib.figure import Figure

from ridgekf_node.simulation.demo import Result

COLOURS = ("#d55e00", "#0072b2")


def save_plot(results: Sequence[Result], file: BinaryIO) -> None:
    """Write the tracks from above, the heights and the errors as a PNG."""
    figure = Figure(figsize=(11, 3.9), constrained_layout=True)
    track, height, error = (figure.add_subplot(1, 3, column) for column in (1, 2, 3))
    for result, colour in zip(results, COLOURS, strict=True):
        label = "ridge off" if result.method == "none" else f"ridge on ({result.method})"
        track.plot(result.positions[:, 0], result.positions[:, 1], color=colour)
        height.plot(result.seconds, result.positions[:, 2], color=colour, label=label)
        error.plot(result.seconds, result.errors, color=colour)
    last = results[-1]
    track.plot(last.truth[:, 0], last.truth[:, 1], "k--", linewidth=1)
    height.plot(last.seconds, last.truth[:, 2], "k--", linewidth=1, label="truth")
    track.set(title="From above", xlabel="x (m)", ylabel="y (m)")
    track.set_aspect("equal", adjustable="datalim")
    height.legend()
    height.set(title="Height", xlabel="time (s)", ylabel="z (m)")
    error.set(title="Distance from the truth", xlabel="time (s)", ylabel="error (m)")
    for axes in (track, height, error):
        axes.grid(alpha=0.3)
    figure.suptitle("A simulated robot with forward speed only and a slightly biased accelerometer")
    figure.savefig(file, format="png", dpi=100)
