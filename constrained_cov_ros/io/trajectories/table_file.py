"""Reads the tracks of a table in a text file."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.errors import ConstrainedCovError, listing
from constrained_cov_ros.geometry import AXES, SO3
from constrained_cov_ros.io.bags.topics import is_named_like_truth
from constrained_cov_ros.io.tables import Block, TextTable, read_table
from constrained_cov_ros.io.trajectories import rtklib, trajectory
from constrained_cov_ros.io.trajectories.columns import (
    FIX_TYPES,
    QUATERNION,
    Columns,
    Owner,
    columns_of,
    owners_of,
    track_name,
)
from constrained_cov_ros.io.trajectories.coordinates import as_fixes, positions
from constrained_cov_ros.io.trajectories.header import MATRIX, Header, find_header
from constrained_cov_ros.io.trajectories.spreads import SpreadReader
from constrained_cov_ros.io.trajectories.stamps import StampReader, has_laps
from constrained_cov_ros.io.trajectories.trajectory import PoseFile, Trajectory, Warn, require_few
from constrained_cov_ros.posterior.poses import NO_FIX, ROS_FIX_TYPES

_KITTI_PERIOD = SECOND // 10
_NOT_UNIT = 0.1  # of a quaternion's length or a matrix's rows; printing two digits leaves less
_CODES = {"ros status": ROS_FIX_TYPES, "rtklib quality": {0: NO_FIX, **rtklib.FIX_TYPES}}


def open_table(path: Path, warn: Warn) -> PoseFile:
    table = TextTable(path)
    if path.stat().st_size > trajectory.MOST_POSES:  # counting takes a second, and parsing a minute
        require_few(path, _rows_at_least(path))
    with _naming(path):
        header = rtklib.rtklib_header(table) or find_header(table)
        if not (owners := owners_of(header)):
            raise ConstrainedCovError("no two of its columns are the x and y of one body")
    names = {owner: track_name(owner) if len(owners) > 1 or owner else "" for owner in owners}
    truths = [owner for owner in owners if is_named_like_truth(track_name(owner))]
    estimate = _likeliest(header, [owner for owner in owners if owner not in truths] or owners)
    truth = truths[0] if len(truths) == 1 and truths != [estimate] else None
    tracks = {name: partial(_read, path, header, owner, warn) for owner, name in names.items()}
    return PoseFile(path, tracks, *(None if o is None else names[o] for o in (estimate, truth)))


def _likeliest(header: Header, owners: list[Owner]) -> Owner | None:
    """Narrow the candidates for the estimate down, and return None if several are left."""
    signs: tuple[Callable[[Owner], bool], ...] = (
        lambda owner: not owner,
        lambda owner: any(name.owner == owner and name.is_spread for name in header.names),
        lambda owner: "filtered" in owner,
        lambda owner: bool({"amcl", "ekf", "est", "estimate", "estimated"} & {*owner}),
        lambda owner: any(n.owner == owner and "pos" in n.text.lower() for n in header.names),
    )
    for sign in signs:
        owners = list(filter(sign, owners)) or owners
    return owners[0] if len(owners) == 1 else None


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except ConstrainedCovError as error:
        raise ConstrainedCovError(f"{path}: {error}") from None


def _rows_at_least(path: Path) -> int:
    with path.open("rb") as file:
        return sum(line[:1].isdigit() for line in islice(file, 2 * trajectory.MOST_POSES))


def _read(path: Path, header: Header, owner: Owner, warn: Warn) -> Trajectory:
    with _naming(path):
        columns = columns_of(header, owner)
    table, is_shared = TextTable(path), len(owners_of(header)) > 1
    blocks = table.blocks(len(header.names), 1 + max(columns.used.values()))
    if is_shared or columns[columns.coordinates[0]].text.startswith("/"):
        # In an export of several topics, the others' rows have nothing here.
        blocks = filter(len, (b.having(columns.used[columns.coordinates[0]]) for b in blocks))
    if (first := next(blocks, None)) is None:
        if table.cut_line:
            raise ConstrainedCovError(f"{path}, line {table.cut_line}: its only row is cut short")
        raise ConstrainedCovError(f"{path} has no row for {track_name(owner)}")
    clock = None if header.format == "KITTI" else StampReader(columns)
    spreads, parts, count = SpreadReader(columns, first), [], 0
    for block in chain([first], blocks):
        rows = np.arange(count, count := count + len(block))
        require_few(path, count)
        stamps = clock.read(block) if clock else rows * _KITTI_PERIOD
        part = Trajectory(stamps, _poses(block, columns), spreads.read(block), [], path, "")
        parts.append(replace(part, fix_types=_fix_types(block, columns)))
    if table.cut_line:
        warn(f"{path.name} is cut short, and its last line, {table.cut_line}, is left out")
    whole = Trajectory.joined(parts)
    if blanks := np.count_nonzero(np.isnan(whole.entries).any(axis=1)):
        warn(f"{path.name} has {blanks} rows whose covariance lacks a value")

    is_level = not np.nan_to_num(whole.xyz_xyzw[:, 2:5]).any()
    places, on_spreads = spreads.places(columns.is_oriented and (is_level or "z" not in columns))
    if columns.is_oriented and places and (5, 5) not in places:
        on_spreads.append("It has no variance of yaw, which is therefore not judged.")
    stamps, on_times = clock.in_utc(whole.stamps) if clock else (whole.stamps, [])
    whole = replace(
        whole,
        stamps=stamps,
        places=places,
        format=header.format,
        track=track_name(owner) if is_shared else "",
        is_timed=clock is not None,
        is_dated=clock is None or clock.is_dated,
        is_oriented=columns.is_oriented,
        has_height=columns.has_height,
        is_on_body=any(columns[meaning].is_on_body for meaning in spreads.meanings),
        remarks=(*header.remarks, *on_times, *on_spreads, *_unused(path, columns, spreads, warn)),
    )
    whole = as_fixes(whole, columns)
    return _in_order(whole, warn) if clock else _with_times_beside(whole)


def _unused(path: Path, columns: Columns, spreads: SpreadReader, warn: Warn) -> list[str]:
    """Name the columns that were left. One that may be the pose's uncertainty is a warning."""
    names, own = columns.header.names, columns[columns.coordinates[0]].owner
    read = {k for m, k in columns.used.items() if m in spreads.meanings or not columns[m].is_spread}
    others = set(owners_of(columns.header)) - {own}
    left = [n for k, n in enumerate(names) if k not in read and n.text.strip("-")]
    left = [name for name in left if not (name.meaning and name.owner in others)]
    # In an export of several topics, another topic's covariance is not this one's.
    topic = columns[columns.coordinates[0]].text.rpartition("/")[0].partition("/pos")[0]
    if suspects := [n.text for n in left if n.looks_like_spread and n.text.startswith(topic)]:
        warn(
            f"{path.name} has what looks like an uncertainty and is not used: "
            f"{listing('column', suspects)}; names such as sigma_x, var_yaw or cov_x_y are read"
        )
    rest = [name.text for name in left if name.text not in suspects]
    return [f"Not used: {listing('column', rest)}."] if rest else []


def _poses(block: Block, columns: Columns) -> Floats:
    poses = np.full((len(block), 7), np.nan)
    poses[:, :3] = positions(block, columns)
    if "qw" in columns:
        poses[:, 3:] = columns.numbers(block, QUATERNION)
        lengths = np.linalg.norm(np.clip(poses[:, 3:], -2, 2), axis=1)
        # One bad quaternion is a bad pose. If most are bad, these columns are something else.
        if np.mean(wrong := (np.abs(lengths - 1) > _NOT_UNIT) & (lengths > 0)) > 0.5:
            raise block.fault(int(np.argmax(wrong)), "its quaternion is far from unit length")
    elif "r11" in columns:
        matrices = np.clip(columns.numbers(block, MATRIX), -2, 2).reshape(-1, 3, 3)
        known = np.isfinite(matrices).all(axis=(1, 2)) & matrices.any(axis=(1, 2))
        matrices[~known] = np.eye(3)
        skew = np.abs(matrices @ matrices.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
        for row in np.flatnonzero((skew > _NOT_UNIT) | (np.linalg.det(matrices) < 0))[:1]:
            raise block.fault(row, "read as KITTI's 3 x 4 matrix, it holds no rotation")
        poses[known, 3:] = SO3.from_matrix(matrices[known]).xyzw
    elif "yaw" in columns:
        angles = columns.numbers(block, AXES[3:])
        known = np.isfinite(angles).all(axis=1)
        poses[known, 3:] = SO3.from_rpy(angles[known]).xyzw
    return poses


def _fix_types(block: Block, columns: Columns) -> NDArray[np.object_] | None:
    """Makers number their fix types differently, so a code of no known list stays a number."""
    if (meaning := next((meaning for meaning in FIX_TYPES if meaning in columns), None)) is None:
        return None
    words, codes = block.words(columns.used[meaning]), _CODES.get(meaning, {})

    def label(word: str) -> str:
        try:
            code = float(word.replace(",", "."))
        except ValueError:
            return word.strip()[:40] or "not given"
        return codes.get(code, f"{columns[meaning].text} {code:g}")  # type: ignore[call-overload]

    labels = {word: label(word) for word in set(words)}
    return np.array([labels[word] for word in words], object)


def _in_order(whole: Trajectory, warn: Warn) -> Trajectory:
    if np.all(np.diff(whole.stamps) >= 0) or has_laps(whole.stamps):
        return whole
    warn(f"the rows of {whole.path.name} are not in the order of their times, and were sorted")
    return whole[np.argsort(whole.stamps, kind="stable")]


def _with_times_beside(whole: Trajectory) -> Trajectory:
    """KITTI keeps a sequence's times in a file of their own."""
    if (path := whole.path.with_name("times.txt")).is_file():
        seconds = read_table(path, ["time"])[:, 0]
        if len(seconds) == len(whole):
            return replace(whole, stamps=np.round(seconds * SECOND).astype(np.int64), is_timed=True)
    return whole
