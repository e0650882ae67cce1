"""Conditions many plain poses at once on the constraints that the settings give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from constrained_cov_ros.arrays import EPSILON, Bools, Floats, Ints, outer
from constrained_cov_ros.geometry import AXES, SE3, TWIST_AXES, wrap
from constrained_cov_ros.posterior.plain_covariance import read_covariances
from constrained_cov_ros.posterior.poses import Poses
from constrained_cov_ros.posterior.whitening import restricted
from constrained_cov_ros.table import Table

_ROUND_OFF = 100 * EPSILON  # of a 6 x 6 singular value decomposition, with room to spare
_CONTRADICTION = 1e-6  # share of the residual that may be left over
_GIMBAL_LOCK = 1e-6  # cosine of pitch


@dataclass(frozen=True)
class Conditioned(Table):
    roots: Floats  # of the covariances
    steps: Floats  # onto the linearised constraints, on the fixed axes
    touched: Bools  # whether any constraint applied
    squared: Floats  # distance from the constraints, chi-square if they are true
    dof: Ints
    sigmas: Floats  # the same for each row alone
    contradictory: Bools
    gimbal_locked: Bools


class PoseConstraints:
    """A (x y z roll pitch yaw) = b."""

    def __init__(
        self, fixed: Mapping[str, float], matrix: Sequence[float], rhs: Sequence[float]
    ) -> None:
        """`fixed` holds the values of single axes, and `matrix` six numbers for each other row."""
        self.fixed_twists = {TWIST_AXES.index(a): fixed[a] for a in fixed if a in TWIST_AXES}
        fixed = {axis: value for axis, value in fixed.items() if axis not in TWIST_AXES}
        general = np.reshape(np.array(matrix, dtype=float), (-1, 6))
        axes = np.array([AXES.index(axis) for axis in fixed], dtype=np.int64)
        self._rows = np.vstack([np.eye(6)[axes], general])
        self._targets = np.array([*fixed.values(), *(rhs or [0] * len(general))])
        self._angles = np.flatnonzero(axes >= 3)
        self.names = [f"{axis} = {value:g}" for axis, value in fixed.items()]
        self.names += [f"constraint_matrix row {row}" for row in range(len(general))]

    def condition(self, poses: SE3, roots: Floats, estimated: Bools) -> Conditioned:
        """Condition the poses, leaving out each constraint that touches no estimated axis."""
        count = len(poses)
        applies = estimated @ (self._rows != 0).T
        touched = applies.any(axis=1)
        result = Conditioned(
            roots.copy(),
            np.zeros((count, 6)),
            touched,
            np.zeros(count),
            np.zeros(count, np.int64),
            np.zeros((count, len(self.names))),
            np.zeros(count, bool),
            np.zeros(count, bool),
        )
        if len(rows := np.flatnonzero(touched)):
            jacobians, residuals, result.gimbal_locked[rows] = self._linearised(
                poses[rows], applies[rows]
            )
            _project(result, rows, jacobians, residuals)
        return result

    def on_twists(self, poses: Poses) -> Poses:
        """Condition the twists on their fixed axes. One that came with no variance is just set."""
        if not self.fixed_twists or poses.twists is None or poses.twist_covariances is None:
            return poses
        values, given = poses.twists.copy(), poses.twist_covariances
        read = read_covariances(given, np.inf)
        is_sound = read.stated & np.isfinite(values) & (read.faults == "")[:, None]
        joint, free = restricted(read.matrices, is_sound), np.ones((len(poses), 6), bool)
        for axis, target in self.fixed_twists.items():
            column, variance = joint[:, :, axis], joint[:, axis, axis, None]
            gains = np.divide(column, variance, out=np.zeros_like(column), where=variance > 0)
            values += gains * np.nan_to_num(target - values[:, axis, None])
            joint = joint - gains[:, :, None] * column[:, None, :]
            values[:, axis], free[:, axis] = target, False
        changed = outer(is_sound) & (is_sound & ~free).any(axis=1)[:, None, None]
        covariances = restricted(np.where(changed, joint, given), free)
        return replace(poses, twists=values, twist_covariances=covariances)

    def _linearised(self, poses: SE3, applies: Bools) -> tuple[Floats, Floats, Bools]:
        jacobians = self._rows * applies[:, :, None]
        values = np.pad(poses.position, ((0, 0), (0, 3)))
        locked = np.zeros(len(poses), bool)
        if self._rows[:, 3:].any():
            values[:, 3:] = poses.rotation.as_rpy()
            upright = np.abs(np.cos(values[:, 4])) >= _GIMBAL_LOCK
            locked = ~upright & jacobians[:, :, 3:].any(axis=(1, 2))
            rpy_from_world = np.linalg.inv(poses.rotation[upright].world_from_rpy())
            jacobians[upright, :, 3:] = jacobians[upright, :, 3:] @ rpy_from_world
        residuals = np.einsum("ij,nj->ni", self._rows, values) - self._targets
        residuals[:, self._angles] = wrap(residuals[:, self._angles])
        return jacobians, residuals * applies, locked


def _project(result: Conditioned, rows: Ints, jacobians: Floats, residuals: Floats) -> None:
    """Condition x = root @ z by projecting the standard normal z, so that no digits cancel."""
    roots = result.roots[rows]
    whitened = jacobians @ roots
    terms = np.linalg.norm(np.abs(jacobians) @ np.abs(roots), axis=2)
    spread = np.linalg.norm(whitened, axis=2)
    real = spread > _ROUND_OFF * terms
    # A row that the covariance holds fixed keeps a scale, so that a contradiction still shows.
    scale = 1 / np.where(real, spread, np.where(terms > 0, terms, 1))
    whitened, residuals = whitened * (scale * real)[:, :, None], residuals * scale

    left, values, right = np.linalg.svd(whitened, full_matrices=False)
    kept = values > _ROUND_OFF
    along = np.einsum("nij,ni->nj", left, residuals) * kept
    left_over = np.linalg.norm(residuals - np.einsum("nij,nj->ni", left, along), axis=1)
    along /= np.where(kept, values, 1)
    fixed = right * kept[:, :, None]
    free = roots - (roots @ fixed.transpose(0, 2, 1)) @ fixed
    remains = np.linalg.norm(free, axis=2) > _ROUND_OFF * np.linalg.norm(roots, axis=2)

    result.roots[rows] = free * remains[:, :, None]
    result.steps[rows] = -np.einsum("nij,nkj,nk->ni", roots, fixed, along)
    result.squared[rows], result.dof[rows] = np.sum(along**2, axis=1), kept.sum(axis=1)
    result.sigmas[rows] = np.abs(residuals) * real
    result.contradictory[rows] = left_over > _CONTRADICTION * np.maximum(
        np.linalg.norm(residuals, axis=1), 1
    )
