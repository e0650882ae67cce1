"""Reads a trajectory file into arrays."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.errors import ConstrainedCovError, LimitError
from constrained_cov_ros.geometry import AXES, SO3
from constrained_cov_ros.io.bags.reader import BAG_SUFFIXES
from constrained_cov_ros.io.tables import Block, TextTable, read_table
from constrained_cov_ros.io.text import is_text
from constrained_cov_ros.io.trajectories.columns import MATRIX, QUATERNION, Columns, find_columns
from constrained_cov_ros.io.trajectories.stamps import StampReader, has_laps
from constrained_cov_ros.posterior.poses import Poses
from constrained_cov_ros.table import Table

MOST_POSES = 5_000_000  # 0.3 GB, or 1.8 GB with full covariances
_KITTI_PERIOD = SECOND // 10
_NOT_UNIT = 0.1  # of a quaternion's length or a matrix's rows; printing two digits leaves less
_OTHER_SUFFIXES = (*BAG_SUFFIXES, ".mat", ".yaml")


@dataclass(frozen=True)
class Trajectory(Table):
    stamps: Ints
    xyz_xyzw: Floats  # NaN where the file has no such column
    entries: Floats  # of the covariances
    places: list[tuple[int, int]]  # of those in the 6 x 6 matrix
    path: Path
    columns: Columns
    is_timed: bool  # KITTI's poses have only their order

    @property
    def is_on_body(self) -> bool:
        """Whether the covariance of rotation is on the body's axes."""
        return any(name.is_on_body for name in self.columns.names)

    def poses(self, arrivals: Ints) -> Poses:
        """A file names no frame."""
        covariances = None
        if self.places:
            covariances, (rows, columns) = np.zeros((len(self), 6, 6)), np.transpose(self.places)
            covariances[:, columns, rows] = self.entries
            covariances[:, rows, columns] = self.entries  # where both triangles are given
        return Poses.of(self.stamps, self.xyz_xyzw, covariances, "", arrivals=arrivals)


def is_trajectory_file(path: Path) -> bool:
    return path.is_file() and path.suffix.lower() not in _OTHER_SUFFIXES and is_text(path)


def _require_few(path: Path, poses: int) -> None:
    if poses > MOST_POSES:
        raise LimitError(f"{path} has over {MOST_POSES:,} poses; split it, or thin it")


def _rows_at_least(path: Path) -> int:
    with path.open("rb") as file:
        return sum(line[:1].isdigit() for line in islice(file, 2 * MOST_POSES))


def read_trajectory(path: Path, warn: Callable[[str], None]) -> Trajectory:
    table = TextTable(path)
    if path.stat().st_size > MOST_POSES:  # counting takes a second, and parsing a minute
        _require_few(path, _rows_at_least(path))
    columns = find_columns(table)
    clock = None if columns.format == "KITTI" else StampReader(columns)
    spreads = [n.meaning for n in columns.names if n.meaning.startswith(("cov ", "sigma "))]
    places = [(AXES.index(words[1]), AXES.index(words[-1])) for words in map(str.split, spreads)]
    parts, count = [], 0
    for block in table.blocks(len(columns.names), columns.needed):
        rows = np.arange(count, count := count + len(block))
        _require_few(path, count)
        entries = _numbers(block, columns, spreads)
        with np.errstate(over="ignore"):
            entries[:, [meaning.startswith("sigma") for meaning in spreads]] **= 2
        stamps = clock.read(block) if clock else rows * _KITTI_PERIOD
        poses = _poses(block, columns)
        parts.append(Trajectory(stamps, poses, entries, places, path, columns, clock is not None))
    if not parts:
        raise ConstrainedCovError(f"{path}, line {table.cut_line}: its only row is cut short")
    if table.cut_line:
        warn(f"{path.name} is cut short, and its last line, {table.cut_line}, is left out")
    trajectory = Trajectory.joined(parts)
    if blanks := np.count_nonzero(np.isnan(trajectory.entries).any(axis=1)):
        warn(f"{path.name} has {blanks} rows whose covariance lacks a value")
    return _in_order(trajectory, warn) if clock else _with_times_beside(trajectory)


def _numbers(block: Block, columns: Columns, meanings: list[str] | tuple[str, ...]) -> Floats:
    """Zero for a column that the file lacks."""
    values = np.zeros((len(block), len(meanings)))
    for k, meaning in enumerate(meanings):
        if meaning in columns:
            index = columns.index(meaning)
            values[:, k] = block.numbers(index, columns.names[index].text) * columns.scale(meaning)
    return values


def _poses(block: Block, columns: Columns) -> Floats:
    poses = np.full((len(block), 7), np.nan)
    poses[:, :3] = _numbers(block, columns, AXES[:3])
    if "qw" in columns:
        poses[:, 3:] = _numbers(block, columns, QUATERNION)
        lengths = np.linalg.norm(np.clip(poses[:, 3:], -2, 2), axis=1)
        # One bad quaternion is a bad pose. If most are bad, these columns are something else.
        if np.mean(wrong := (np.abs(lengths - 1) > _NOT_UNIT) & (lengths > 0)) > 0.5:
            raise block.fault(int(np.argmax(wrong)), "its quaternion is far from unit length")
    elif "r11" in columns:
        matrices = np.clip(_numbers(block, columns, MATRIX), -2, 2).reshape(-1, 3, 3)
        known = np.isfinite(matrices).all(axis=(1, 2)) & matrices.any(axis=(1, 2))
        matrices[~known] = np.eye(3)
        skew = np.abs(matrices @ matrices.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
        for row in np.flatnonzero((skew > _NOT_UNIT) | (np.linalg.det(matrices) < 0))[:1]:
            raise block.fault(row, "read as KITTI's 3 x 4 matrix, it holds no rotation")
        poses[known, 3:] = SO3.from_matrix(matrices[known]).xyzw
    elif "yaw" in columns:
        angles = _numbers(block, columns, AXES[3:])
        known = np.isfinite(angles).all(axis=1)
        poses[known, 3:] = SO3.from_rpy(angles[known]).xyzw
    return poses


def _in_order(trajectory: Trajectory, warn: Callable[[str], None]) -> Trajectory:
    stamps = trajectory.stamps
    if np.all(np.diff(stamps) >= 0) or has_laps(stamps):
        return trajectory
    warn(f"the rows of {trajectory.path.name} are not in the order of their times, and were sorted")
    return trajectory[np.argsort(stamps, kind="stable")]


def _with_times_beside(trajectory: Trajectory) -> Trajectory:
    """KITTI keeps a sequence's times in a file of their own."""
    if (path := trajectory.path.with_name("times.txt")).is_file():
        seconds = read_table(path, ["time"])[:, 0]
        if len(seconds) == len(trajectory):
            stamps = np.round(seconds * SECOND).astype(np.int64)
            return replace(trajectory, stamps=stamps, is_timed=True)
    return trajectory
