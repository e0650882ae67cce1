"""PX4's estimates and its simulator's truth, from a ULog or from the tables of `ulog2csv`.

PX4 has north, east and down, and a heading that turns clockwise from north. They become east,
north, up and a yaw from east, as in ROS.
"""

import io
import re
from collections.abc import Mapping
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pymap3d import Ellipsoid, enu2geodetic

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.errors import ConstrainedCovError, LimitError
from constrained_cov_ros.geometry import SO3
from constrained_cov_ros.io.tables import TextTable
from constrained_cov_ros.io.trajectories.header import heading_words
from constrained_cov_ros.io.trajectories.spreads import HORIZONTAL
from constrained_cov_ros.io.trajectories.trajectory import (
    SEA_LEVEL,
    PoseFile,
    Trajectory,
    Warn,
    require_few,
)
from constrained_cov_ros.posterior.poses import FARTHEST, NO_FIX

MAGIC = b"ULog\x01\x12\x35"
MOST_BYTES = 2**32
OWN_ORIGIN = "its own origin"
_ESTIMATE, _TRUTH = "vehicle_local_position", "vehicle_local_position_groundtruth"
_TOPICS = [
    *(_ESTIMATE, "estimator_local_position", "vehicle_odometry", "estimator_odometry"),
    *("vehicle_global_position", "vehicle_gps_position", "sensor_gps", "vehicle_visual_odometry"),
    *(_TRUTH, "vehicle_global_position_groundtruth", "vehicle_mocap_odometry"),
]
# The fields of a place, in the order of ROS or as latitude, longitude and altitude.
_LOCAL = (("y", "x", "z"), ("position[1]", "position[0]", "position[2]"))
_GLOBAL = (("latitude_deg", "longitude_deg", "altitude_msl_m"), ("lat", "lon", "alt"))
# Fields that tell one of PX4's tables from any other.
_OWN_FIELDS = {"xy_valid", "pose_frame", "local_frame", "lat_lon_reset_counter", "s_variance_m_s"}
_READ = re.compile(
    r"timestamp(_sample)?|[xyz]|(position|position_variance|pose_covariance|q)\[\d+\]|lat|lon|alt|"
    r"(lat|long)itude_deg|altitude_msl_m|heading(_var)?|yaw|ep[hv]|(xy|z)_valid|xy_global|"
    r"ref_(lat|lon|alt)|fix_type"
)
_FIX_TYPES = {2: "2D", 3: "single", 4: "DGPS", 5: "float", 6: "fixed", 8: "extrapolated"}
_SPHERE = Ellipsoid(6_371_000, 6_371_000)  # on which PX4 projects
_LATEST = 2**32 * 10**6  # microseconds
Fields = Mapping[str, Floats]


def is_ulog(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(MAGIC)) == MAGIC


def open_ulog(path: Path, warn: Warn) -> PoseFile:
    from pyulog import ULog  # It is an extra, since it asks for a newer NumPy than Humble has.

    if path.stat().st_size > MOST_BYTES:
        raise LimitError(
            f"{path} has over {MOST_BYTES:,} bytes; give its topics as tables, by ulog2csv"
        )
    try:
        with path.open("rb") as file, redirect_stdout(io.StringIO()):
            log = ULog(file, _TOPICS)
        topics = {
            data.name + f"_{data.multi_id}" * bool(data.multi_id): data.data
            for data in sorted(log.data_list, key=lambda data: _TOPICS.index(data.name))
        }
    except Exception as error:  # Damage shows as many types.
        raise ConstrainedCovError(f"{path} is not a readable ULog: {error!r}") from None
    if log.file_corruption:
        warn(f"{path.name} is damaged, and is read as far as it can be")
    tracks = {name: partial(_track, path, name, fields) for name, fields in topics.items()}
    if not tracks:
        raise ConstrainedCovError(f"{path} has none of the topics {', '.join(_TOPICS)}")
    truth = next((name for name in tracks if name.endswith("groundtruth")), None)
    return PoseFile(path, tracks, next(iter(tracks)), truth if len(tracks) > 1 else None)


def is_px4_table(path: Path) -> bool:
    return bool(_names(TextTable(path)))


def open_px4_table(path: Path, warn: Warn) -> PoseFile:
    """`ulog2csv` writes a file for each topic, so truth is looked for beside the estimate."""
    tracks = {"": partial(_read_table, path, warn)}
    beside = path.with_name(
        re.sub(r"(vehicle|estimator)_\w+?_\d+(?=\.\w+$)", f"{_TRUTH}_0", path.name)
    )
    if beside == path or not beside.is_file():
        return PoseFile(path, tracks)
    return PoseFile(path, {**tracks, _TRUTH: partial(_read_table, beside, warn)}, truth=_TRUTH)


def on_earth(local: Trajectory, *, with_altitude: bool) -> Trajectory:
    """Turn local positions into fixes. Without the origin's altitude, heights stay relative."""
    assert local.origins is not None
    values = local.xyz_xyzw.copy()
    known = (np.abs(values[:, :3]) < FARTHEST).all(axis=1)
    (east, north, up), origins = values[known, :3].T, local.origins[known]
    found = enu2geodetic(east, north, 0 * up, origins[:, 0], origins[:, 1], 0 * up, ell=_SPHERE)
    values[known, :3] = np.column_stack([*found[:2], up + (origins[:, 2] if with_altitude else 0)])
    return replace(
        local, xyz_xyzw=values, geodetic=True, heights=SEA_LEVEL if with_altitude else OWN_ORIGIN
    )


def _names(table: TextTable) -> list[str]:
    """Return the fields of PX4's header, or none if the table has no such header."""
    for line in reversed(table.headings):
        words = heading_words(line, table.separator)
        names = [word.strip().lower().replace(" ", "_") for word in words]
        if "timestamp" in names and _OWN_FIELDS & set(names):
            return names
    return []


def _read_table(path: Path, warn: Warn) -> Trajectory:
    names, parts, count = _names(table := TextTable(path)), [], 0
    columns = {name: column for column, name in enumerate(names) if _READ.fullmatch(name)}
    for block in table.blocks(len(names), 1 + max(columns.values(), default=0)):
        require_few(path, count := count + len(block))
        parts.append([block.numbers(column, name) for name, column in columns.items()])
    if table.cut_line:
        warn(f"{path.name} is cut short, and its last line, {table.cut_line}, is left out")
    return _track(path, "", dict(zip(columns, np.hstack(parts), strict=True)) if parts else {})


def _track(path: Path, topic: str, given: Mapping[str, Any]) -> Trajectory:
    place = next((own for own in (*_LOCAL, *_GLOBAL) if set(own) <= given.keys()), None)
    if place is None or "timestamp" not in given:
        raise ConstrainedCovError(
            f"{path} has no position {f'in {topic}' if topic else 'in a row'}"
        )
    require_few(path, len(given["timestamp"]))
    with np.errstate(all="ignore"):
        # An odometry's own time is that of its sample. A receiver's is often left at zero.
        times = given.get("timestamp_sample", given["timestamp"])
        times = np.where(times > 0, times, given["timestamp"]).astype(float)
        timed = (times >= 0) & (times < _LATEST)
        if not timed.all():
            raise ConstrainedCovError(
                f"{path} has a timestamp of {times[~timed][0]:g} microseconds"
            )
        fields = {name: np.asarray(values, float) for name, values in given.items()}
        is_truth = "position_groundtruth" in (topic or path.name)
        variances, remarks = _variances(fields, is_truth)
        values = np.full((len(times), 7), np.nan)
        values[:, :3] = np.column_stack([fields[name] for name in place])
        headings = _headings(fields) if place in _LOCAL else None
        if place in _LOCAL:
            values[:, 2] = 0 - values[:, 2]
        elif np.any(np.abs(values[:, 0]) > 90):  # Receivers gave integers before PX4 1.14.
            values[:, :3] *= [1e-7, 1e-7, 1e-3]
        if headings is not None:
            values[:, 3:] = SO3.about_z(np.pi / 2 - headings).xyzw
    codes = fields["fix_type"].tolist() if "fix_type" in fields else None
    return Trajectory(
        *(
            times.astype(np.int64) * 1000,
            values,
            variances,
            [(k, k) for k in range(6)],
            path,
            "PX4",
        ),
        track=topic,
        is_oriented=headings is not None,
        geodetic=place in _GLOBAL,
        heights=SEA_LEVEL * (place in _GLOBAL),
        fix_types=codes and np.array([_FIX_TYPES.get(code, NO_FIX) for code in codes], object),
        origins=_origins(fields),
        remarks=tuple(remarks),
    )


def _headings(fields: Fields) -> Floats | None:
    if all(f"q[{k}]" in fields for k in range(4)):
        return SO3(np.column_stack([fields[f"q[{k}]"] for k in (1, 2, 3, 0)])).yaw
    return fields.get("heading", fields.get("yaw"))


def _variances(fields: Fields, is_truth: bool) -> tuple[Floats, list[str]]:
    """Return six for each pose. An infinite one marks an axis that is not estimated."""
    variances = np.zeros((len(fields["timestamp"]), 6))
    variances[:, 3:5] = np.inf
    if is_truth:
        return variances, []
    remarks = ["North, east and down are turned into east, north and up."]
    for names in (
        [f"position_variance[{k}]" for k in (1, 0, 2)],
        [f"pose_covariance[{k}]" for k in (6, 0, 11)],
    ):
        if set(names) <= fields.keys():
            variances[:, :3] = np.column_stack([fields[name] for name in names])
    if "eph" in fields and "epv" in fields:
        variances[:, :2], variances[:, 2] = fields["eph"][:, None] ** 2 / 2, fields["epv"] ** 2
        remarks.append(f"eph is {HORIZONTAL}.")
    variances[:, 5] = fields.get("heading_var", 0)
    if "fix_type" not in fields:
        remarks.append(
            "Of its angles, only the heading is judged."
            if "heading_var" in fields
            else "It has no heading_var, so no angle is judged."
        )
    for flag, axes, named in (("xy_valid", [0, 1], "x and y"), ("z_valid", [2], "z")):
        if flag in fields and len(rows := np.flatnonzero(fields[flag] == 0)):
            variances[rows[:, None], axes] = np.inf
            remarks.append(
                f"PX4 itself marks {named} as not valid in {len(rows)} of {len(variances)} poses, "
                "which are not judged there."
            )
    return variances, remarks


def _origins(fields: Fields) -> Floats | None:
    """PX4 sets its origin so that the local position goes on, so it holds for earlier poses too."""
    if not {"ref_lat", "ref_lon", "ref_alt", "xy_global"} <= fields.keys():
        return None
    origins = np.column_stack([fields[name] for name in ("ref_lat", "ref_lon", "ref_alt")])
    is_set = (fields["xy_global"] > 0) & (np.abs(origins[:, :2]) <= [90, 360]).all(axis=1)
    if len(rows := np.flatnonzero(is_set & origins[:, :2].any(axis=1))) == 0:
        return None
    return origins[rows[np.maximum(np.searchsorted(rows, np.arange(len(origins)), "right") - 1, 0)]]
