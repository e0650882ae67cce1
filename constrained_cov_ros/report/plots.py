"""The paper's two figures: the map with its ellipses, and errors inside their envelopes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from constrained_cov_ros.arrays import Floats, thinned
from constrained_cov_ros.posterior.display import ellipses
from constrained_cov_ros.report.charts import BLACK, BLUE, GREEN, ORANGE


@dataclass(frozen=True)
class Points:
    """Positions in the plane, one per row."""

    estimated: Floats
    covariances: Floats
    true: Floats  # NaN where unknown


def draw_ellipses(
    axes: Axes, centres: Floats, covariances: Floats, colour: str, label: str
) -> None:
    outlines = list(ellipses(centres, covariances, points=48))
    axes.add_collection(LineCollection(outlines, colors=colour, linewidths=0.8, label=label))


def draw_map(axes: Axes, path: Points, landmarks: Points | None = None) -> None:
    if np.isfinite(path.true).any():
        axes.plot(*path.true.T, color=BLACK, linewidth=0.9, label="true path")
    axes.plot(*path.estimated.T, color=BLUE, linewidth=0.9, label="estimated path")
    shown = thinned(len(path.estimated), 40)
    draw_ellipses(axes, path.estimated[shown], path.covariances[shown], GREEN, "pose, 3 sigma")
    if landmarks is not None and len(landmarks.estimated):
        if np.isfinite(landmarks.true).any():
            axes.plot(*landmarks.true.T, "x", color=BLACK, label="true landmark")
        axes.plot(*landmarks.estimated.T, ".", color=ORANGE)
        draw_ellipses(axes, landmarks.estimated, landmarks.covariances, ORANGE, "landmark, 3 sigma")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()
    axes.grid(alpha=0.25)


def draw_errors(
    rows: Sequence[Axes], seconds: Floats, errors: Floats, sigmas: Floats, names: Sequence[str]
) -> None:
    """One world axis in each of `rows`."""
    for axes, error, sigma, name in zip(rows, errors.T, sigmas.T, names, strict=True):
        bound = 3 * sigma
        axes.fill_between(seconds, -bound, bound, color=BLUE, alpha=0.2, lw=0, label="3 sigma")
        if np.isfinite(error).any():
            axes.plot(seconds, error, color=ORANGE, linewidth=0.8, label="error")
        axes.set_ylabel(f"{name} ({'m' if name in ('x', 'y', 'z') else 'rad'})")
        axes.margins(x=0)
        axes.grid(alpha=0.25)
    rows[-1].set_xlabel("time (s)")
