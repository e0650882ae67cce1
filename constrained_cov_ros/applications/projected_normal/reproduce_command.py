"""constrained-cov reproduce projected-normal: approximations on the circle, against the exact."""

import argparse
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy.stats import spearmanr

from constrained_cov_ros.applications.projected_normal import figures
from constrained_cov_ros.cli.options import add_out
from constrained_cov_ros.gaussian import (
    Gaussian,
    LinearManifold,
    ProjectedNormal,
    Sphere,
    condition,
    marginalize,
)
from constrained_cov_ros.gaussian.distribution import TRUSTED_NONLINEARITY
from constrained_cov_ros.gaussian.projected_normal import circle_divergence, sliced_log_density
from constrained_cov_ros.io.files import require_writable_folder
from constrained_cov_ros.report.page import Page, Section, write_report

SHAPE = np.array([[1, 0.3], [0.3, 0.5]])
NOISE_SCALES = (0.01, 0.05, 0.2)
MARGINAL_METHODS = ("tangent", "sigma_points")
# The mean's radius and direction, and the noise scale.
SWEEP = list(
    product((0.7, 1, 1.2, 1.5, 2), np.arange(4) * np.pi / 4, (0.001, 0.003, 0.01, 0.03, 0.1, 0.3))
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_out(parser)


def run(arguments: argparse.Namespace) -> None:
    require_writable_folder(arguments.out)
    on_circle, off_circle = _levels(1.0), _levels(1.5)
    pairs = {
        (operation, method): [_scored(_prior(*point), operation, method) for point in SWEEP]
        for operation, methods in (
            ("marginalize", MARGINAL_METHODS),
            ("condition", ("tangent", "laplace")),
        )
        for method in methods
    }
    sweep = [_agreement(*key, points) for key, points in pairs.items()]
    headline = (
        f"With the mean on the circle, the tangent method is {on_circle[0]['tangent']['kl']:.2g} "
        f"nats from the exact distribution at the lowest noise, and "
        f"{on_circle[-1]['tangent']['kl']:.2g} at the highest."
    )
    solid = Gaussian([0, 0, 0.9], [[1, 0.2, 0.45], [0.2, 0.6, 0.1], [0.45, 0.1, 0.45]])
    sections = [
        Section(
            "The two operations",
            "Marginalising moves every sample to the manifold. Conditioning keeps those on it.",
            figure=figures.difference_figure(),
        ),
        _comparison("The mean on the circle", "The error vanishes with the noise.", on_circle),
        _comparison(
            "The mean off the circle",
            "The tangent method ignores the mean's distance, so its error stays. "
            "Sigma points allow for it.",
            off_circle,
        ),
        Section(
            "A 3D Gaussian on one and on two planes",
            "Marginalising casts the ellipsoid's shadow. "
            "Conditioning takes the shape of its slice, which is never wider.",
            figure=figures.planes_figure(solid, LinearManifold([[0, 0.15, 1], [0.2, 1, 0]])),
        ),
        Section(
            "Does the nonlinearity figure follow the true error?",
            f"{len(SWEEP)} Gaussians on the circle, with means at radii 0.7 to 2 "
            "and s from 0.001 to 0.3.",
            [
                (
                    "Operation",
                    "Method",
                    "Median KL",
                    "Rank correlation",
                    "Largest KL called trustworthy",
                ),
                *(list(row.values()) for row in sweep),
            ],
            figures.nonlinearity_figure({", ".join(key): value for key, value in pairs.items()}),
        ),
    ]
    note = f"The covariance is s times {SHAPE.tolist()}. KL is KL(approximation, exact), in nats."
    page = Page("The projected normal", headline, sections, [note])
    write_report(
        arguments.out, page, {"levels": on_circle, "off_circle_levels": off_circle, "sweep": sweep}
    )
    print(headline, f"See {arguments.out / 'report.html'}")


def _prior(radius: float, angle: float, scale: float) -> Gaussian:
    return Gaussian([radius * np.cos(angle), radius * np.sin(angle)], scale * SHAPE)


def _scored(prior: Gaussian, operation: str, method: str) -> tuple[float, float]:
    """The true divergence, and the result's own estimate of it."""
    if operation == "marginalize":
        result = marginalize(prior, Sphere(2), method)
        return ProjectedNormal(prior).kl_divergence(result), result.nonlinearity
    result = condition(prior, Sphere(2), method)
    return circle_divergence(result, partial(sliced_log_density, prior)), result.nonlinearity


def _levels(radius: float) -> list[dict[str, Any]]:
    levels: list[dict[str, Any]] = [{"radius": radius, "noise_scale": s} for s in NOISE_SCALES]
    for level, method in product(levels, MARGINAL_METHODS):
        kl, nonlinearity = _scored(_prior(radius, 0, level["noise_scale"]), "marginalize", method)
        level[method] = {"kl": kl, "nonlinearity": nonlinearity}
    return levels


def _agreement(operation: str, method: str, points: list[tuple[float, float]]) -> dict[str, Any]:
    kl, nonlinearity = np.transpose(points)
    return {
        "operation": operation,
        "method": method,
        "kl_median": np.median(kl),
        "rank_correlation": spearmanr(kl, nonlinearity)[0],
        "largest_trusted_kl": kl[nonlinearity < TRUSTED_NONLINEARITY].max(initial=0),
    }


def _comparison(title: str, text: str, levels: list[dict[str, Any]]) -> Section:
    heading = ["s", *(f"{m}: {what}" for m in MARGINAL_METHODS for what in ("KL", "nonlinearity"))]
    rows = [
        [level["noise_scale"], *(value for m in MARGINAL_METHODS for value in level[m].values())]
        for level in levels
    ]
    priors = {f"s = {s}": _prior(levels[0]["radius"], 0, s) for s in NOISE_SCALES}
    return Section(title, text, [heading, *rows], figures.circle_figure(priors))
