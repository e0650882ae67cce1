"""The one table of the formats that hold poses. A new format is a row."""

import shlex
from collections.abc import Callable
from pathlib import Path

from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.bags.reader import BAG_SUFFIXES
from constrained_cov_ros.io.text import is_text
from constrained_cov_ros.io.trajectories import nmea, px4
from constrained_cov_ros.io.trajectories.table_file import open_table
from constrained_cov_ros.io.trajectories.trajectory import PoseFile, Trajectory, Warn

# How each is known, and how it is opened. The first that fits is taken.
_FORMATS: tuple[tuple[Callable[[Path], bool], Callable[[Path, Warn], PoseFile]], ...] = (
    (px4.is_ulog, px4.open_ulog),
    (nmea.is_nmea, nmea.open_nmea),
    (px4.is_px4_table, px4.open_px4_table),
    (lambda path: True, open_table),
)
_OTHER_SUFFIXES = (*BAG_SUFFIXES, ".mat", ".yaml")


def is_trajectory_file(path: Path) -> bool:
    if not path.is_file() or path.suffix.lower() in _OTHER_SUFFIXES:
        return False
    return is_text(path) or px4.is_ulog(path)


def open_pose_file(path: Path, warn: Warn) -> PoseFile:
    return next(opened for fits, opened in _FORMATS if fits(path))(path, warn)


def read_estimate(file: PoseFile, track: str = "") -> Trajectory:
    if not track and file.estimate is None:
        example = shlex.join(
            ["constrained-cov", "report", f"{file.path}:{next(iter(file.tracks))}"]
        )
        raise ConstrainedCovError(
            f"{file.path} has several tracks: {', '.join(file.tracks)}; "
            f"choose one, as in: {example}"
        )
    return file.read(track or file.estimate or "")


def read_trajectory(path: Path, warn: Warn, track: str = "") -> Trajectory:
    """Read a track, or by default the one that looks like the estimate."""
    return read_estimate(open_pose_file(path, warn), track)
