"""The noise of a pose graph's edges, axis by axis, and the edges that the others contradict."""

from contextlib import suppress
from dataclasses import dataclass, fields, replace

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.arrays import Bools, Floats, Ints, diagonals, outer
from constrained_cov_ros.calibration import NoiseEstimate
from constrained_cov_ros.calibration.fit import LinearProblem
from constrained_cov_ros.calibration.search import NoiseOptions, NoiseSearch
from constrained_cov_ros.calibration.suspects import Priors
from constrained_cov_ros.errors import ConstrainedCovError, UnobservableError
from constrained_cov_ros.estimators.pose_graph.graph import Edges, PoseGraph
from constrained_cov_ros.estimators.pose_graph.model import GraphModel
from constrained_cov_ros.estimators.pose_graph.solver import solve_graph
from constrained_cov_ros.estimators.pose_graph.spaces import transposed

_ITERATIONS = 8  # for each trial: a graph that false edges have folded hardly converges
_NEIGHBOURLY = 5  # poses between the ends of two closures that one mistaken place can produce
_TOLERANCE = 1e-3  # of the scales; far below their intervals on any graph
_SINGULAR = 1e-12  # an eigenvalue of information with a unit diagonal
_POSE_AXES = {2: ("x", "y", "heading"), 3: ("x", "y", "z", "roll", "pitch", "yaw")}
_OTHER_AXES = {
    ("bearing_ranges", 2): ("bearing", "range"),
    ("bearing_ranges", 3): ("first bearing", "second bearing", "range"),
    ("gravity", 2): ("first tilt", "second tilt"),
}
_TITLES = {
    **dict.fromkeys(("sightings", "bearing_ranges"), "landmark"),
    **{"priors": "prior", "positions": "position fix"},
}


@dataclass(frozen=True)
class GraphNoise:
    """Attributes:
    graph: With the learnt noise. If `robust`, the suspects' information is zero.
    estimate: Its factors are the graph's edges: motions first, then each other type.
    suspect_edges: The ids of each suspect's two ends, worst first.
    suspects: Their rows, by the graph's field: for example suspects["motions"].
    ends: The ids of the two ends of every edge.
    """

    graph: PoseGraph
    estimate: NoiseEstimate
    suspect_edges: Ints
    suspects: dict[str, Ints]
    ends: Ints


def learn_graph_noise(
    graph: PoseGraph,
    *,
    learn: bool = True,
    robust: bool = False,
    planar: bool = False,
    optimise: bool = True,
    odometry: Bools | None = None,
    false_alarm: float = 0.01,
) -> GraphNoise:
    """Args:
    learn: Scale the sigmas of each type of edge, axis by axis. Otherwise keep them.
    robust: Leave the suspects out. Otherwise they are only named.
    optimise: Solve the graph again as the weights change. Otherwise linearise once, at the
        graph's own values, which must all be given.
    odometry: Which motions are; by default those that the graph takes for it.
    """
    if not graph.edge_count:
        raise ConstrainedCovError("the graph has no edges, so there is no noise to learn")
    planar = planar and graph.space.dimension == 3
    if odometry is None:
        odometry = ~graph.is_closure
    aligned = {name: _by_axis(edges) for name, edges in _edge_sets(graph).items() if len(edges)}
    graph = replace(graph, is_optimised=graph.is_optimised and not optimise, **aligned)  # type: ignore[arg-type]
    groups, names = _groups(graph, odometry)
    linearizer = _Linearizer(graph, planar, optimise)
    trusted = np.zeros(len(linearizer.factor_sizes), dtype=bool)
    trusted[: len(odometry)] = odometry
    options = NoiseOptions(learn, robust, false_alarm=false_alarm, tolerance=_TOLERANCE)
    priors = Priors(trusted, _neighbours(graph, ~odometry))
    estimate = NoiseSearch(linearizer, groups, names, priors, options).run()

    kept = np.ones(len(trusted), dtype=bool)
    kept[estimate.suspects] = not robust
    weights = np.repeat(kept, linearizer.factor_sizes) / estimate.scales[groups]
    suspects, ends, first = {}, [], 0
    for name, edges in _edge_sets(graph).items():
        rows = estimate.suspects - first
        suspects[name] = rows[(rows >= 0) & (rows < len(edges))]
        ends.append(_end_ids(graph, name, edges))
        first += len(edges)
    ids = np.vstack(ends)
    graph = _weighted(linearizer.graph, weights)
    return GraphNoise(graph, estimate, ids[estimate.suspects], suspects, ids)


class _Linearizer:
    """The graph's problem at its optimum under given weights, each solve from the last one."""

    def __init__(self, graph: PoseGraph, planar: bool, optimise: bool) -> None:
        self.graph, self._planar, self._optimise = graph, planar, optimise
        self._model = GraphModel(graph, planar)
        self.factor_sizes = graph.edge_sizes
        self._problem: LinearProblem | None = None

    def __call__(self, weights: Floats) -> LinearProblem:
        if self._problem is None:
            self._problem = self._linearized(weights)
        elif self._optimise:
            with suppress(UnobservableError):  # a trial may leave too little; then it stays put
                self._problem = self._linearized(weights)
        return self._problem

    def _linearized(self, weights: Floats) -> LinearProblem:
        state = np.append(self.graph.poses.values, self.graph.landmarks.values)
        if self._optimise:
            trial = _weighted(self.graph, weights)
            solved = solve_graph(trial, planar=self._planar, max_iterations=_ITERATIONS)
            state = solved.solution.mean
            self._start_from(*self._model.split(state))
        at = self._model.linearize(state)
        return LinearProblem(
            at.jacobian,
            at.residual,
            self.factor_sizes,
            at.constraint_jacobian,
            self._model.sizes,
            at.constraint,
        )

    def _start_from(self, poses: Floats, landmarks: Floats) -> None:
        moved = {}
        for name, values in (("poses", poses), ("landmarks", landmarks)):
            given = getattr(self.graph, name)
            moved[name] = replace(
                given, values=np.where(given.fixed[:, None], given.values, values)
            )
        self.graph = replace(self.graph, **moved)


def _neighbours(graph: PoseGraph, is_closure: Bools) -> sp.spmatrix:
    """Link the loop closures that are close to each other at both ends."""
    from scipy.spatial import KDTree  # slow to import, and seldom needed

    closures, edges = np.flatnonzero(is_closure), graph.motions[is_closure]
    ends = np.sort(np.column_stack([edges.origins, edges.targets]), axis=1)
    pairs = closures[KDTree(ends).query_pairs(_NEIGHBOURLY, np.inf, output_type="ndarray")]
    return sp.csr_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(graph.edge_count,) * 2)


def _edge_sets(graph: PoseGraph) -> dict[str, Edges]:
    """In the order of the model's rows."""
    values = {field.name: getattr(graph, field.name) for field in fields(graph)}
    return {name: edges for name, edges in values.items() if isinstance(edges, Edges)}


def _by_axis(edges: Edges) -> Edges:
    """The same information, whitened so that each row is as nearly one axis as it can be.

    That is the symmetric root of the information, taken with a unit diagonal to be free of units.
    """
    information = transposed(edges.whitening) @ edges.whitening
    sizes = np.sqrt(diagonals(information))
    unused = sizes == 0
    unit = information / outer(sizes + unused) + unused[:, None] * np.eye(sizes.shape[1])
    values, axes = np.linalg.eigh(unit)
    root = (axes * np.sqrt(np.abs(values))[:, None]) @ transposed(axes)
    root *= sizes[:, None] * ~unused[:, :, None]
    # Otherwise its rows would depend on each other, and pass for more measurements than they are.
    regular = values[:, :1, None] > _SINGULAR
    return replace(edges, whitening=np.where(regular, root, edges.whitening))


def _groups(graph: PoseGraph, odometry: Bools) -> tuple[Ints, list[str]]:
    """Of each row, and their names. Every group has rows."""
    pose_axes = _POSE_AXES[graph.space.dimension]
    groups = []
    names: list[str] = []
    for name, edges in _edge_sets(graph).items():
        size = edges.whitening.shape[1]
        axes = _OTHER_AXES.get((name, size), pose_axes[:size])
        kinds = {_TITLES.get(name, name): np.ones(len(edges), dtype=bool)}
        if name == "motions":
            kinds = {"odometry": odometry, "loop closure": ~odometry}
        numbers = np.zeros((len(edges), size), dtype=np.int64)
        for title, members in kinds.items():
            if members.any():
                numbers[members] = len(names) + np.arange(size)
                names += [f"{title} {axis}" for axis in axes]
        groups.append(numbers.ravel())
    return np.concatenate(groups), names


def _weighted(graph: PoseGraph, weights: Floats) -> PoseGraph:
    changed, first = {}, 0
    for name, edges in _edge_sets(graph).items():
        count, size = edges.whitening.shape[:2]
        own = weights[first : first + count * size].reshape(count, size, 1)
        changed[name] = replace(edges, whitening=own * edges.whitening)
        first += count * size
    return replace(graph, **changed)  # type: ignore[arg-type]


def _end_ids(graph: PoseGraph, name: str, edges: Edges) -> Ints:
    ids = np.append(graph.poses.ids, graph.landmarks.ids)
    first_target = len(graph.poses) if name in ("sightings", "bearing_ranges") else 0
    return np.column_stack([ids[edges.origins], ids[first_target + edges.targets]])
