"""The figures that are compared, as a summary of any release gives them, alone or pooled."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from constrained_cov_ros.report.baseline.intervals import rms_interval, share_interval

ERRORS = ("position_rmse", "rotation_rmse", "relative_position_rmse")
FACTOR, BOUND, COVERAGE = "factor", "within_bound", "coverage"
Summary = Mapping[str, Any]
_LARGEST = 1e60  # so that fourth powers do not overflow


@dataclass(frozen=True)
class Measure:
    """One figure of one run, or of several.

    Attributes:
        mean: What is averaged over the poses: a square, or for a share, the share itself.
        dof: Its degrees of freedom, or for a share, the independent samples that it is worth.
        offset, draws: The part of `mean` that never changes, and how many numbers make it up.
    """

    value: float
    interval: tuple[float, float] | None
    mean: float
    dof: float
    poses: float
    offset: float | None = None
    draws: float = 1.0


Measures = dict[str, Measure]


def number(holder: Any, key: Any) -> float:
    """Return a figure that cannot be negative, or NaN for whatever else a file has there."""
    try:
        value = holder[key]
    except (KeyError, IndexError, TypeError):
        return math.nan
    return float(value) if isinstance(value, int | float) and 0 <= value < _LARGEST else math.nan


def measures_of(summary: Summary, like: Measures | None = None) -> Measures:
    """Return the figures that a run has.

    Releases 0.1.0 and 0.2.0 gave no intervals. Their poses are taken to be worth no more than those
    of the run that is `like` them, and no more than their own effective samples.
    """
    found, poses, nees = {}, number(summary, "matched"), number(summary, "nees_per_dof")
    intervals = summary.get("intervals")
    for key in (*ERRORS, FACTOR, BOUND) if poses > 0 else ():
        value = number(summary, key)
        mean = nees if key == FACTOR else value if key == BOUND else value**2
        value = math.sqrt(mean) if math.isnan(value) else value
        own = intervals.get(key) if isinstance(intervals, dict) else None
        if math.isnan(mean) or (key == BOUND and value > 1):
            continue
        if (dof := number(own, "dof")) > 0:
            given = own.get("interval") if isinstance(own, dict) else None
            ends = number(given, 0), number(given, 1)
            steady, axes = number(own, "steady"), number(own, "axes")
            offset = (steady * mean, axes) if steady <= 1 and axes > 0 else (None, 1.0)
            found[key] = Measure(value, ends, mean, dof, poses, *offset)
        else:
            dof = _assumed_dof(summary, key, poses, like.get(key) if like else None)
            found[key] = Measure(value, _interval(key, value, dof), mean, dof, poses)
    if not math.isnan(coverage := number(summary, COVERAGE)) and number(summary, "estimates") > 0:
        found[COVERAGE] = Measure(coverage, None, coverage, 1, number(summary, "estimates"))
    return found


def pooled(runs: Sequence[Measures]) -> Measures:
    """Average each figure over all poses, with Satterthwaite's degrees of freedom."""
    if len(runs) == 1:
        return runs[0]
    found = {}
    for key in (*ERRORS, FACTOR, BOUND, COVERAGE):
        if parts := [run[key] for run in runs if key in run]:
            means, dofs, poses = np.array([(own.mean, own.dof, own.poses) for own in parts]).T
            mean, is_share = float(means @ poses / poses.sum()), key in (BOUND, COVERAGE)
            weights = poses if is_share or mean == 0 else means * poses
            dof = float(1 / np.sum((weights / weights.sum()) ** 2 / dofs))
            value = mean if is_share else math.sqrt(mean)
            interval = None if key == COVERAGE else _interval(key, value, dof)
            offsets = [own.offset for own in parts if own.offset is not None]
            offset = float(offsets @ poses / poses.sum()) if len(offsets) == len(parts) else None
            draws = float(1 / np.sum((poses / poses.sum()) ** 2 / [own.draws for own in parts]))
            found[key] = Measure(value, interval, mean, dof, float(poses.sum()), offset, draws)
    return found


def _interval(key: str, value: float, dof: float) -> tuple[float, float]:
    return share_interval(min(value, 1), dof) if key == BOUND else rms_interval(value, dof)


def _assumed_dof(summary: Summary, key: str, poses: float, like: Measure | None) -> float:
    rows = summary.get("axes")
    axes = (
        [row.get("axis") for row in rows if isinstance(row, dict)] if isinstance(rows, list) else []
    )
    lengths = sum(axis in ("x", "y", "z") for axis in axes)
    rank = {"position_rmse": lengths, "rotation_rmse": len(axes) - lengths, FACTOR: len(axes)}
    limits = [like.dof * poses / like.poses] if like else []
    if rank.get(key) and (samples := number(summary, "effective_samples")) > 0:
        limits.append(samples * rank[key])
    return max(min(limits, default=1), 1)
