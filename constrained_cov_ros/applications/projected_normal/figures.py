"""Pictures of Gaussians on circles, planes and lines."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from constrained_cov_ros.applications.legend import labelled, legend_above
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.gaussian import (
    Gaussian,
    LinearManifold,
    ProjectedNormal,
    Sphere,
    condition,
    marginalize,
)
from constrained_cov_ros.gaussian.distribution import TRUSTED_NONLINEARITY
from constrained_cov_ros.report.plots import BLACK, BLUE, GREEN, ORANGE

_GREY = "#8a94a3"
_TURN = np.linspace(-np.pi, np.pi, 361)
_RING = np.column_stack([np.cos(_TURN), np.sin(_TURN)])
_OPERATIONS = ((marginalize, BLUE, "marginalised"), (condition, ORANGE, "conditioned"))


def _outline(gaussian: Gaussian, sigmas: float = 2) -> Floats:
    """Of an ellipse or a line segment, one coordinate in each row."""
    return (gaussian.mean + sigmas * _RING[:, : gaussian.rank] @ gaussian.factor.T).T


def circle_figure(priors: Mapping[str, Gaussian]) -> Figure:
    """A column for each title: the Gaussian above, and the density of its angle below."""
    figure = Figure(figsize=(9, 5.4), layout="constrained")
    rows = figure.subplots(2, len(priors), squeeze=False)
    for (title, prior), plane, densities in zip(priors.items(), *rows, strict=True):
        plane.plot(*_RING.T, color=BLACK, linewidth=0.8)
        plane.fill(*_outline(prior), color=_GREY, alpha=0.5, label="Gaussian, 2 sigma")
        plane.set(title=title, aspect="equal", xlim=(-1.2, 2.6), ylim=(-1.3, 1.3))
        reach = min(5 * np.sqrt(prior.covariance[1, 1]), np.pi)
        angles = np.arctan2(*prior.mean[::-1]) + np.linspace(-reach, reach, 161)
        densities.plot(angles, ProjectedNormal(prior).density(angles), color=BLACK, label="exact")
        for method, colour in (("tangent", BLUE), ("sigma_points", GREEN)):
            result = marginalize(prior, Sphere(2), method)
            values = [result.density([np.cos(angle), np.sin(angle)]) for angle in angles]
            densities.plot(angles, values, "--", color=colour, label=method)
        densities.set_xlabel("angle (rad)")
    rows[1, 0].set_ylabel("density (1/rad)")
    legend_above(figure, labelled(*rows[:, 0]))
    return figure


def planes_figure(prior: Gaussian, planes: LinearManifold) -> Figure:
    """A 3D Gaussian on the first of two planes, and on both."""
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    longitude, latitude = np.meshgrid(_TURN[::15], _TURN[90:271:15])
    ball = [
        np.cos(latitude) * np.cos(longitude),
        np.cos(latitude) * np.sin(longitude),
        np.sin(latitude),
    ]
    shell = prior.mean[:, None, None] + 2 * np.tensordot(prior.factor, ball, 1)
    corners = 2.6 * np.array([[[-1, -1], [-1, 1]], [[1, -1], [1, 1]]])
    for count, title in ((1, "One plane"), (2, "Two planes")):
        axes = figure.add_subplot(1, 2, count, projection="3d", computed_zorder=False)
        for row, value in zip(planes.jacobian[:count], planes.rhs, strict=False):
            plane = LinearManifold(row, value)
            centre = plane.project(prior.mean)
            patch = centre + corners @ plane.tangent_basis(centre).T
            axes.plot_surface(*patch.T, color=GREEN, alpha=0.15, shade=False)
        axes.plot_wireframe(*shell, color=_GREY, linewidth=0.4, label="Gaussian, 2 sigma")
        manifold = LinearManifold(planes.jacobian[:count], planes.rhs[:count])
        for (operation, colour, name), width in zip(_OPERATIONS, (4, 2), strict=True):
            axes.plot(*_outline(operation(prior, manifold)), color=colour, lw=width, label=name)
        axes.set(title=title, xlabel="x", ylabel="y", zlabel="z")
        axes.set_box_aspect(np.ptp(np.reshape(axes.get_w_lims(), (3, 2)), axis=1))  # equal axes
        axes.locator_params(nbins=4)
        axes.view_init(elev=22, azim=-55)
    legend_above(figure, labelled(figure.axes[0]))
    return figure


def difference_figure() -> Figure:
    """Projecting a planar Gaussian onto a line, beside slicing it there."""
    prior, line = Gaussian([0, 1], [[1, 0.55], [0.55, 0.5]]), LinearManifold([-0.15, 1])
    samples, along = prior.sample(250, rng=0), line.tangent_basis([0, 0])[:, 0]
    figure = Figure(figsize=(8, 3), layout="constrained")
    panels = figure.subplots(1, 2)
    for axes, (operation, colour, name) in zip(panels, _OPERATIONS, strict=True):
        result = operation(prior, line)
        axes.axline((0, 0), tuple(along), color=BLACK, linewidth=0.8)
        axes.plot(*_outline(prior), color=_GREY)
        axes.plot(*samples.T, ".", color=_GREY, markersize=2)
        track = result.mean + np.outer(np.linspace(-3, 3, 80), result.factor[:, 0])
        heights = [1.3 * result.density(point) for point in track]
        bell = track + np.outer(heights, [0.15, -1])
        axes.fill(*np.vstack([track, bell[::-1]]).T, color=colour, alpha=0.6, lw=0)
        axes.set(aspect="equal", xlim=(-3.4, 3.4), ylim=(-1.4, 3), xticks=[], yticks=[])
        axes.set_title(name, color=colour)
    for sample in samples[::5]:
        panels[0].plot(*np.transpose([sample, line.project(sample)]), color=BLUE, linewidth=0.4)
    near = samples[np.abs(samples @ line.jacobian[0]) < 0.15]
    panels[1].plot(*near.T, ".", color=ORANGE, markersize=5)
    return figure


def nonlinearity_figure(pairs: Mapping[str, Sequence[tuple[float, float]]]) -> Figure:
    """A panel for each title, of (true divergence, nonlinearity)."""
    figure = Figure(figsize=(9, 2.9), layout="constrained")
    panels = figure.subplots(1, len(pairs), sharex=True, sharey=True)
    for axes, (title, points) in zip(panels, pairs.items(), strict=True):
        axes.loglog(*np.transpose(points), ".", color=BLUE, markersize=3)
        axes.plot([1e-6, 3], [1e-6, 3], color=_GREY, linewidth=0.8, label="equal")
        axes.axhline(TRUSTED_NONLINEARITY, color=ORANGE, linewidth=0.8, label="limit of trust")
        axes.set_title(title, fontsize=10)
        axes.set_xlabel("true KL (nats)")
    panels[0].set_ylabel("nonlinearity")
    legend_above(figure, labelled(panels[0]))
    return figure
