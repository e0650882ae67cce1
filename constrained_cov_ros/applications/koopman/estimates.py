"""Turns a window that was solved under a learned model into a lifted Estimate."""

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.applications.koopman.factors import LearnedFactor, Lifted
from constrained_cov_ros.applications.koopman.lifting import Lifting
from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.estimators.smoother.estimates import estimate_fields
from constrained_cov_ros.estimators.smoother.factor import Rows, stacked
from constrained_cov_ros.estimators.smoother.window import Window
from constrained_cov_ros.geometry.kinds import Kind
from constrained_cov_ros.posterior.estimate import Estimate


def lifted_estimate(window: Window, lifting: Lifting, frame_id: str = "map") -> Estimate:
    """Its information is singular: the constraints tie the features to the original state."""
    factors = window.factors()
    state = window.state
    lifted = Lifted(lifting, state, window.centre)
    plain = [factor for factor in factors if not isinstance(factor, LearnedFactor)]
    blocks = [_by_lifted(rows, lifted) for rows in window.rows(plain, state)]
    blocks += [f.lifted_rows(lifted) for f in factors if isinstance(f, LearnedFactor)]
    unit_circle = lifted.pose_columns[:, 2:4], 2 * lifted.cores[:, 2:]  # cos^2 + sin^2 = 1
    blocks += [
        Rows(np.zeros(len(lifted.cores)), [unit_circle], None),
        _feature_rows(lifting, lifted.cores, lifted.pose_columns),
        _feature_rows(lifting, lifted.points, lifted.landmark_columns),
    ]
    final = stacked(blocks, lifted.first_extra + len(state.extras))
    for matrix in final.jacobian, final.constraint_jacobian:
        matrix.sum_duplicates()
    final.constraint_jacobian.eliminate_zeros()

    # Features stay relative to the origin. Shifting the positions back changes no Jacobian.
    poses, landmarks = lifted.poses.copy(), lifted.landmarks.copy()
    poses[:, :2], landmarks[:, :2] = state.poses[:, :2], state.landmarks
    sizes = np.repeat([poses.shape[1], landmarks.shape[1]], [len(poses), len(landmarks)])
    return Estimate(
        np.concatenate([poses.ravel(), landmarks.ravel(), state.extras]),
        _upper_triangle(final.information),
        sizes=np.append(sizes, window.extras.sizes),
        **estimate_fields(window, final, Kind.POSE2_COS_SIN, frame_id),
    )


def _by_lifted(rows: Rows, lifted: Lifted) -> Rows:
    """A slope by yaw becomes one by cos and one by sin. Any other stays, beside a zero."""
    extras = lifted.first_extra + np.arange(len(lifted.state.extras))
    others = np.append(lifted.landmark_columns[:, :2], extras)
    first = np.append(lifted.pose_columns[:, [0, 1, 2]], others)
    second = np.append(lifted.pose_columns[:, [0, 1, 3]], others)
    weights = np.zeros((2, len(first)))
    weights[0] = 1
    weights[:, 2 : lifted.state.poses.size : 3] = -lifted.cores[:, 3], lifted.cores[:, 2]
    terms = [
        (at[columns], slopes * weight[columns])
        for columns, slopes in rows.terms
        for at, weight in zip((first, second), weights, strict=True)
    ]
    return Rows(rows.misfits, terms, rows.sigmas, rows.outlier_sigmas)


def _feature_rows(lifting: Lifting, cores: Floats, at: Ints) -> Rows:
    """Of: feature - its function of the core = 0."""
    core = cores.shape[1]
    slopes = lifting.jacobians(cores)[:, core:].reshape(-1, core)
    terms = [
        (at[:, :core].repeat(at.shape[1] - core, axis=0), -slopes),
        (at[:, core:].reshape(-1, 1), np.ones((len(slopes), 1))),
    ]
    return Rows(np.zeros(len(slopes)), terms, None)


def _upper_triangle(matrix: sp.csr_matrix) -> sp.csr_matrix:
    """Halves the message. scipy.sparse.triu would take longer than forming the matrix did."""
    rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))
    kept = np.flatnonzero(matrix.indices >= rows)
    indptr = np.searchsorted(kept, matrix.indptr)
    return sp.csr_matrix((matrix.data[kept], matrix.indices[kept], indptr), shape=matrix.shape)
