"""An optimised pose graph with its ellipses."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from constrained_cov_ros.arrays import thinned
from constrained_cov_ros.estimators.pose_graph import Marginals, PoseGraph, SolvedGraph
from constrained_cov_ros.report.plots import BLACK, BLUE, GREEN, ORANGE, draw_ellipses

_MOST_POSE_ELLIPSES = 40
_MOST_LANDMARK_ELLIPSES = 300
# The longest half axis of the usual ellipse, as shares of the map's size.
_READABLE, _RESCALED = (0.002, 0.12), 0.05


def graph_figure(graph: PoseGraph, solved: SolvedGraph) -> Figure:
    """From above, for poses in space also from the side, and each pose's sigma."""
    dimension = 2 if solved.poses.means.shape[1] == 3 else 3
    views = {"top": [0, 1], "side": [0, 2]} if dimension == 3 else {"top": [0, 1]}
    figure = Figure(figsize=(5 + 3.5 * len(views), 8.5), layout="constrained")
    panels = figure.subplot_mosaic(
        [list(views), ["sigma"] * len(views)], gridspec_kw={"height_ratios": [4, 1]}
    )
    scale = ellipse_scale(solved.poses, dimension)
    for name, axes in views.items():
        _draw_view(panels[name], graph, solved, axes, scale)
    panels["top"].legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=3, frameon=False, fontsize=9)

    variances = np.diagonal(solved.poses.covariances, axis1=1, axis2=2)[:, :dimension]
    sigmas = np.sqrt(np.abs(variances.sum(axis=1)))
    panels["sigma"].plot(sigmas, color=GREEN, linewidth=0.9)
    panels["sigma"].set(xlabel="poses, by rising id", ylabel="position sigma (m)", ylim=(0, None))
    panels["sigma"].margins(x=0)
    for panel in panels.values():
        panel.grid(alpha=0.25)
    return figure


def ellipse_scale(poses: Marginals, dimension: int) -> float:
    """1, unless the ellipses would bury the map or vanish in it. Then 1, 2 or 5 times 10^n."""
    size = np.ptp(poses.means[:, :dimension], axis=0).max()
    variances = np.linalg.eigvalsh(poses.covariances[:, :dimension, :dimension])[:, -1]
    reach = 3 * np.sqrt(np.quantile(np.abs(variances), 0.9))
    if not (size > 0 and reach > 0) or _READABLE[0] * size <= reach <= _READABLE[1] * size:
        return 1.0
    wanted = _RESCALED * size / reach
    steps = 10 ** np.floor(np.log10(wanted)) * np.array([1, 2, 5, 10])
    return float(steps[np.argmin(np.abs(np.log(steps / wanted)))])


def _draw_view(
    panel: Axes, graph: PoseGraph, solved: SolvedGraph, axes: list[int], scale: float
) -> None:
    poses, landmarks = solved.poses, solved.landmarks
    positions, motions = poses.means[:, axes], graph.motions
    segments = np.stack([positions[motions.origins], positions[motions.targets]], axis=1)
    for chosen, colour, label in (
        (graph.is_closure, "#bbbbbb", "loop closure"),
        (~graph.is_closure, BLUE, "odometry"),
    ):
        if chosen.any():
            lines = list(segments[chosen])
            panel.add_collection(LineCollection(lines, colors=colour, linewidths=0.6, label=label))
    panel.plot(*positions.T, ".", color=BLUE, markersize=1)
    _draw_spread(panel, poses, axes, _MOST_POSE_ELLIPSES, GREEN, "pose", scale)
    if len(landmarks.ids):
        panel.plot(*landmarks.means[:, axes].T, ".", color=ORANGE, markersize=4)
        _draw_spread(panel, landmarks, axes, _MOST_LANDMARK_ELLIPSES, ORANGE, "landmark", scale)
    fixed = np.vstack([positions[poses.fixed], landmarks.means[landmarks.fixed][:, axes]])
    if len(fixed):
        panel.plot(*fixed.T, "s", color=BLACK, markersize=5, label="fixed")
    panel.set(xlabel="x (m)", ylabel=f"{'xyz'[axes[1]]} (m)")
    panel.set_aspect("equal", adjustable="datalim")
    panel.autoscale_view()


def _draw_spread(
    panel: Axes,
    vertices: Marginals,
    axes: list[int],
    most: int,
    colour: str,
    noun: str,
    scale: float,
) -> None:
    shown = thinned(len(vertices.ids), most)
    centres = vertices.means[shown][:, axes]
    covariances = vertices.covariances[shown][:, axes][:, :, axes]
    label = f"{noun}, 3 sigma"
    if scale != 1:
        label += f", drawn {max(scale, 1 / scale):g} times {'larger' if scale > 1 else 'smaller'}"
    draw_ellipses(panel, centres, scale**2 * covariances, colour, label)
