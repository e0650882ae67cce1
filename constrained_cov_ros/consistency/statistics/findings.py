"""Works out the findings of one channel, from the series of one run or of several."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from constrained_cov_ros.arrays import EPSILON, Floats
from constrained_cov_ros.consistency.statistics.dof import dof_by_correlation, dof_by_scatter
from constrained_cov_ros.consistency.statistics.finding import TAIL, Finding
from constrained_cov_ros.consistency.statistics.series import Series

_BODY_NAMES = {"x": "forward", "y": "left", "z": "up"}
_NAMED_WEIGHT = 0.2  # An axis with less of a direction is left out of its name.
_TINY = 1e-300


@dataclass(frozen=True)
class ChannelFindings:
    overall: Finding
    axes: dict[str, Finding]
    directions: tuple[Finding, ...]  # the worst on the world's axes, and on the body's
    independent_share: float  # of the residuals, by the errors that are not wild

    @property
    def all(self) -> list[Finding]:
        return [self.overall, *self.axes.values(), *self.directions]


def findings_of(runs: Sequence[Series]) -> ChannelFindings | None:
    """Return the findings, or None if no axis has a variance. No run may be empty."""

    def stacked(name: str) -> Floats:
        return np.vstack([run[name] for run in runs])

    first, bins = runs[0], [len(run.bins.sums) for run in runs]
    used, own, expected = (stacked(name).sum(axis=0) for name in ("used", "own", "expected"))
    axes = np.flatnonzero(own > 0)
    if len(axes) == 0:
        return None
    count, used, shares = (
        sum(run.bins.count for run in runs),
        used[axes],
        own[axes] / expected[axes],
    )
    scales = used / expected[axes]

    # Each column is one series of errors: the axes, then the directions that they spread along.
    sums, squares = [stacked("z")[:, axes] * scales**0.5], [stacked("squares")[:, axes] * scales]
    due = [stacked("expected")[:, axes] * scales]
    names, parts, total = [], slice(len(axes)), due[0].sum(axis=1, keepdims=True)
    if "world" in first:
        total = stacked("dof")
    rank = float(total.sum() / count)
    for frame in ("world", "body"):
        if frame in first:
            weights, moments = _principal(stacked(f"{frame} moments"), len(first.axes))
            kept = slice(len(axes) if frame == "world" else 1)
            sums.append(stacked(frame) @ weights[:, kept])
            squares.append(moments[:, kept])
            due.append(np.tile(total / rank, (1, sums[-1].shape[1])))
            sizes = moments.sum(axis=0)
            choices = 1 + EPSILON + sizes[1:].sum() / max(sizes[0], _TINY)
            names.append((_direction_name(weights[:, 0], first.axes, frame), float(choices)))
            parts = slice(len(axes), 2 * len(axes))
    counts = np.append(used, [count] * (sum(own.shape[1] for own in sums) - len(axes)))
    columns = _Columns(runs, np.cumsum(bins)[:-1], np.hstack(due), counts, parts, total)
    raw = columns.measure(np.hstack(sums), np.hstack(squares))
    tamed = columns.measure(*columns.tamed(np.hstack(sums), np.hstack(squares)))

    def finding(column: int, axis: str, count: float, share: float) -> Finding:
        mean_square, gaussian_dof, dof, lasting = raw[column]
        cut_back = tamed[column][0], tamed[column][2]
        sizes = mean_square, gaussian_dof, dof, count, rank if column < 0 else 1.0
        return Finding(first.channel, axis, *sizes, share, cut_back, lasting)

    biases, errors = sums[0].sum(axis=0) / used, stacked("error").sum(axis=0)[axes] / used
    rows = zip(axes, *(part.tolist() for part in (used, shares, biases, errors)), strict=True)
    by_axis = {
        first.axes[axis]: replace(
            finding(column, first.axes[axis], number, share), bias=bias, mean_error=error
        )
        for column, (axis, number, share, bias, error) in enumerate(rows)
    }
    share = float(shares @ used / used.sum())
    directions = tuple(
        replace(finding(len(axes) * (1 + number), name, count, share), choices=choices)
        for number, (name, choices) in enumerate(names if len(axes) > 1 else [])
    )
    independent = tamed[-1][1] / (rank * count)
    return ChannelFindings(finding(-1, "", count, share), by_axis, directions, independent)


@dataclass(frozen=True)
class _Columns:
    """What is the same for some series of errors, whether or not the largest are cut back."""

    runs: Sequence[Series]
    cuts: np.ndarray  # the bins at which a run begins
    expected: Floats
    counts: Floats
    parts: slice  # the uncorrelated columns whose squares add up to the whole
    expected_in_all: Floats

    def measure(self, sums: Floats, squares: Floats) -> list[list[float]]:
        """Return the mean square, both dofs and the lasting part of each, and last of the whole."""
        energy, widths = squares.sum(axis=0), [run.bins.width for run in self.runs]
        by_run = np.split(sums, self.cuts)
        dof = np.minimum(dof_by_correlation(by_run, widths, energy), self.counts)
        totals = np.array([own.sum(axis=0) for own in by_run])
        lasting = (1 / np.array([run.bins.count for run in self.runs])) @ totals**2

        shares = energy[self.parts] / max(energy[self.parts].sum(), _TINY)
        whole = 1 / max(np.sum(shares**2 / dof[self.parts]), 1 / self.expected_in_all.sum())
        # Turning makes a slow error look fast on the body's axes, but adds no evidence.
        dof[self.parts.stop :] = np.minimum(dof[self.parts.stop :], whole)
        dof, lasting = np.append(dof, whole), np.append(lasting, lasting[self.parts].sum())
        squares = np.column_stack([squares, squares[:, self.parts].sum(axis=1)])
        expected = np.hstack([self.expected, self.expected_in_all])
        heavy = dof_by_scatter(np.split(squares, self.cuts), np.split(expected, self.cuts), dof)
        weight = expected.sum(axis=0)
        found = np.column_stack([squares.sum(axis=0) / weight, dof, heavy, lasting / weight])
        return found.tolist()

    def tamed(self, sums: Floats, squares: Floats) -> tuple[Floats, Floats]:
        """Cut the largest bins, a tail's worth of them, back to the size of the next."""
        largest = max(len(squares) - 1 - int(np.ceil(TAIL * len(squares))), 0)
        cut = np.minimum(squares, np.partition(squares, largest, axis=0)[largest])
        return sums * np.sqrt(cut / np.maximum(squares, _TINY)), cut


def _principal(triangles: Floats, size: int) -> tuple[Floats, Floats]:
    """Return the directions of the errors, the worst first, and each bin's squares along them."""
    rows, columns = np.triu_indices(size)
    moments = np.zeros((size, size))
    moments[rows, columns] = triangles.sum(axis=0)
    weights = np.linalg.eigh(moments, UPLO="U")[1][:, ::-1]
    twice = np.where(rows == columns, 1, 2)[:, None]
    return weights, np.maximum(triangles @ (weights[rows] * weights[columns] * twice), 0)


def _direction_name(weights: Floats, axes: tuple[str, ...], frame: str) -> str:
    names = [_BODY_NAMES.get(axis, axis) for axis in axes] if frame == "body" else axes
    named = [
        pair for pair in zip(weights.tolist(), names, strict=True) if abs(pair[0]) > _NAMED_WEIGHT
    ]
    sign = 1 if not named or named[0][0] > 0 else -1
    return " ".join(f"{sign * weight:+.2f} {name}" for weight, name in named).removeprefix("+")
