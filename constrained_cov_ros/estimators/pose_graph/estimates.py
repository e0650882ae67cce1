"""A linearised pose graph as an Estimate."""

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.clock import NO_STAMP
from constrained_cov_ros.estimators.pose_graph.graph import PoseGraph
from constrained_cov_ros.estimators.pose_graph.model import GraphModel
from constrained_cov_ros.estimators.pose_graph.parts import drifting_parts
from constrained_cov_ros.posterior.estimate import Estimate
from constrained_cov_ros.posterior.factors import Factors
from constrained_cov_ros.sparse.gauss_newton import Linearization


class PoseGraphEstimate(Estimate):
    """Its factors are the edges of `graph`, in their order."""

    graph: PoseGraph
    planar: bool


def graph_estimate(
    model: GraphModel,
    state: Floats,
    linear: Linearization,
    stamp: int | None = None,
    frame_id: str = "map",
) -> Estimate:
    graph = model.graph
    stamps: Ints | None = None
    if graph.stamps is not None:
        stamps = np.append(graph.stamps, np.full(len(graph.landmarks), NO_STAMP))
    estimate = PoseGraphEstimate(
        state,
        Factors(linear.jacobian, linear.residual, sizes=graph.edge_sizes, weights=1),
        linear.constraint_jacobian,
        kinds=np.repeat([graph.space.pose_kind, graph.space.point_kind], model.counts),
        names=graph.names,
        stamps=stamps,
        stamp=stamp,
        frame_id=frame_id,
        residual=linear.constraint,
        constraint_names=model.constraint_names(linear),
        parts=drifting_parts(graph),
        notes=graph.notes,
    )
    estimate.pose_variables = graph.nodes  # a tag is a pose, but not on the robot's path
    estimate.graph, estimate.planar = graph, model.planar
    if not model.planar and _fixes_only_a_gauge(graph):
        estimate.gradient = None  # spares the test of the constraints, which nothing can contradict
    return estimate


def _fixes_only_a_gauge(graph: PoseGraph) -> bool:
    parts = graph.parts()
    holds = np.bincount(parts[graph.fixed], minlength=parts.max() + 1)
    return holds.max() <= 1 and not holds[parts[graph.with_prior]].any()
