"""A plain pose with a covariance, as most estimators publish it, made into an Estimate."""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, finite_vector
from constrained_cov_ros.consistency import poses
from constrained_cov_ros.consistency.estimate import Estimate
from constrained_cov_ros.consistency.monitor_settings import MonitorSettings
from constrained_cov_ros.errors import ConstrainedCovError, IndefiniteError
from constrained_cov_ros.geometry.kinds import GEOMETRY, Kind

_OFF_PLANE = [2, 3, 4]
_PLACEHOLDER_VARIANCE = 1e-5  # robot_localization's two_d_mode holds its spare axes near 1e-6
_TIGHTEST, _LOOSEST, _FARTHEST = 1e-100, 1e100, 1e12
# Eigenvalues of the correlation matrix. Many filters compute in single precision.
_NULL, _ROUND_OFF = 1e-10, 1e-5


@dataclass(frozen=True)
class PoseEstimate:
    """The Python form of PoseWithCovarianceStamped, and of Odometry's pose."""

    stamp: int
    pose: Floats  # x y z qx qy qz qw
    covariance: Floats  # 6 x 6: position, then rotation, on the fixed axes
    frame_id: str = "map"
    child_frame_id: str = ""

    def conditioned_on(self, settings: MonitorSettings) -> Estimate:
        """What the covariance rules out becomes a constraint, beside those of `settings`."""
        pose = finite_vector("pose", self.pose, 7)[None]
        if np.abs(pose[0, 3:]).max() < 1e-6:
            raise ConstrainedCovError("pose has a zero quaternion")
        if np.abs(pose[0, :3]).max() > _FARTHEST:
            raise ConstrainedCovError(f"pose is more than {_FARTHEST:g} m from the origin")
        pose[:, 3:] = poses.unit(pose[:, 3:])
        values = poses.to_axes(pose)[0]
        covariance = finite_vector("covariance", np.ravel(self.covariance), 36).reshape(6, 6)
        variances = covariance.diagonal()
        used = _estimated_axes(values, covariance, settings.unused_variance)
        flat = not (used[_OFF_PLANE].any() or values[_OFF_PLANE].any())
        kind = Kind.POSE2_WORLD if flat else Kind.POSE3_ROS
        axes = GEOMETRY[kind].axes

        information, certain = _inverted(covariance, used)
        loose = variances >= settings.unused_variance
        information[loose, loose] = 1 / np.minimum(variances[loose], _LOOSEST)
        certain = np.vstack([certain, np.eye(6)[~used & ~loose & np.isin(range(6), axes)]])
        rows, residual, names = _constraints(settings, values, used)
        return Estimate(
            values[axes] if flat else pose[0],
            information[np.ix_(axes, axes)],
            np.vstack([rows, certain])[:, axes] if len(rows) + len(certain) else None,
            kinds=kind,
            names=[self.child_frame_id or "pose"],
            stamp=self.stamp,
            frame_id=self.frame_id,
            residual=np.pad(residual, (0, len(certain))) if len(rows) else None,
            constraint_names=names + ["zero variance"] * len(certain),
            gradient=np.zeros(len(axes)) if len(rows) else None,  # the pose is its own optimum
            estimated_axes=used if used.any() else None,
            child_frame_id=self.child_frame_id,
            unknown_covariance="" if used.any() else _why_unknown(covariance),
        )


def _estimated_axes(values: Floats, covariance: Floats, unused_variance: float) -> Bools:
    variances = covariance.diagonal()
    # By ROS convention, -1 in the first entry means that there is no covariance.
    if variances[0] == -1:
        return np.zeros(6, dtype=bool)
    if variances.min() < -_NULL * variances[variances < unused_variance].max(initial=0):
        axis = int(np.argmin(variances))
        raise IndefiniteError(f"covariance has variance {variances[axis]:g} on {poses.AXES[axis]}")
    used = (variances > _TIGHTEST) & (variances < unused_variance)
    spare = variances[_OFF_PLANE]
    if np.abs(values[_OFF_PLANE]).max() < 1e-12 and spare.max() <= _PLACEHOLDER_VARIANCE:
        used[_OFF_PLANE] = False
    return used


def _why_unknown(covariance: Floats) -> str:
    if not covariance.any():
        return "the pose covariance is all zero, which means unknown"
    return "the pose covariance marks every axis as unknown or not estimated"


def _inverted(covariance: Floats, used: Bools) -> tuple[Floats, Floats]:
    """The information on the used axes, and as rows the directions that have no variance."""
    part = covariance[np.ix_(used, used)]
    scale = 1 / np.sqrt(part.diagonal())
    with np.errstate(over="ignore"):
        correlation = np.clip(part * scale * scale[:, None], -2, 2)
    if np.abs(correlation - correlation.T).max(initial=0) > 1e-3:
        raise ConstrainedCovError("covariance is not symmetric")
    values, vectors = np.linalg.eigh((correlation + correlation.T) / 2)
    if values.min(initial=0) < -_ROUND_OFF:
        raise IndefiniteError("covariance is indefinite: its correlations are impossible")
    directions = np.zeros((len(values), 6))
    directions[:, used] = vectors.T * scale
    root = directions[values > _NULL] / np.sqrt(values[values > _NULL, None])
    return root.T @ root, directions[values <= _NULL]


def _constraints(
    settings: MonitorSettings, values: Floats, used: Bools
) -> tuple[Floats, Floats, list[str]]:
    """Jacobian, residual and names. A row that touches no estimated axis is left out."""
    fixed = dict.fromkeys(("z", "roll", "pitch") if settings.planar else (), 0.0)
    targets = settings.fixed_values or [0.0] * len(settings.fixed_axes)
    fixed.update(zip(settings.fixed_axes, targets, strict=True))
    general = np.reshape(np.array(settings.constraint_matrix, dtype=float), (-1, 6))
    axes = np.array([poses.AXES.index(axis) for axis in fixed], dtype=np.int64)
    rows = np.vstack([np.eye(6)[axes], general])
    residual = rows @ values - [*fixed.values(), *(settings.constraint_rhs or [0] * len(general))]
    angles = np.flatnonzero(axes >= 3)
    residual[angles] = poses.wrap(residual[angles])
    names = [f"{axis} = {value:g}" for axis, value in fixed.items()]
    names += [f"constraint_matrix row {row}" for row in range(len(general))]
    kept = np.flatnonzero(rows[:, used].any(axis=1))
    rows = rows[kept]
    if rows[:, 3:].any():
        rows[:, 3:] = rows[:, 3:] @ _angles_from_rotation(*values[4:])
    return rows, residual[kept], [names[row] for row in kept]


def _angles_from_rotation(pitch: float, yaw: float) -> Floats:
    """How roll, pitch and yaw change with a small rotation about the fixed axes."""
    if abs(np.cos(pitch)) < 1e-6:
        raise ConstrainedCovError("angles cannot be constrained at a pitch of 90 degrees")
    roll = np.array([np.cos(yaw), np.sin(yaw), 0]) / np.cos(pitch)
    return np.array([roll, [-np.sin(yaw), np.cos(yaw), 0], np.sin(pitch) * roll + [0, 0, 1]])
