"""The demo's figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import BinaryIO

from matplotlib.figure import Figure

from ridgekf_node.arrays import Array
from ridgekf_node.simulation.demo import FUSED_ZEROS, Result
from ridgekf_node.simulation.demo_tag import TIMES

COLOURS, WIDTHS = ("#d55e00", "#0072b2", "#56c29b"), (1.5, 3.0, 1.0)
LABELS = {"none": "ridge off", FUSED_ZEROS: "ridge off, vy and vz fused as zero"}


def save_plot(results: Sequence[Result], tag: Mapping[str, Array], file: BinaryIO) -> None:
    """Write the robot's tracks and heights, and the tag's errors, as a PNG."""
    figure = Figure(figsize=(12, 4.1), constrained_layout=True)
    track, height, error = (figure.add_subplot(1, 3, column) for column in (1, 2, 3))
    for result, (name, rms), colour, width in zip(
        results, tag.items(), COLOURS, WIDTHS, strict=True
    ):
        label, (x, y, z) = LABELS.get(result.method, "ridge on"), result.positions.T
        track.plot(x, y, color=colour, linewidth=width)
        height.plot(result.seconds, z, color=colour, linewidth=width, label=label)
        error.plot(TIMES, rms, color=colour, linewidth=width, label=name)
    last = results[-1]
    track.plot(last.truth[:, 0], last.truth[:, 1], "k--", linewidth=1)
    height.plot(last.seconds, last.truth[:, 2], "k--", linewidth=1, label="truth")
    track.set(title="A robot with forward speed only", xlabel="x (m)", ylabel="y (m)")
    track.set_aspect("equal", adjustable="datalim")
    height.set(title="Its height", xlabel="time (s)", ylabel="z (m)")
    error.set(title="A UWB tag with a guessed prior", xlabel="time (s)", ylabel="error (m)")
    for axes in (height, error):  # with room for the legend
        axes.set_ylim(top=1.35 * axes.get_ylim()[1])
        axes.legend(loc="upper left", fontsize="small")
    error.set_ylim(bottom=0)
    for axes in (track, height, error):
        axes.grid(alpha=0.3)
    figure.suptitle("Simulated: an axis that nothing measures, and biases that are hard to see")
    figure.savefig(file, format="png", dpi=100)
