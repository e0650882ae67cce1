"""From a pose graph to the covariance of every vertex."""

from dataclasses import dataclass, replace

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.errors import ConstrainedCovError, IllConditionedError, UnobservableError
from constrained_cov_ros.estimators.pose_graph.estimates import graph_estimate
from constrained_cov_ros.estimators.pose_graph.graph import PoseGraph
from constrained_cov_ros.estimators.pose_graph.initial import starting_points
from constrained_cov_ros.estimators.pose_graph.model import GraphModel
from constrained_cov_ros.estimators.pose_graph.spaces import transposed
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.geometry.kinds import GEOMETRY, Kind
from constrained_cov_ros.posterior.solution import Solution, propagate, solve
from constrained_cov_ros.sparse import Conditioner
from constrained_cov_ros.sparse.gauss_newton import Optimum, minimise

_DOUBTFUL_COST = 4  # per degree of freedom: errors of twice the stated sigmas
_GTSAM_KINDS = {Kind.POSE2_WORLD: Kind.POSE2_BODY, Kind.POSE3_ROS: Kind.POSE3_GTSAM}


@dataclass(frozen=True)
class Marginals:
    """Of vertices of one kind, one per row."""

    kind: Kind
    ids: Ints
    means: Floats
    covariances: Floats
    fixed: Bools

    def as_gtsam(self) -> "Marginals":
        """Poses' covariances in the body frame, and in space with the rotation first."""
        kind = _GTSAM_KINDS.get(self.kind, self.kind)
        own_from_world = transposed(GEOMETRY[kind].world_from_own(self.means))
        return replace(self, kind=kind, covariances=propagate(own_from_world, self.covariances))


@dataclass(frozen=True)
class SolvedGraph:
    poses: Marginals
    landmarks: Marginals
    solution: Solution  # for joint and relative covariances; pose 7 is "x7", landmark 7 "l7"
    iterations: int
    converged: bool
    notes: list[str]

    @property
    def cost(self) -> float:
        """The sum of squared whitened errors: g2o's chi2, and twice GTSAM's error."""
        return self.solution.estimate.cost

    @property
    def redundancy(self) -> int:
        """What `cost` is expected to be, if the edges' noise is as they state it."""
        return self.solution.estimate.residual_count - self.solution.result.dof

    @property
    def warnings(self) -> list[str]:
        found = self.notes + self.solution.warnings
        if not self.converged:
            found.append(
                f"not converged at iteration {self.iterations}: the means and covariances are "
                "those of that iteration"
            )
        elif self.cost > _DOUBTFUL_COST * max(self.redundancy, 10):
            found.append(
                "the cost is far above what the edges' noise explains, so the covariances are too "
                "small; look for false loop closures, or constraints that do not hold"
            )
        return found


def solve_graph(
    graph: PoseGraph, *, planar: bool = False, max_iterations: int = 100
) -> SolvedGraph:
    """Optimises the graph, unless an estimator has, and conditions on its fixed vertices.

    With `planar`, poses in space are held level at the height of the first fixed pose, and come
    back as (x, y, heading).
    """
    graph.require_connected()
    planar = planar and graph.space.dimension == 3
    if planar and not (graph.poses.fixed.any() or graph.has_priors):
        raise ConstrainedCovError("a planar graph takes its height from a fixed pose; FIX one")
    model, conditioner = GraphModel(graph, planar), Conditioner(warn=False)
    try:
        optimum = _optimum(model, conditioner, max_iterations)
        solution = solve(graph_estimate(model, optimum.state, optimum.linearization), conditioner)
    except IllConditionedError as error:
        error.args = (f"{error} ({graph.describe(np.sort(error.variables))})",)
        raise
    except UnobservableError as error:
        raise UnobservableError(
            error.variables,
            "unobservable: the edges and the fixed vertices do not determine "
            + graph.describe(np.sort(error.variables)),
        ) from None

    poses, landmarks = _marginals(model, solution, planar)
    notes = _levelling_notes(graph) if planar else []
    return SolvedGraph(poses, landmarks, solution, optimum.iterations, optimum.converged, notes)


def _optimum(model: GraphModel, conditioner: Conditioner, max_iterations: int) -> Optimum:
    graph = model.graph
    if graph.is_optimised:
        state = np.append(graph.poses.values, graph.landmarks.values)
        return Optimum(state, model.linearize(state), 0, True)
    starts = [
        np.append(model.levelled(poses) if model.planar else poses, landmarks)
        for poses, landmarks in starting_points(graph)
    ]
    return minimise(
        model.linearize,
        min(starts, key=lambda state: model.linearize(state).cost),
        model.sizes,
        retract=model.retract,
        conditioner=conditioner,
        max_iterations=max_iterations,
    )


def _levelling_notes(graph: PoseGraph) -> list[str]:
    fixed = np.flatnonzero(graph.poses.fixed)
    given = graph.poses.values[fixed]
    off_plane = (np.abs(given[:, 2:5] - given[:1, 2:5] * [1, 0, 0]) > 1e-4).any(axis=1)
    if not off_plane.any():
        return []
    return [f"fixed {graph.describe(fixed[off_plane])}: tilted or off the plane, so moved onto it"]


def _marginals(model: GraphModel, solution: Solution, planar: bool) -> tuple[Marginals, Marginals]:
    graph, space = model.graph, model.graph.space
    means, points = model.split(solution.mean)
    pose_numbers, landmark_numbers = np.split(solution.recovered, [len(means)])
    kind, covariances = space.pose_kind, solution.blocks.corners(pose_numbers, space.pose_size)
    if planar:
        kind, axes = Kind.POSE2_WORLD, GEOMETRY[Kind.POSE2_WORLD].axes
        means, covariances = SE3(means).as_planar().xy_yaw, covariances[:, axes][:, :, axes]
    else:  # wraps headings, and makes qw positive
        means = space.stored(means[:, : space.dimension], space.rotations(means))
    spreads = solution.blocks.corners(landmark_numbers, space.dimension)
    return (
        Marginals(kind, graph.poses.ids, means, covariances, graph.poses.fixed),
        Marginals(space.point_kind, graph.landmarks.ids, points, spreads, graph.landmarks.fixed),
    )
