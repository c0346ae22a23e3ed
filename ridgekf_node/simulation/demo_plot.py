"""The demo's figure."""

from __future__ import annotations

from collections.abc import Mapping
from typing import BinaryIO

from matplotlib.figure import Figure

from ridgekf_node.simulation.demo import Scored
from ridgekf_node.simulation.demo_sliding import FUSED_ZEROS

PLAIN, RIDGE, ZEROS = "#d55e00", "#0072b2", "#56c29b"
STYLES = {
    "none": ("ridge off", PLAIN, 1.5),
    "harmonic": ("ridge on", RIDGE, 3.0),
    FUSED_ZEROS: ("ridge off, vy and vz fused as zero", ZEROS, 1.0),
}


def save_plot(
    changes: Mapping[float, str],
    found: Scored,
    plain: Scored,
    sliding: Mapping[str, Scored],
    file: BinaryIO,
) -> None:
    """Write the first robot's errors and the second one's tracks as a PNG."""
    figure = Figure(figsize=(12, 4.1), constrained_layout=True)
    grid = figure.add_gridspec(1, 3)
    error, track = figure.add_subplot(grid[:2]), figure.add_subplot(grid[2])
    error.plot(plain.seconds, plain.errors, color=PLAIN, label="a plain filter with usual priors")
    error.plot(found.seconds, found.errors, color=RIDGE, linewidth=2, label="open calibrations")
    top = 1.2 * max(found.errors.max(), plain.errors.max())
    for second, method in changes.items():
        error.axvline(second, color="k", linewidth=0.8, linestyle=":")
        error.text(second, 0.98 * top, f" ridge.method: {method}", va="top")
    error.set(title="An antenna 0.5 m from its stated place", xlabel="time (s)", ylabel="error (m)")
    error.set(xlim=(0, found.seconds[-1]), ylim=(0, top))
    error.legend(loc=(0.68, 0.01), fontsize="small")

    for name, one in sliding.items():
        label, colour, width = STYLES[name]
        track.plot(*one.positions.T[:2], color=colour, linewidth=width, label=label)
    track.plot(*sliding["none"].truth.T[:2], "k--", linewidth=1, label="truth")
    track.set(title="A robot with forward speed only", xlabel="x (m)", ylabel="y (m)")
    track.set_aspect("equal", adjustable="datalim")
    track.legend(fontsize="small")
    for axes in (error, track):
        axes.grid(alpha=0.3)
    figure.suptitle("Simulated: a calibration that is hard to see, and an axis that nothing sees")
    figure.savefig(file, format="png", dpi=100)
