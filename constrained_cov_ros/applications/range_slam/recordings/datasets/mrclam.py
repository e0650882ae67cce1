"""Reads one robot of a run of MRCLAM (K. Leung, Y. Halpern, T. D. Barfoot and H. Liu, UTIAS)."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from constrained_cov_ros.applications.range_slam.recordings.datasets.streams import (
    recording_from_tables,
)
from constrained_cov_ros.applications.range_slam.recordings.recording import Recording
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.errors import ConstrainedCovError, listing
from constrained_cov_ros.io.tables import read_table

# The robots creep at 7 cm/s, and a landmark stays out of view for minutes.
SETTINGS: dict[str, Any] = {
    "step_period": 1.0,
    "estimate_period": 2.0,
    "window_size": 600,
    "arc_steps": True,
    "outlier_sigmas": 3.0,
}
_ROBOT_FILE = re.compile(r"robot(\d{1,9})_(odometry|measurement|groundtruth)\.dat", re.IGNORECASE)
_SHARED_FILES = ("barcodes.dat", "landmark_groundtruth.dat")


def is_mrclam_file(path: Path) -> bool:
    return bool(_ROBOT_FILE.fullmatch(path.name)) or path.name.lower() in _SHARED_FILES


def read_mrclam(source: Path, robot: int | None = None) -> Recording:
    """`source` is the run's folder or a file in it. By default: that file's robot, or the first."""
    folder = source if source.is_dir() else source.parent
    if robot is None and (named := _ROBOT_FILE.fullmatch(source.name)):
        robot = int(named[1])
    robot = _chosen_robot(folder, robot)

    def table(name: str, columns: Sequence[str]) -> Floats:
        return read_table(_file(folder, name), columns, whole=("subject", "barcode"))

    barcodes = table("Barcodes.dat", ("subject", "barcode"))
    landmarks = table("Landmark_Groundtruth.dat", ("subject", "x", "y", "x sigma", "y sigma"))
    sightings = table(f"Robot{robot}_Measurement.dat", ("time", "barcode", "range", "bearing"))
    return recording_from_tables(
        f"MRCLAM, robot {robot} (K. Leung, Y. Halpern, T. D. Barfoot and H. Liu, UTIAS)",
        odometry=table(f"Robot{robot}_Odometry.dat", ("time", "speed", "yaw rate")),
        ranges=_landmark_ranges(sightings, barcodes, landmarks[:, 0]),
        truth=table(f"Robot{robot}_Groundtruth.dat", ("time", "x", "y", "heading")),
        landmarks=landmarks[:, :3],
    )


def _chosen_robot(folder: Path, wanted: int | None) -> int:
    matches = [_ROBOT_FILE.fullmatch(path.name) for path in folder.iterdir()]
    robots = [int(match[1]) for match in matches if match]
    if not robots:
        raise ConstrainedCovError(f"{folder} has no robot's files, such as Robot1_Odometry.dat")
    if wanted is None:
        return max(sorted(robots), key=robots.count)  # the first that is most complete
    if wanted not in robots:
        present = listing("robot", sorted(set(robots)))
        raise ConstrainedCovError(f"{folder} has no files of robot {wanted}, only of {present}")
    return wanted


def _file(folder: Path, name: str) -> Path:
    found = sorted(path for path in folder.iterdir() if path.name.lower() == name.lower())
    if not found:
        raise ConstrainedCovError(f"{folder} lacks {name}")
    if len(found) > 1:
        raise ConstrainedCovError(f"{folder} has both {found[0].name} and {found[1].name}")
    return found[0]


def _landmark_ranges(sightings: Floats, barcodes: Floats, landmarks: Floats) -> Floats:
    """Without the other robots, which move, and barcodes that nothing carries."""
    subjects: dict[float, float] = {}
    for subject, barcode in barcodes:
        if subjects.setdefault(barcode, subject) != subject:
            raise ConstrainedCovError(f"Barcodes.dat gives barcode {barcode:.0f} to two subjects")
    times, seen, depths, bearings = sightings.T
    ids = np.array([subjects.get(barcode, np.nan) for barcode in seen])
    kept = np.isin(ids, landmarks) & (depths > 0) & (np.cos(bearings) > 0)
    # The files' range follows the depth along the camera's axis, not the distance.
    return np.column_stack([times, ids, depths / np.cos(bearings)])[kept]
