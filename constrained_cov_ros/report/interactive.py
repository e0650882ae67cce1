"""A chart as plotly.js takes it. Plotly's Python objects are too slow to import."""

import html
import math
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.report.charts import (
    BAND_OPACITY,
    BOTTOM,
    TOP,
    Chart,
    Panel,
    Series,
    drawable,
)

_GRID = {"gridcolor": "#e6e9ee", "zeroline": False, "linecolor": "#c5cbd4", "mirror": True}
_SYMBOLS = {"dot": "circle", "cross": "x-thin"}


@cache
def library() -> str:
    """plotly.js from the installed package. Without it, a page keeps its still figures."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        return ""
    bundled = Path(spec.origin).with_name("package_data") / "plotly.min.js"
    if bundled.is_file():
        return bundled.read_text(encoding="utf-8")
    from plotly.offline import get_plotlyjs  # Debian keeps the file elsewhere

    return get_plotlyjs()


def figure_of(chart: Chart) -> dict[str, Any]:
    layout: dict[str, Any] = {
        "height": chart.height,
        "margin": {"l": 80, "r": 10, "t": TOP, "b": BOTTOM, "autoexpand": chart.is_map},
        "font": {"family": "system-ui, sans-serif", "size": 12},
        "hovermode": "closest" if chart.is_map else "x unified",
        "hoverlabel": {"namelength": -1},
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1,
            "yanchor": "bottom",
            "bgcolor": "rgba(0,0,0,0)",
        },
        "showlegend": True,
    }
    traces, named = [], set()
    inner, x_limits = chart.height - TOP - BOTTOM, chart.x_limits()
    for number, (panel, left, right, top, is_lowest) in enumerate(chart.places(), 1):
        k, upper = str(number) * (number > 1), 1 - (top - TOP) / inner
        layout[f"xaxis{k}"] = {
            **_GRID,
            "anchor": f"y{k}",
            "domain": [left, min(right, 1)],
            "range": x_limits,
            "hoverformat": ".3f",
            "exponentformat": "none",
            "showticklabels": is_lowest or bool(panel.lanes),
            "title": {"text": chart.x_label * is_lowest, "standoff": 4},
            **({"matches": "x"} if k else {}),
        }
        layout[f"yaxis{k}"] = {
            **_y_axis(panel, chart.is_map),
            "anchor": f"x{k}",
            "domain": [max(upper - panel.height / inner, 0), upper],
        }
        for series in panel.drawn:
            for trace in _traces(series, chart.is_map):
                is_first = bool(series.label) and series.label not in named
                named.add(series.label)
                traces.append({**trace, "xaxis": f"x{k}", "yaxis": f"y{k}", "showlegend": is_first})
    if sum(trace["showlegend"] for trace in traces) > 6:
        layout["margin"]["autoexpand"] = True
    return {"data": traces, "layout": layout}


def _y_axis(panel: Panel, is_map: bool) -> dict[str, Any]:
    axis = {
        **_GRID,
        "title": {"text": panel.label, "standoff": 6, "font": {"size": 12}},
        "range": panel.limits(),
        "type": "log" if panel.is_log else "linear",
        "hoverformat": ".3f" if is_map else ".4~g",
        "exponentformat": "none" if is_map else "e",
    }
    if panel.is_log and np.ptp(panel.limits()) > 1.5:
        axis["dtick"] = math.ceil(np.ptp(panel.limits()) / 6)  # decades
    if is_map:
        axis["scaleanchor"] = "x"
    if panel.lanes:
        ticks = {"tickvals": list(range(len(panel.lanes))), "ticktext": list(panel.lanes)}
        axis |= {**ticks, "fixedrange": True}
    return axis


def _traces(series: Series, is_map: bool) -> list[dict[str, Any]]:
    name, colour = html.escape(series.label, quote=False), series.colour
    trace: dict[str, Any] = {
        "name": name,
        "legendgroup": name,
        "mode": "lines",
        "line": {"color": colour, "width": 1.2},
        **_points(series.x, series.y, is_map),
    }
    if series.texts:
        trace |= {"text": [html.escape(text, quote=False) for text in series.texts]}
        trace["hovertemplate"] = "%{text}<extra></extra>"
    if series.style == "outline":
        trace["hoverinfo"] = "skip"
    elif series.style == "band":
        trace["line"]["width"] = 0
        fill = {"fill": "toself", "fillcolor": _faint(colour), "hoverinfo": "skip"}
        return [{**trace, **_points(*series.outline(), is_map), **fill}, trace]
    elif series.style == "bar":
        trace["line"]["width"] = 12
        # The marks at its ends keep a bar of one pose visible.
        marker = {"symbol": "line-ns", "size": 8.5, "line": {"color": colour, "width": 2}}
        trace |= {"mode": "lines+markers", "marker": marker}
    elif series.style in _SYMBOLS:
        marker = {"symbol": _SYMBOLS[series.style], "color": colour, "size": 6}
        trace |= {"mode": "markers", "marker": {**marker, "line": {"color": colour, "width": 1}}}
    elif np.count_nonzero(np.isfinite(series.y)) < 30:  # a lone point makes no line
        trace |= {"mode": "lines+markers", "marker": {"size": 4}}
    return [trace]


def _faint(colour: str) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{BAND_OPACITY})"


def _points(x: Floats, y: Floats, is_map: bool) -> dict[str, list[float | None]]:
    return {"x": _rounded(x, 7), "y": _rounded(y, 7 if is_map else 4)}


def _rounded(values: Floats, digits: int) -> list[float | None]:
    """Short, yet exact enough for a small path far from the origin."""
    values = drawable(values)
    finite = values[np.isfinite(values)]
    if spread := np.ptp(finite):
        digits += max(math.floor(math.log10(np.abs(finite).max() / spread)), 0)
    powers = np.floor(np.log10(np.fmax(np.abs(values), 1e-15)))
    scales = 10.0 ** (digits - 1 - powers)
    return [v if v == v else None for v in (np.round(values * scales) / scales).tolist()]
