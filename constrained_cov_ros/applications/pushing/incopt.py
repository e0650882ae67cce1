"""InCOpt's planar pushing logs (Qadri, Sodhi, Mangelson, Dellaert and Kaess), which are JSON."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from constrained_cov_ros.applications.pushing.box import Box
from constrained_cov_ros.applications.pushing.scene import Scene
from constrained_cov_ros.arrays import Floats, real_array
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.geometry import SE2
from constrained_cov_ros.io.text import read_text

# As InCOpt uses its logs.
_STRIDE = 10
_ODOMETRY_SIGMAS = (2.5e-3, 2.5e-3, 1e-3)
_FARTHEST = 1e6


def read_incopt(path: Path) -> Scene:
    text = read_text(path)
    try:
        return _scene(_parsed(text))
    except ConstrainedCovError as error:
        raise ConstrainedCovError(f"{path} is not a usable InCOpt log: {error}") from None


def _parsed(text: str) -> dict[str, Any]:
    try:
        log = json.loads(text, object_pairs_hook=lambda pairs: {k.lower(): v for k, v in pairs})
    except json.JSONDecodeError as error:
        raise ConstrainedCovError(f"bad JSON at line {error.lineno}: {error.msg}") from None
    except (RecursionError, ValueError) as error:
        raise ConstrainedCovError(f"bad JSON: {error}") from None
    if not isinstance(log, dict):
        raise ConstrainedCovError("it is not a JSON object")
    return log


def _scene(log: dict[str, Any]) -> Scene:
    poses, probe = _table(log, "obj_poses_2d", 3), _table(log, "ee_poses_2d", 3)[:, :2]
    flags, corners = _table(log, "contact_flag", 1)[:, 0], _table(log, "obj_poly_shape", 2)
    if not len(poses) == len(probe) == len(flags):
        raise ConstrainedCovError(
            f"obj_poses_2d, ee_poses_2d and contact_flag have {len(poses)}, {len(probe)} and "
            f"{len(flags)} samples"
        )
    if len(poses) <= _STRIDE:
        raise ConstrainedCovError(f"it needs more than {_STRIDE} samples, and has {len(poses)}")
    poses, probe, in_contact = poses[::_STRIDE], probe[::_STRIDE], flags[::_STRIDE] != 0
    box = Box(corners, _stated_radius(log))
    if in_contact.any():
        box = Box(corners, _effective_radius(box, poses[in_contact], probe[in_contact]))
    return Scene(box, probe, poses, in_contact, np.array(_ODOMETRY_SIGMAS))


def _table(log: dict[str, Any], name: str, columns: int) -> Floats:
    if name not in log:
        raise ConstrainedCovError(f"it has no {name}")
    table = real_array(name, log[name]).astype(float)
    if columns == 1 and table.ndim == 1:
        table = table[:, None]
    if table.ndim != 2 or table.shape[1] != columns:
        raise ConstrainedCovError(f"{name} must have rows of {columns}, not shape {table.shape}")
    if len(bad := np.flatnonzero(~(np.abs(table) < _FARTHEST).all(axis=1))):
        raise ConstrainedCovError(f"{name} has {table[bad[0]].tolist()} at row {bad[0]}")
    return table


def _stated_radius(log: dict[str, Any]) -> float:
    parameters = log.get("params")
    radius = parameters.get("ee_radius") if isinstance(parameters, dict) else None
    if not isinstance(radius, int | float) or not 0 < radius < _FARTHEST:
        raise ConstrainedCovError(f"params.ee_radius must be a positive number, not {radius!r}")
    return float(radius)


def _effective_radius(box: Box, poses: Floats, probe: Floats) -> float:
    """The simulator keeps a margin between bodies, so contact is a little beyond ee_radius."""
    distances = [
        box.touch(SE2(pose).seen(at)).distance for pose, at in zip(poses, probe, strict=True)
    ]
    radius = float(np.median(distances))
    if not 0.5 < radius / box.probe_radius < 2:
        raise ConstrainedCovError(
            f"in contact the probe's centre is {radius:.3g} from the box, but params.ee_radius "
            f"is {box.probe_radius:.3g}"
        )
    return radius
