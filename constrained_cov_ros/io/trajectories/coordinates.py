"""A table's places, which may be local, geodetic, from the Earth's centre or from a base."""

from dataclasses import replace

import numpy as np
from pymap3d import ecef2enuv, ecef2geodetic, enu2geodetic

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.io.tables import Block
from constrained_cov_ros.io.trajectories.columns import Columns
from constrained_cov_ros.io.trajectories.trajectory import ELLIPSOID, SEA_LEVEL, Trajectory
from constrained_cov_ros.posterior.poses import FARTHEST


def positions(block: Block, columns: Columns) -> Floats:
    height = next((meaning for meaning in ("z", "up", "ecef z") if meaning in columns), "down")
    values = columns.numbers(block, [*columns.coordinates, height])
    if height == "down":
        values[:, 2] = 0 - values[:, 2]
    if "latitude" in columns:
        for axis, name in enumerate(columns.coordinates):
            fraction = columns.numbers(block, [f"{name} min", f"{name} sec"]) @ [1 / 60, 1 / 3600]
            values[:, axis] += np.copysign(fraction, values[:, axis])
        if np.mean(wrong := (np.abs(values[:, :2]) > [90, 360]).any(axis=1)) > 0.5:
            raise block.fault(
                int(np.argmax(wrong)), "its latitude and longitude are not in degrees"
            )
    return values


def as_fixes(whole: Trajectory, columns: Columns) -> Trajectory:
    """Make a track that lies on the Earth geodetic, with covariances on east, north and up."""
    header, values = columns.header, whole.xyz_xyzw.copy()
    known = (np.abs(values[:, :3]) < FARTHEST).all(axis=1)
    heights = header.heights or ELLIPSOID
    if "latitude" in columns:
        text = columns["up"].text.lower() if "up" in columns else ""
        heights = header.heights or (SEA_LEVEL if "msl" in text else ELLIPSOID * ("ellips" in text))
        values[:, 2] = values[:, 2] if "up" in columns else np.nan
    elif header.base:
        values[known, :3] = np.column_stack(enu2geodetic(*values[known, :3].T, *header.base))
    elif "ecef z" in columns:
        values[known, :3] = np.column_stack(ecef2geodetic(*values[known, :3].T))
        whole = _turned_to_enu(whole, values)
    else:
        return whole
    return replace(whole, xyz_xyzw=values, geodetic=True, heights=heights)


def _turned_to_enu(whole: Trajectory, fixes: Floats) -> Trajectory:
    if not whole.places:
        return whole
    latitudes, longitudes = np.clip(np.nan_to_num(fixes[:, :2]), -180, 180).T
    axes = [np.column_stack(ecef2enuv(*axis, latitudes, longitudes)) for axis in np.eye(3)]
    turns, (rows, columns) = np.stack(axes, axis=2), np.triu_indices(3)
    with np.errstate(invalid="ignore", over="ignore"):
        turned = turns @ whole.poses(whole.stamps).covariances[:, :3, :3] @ turns.transpose(0, 2, 1)
    places = list(zip(rows.tolist(), columns.tolist(), strict=True))
    return replace(whole, entries=turned[:, rows, columns], places=places)
