"""Charts as plain data, and their translation into plotly figures."""

from __future__ import annotations

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.evaluation.replay.track import Stamps
from ridgekf_node.evaluation.report.thinning import TimeAxis, breaks_in, thinned

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PINK, SKY, BLACK, GREY = "#cc79a7", "#56b4e9", "#222222", "#888888"
PURPLE, OLIVE = "#6a3d9a", "#999933"

POINTS_PER_TRACE = 3000
DIGITS = 6

Style = dict[str, Any]
Span = tuple[float, float]


def line(colour: str, width: float = 1.5, dash: str = "solid") -> Style:
    """Return the style of a line."""
    return {"mode": "lines", "line": {"color": colour, "width": width, "dash": dash}}


def dots(colour: str, size: float = 3, symbol: str = "circle") -> Style:
    """Return the style of unconnected points."""
    return {"mode": "markers", "marker": {"color": colour, "size": size, "symbol": symbol}}


def area(colour: str, fill: str = "tozeroy") -> Style:
    """Return the style of a pale area: down to zero, or "tonexty" to the trace before."""
    red, green, blue = bytes.fromhex(colour[1:])
    return line(colour, 0.5) | {"fill": fill, "fillcolor": f"rgba({red},{green},{blue},0.2)"}


@dataclass(frozen=True)
class Trace:
    """Points (k, 2). Traces of one name share an entry in the legend."""

    name: str
    points: Array
    style: Style

    @staticmethod
    def of(name: str, x: Array, y: Array, style: Style, stamps: Stamps | None = None) -> Trace:
        """Thin the points, and with `stamps`, break the line wherever they do not follow on."""
        points = np.column_stack([x, y]).astype(float)
        points[~np.isfinite(points)] = np.nan
        if stamps is not None:
            points = np.insert(points, breaks_in(stamps), np.nan, axis=0)
        return Trace(name, thinned(points, POINTS_PER_TRACE), style)

    @staticmethod
    def over(time: TimeAxis, name: str, stamps: Stamps, y: Array, style: Style) -> Trace:
        """Return values against time."""
        if time.laps > 1:  # plotly would fill across the way back
            style = style | {"fill": "none"}
        return Trace.of(name, time.seconds(stamps), y, style, stamps)


@dataclass(frozen=True)
class Chart:
    """One plot, against time or else a map. The title is set in HTML, outside plotly."""

    title: str
    traces: Sequence[Trace]
    is_map: bool = False
    is_log: bool = False
    x_range: Span | None = None
    y_range: Span | None = None
    level: float | None = None  # of a dashed horizontal line
    outages: Sequence[Span] = ()


def figure_of(chart: Chart, duration: float, most_points: int) -> dict[str, Any]:
    """Return a plotly figure, with at most so many points in each trace."""
    data: list[dict[str, Any]] = []
    for trace in chart.traces:
        x, y = thinned(trace.points, most_points).T
        name = html.escape(trace.name, quote=False)  # plotly reads tags in its labels
        is_new = all(name != earlier["name"] for earlier in data)
        legend = {"name": name, "legendgroup": name, "showlegend": is_new}
        points = {"x": _shortened(x, False), "y": _shortened(y, chart.is_log)}
        data.append({"type": "scatter", **legend, **points, **trace.style})
    return {"data": data, "layout": _layout(chart, duration)}


def _shortened(values: Array, is_log: bool) -> Array:
    """Round to a millionth of the spread, which keeps the detail of a track far from its origin."""
    finite = values[np.isfinite(values)]
    if is_log or not len(finite) or abs(finite).max() < 10 * np.ptp(finite):
        return np.array([float(f"{value:.{DIGITS}g}") for value in values.tolist()])
    decimals = DIGITS - math.floor(math.log10(np.ptp(finite) or 1.0))
    return np.array([round(value, decimals) for value in values.tolist()])


def _layout(chart: Chart, duration: float) -> dict[str, Any]:
    axis = {"gridcolor": "#ececec", "zerolinecolor": "#cccccc", "exponentformat": "e"}
    x_axis: dict[str, Any] = {**axis, "type": "linear"}
    y_axis: dict[str, Any] = {**axis, "type": "log" if chart.is_log else "linear"}
    y_axis["automargin"] = True
    if chart.is_map:
        x_axis["title"], y_axis["title"] = {"text": "x (m)"}, {"text": "y (m)"}
        y_axis["scaleanchor"] = "x"
    else:
        x_axis |= {"range": [0, duration or 1.0], "ticksuffix": " s"}
    if chart.is_log:
        y_axis["minorloglabels"] = "complete"
    if chart.x_range:
        x_axis["range"] = list(chart.x_range)
    if chart.y_range:
        y_axis["range"] = list(chart.y_range)
    shade = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
    shade |= {"fillcolor": "rgba(0,0,0,0.09)", "line": {"width": 0}}
    shapes = [shade | {"x0": start, "x1": end} for start, end in chart.outages]
    if chart.level is not None:
        rule = {
            "type": "line",
            "xref": "paper",
            "x0": 0,
            "x1": 1,
            "line": line(BLACK, 1, "dash")["line"],
        }
        shapes.append(rule | {"y0": chart.level, "y1": chart.level})
    return {
        "xaxis": x_axis,
        "yaxis": y_axis,
        "shapes": shapes,
        "showlegend": True,
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "tracegroupgap": 0},
        "margin": {"l": 56, "r": 16, "t": 28, "b": 44 if chart.is_map else 24},
        "font": {"family": "system-ui, sans-serif", "size": 11},
    }
