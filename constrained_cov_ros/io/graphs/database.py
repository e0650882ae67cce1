"""Reads the graph in an RTAB-Map database, and never writes to it."""

import re
import sqlite3
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import Floats, diagonals
from constrained_cov_ros.consistency.settings import RTABMAP_OPTIMIZERS
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.pose_graph.graph import PoseGraph
from constrained_cov_ros.geometry import SE3, SO3
from constrained_cov_ros.io.bags.sqlite import connect_read_only
from constrained_cov_ros.io.graphs.messages import node_stamps
from constrained_cov_ros.io.graphs.records import Links, Nodes, require_few
from constrained_cov_ros.io.graphs.rtabmap import PRIOR, Optimiser, rtabmap_graph

# The first with information matrices, and the last whose schema has been checked.
_OLDEST, _NEWEST = (0, 13), (0, 23)
_DELETED = -9  # the weight of such a node, which keeps its row and its prior
_ORTHOGONAL = 1e-2  # versions before 0.15.2 let their rotation matrices drift


def is_rosbag(path: Path) -> bool:
    """Of an SQLite file."""
    with suppress(sqlite3.Error), ExitStack() as stack:
        database = stack.enter_context(closing(connect_read_only(path, stack)))
        database.execute("PRAGMA writable_schema = ON")  # opens one that is cut short
        return "topics" in _tables(database)
    return False


def read_database(path: Path, given: dict[str, Any], *, planar: bool = False) -> PoseGraph:
    """Its poses are odometry's. `given` overrides the fields of the Optimiser that it records."""
    try:
        with ExitStack() as stack:
            database = stack.enter_context(closing(connect_read_only(path, stack)))
            return _graph(database, given, planar)
    except (sqlite3.Error, UnicodeDecodeError) as error:
        cause = f"the database is damaged ({error}); rtabmap-recovery may mend it"
    except OSError as error:
        cause = f"cannot be read: {error.strerror}"
    except ConstrainedCovError as error:
        cause = str(error)
    raise ConstrainedCovError(f"{path}: {cause}")


def _tables(database: sqlite3.Connection) -> set[str]:
    return {name for (name,) in database.execute("SELECT name FROM sqlite_master")}


def _graph(database: sqlite3.Connection, given: dict[str, Any], planar: bool) -> PoseGraph:
    if missing := sorted({"Admin", "Link", "Node"} - _tables(database)):
        raise ConstrainedCovError(f"it is no RTAB-Map database: it has no table {missing[0]}")
    remarks = _check_version(database)
    for table in ("Node", "Link"):
        require_few(database.execute(f"SELECT count(*) FROM {table}").fetchone()[0])
    parameters = _parameters(database)
    nodes = database.execute("SELECT id, stamp, pose FROM Node").fetchall()
    links = _links(database)
    links = links[~np.isin(links.ends, _deleted(database)).any(axis=1)]
    if len(links) == 0:
        raise ConstrainedCovError("it has no links, so nothing has a covariance")
    if _is_set(parameters, "Optimizer/PriorsIgnored") and PRIOR in links.types:
        links = links[links.types != PRIOR]
        remarks.append("its priors are left out, as it was made with Optimizer/PriorsIgnored")
    if _is_set(parameters, "Optimizer/LandmarksIgnored") and (links.ends < 0).any():
        links = links[(links.ends >= 0).all(axis=1)]
        remarks.append("its landmarks are left out, as it was made with Optimizer/LandmarksIgnored")

    ids = _integers([row[0] for row in nodes], "Node.id")
    poses = _poses([row[2] for row in nodes], "Node.pose")
    placed = Nodes(ids, poses)[poses.any(axis=1) | np.isin(ids, links.ends)]
    stamps = node_stamps({row[0]: row[1] for row in nodes if isinstance(row[1], float)})
    optimiser = replace(_optimiser(parameters), **given)
    if count := int(optimiser.ignores(links).sum()):
        remarks.append(f"{count} links are left out, as {optimiser.name} does not use their kind")
    graph = rtabmap_graph(_with_landmarks(placed, links), links, stamps, optimiser, planar=planar)
    return replace(graph, remarks=tuple(remarks))


def _check_version(database: sqlite3.Connection) -> list[str]:
    """Return a remark on a newer version. Its tables have only ever gained columns."""
    (text,) = database.execute("SELECT version FROM Admin").fetchone() or [None]
    if not (numbers := re.match(r"(\d{1,9})\.(\d{1,9})", str(text))):
        raise sqlite3.DatabaseError("it states no version")
    version = int(numbers[1]), int(numbers[2])
    if version < _OLDEST or version[0] > _NEWEST[0]:
        age = "newer" if version > _NEWEST else "older"
        raise ConstrainedCovError(
            f"it is from RTAB-Map {text}, which is {age} than the versions that can be read, "
            f"0.{_OLDEST[1]} and later ones of 0.x; record its mapData topic, and give that bag"
        )
    remark = f"it is from RTAB-Map {text}, and is read as one from 0.{_NEWEST[1]}"
    return [remark] if version > _NEWEST else []


def _parameters(database: sqlite3.Connection) -> dict[str, str]:
    """Of the last session, which stores them as "name:value;name:value"."""
    if "Info" not in _tables(database):
        return {}
    found = database.execute("SELECT parameters FROM Info ORDER BY rowid DESC").fetchone()
    return dict(re.findall(r"([^:;]+):([^;]*)", str(found[0]))) if found else {}


def _is_set(parameters: dict[str, str], name: str) -> bool:
    """RTAB-Map takes any text for true, except 0 and one with "false" in it."""
    text = parameters.get(name, "false")
    return text != "0" and "false" not in text.lower()


def _deleted(database: sqlite3.Connection) -> list[int]:
    if "weight" not in [column[1] for column in database.execute("PRAGMA table_info(Node)")]:
        return []
    rows = database.execute("SELECT id FROM Node WHERE weight <= ?", [_DELETED]).fetchall()
    return _integers([number for (number,) in rows], "Node.id").tolist()


def _optimiser(parameters: dict[str, str]) -> Optimiser:
    sigma = Optimiser.gravity_sigma
    with suppress(KeyError, ValueError):
        sigma = float(parameters["Optimizer/GravitySigma"].replace(",", "."))
    strategies = {str(number): name for number, name in enumerate(RTABMAP_OPTIMIZERS)}
    return Optimiser(
        strategies.get(parameters.get("Optimizer/Strategy", ""), Optimiser.name),
        sigma if sigma > 0 else 0.0,
        _is_set(parameters, "Reg/Force3DoF"),
    )


def _links(database: sqlite3.Connection) -> Links:
    query = "SELECT from_id, to_id, type, transform, information_matrix FROM Link ORDER BY 1, 2"
    rows = database.execute(query).fetchall()
    numbers = _integers([value for row in rows for value in row[:3]], "Link").reshape(-1, 3)
    poses = _poses([row[3] for row in rows], "Link.transform")
    noise = _numbers([row[4] for row in rows], "<f8", 36, "Link.information_matrix")
    return Links(numbers[:, :2], numbers[:, 2], poses, noise.reshape(-1, 6, 6))


def _integers(values: list[Any], column: str) -> Any:
    if not all(isinstance(value, int) and abs(value) < 2**31 for value in values):
        raise sqlite3.DatabaseError(f"{column} has an id that is no 32-bit integer")
    return np.array(values, dtype=np.int64)


def _numbers(blobs: list[Any], kind: str, count: int, column: str) -> Floats:
    size = count * np.dtype(kind).itemsize
    if not all(isinstance(blob, bytes) and len(blob) == size for blob in blobs):
        raise sqlite3.DatabaseError(f"{column} does not always hold {count} numbers")
    with np.errstate(invalid="ignore"):
        return np.frombuffer(b"".join(blobs), kind).reshape(-1, count).astype(float)


def _poses(blobs: list[Any], column: str) -> Floats:
    """From 3 x 4 matrices. What is no rigid motion comes back as all zeros."""
    matrices = _numbers([blob or bytes(48) for blob in blobs], "<f4", 12, column).reshape(-1, 3, 4)
    rotations = np.nan_to_num(matrices[:, :, :3], posinf=0, neginf=0)
    is_rigid = np.abs(np.linalg.det(rotations) - 1) < _ORTHOGONAL
    is_rigid &= np.all(np.abs(diagonals(rotations @ rotations.swapaxes(1, 2)) - 1) < _ORTHOGONAL, 1)
    poses = np.zeros((len(blobs), 7))
    poses[is_rigid] = SE3.of(
        matrices[is_rigid, :, 3], SO3.from_matrix(rotations[is_rigid])
    ).xyz_xyzw
    return poses


def _with_landmarks(nodes: Nodes, links: Links) -> Nodes:
    """They have no row of their own, and start where they were first seen."""
    nodes = nodes.checked()
    seen = links[(links.ends[:, 1] < 0) & np.isin(links.ends[:, 0], nodes.ids)]
    seen = seen[np.unique(seen.ends[:, 1], return_index=True)[1]].checked("information")
    observers = SE3(nodes.poses[np.searchsorted(nodes.ids, seen.ends[:, 0])])
    return Nodes.joined([Nodes(seen.ends[:, 1], (observers @ SE3(seen.poses)).xyz_xyzw), nodes])
