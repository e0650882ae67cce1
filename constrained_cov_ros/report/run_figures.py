"""The figures of a monitored run."""

import numpy as np
from matplotlib.figure import Figure
from scipy.special import chdtri

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.consistency.estimate import SECOND
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.consistency.samples import Samples
from constrained_cov_ros.geometry import AXES
from constrained_cov_ros.report.page import Section
from constrained_cov_ros.report.plots import BLACK, BLUE, ORANGE, Points, error_figure, map_figure

_LARGEST_DRAWN = 1e30  # beyond it, a plot's limits overflow


def run_figures(run: Run) -> list[Section]:
    if not run.record:
        return []
    samples, landmarks = run.record.with_peaks(), run.landmarks
    world = samples.world
    path = Points(
        _drawn(world.poses.position[:, :2]), world.covariances[:, :2, :2], samples.truth[:, :2]
    )
    text = "Poses as they were first estimated."
    if landmarks.names:
        text += " Landmarks as they were last."
    if (stride := run.record.even.stride) > 1:
        text += f" The figures show one pose in {stride}, and the worst; the numbers rest on all."
    figure = map_figure(path, Points(landmarks.positions, landmarks.covariances, landmarks.truth))
    sections = [Section("Map", text, figure=figure, zoomable=True)]

    seconds = samples.times / SECOND
    errors, sigmas = _drawn(samples.errors), _drawn(samples.bounds)
    if len(axes := np.flatnonzero((np.nan_to_num(errors) != 0).any(0) | (sigmas > 0).any(0))):
        figure = error_figure(seconds, errors[:, axes], sigmas[:, axes], [AXES[a] for a in axes])
        title, text = "Uncertainty", "What the estimator claims. No truth was matched with it."
        if np.isfinite(errors).any():
            title = "Errors"
            text = "A consistent estimator's error stays inside the envelope, and uses much of it."
        text += f" Time counts from the first pose, at {run.first_stamp / SECOND:.3f} s."
        sections.append(Section(title, text, figure=figure, zoomable=True))
    if (samples.nees > 0).any():
        text = (
            "d_maha can read near 1 while single poses are far outside their bounds, and neither "
            "it nor NEES sees error in a direction that the constraints rule out."
        )
        figure = _consistency_figure(seconds, samples)
        sections.append(Section("Consistency over time", text, figure=figure, zoomable=True))
    return sections


def _drawn(values: Floats) -> Floats:
    return np.where(np.abs(values) < _LARGEST_DRAWN, values, np.nan)


def _consistency_figure(seconds: Floats, samples: Samples) -> Figure:
    figure = Figure(figsize=(9, 5.7), layout="constrained")
    rows = figure.subplots(3, sharex=True)
    dof = np.where(samples.dof > 0, samples.dof, np.nan)
    low, high = (chdtri(dof, share) / dof for share in (0.975, 0.025))
    rows[0].fill_between(
        seconds, low, high, color=BLUE, alpha=0.2, lw=0, label="95 % if consistent"
    )
    rows[1].plot(seconds[[0, -1]], [1, 1], color=BLACK, linewidth=0.8, label="ideal")
    series = {
        "NEES per dof": np.maximum(samples.nees / dof, 1e-6),
        "d_maha": samples.d_maha,
        "off-manifold error": samples.off_manifold.round(9),  # round-off would look like a fault
    }
    for axes, (label, values) in zip(rows, series.items(), strict=True):
        axes.plot(seconds, _drawn(values), color=ORANGE, linewidth=0.8)
        axes.set_ylabel(label)
        axes.margins(x=0)
        axes.grid(alpha=0.25)
    rows[0].set_yscale("log")
    rows[-1].set_xlabel("time (s)")
    figure.legend(loc="upper right", ncols=2, fontsize=9)
    return figure
