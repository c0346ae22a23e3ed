"""Plotly figures, as the JSON that plotly.js draws. All text is escaped here."""

from __future__ import annotations

import html
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ridgekf_node.core.arrays import Array
from ridgekf_node.evaluation.report.decimation import peak_rows

Figure = dict[str, Any]
Trace = dict[str, Any]

# Okabe and Ito's colours, which stay distinct with any colour blindness.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PALETTE = (BLUE, ORANGE, GREEN, RED, "#cc79a7", "#56b4e9", "#6a51a3", "#8c6d31")
INK, GREY, BAND = "#1c2733", "#8a96a3", "rgba(0,114,178,0.16)"
MOST_PANELS = 12  # in one figure, which bounds the size of the file
PANEL_PIXELS = 165
LONGEST_LABEL = 60
TIME_AXIS = "seconds from the first estimate"
_AXIS = {"gridcolor": "#e9edf1", "zerolinecolor": "#c5ced6", "automargin": True}


class Panel(NamedTuple):
    """One of several plots over the same time."""

    title: str
    traces: list[Trace]
    is_log: bool = False
    limits: tuple[float, float] | None = None


def label(text: str) -> str:
    """Return text that plotly shows as it stands: it reads some HTML, links included."""
    short = text if len(text) <= LONGEST_LABEL else f"{text[: LONGEST_LABEL - 1]}…"
    return html.escape(short, quote=False)


def numbers(values: Array) -> list[float | None]:
    """Return values with the digits that a plot can show, and gaps where they are not finite."""
    finite = abs(values[np.isfinite(values)])
    spread = float(np.ptp(finite)) if finite.size else 0.0
    # Far from zero, as in UTM coordinates, the leading digits say nothing.
    digits = 6 + (math.ceil(math.log10(finite.max() / spread)) if spread else 0)
    return [float(f"{v:.{digits}g}") if math.isfinite(v) else None for v in values.tolist()]


def curve(name: str, x: Array, y: Array, colour: str, **style: object) -> Trace:
    """Return a line through all the points."""
    return {
        "type": "scatter",
        "mode": "lines",
        "name": label(name),
        "x": numbers(x),
        "y": numbers(y),
        "line": {"color": colour, "width": 1.5, **style},
    }


def line(name: str, seconds: Array, values: Array, colour: str = BLUE, **style: object) -> Trace:
    """Return a series over time, thinned."""
    rows = peak_rows(values)
    return curve(name, seconds[rows], values[rows], colour, **style)


def dots(trace: Trace, size: int = 3, symbol: str = "circle") -> Trace:
    """Return a line's points alone."""
    marker = {"color": trace["line"]["color"], "size": size, "symbol": symbol}
    return trace | {"mode": "markers", "marker": marker}


def band(seconds: Array, middle: Array | float, sigma: Array) -> list[Trace]:
    """Return the area within three deviations."""
    lower, upper = (line("±3σ", seconds, middle + k * sigma, BAND, width=0) for k in (-3, 3))
    return [lower | {"showlegend": False}, upper | {"fill": "tonexty", "fillcolor": BAND}]


def path(name: str, positions: Array, colour: str, **style: object) -> Trace:
    """Return a track seen from above, thinned."""
    rows = peak_rows(positions[:, 0], positions[:, 1])
    return curve(name, positions[rows, 0], positions[rows, 1], colour, **style)


def axis(title: str = "", **settings: object) -> dict[str, Any]:
    """Return an axis in the report's style."""
    return {**_AXIS, "title": {"text": label(title), "standoff": 8}, **settings}


def chart(traces: Sequence[Trace], height: int, **layout: object) -> Figure:
    """Return a figure, in whose legend each name stands once."""
    data, named = [], set()
    for trace in traces:
        is_shown = trace.get("showlegend", True) and trace["name"] not in named
        data.append(trace | {"showlegend": is_shown, "legendgroup": trace["name"]})
        named |= {trace["name"]} if is_shown else set()
    style = {
        "height": height,
        "margin": {"l": 60, "r": 12, "t": 56, "b": 44},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "legend": {"orientation": "h", "x": 0, "y": 1 + 24 / (height - 100), "yanchor": "bottom"},
        "hoverlabel": {"namelength": -1},
        "showlegend": len(named) > 1,
    }
    return {"data": data, "layout": style | layout}


def plan(traces: Sequence[Trace]) -> Figure:
    """Return a view from above, with the same scale on both axes."""
    return chart(traces, 540, xaxis=axis("x (m)"), yaxis=axis("y (m)", scaleanchor="x"))


def stack(panels: Sequence[Panel]) -> Figure:
    """Return panels one above another, which zoom together in time."""
    panels = panels[:MOST_PANELS]
    traces, titles, count = [], [], len(panels)
    layout: dict[str, Any] = {"xaxis": axis(TIME_AXIS, anchor="y", zeroline=False)}
    for number, panel in enumerate(reversed(panels)):
        suffix, top = str(number + 1) if number else "", (number + 0.82) / (count - 0.18)
        scale: dict[str, object] = {"range": panel.limits} if panel.limits else {}
        if panel.is_log:
            scale = {"type": "log", "exponentformat": "power", "minorloglabels": "complete"}
        domain = [number / (count - 0.18), min(top, 1.0)]
        layout[f"yaxis{suffix}"] = axis(domain=domain, nticks=5, **scale)
        traces = [trace | {"yaxis": f"y{suffix}"} for trace in panel.traces] + traces
        place = {"xref": "paper", "yref": "paper", "x": 0, "y": top, "yanchor": "bottom"}
        titles.append({"text": f"<b>{label(panel.title)}</b>", "showarrow": False, **place})
    return chart(traces, 100 + PANEL_PIXELS * count, annotations=titles, **layout)
