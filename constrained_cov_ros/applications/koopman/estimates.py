"""Turns a solved graph into an Estimate: lifted for a learned model, or in x, y, yaw."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.applications.koopman.graph import Graph
from constrained_cov_ros.applications.koopman.lifting import POSE_CORE, Lifting, pose_cores
from constrained_cov_ros.applications.koopman.model import KoopmanModel
from constrained_cov_ros.applications.range_slam.readings import landmark_name
from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.consistency.estimate import NO_STAMP, Estimate
from constrained_cov_ros.estimators.gauss_newton import Linearization, sparse_rows
from constrained_cov_ros.geometry.kinds import Kind


def plain_estimate(graph: Graph, frame_id: str = "map") -> Estimate:
    linearization = graph.linearize(graph.state)
    return Estimate(graph.state, **_fields(graph, linearization, Kind.POSE2_WORLD, frame_id))


def lifted_estimate(graph: Graph, model: KoopmanModel, frame_id: str = "map") -> Estimate:
    """Its information is singular: the constraints tie the features to the original state."""
    lifting = model.lifting
    cores = pose_cores(graph.poses - np.append(graph.origin, 0))
    points = graph.landmarks - graph.origin
    poses, landmarks = lifting.lift(cores), lifting.lift(points)
    pose_at = np.arange(poses.size).reshape(poses.shape)
    landmark_at = poses.size + np.arange(landmarks.size).reshape(landmarks.shape)

    moved, by_earlier, by_later = model.lifted_process(poses, graph.readings.motions)
    step_at = np.hstack([pose_at[:-1], pose_at[1:, :POSE_CORE]]).repeat(3, axis=0)
    seen, landmark_of = graph.used_sightings(len(poses))
    ranged, *by_both = model.lifted_ranges(
        poses[seen["pose"]], landmarks[landmark_of], seen["range"]
    )
    prior = graph.prior.linearize(graph.poses[0], graph.landmarks)
    prior_at = np.append(pose_at[0, :POSE_CORE], landmark_at[:, :2])[: prior.jacobian.shape[1] + 1]

    def by_cos_sin(rows: Floats) -> Floats:
        return np.hstack([rows[:, :2], rows[:, 2:3] * [-cores[0, 3], cores[0, 2]], rows[:, 3:]])

    costs = [
        (prior_at, by_cos_sin(prior.jacobian)),
        (step_at, np.concatenate([by_earlier, by_later], axis=2).reshape(step_at.shape)),
        (np.hstack([pose_at[seen["pose"]], landmark_at[landmark_of]]), np.hstack(by_both)),
    ]
    constraints = [
        (prior_at, by_cos_sin(prior.constraint_jacobian)),
        (pose_at[:, 2:4], 2 * cores[:, 2:]),  # cos^2 + sin^2 = 1
        _feature_rows(lifting, cores, pose_at),
        _feature_rows(lifting, points, landmark_at),
    ]
    size = poses.size + landmarks.size
    jacobian = sparse_rows(constraints, size)
    jacobian.eliminate_zeros()
    linearization = Linearization(
        np.concatenate([prior.residual, moved.ravel(), ranged]),
        sparse_rows(costs, size),
        np.pad(prior.constraint, (0, jacobian.shape[0] - len(prior.constraint))),
        jacobian,
    )
    # Features stay relative to the origin. Shifting the positions back changes no Jacobian.
    poses[:, :2], landmarks[:, :2] = graph.poses[:, :2], graph.landmarks
    return Estimate(
        np.append(poses, landmarks),
        sizes=np.repeat([poses.shape[1], landmarks.shape[1]], [len(poses), len(landmarks)]),
        **_fields(graph, linearization, Kind.POSE2_COS_SIN, frame_id),
    )


def _feature_rows(lifting: Lifting, cores: Floats, at: Ints) -> tuple[Ints, Floats]:
    """Of: feature - its function of the core = 0."""
    core = cores.shape[1]
    slopes = lifting.jacobians(cores)[:, core:].reshape(-1, core)
    columns = np.column_stack(
        [at[:, :core].repeat(at.shape[1] - core, axis=0), at[:, core:].ravel()]
    )
    return columns, np.column_stack([-slopes, np.ones(len(slopes))])


def _upper_triangle(matrix: sp.csr_matrix) -> sp.csr_matrix:
    """Halves the message. scipy.sparse.triu would take longer than forming the matrix did."""
    rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))
    kept = np.flatnonzero(matrix.indices >= rows)
    indptr = np.searchsorted(kept, matrix.indptr)
    return sp.csr_matrix((matrix.data[kept], matrix.indices[kept], indptr), shape=matrix.shape)


def _fields(graph: Graph, final: Linearization, kind: Kind, frame_id: str) -> dict[str, Any]:
    counts = len(graph.poses), len(graph.landmarks)
    names = [f"x{graph.retired + k}" for k in range(counts[0])]
    return {
        "information": _upper_triangle(final.information),
        "jacobian": final.constraint_jacobian,
        "residual": final.constraint,
        "kinds": np.repeat([kind, Kind.POINT2], counts),
        "names": names + [landmark_name(i) for i in graph.landmark_ids],
        "stamps": np.pad(graph.readings.stamps, (0, counts[1]), constant_values=NO_STAMP),
        "frame_id": frame_id,
        "cost": final.cost,
        "residual_count": len(final.residual),
        "gradient": final.gradient,
    }
