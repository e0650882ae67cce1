"""A chart as a plain picture, for viewers that block scripts, as CI servers do.

Importing matplotlib for this would take longer than all the rest of a page.
"""

import html
import math

import numpy as np

from constrained_cov_ros.arrays import Floats, runs
from constrained_cov_ros.report.charts import BAND_OPACITY, Chart, Panel, Series

_WIDTH, _LEFT, _RIGHT = 1180, 80, 10
_PAINT = {
    "line": 'fill="none" stroke="{}"',
    "outline": 'fill="none" stroke="{}"',
    "band": f'fill="{{}}" fill-opacity="{BAND_OPACITY}"',
    "bar": 'stroke="{}" stroke-width="12" stroke-linecap="square"',
    "dot": 'stroke="{}" stroke-width="6" stroke-linecap="round"',
    "cross": 'stroke="{}" stroke-width="4" stroke-linecap="square"',
}


def svg_of(chart: Chart) -> str:
    parts, inner = [], _WIDTH - _LEFT - _RIGHT
    colours: dict[str, str] = {}
    x_limits = chart.x_limits()
    for panel, left, right, top, is_lowest in chart.places():
        origin, size = (_LEFT + left * inner, top), ((right - left) * inner, panel.height)
        limits = np.array([x_limits, panel.limits()])
        if chart.is_map:
            halves = np.max(np.ptp(limits, axis=1) / size) * np.array(size) / 2
            limits = limits.mean(axis=1, keepdims=True) + np.outer(halves, [-1, 1])
        drawn = _panel(panel, limits, size, chart.x_label if is_lowest else "")
        parts.append(f'<g transform="translate({origin[0]:.0f} {origin[1]})">{drawn}</g>')
        colours |= {series.label: series.colour for series in panel.drawn if series.label}
    keys = (
        f'<tspan dx="12" fill="{c}">\u25a0 {html.escape(n)}</tspan>' for n, c in colours.items()
    )
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{chart.height}" '
        f'font-family="sans-serif" font-size="12"><text x="{_LEFT}" y="18">{"".join(keys)}</text>'
        f"{''.join(parts)}</svg>"
    )


def _panel(panel: Panel, limits: Floats, size: tuple[float, float], x_label: str) -> str:
    (width, height), ((x0, x1), (y0, y1)) = size, limits.tolist()

    def pixels(x: Floats, y: Floats) -> Floats:
        points = np.column_stack([(x - x0) / (x1 - x0) * width, (y1 - y) / (y1 - y0) * height])
        return np.clip(points, -1e5, 1e5)

    paths = []
    for series in panel.drawn:
        x, y = series.outline()
        paths.append(_path(series, pixels(x, panel.scaled(y))))
    parts = [
        f'<svg width="{width:.0f}" height="{height}">{"".join(paths)}</svg>',
        f'<rect width="{width:.0f}" height="{height}" fill="none" stroke="#c5cbd4"/>',
        f'<g transform="rotate(-90)">{_text(-height / 2, -62, panel.label)}</g>',
    ]
    ticks: dict[float, str] = dict(enumerate(panel.lanes))
    ticks = ticks or {
        tick: f"{10**tick:.2g}" if panel.is_log else f"{tick:.9g}" for tick in _ticks(y0, y1, 3)
    }
    parts += [
        _text(-4, (y1 - y) / (y1 - y0) * height + 4, name, "end") for y, name in ticks.items()
    ]
    if x_label or panel.lanes:
        parts.append(_text(width / 2, height + 34, x_label))
        for tick in _ticks(x0, x1, 6):
            parts.append(_text((tick - x0) / (x1 - x0) * width, height + 16, f"{tick:.9g}"))
    return "".join(parts)


def _path(series: Series, points: Floats) -> str:
    known = np.isfinite(points.sum(axis=1))
    pairs = [f"{x},{y}" for x, y in np.nan_to_num(points).round().astype(int).tolist()]
    strokes = [pairs[part] for part in runs(known) if known[part.start]]
    if series.style in ("dot", "cross"):
        strokes = [[pair] for stroke in strokes for pair in stroke]
    steps = "".join(f"M{' '.join(stroke)}h0" for stroke in strokes)
    return f'<path d="{steps}" {_PAINT[series.style].format(series.colour)}/>'


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{html.escape(text)}</text>'


def _ticks(low: float, high: float, about: int) -> list[float]:
    rough = (high - low) / about
    power = 10.0 ** math.floor(math.log10(rough))
    step = max(factor * power for factor in (1, 2, 5) if factor * power <= rough * 1.01)
    return [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]
