"""The planar pushing report."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch, Polygon
from matplotlib.ticker import NullFormatter, ScalarFormatter
from scipy.stats import gaussian_kde

from constrained_cov_ros.applications.legend import legend_above
from constrained_cov_ros.applications.pushing.estimator import Smoothed
from constrained_cov_ros.applications.pushing.experiment import Level
from constrained_cov_ros.applications.pushing.scene import Scene
from constrained_cov_ros.arrays import Floats, thinned
from constrained_cov_ros.geometry import SE2
from constrained_cov_ros.geometry.se2 import rotation_matrices
from constrained_cov_ros.report.page import Page, Section
from constrained_cov_ros.report.plots import BLACK, BLUE, GREEN, ORANGE, draw_ellipses
from constrained_cov_ros.sparse import condition_sparse

_COLUMNS = {
    "noise_scale": "noise scale",
    "trials": "trials",
    "d_maha_median": "d_maha, median",
    "d_maha_90th_percentile": "90th percentile",
    "nees_per_dof": "last pose's NEES per dof",
    "off_manifold_rms": "off-manifold RMS",
    "position_rmse": "position RMSE (m)",
    "left_face": "left the face",
    "not_converged": "not converged",
}


def pushing_page(
    scene: Scene, source: str, levels: Sequence[Level], example: Smoothed, example_scale: float
) -> Page:
    rows = [level.summary() for level in levels]
    ends = [
        f"{row['d_maha_median']:.2f} at noise scale {row['noise_scale']:g}"
        for row in (rows[:1] + rows[1:][-1:])
    ]
    sigmas = ", ".join(f"{sigma:g}" for sigma in scene.odometry_sigmas)
    consistency = Section(
        "Consistency",
        f"{source}: {len(scene.poses)} poses, {scene.in_contact.sum()} of them in contact, so the "
        f"covariance has rank {levels[0].trials[0].dof}. The noise scale multiplies the odometry's "
        f"sigmas ({sigmas}). d_maha is of the whole path: 1 is consistent, and above 1 is "
        'overconfident. A trial "left the face" if it puts any contact on another face or corner '
        "than the true one, where a single tangent plane no longer holds.",
        [list(_COLUMNS.values()), *([row[key] for key in _COLUMNS] for row in rows)],
        violin_figure(levels),
    )
    shapes = Section(
        "Constrained and unconstrained covariances",
        f"The first trial at noise scale {example_scale:g}, with 3 sigma ellipses of the box's "
        "centre. Both come from the same information matrix. Conditioning on contact removes one "
        "direction of each pose; the width that remains is the box turning about the probe.",
        figure=box_figure(scene, example),
    )
    headline = f"Median d_maha is {' and '.join(ends)}."
    return Page("Planar pushing", headline, [consistency, shapes, _curvature_section(rows)])


def _curvature_section(rows: Sequence[dict[str, Any]]) -> Section:
    table = [["noise scale", "positive definite", "median d_maha without", "with curvature"]]
    gains = []
    for row in rows:
        part = row["curvature"]
        without, curved = part["d_maha_median_without"], part["d_maha_median"]
        table.append([row["noise_scale"], f"{part['trials']} of {row['trials']}", without, curved])
        if part["trials"]:
            gains.append(abs(np.log(without)) - abs(np.log(curved)))
    helped = sum(gain > np.log(1.05) for gain in gains)
    return Section(
        "Does the curvature term help?",
        f"It brings the median more than 5 % nearer to 1 at {helped} of {len(rows)} noise levels. "
        "The term adds multiplier times the constraint's Hessian to the information. Both medians "
        "are over the trials in which that sum is positive definite on the tangent space, and so "
        "is the orange violin.",
        table,
    )


def violin_figure(levels: Sequence[Level]) -> Figure:
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    axes = figure.subplots()
    series = (("d_maha", BLUE, "conditioned"), ("d_maha_curvature", ORANGE, "with curvature"))
    for shift, (name, colour, _) in zip((-0.2, 0.2), series, strict=True):
        for position, level in enumerate(levels):
            _draw_violin(axes, position + shift, level.values(name), colour)
    axes.axhline(1, color=BLACK, linewidth=0.8, linestyle="--")
    axes.set_xticks(range(len(levels)), [f"{level.noise_scale:g}" for level in levels])
    axes.set(xlabel="odometry noise scale", ylabel="d_maha", yscale="log")
    low, high = axes.get_ylim()
    low, high = axes.set_ylim(min(low, 0.79), max(high, 1.21))
    fine = (0.7, 0.8, 0.9, 1.1, 1.2, 1.3) if high < 2 else (0.8,)
    ticks = (0.1, 0.2, 0.5, *fine, 1, 1.5, 2, 3, 5, 10, 20, 50, 100, 1000)
    axes.set_yticks(sorted(tick for tick in ticks if low <= tick <= high))
    axes.yaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    axes.grid(alpha=0.25, axis="y")
    handles = [Patch(color=colour, alpha=0.5, label=label) for _, colour, label in series]
    legend_above(axes, handles)
    return figure


def _draw_violin(axes: Axes, position: float, values: Floats, colour: str) -> None:
    if len(values) > 1 and np.ptp(values) > 0:
        logs = np.log(values)  # the density is of what the axis shows
        heights = np.linspace(logs.min(), logs.max(), 200)
        density = gaussian_kde(logs, 0.2)(heights)
        half = 0.18 * density / density.max()
        axes.fill_betweenx(
            np.exp(heights), position - half, position + half, color=colour, alpha=0.5
        )
    if len(values):
        axes.plot(position + np.array([-0.1, 0.1]), [np.median(values)] * 2, color=BLACK)


def box_figure(scene: Scene, smoothed: Smoothed) -> Figure:
    figure = Figure(figsize=(9, 5.5), layout="constrained")
    axes = figure.subplots()
    estimate, poses, box = smoothed.estimate, smoothed.poses, scene.box
    shown = thinned(len(poses), 6)
    for step in shown:
        true, estimated = (SE2(path[step]).apply(box.corners) for path in (scene.poses, poses))
        handles: list[Any] = [
            axes.add_patch(Polygon(true, color="#dddddd", linewidth=0, label="true box")),
            axes.add_patch(Polygon(estimated, fill=False, color=BLUE, label="estimated box")),
            axes.add_patch(
                Circle(tuple(scene.probe[step]), box.probe_radius, color="#777777", label="probe")
            ),
        ]
    axes.plot(*scene.probe.T, color="#777777", linewidth=0.6)
    handles += axes.plot(*scene.poses[shown, :2].T, "x", color=BLACK, label="true centre")
    turns = rotation_matrices(poses[shown, 2])
    for jacobian, colour, label in (
        (None, ORANGE, "unconstrained"),
        (estimate.jacobian, GREEN, "constrained"),
    ):
        blocks = condition_sparse(estimate.information, jacobian, estimate.sizes).blocks()
        world = turns @ blocks.corners(shown, 2) @ turns.transpose(0, 2, 1)
        draw_ellipses(axes, poses[shown, :2], world, colour, label)
        axes.collections[-1].set_linewidth(1.4)
        handles.append(axes.collections[-1])
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()
    legend_above(axes, handles, columns=6)
    return figure
