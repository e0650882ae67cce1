"""What a chart shows, as plain arrays. interactive.py and still.py draw it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from constrained_cov_ros.arrays import Floats, runs

BLUE, ORANGE, GREEN, BLACK = "#0072b2", "#d55e00", "#009e73", "#222222"
AMBER, PURPLE, SKY, GREY = "#e69f00", "#cc79a7", "#56b4e9", "#8a94a3"
BAND_OPACITY = 0.2
_LARGEST_DRAWN = 1e30  # beyond it, a chart's limits overflow
_USUAL = 90  # percentile of a band's width; a panel has room for twice that
# In pixels: for the legend, between rows, and for the x axis.
TOP, ROW_GAP, BOTTOM = 30, 10, 42
_TICKS = 16  # under a timeline, which may be wider than the panels below


@dataclass(frozen=True)
class Series:
    """NaN breaks it. A `bar` joins pairs of points; an `outline` is a line without values."""

    label: str
    x: Floats
    y: Floats
    colour: str
    style: Literal["line", "outline", "band", "bar", "dot", "cross"] = "line"
    low: Floats | None = None  # of a band, whose `y` is its top
    texts: Sequence[str] = ()  # shown for each point, in place of its value

    @classmethod
    def through(cls, label: str, points: Floats, colour: str, **look: Any) -> "Series":
        return cls(label, points[:, 0], points[:, 1], colour, **look)

    @property
    def is_empty(self) -> bool:
        return not np.isfinite(drawable(self.x) + drawable(self.y)).any()

    def outline(self) -> tuple[Floats, Floats]:
        """For a band, a closed ring around each unbroken stretch."""
        x, y = drawable(self.x), drawable(self.y)
        if self.low is None:
            return x, y
        low = drawable(self.low)
        known = np.isfinite(y + low)
        parts = [part for part in runs(known) if known[part.start]]
        return (
            np.concatenate([[*x[part], *x[part][::-1], np.nan] for part in parts]),
            np.concatenate([[*y[part], *low[part][::-1], np.nan] for part in parts]),
        )


@dataclass(frozen=True)
class Panel:
    label: str
    series: Sequence[Series]
    height: int = 130
    is_log: bool = False
    lanes: Sequence[str] = ()  # names for y = 0, 1, and so on

    @property
    def drawn(self) -> list[Series]:
        return [series for series in self.series if not series.is_empty]

    def limits(self) -> tuple[float, float]:
        """Every line fits. A band may overflow, so that a vague start does not flatten the rest."""
        if self.lanes:
            return -0.6, len(self.lanes) - 0.4
        ends = []
        for series in self.drawn:
            for edge in (series.y,) if series.low is None else (series.y, series.low):
                values = self.scaled(edge)
                if len(values := values[np.isfinite(values)]):
                    if series.low is not None:
                        room = 2 * np.percentile(np.abs(values), _USUAL)
                        values = np.clip(values, -room, room)
                    ends += [values.min(), values.max()]
        return padded(min(ends, default=0), max(ends, default=0), 0.06)

    def scaled(self, values: Floats) -> Floats:
        values = drawable(values)
        return np.log10(np.where(values > 0, values, np.nan)) if self.is_log else values


@dataclass(frozen=True)
class Chart:
    """Rows of panels over one x axis. Panels with nothing to draw are left out."""

    x_label: str
    grid: Sequence[Sequence[Panel]]
    is_map: bool = False  # one panel, with the same scale on both axes

    @property
    def rows(self) -> list[list[Panel]]:
        rows = ([panel for panel in row if panel.drawn] for row in self.grid)
        return [row for row in rows if row]

    @property
    def height(self) -> int:
        lowest, _, _, top, _ = self.places()[-1]
        return top + lowest.height + BOTTOM

    def places(self) -> list[tuple[Panel, float, float, int, bool]]:
        """Each panel's left and right as shares of the width, its top, and whether it is lowest."""
        places, top, rows = [], TOP, self.rows
        for row in rows:
            gap = 0.075 if len(row) > 1 else 0
            width = (1 + gap) / len(row)
            for k, panel in enumerate(row):
                places.append((panel, k * width, (k + 1) * width - gap, top, row is rows[-1]))
            top += row[0].height + ROW_GAP + (_TICKS if row[0].lanes else 0)
        return places

    def x_limits(self) -> tuple[float, float]:
        values = np.concatenate([drawable(s.x) for row in self.rows for p in row for s in p.drawn])
        return padded(np.nanmin(values), np.nanmax(values), 0.04 if self.is_map else 0.005)


def drawable(values: Floats) -> Floats:
    return np.where(np.abs(values) < _LARGEST_DRAWN, values, np.nan)


def padded(low: float, high: float, share: float) -> tuple[float, float]:
    room = share * (high - low) if high > low else 1.0
    room = max(room, 100 * math.ulp(max(abs(low), abs(high))))
    return float(low - room), float(high + room)


def joined(paths: Floats) -> Floats:
    """Paths of equal length as one, with breaks between them."""
    breaks = np.full((len(paths), 1, paths.shape[2]), np.nan)
    return np.concatenate([paths, breaks], axis=1).reshape(-1, paths.shape[2])
