"""Reads Plaza1_.mat and Plaza2_.mat (J. Djugash, B. Hamner and S. Roth, Carnegie Mellon)."""

from pathlib import Path
from typing import Any

import numpy as np

from constrained_cov_ros.applications.range_slam.recordings.datasets.streams import (
    recording_from_tables,
)
from constrained_cov_ros.applications.range_slam.recordings.datasets.woods import load_mat
from constrained_cov_ros.applications.range_slam.recordings.recording import Recording
from constrained_cov_ros.arrays import Floats, real_array
from constrained_cov_ros.errors import ConstrainedCovError, listing

# Each beacon answers about once a second, and placing one takes a long bend.
SETTINGS: dict[str, Any] = {
    "step_period": 0.4,
    "estimate_period": 2.0,
    "window_size": 300,
    "arc_steps": True,
    "outlier_sigmas": 3.0,
}
COLUMNS = {"DR": 3, "TD": 4, "GT": 4, "TL": 3}


def read_plaza(path: Path) -> Recording:
    file = load_mat(path)
    if missing := [name for name in COLUMNS if name not in file]:
        raise ConstrainedCovError(
            f"{path} is not a Plaza run: it lacks {listing('array', missing)}"
        )
    increments, ranges, truth, beacons = (_table(path, name, file[name]) for name in COLUMNS)
    if len(increments) < 2 or np.any(np.diff(increments[:, 0]) <= 0):
        raise ConstrainedCovError(f"{path}: DR must hold rising times in seconds")
    return recording_from_tables(
        f"{path.stem.rstrip('_')} (J. Djugash, B. Hamner and S. Roth, Carnegie Mellon)",
        odometry=_rates(increments),
        ranges=ranges[:, [0, 2, 3]],
        truth=_facing_forward(truth),
        landmarks=beacons,
    )


def _table(path: Path, name: str, values: Any) -> Floats:
    table = real_array(f"{path}: {name}", values).astype(float)
    if table.shape[1:] != (COLUMNS[name],) or len(table) == 0:
        raise ConstrainedCovError(
            f"{path}: {name} must have rows of {COLUMNS[name]} values, but has shape {table.shape}"
        )
    if (rows := np.flatnonzero(~np.all(np.abs(table) < 1e12, axis=1))).size:
        raise ConstrainedCovError(f"{path}: row {rows[0] + 1} of {name} is not finite, or is huge")
    return table


def _rates(increments: Floats) -> Floats:
    """An increment is stamped at its end, while a rate holds from its stamp on.

    The first increment has no known start, and is left out.
    """
    times = increments[:, 0]
    rates = increments[1:, 1:] / np.diff(times)[:, None]
    return np.column_stack([times, np.vstack([rates, rates[-1]])])


def _facing_forward(truth: Floats) -> Floats:
    """Plaza2 gives the heading of the vehicle's tail."""
    dx, dy = np.diff(truth[:, 1:3], axis=0).T
    forward = dx @ np.cos(truth[1:, 3]) + dy @ np.sin(truth[1:, 3])
    return truth if forward >= 0 else truth + np.array([0, 0, 0, np.pi])
