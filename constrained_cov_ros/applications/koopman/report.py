"""The summary and the page of the Koopman SLAM experiment."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from constrained_cov_ros.applications.koopman.experiment import FoldResult, Score
from constrained_cov_ros.applications.legend import labelled, legend_above
from constrained_cov_ros.arrays import Ints
from constrained_cov_ros.clock import NO_STAMP, SECOND
from constrained_cov_ros.consistency.comparison import Comparison
from constrained_cov_ros.report.page import Page, Section, write_report
from constrained_cov_ros.report.plots import Points, draw_errors, draw_map

_METHODS = {"rckl": "RCKL", "classic": "Classic", "classic_calibrated": "Classic, axis fitted"}
_PLOTTED = ("rckl", "classic")
_COLUMNS = {
    "d_maha": "d_maha",
    "nees_per_dof": "Pose NEES per dof",
    "position_rmse": "RMSE (m)",
    "dimension": "Dimension",
    "covariance_seconds": "Covariance (s)",
    "solve_seconds": "Solve (s)",
}
_MEDIANS = ("d_maha", "nees_per_dof", "position_rmse")
_PLANAR = [0, 1, 5]
_NOTES = (
    "RCKL learns its models from five sixths of the run, and is tested on the other sixth with "
    "the three landmarks seen most there, which it was not trained on. It is a reconstruction, "
    "made without the authors' code. On the real run, the paper reports d_maha 1.50 for RCKL and "
    "1.85 for classic SLAM.",
    "d_maha and NEES are 1 for an honest covariance, larger for an overconfident one, and smaller "
    "for a cautious one. d_maha mostly weighs the error from each step to the next. Pose NEES "
    "weighs the error that has built up at each pose, which is what the plots show.",
)


def write_koopman_report(
    folder: Path, results: Sequence[FoldResult], description: str, simulated: bool
) -> str:
    """Returns the headline."""
    medians = {
        method: {key: _median(results, method, key) for key in _MEDIANS} for method in _METHODS
    }
    folds = "1 fold" if len(results) == 1 else f"{len(results)} folds"
    headline = f"Medians over {folds}. " + " ".join(
        "{}: d_maha {d_maha:.2f}, pose NEES {nees_per_dof:.2f}, RMSE {position_rmse:.3f} m.".format(
            _METHODS[method], **medians[method]
        )
        for method in _PLOTTED
    )
    sections = [
        Section(
            "Medians",
            "Classic SLAM has the recording's variances and laser offset. With its axis fitted, "
            "it also has the direction of travel that fits the training data best. A fold that "
            "failed counts as infinitely bad.",
            [
                ("", *(_COLUMNS[key] for key in _MEDIANS)),
                *((name, *medians[method].values()) for method, name in _METHODS.items()),
            ],
        ),
        Section("Every fold", table=[("Fold", "", *_COLUMNS.values(), ""), *_rows(results)]),
        *map(_fold_section, results),
    ]
    summary = {
        "data": description,
        "simulated": simulated,
        "medians": medians,
        "folds": list(map(_fold_summary, results)),
    }
    page = Page(
        "Koopman SLAM beside classic SLAM", headline, sections, [f"{description}.", *_NOTES]
    )
    write_report(folder, page, summary)
    return headline


def _median(results: Sequence[FoldResult], method: str, key: str) -> float:
    values = [getattr(result.outcomes[method].score, key) for result in results]
    return float(np.median([math.inf if math.isnan(value) else value for value in values]))


def _fold_summary(result: FoldResult) -> dict[str, Any]:
    return {
        "fold": result.number,
        "start_seconds": result.start,
        "test_landmarks": result.landmarks,
        "training_seconds": result.training_seconds,
        **{method: asdict(outcome.score) for method, outcome in result.outcomes.items()},
    }


def _rows(results: Sequence[FoldResult]) -> list[tuple[object, ...]]:
    def cells(score: Score) -> list[object]:
        remark = f"failed: {score.failure}" if score.failure else "not converged"
        return [*(getattr(score, key) for key in _COLUMNS), "" if score.converged else remark]

    return [
        (result.number, name, *cells(result.outcomes[method].score))
        for result in results
        for method, name in _METHODS.items()
    ]


def _fold_section(result: FoldResult) -> Section:
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    grid = figure.subplots(4, 2, gridspec_kw={"height_ratios": [3, 1, 1, 1]})
    for column, method in zip(grid.T, _PLOTTED, strict=True):
        column[0].set_title(_METHODS[method])
        outcome = result.outcomes[method]
        if outcome.comparison is not None and outcome.stamps is not None:
            _draw(column, outcome.comparison, outcome.stamps)
    for row in grid[1:]:
        limit = max(np.abs(axes.get_ylim()).max() for axes in row)
        for axes in row:
            axes.set_ylim(-limit, limit)
    legend_above(figure, labelled(*grid[:2].ravel()), columns=7)
    text = f"From {result.start:.0f} s, with landmarks {', '.join(map(str, result.landmarks))}."
    return Section(f"Fold {result.number}", text, figure=figure)


def _draw(column: Sequence[Any], comparison: Comparison, stamps: Ints) -> None:
    world, timed = comparison.world, stamps != NO_STAMP
    path, landmarks = (
        Points(
            world.poses.position[rows, :2],
            world.covariances[rows, :2, :2],
            comparison.truth.position[rows, :2],
        )
        for rows in (timed, ~timed)
    )
    draw_map(column[0], path, landmarks)
    seconds = (stamps[timed] - stamps[0]) / SECOND
    errors, sigmas = comparison.errors[timed][:, _PLANAR], comparison.sigmas[timed][:, _PLANAR]
    draw_errors(list(column[1:]), seconds, errors, sigmas, ["x", "y", "yaw"])
