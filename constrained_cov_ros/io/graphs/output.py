"""A solved graph's file: a NumPy archive, or a CSV table with a row for each vertex."""

import csv
from collections.abc import Iterator, Mapping
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

import numpy as np

from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.bags import mcap, ros1, sqlite
from constrained_cov_ros.io.files import write_arrays
from constrained_cov_ros.io.graphs.lines import looks_like_graph

# Names that promise something else. Any other name gets an archive.
_OTHER_FORMATS = (
    *(".g2o", ".graph", ".toro", ".posegraph", ".db", ".db3", ".bag", ".mcap"),
    *(".txt", ".tsv", ".json", ".yaml", ".yml", ".xml", ".html", ".xls", ".xlsx"),
    *(".mat", ".npy", ".h5", ".png", ".jpg", ".svg", ".pdf"),
    *(".gz", ".tgz", ".bz2", ".xz", ".lzma", ".zst", ".lz4", ".7z", ".tar", ".zip", ".rar"),
    *(".parquet", ".feather", ".arrow", ".pkl", ".pickle", ".hdf5", ".ods", ".pcd", ".ply"),
)
_SNIFFED_BYTES = 2**16
_MEANS = {3: ("x", "y", "heading"), 7: ("x", "y", "z", "qx", "qy", "qz", "qw")}
_COORDINATES = {
    "POSE2_WORLD": ("x", "y", "heading"),
    "POSE2_BODY": ("forward", "left", "heading"),
    "POSE3_ROS": ("x", "y", "z", "rx", "ry", "rz"),
    "POSE3_GTSAM": ("roll", "pitch", "yaw", "forward", "left", "up"),
}


def require_fitting_name(path: Path) -> None:
    if path.suffix.lower() in _OTHER_FORMATS:
        raise ConstrainedCovError(f"--out writes .npz or .csv, not {path.suffix}: {path}")
    if ".csv" in map(str.lower, path.suffixes) and path.suffix.lower() not in (".csv", ".npz"):
        raise ConstrainedCovError(f"--out writes a table only to a name that ends in .csv: {path}")
    if path.is_file() and _holds_graph(path):
        raise ConstrainedCovError(f"--out would overwrite a graph or a recording: {path}")


def _holds_graph(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            start = file.read(_SNIFFED_BYTES)
    except OSError:
        return False
    text = start.replace(b"\0", b"").decode("ascii", "ignore")  # UTF-16 too
    return start.startswith((mcap.MAGIC, ros1.MAGIC, sqlite.MAGIC)) or looks_like_graph(text)


def write_covariances(path: Path, arrays: Mapping[str, Any]) -> None:
    if path.suffix.lower() != ".csv":
        write_arrays(path, **arrays)
        return
    means = _MEANS[arrays["means"].shape[1]]
    poses = list(_rows(arrays, "", means, _COORDINATES[arrays["kind"]]))
    axes = tuple("xyz"[: arrays["landmark_means"].shape[1]])
    landmarks = list(_rows(arrays, "landmark_", axes, axes))
    columns = dict.fromkeys(name for rows in (poses, landmarks) for row in rows[:1] for name in row)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(columns), lineterminator="\n")
        writer.writeheader()
        writer.writerows(poses + landmarks)


def _rows(
    arrays: Mapping[str, Any], prefix: str, means: tuple[str, ...], coordinates: tuple[str, ...]
) -> Iterator[dict[str, Any]]:
    ids, (first, second) = arrays[f"{prefix}ids"], np.triu_indices(len(coordinates))
    entries = [f"cov_{a}_{b}" for a, b in combinations_with_replacement(coordinates, 2)]
    columns = {
        "id": ids,
        **dict(zip(means, arrays[f"{prefix}means"].T, strict=True)),
        **dict(zip(entries, arrays[f"{prefix}covariances"][:, first, second].T, strict=True)),
        "fixed": arrays[f"{prefix}fixed"].astype(int),
        "landmark": np.full(len(ids), int(bool(prefix))),
    }
    if f"{prefix}stamps" in arrays:
        columns["stamp"] = arrays[f"{prefix}stamps"]
    for row in zip(*(column.tolist() for column in columns.values()), strict=True):
        yield dict(zip(columns, row, strict=True))
