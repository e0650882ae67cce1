"""What gtsam.Marginals gives, but right under hard constraints."""

from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.clock import NO_STAMP
from constrained_cov_ros.errors import (
    ConstrainedCovError,
    ContradictionError,
    IllConditionedError,
    UnobservableError,
)
from constrained_cov_ros.estimators.gtsam_adapter.groups import Groups
from constrained_cov_ros.estimators.gtsam_adapter.library import classes, is_smoother, require_gtsam
from constrained_cov_ros.estimators.gtsam_adapter.linear_graph import LinearGraph
from constrained_cov_ros.estimators.gtsam_adapter.variables import name_of
from constrained_cov_ros.geometry import skew
from constrained_cov_ros.geometry.kinds import GEOMETRY, Kind
from constrained_cov_ros.posterior.estimate import Estimate
from constrained_cov_ros.posterior.solution import Solution, solve
from constrained_cov_ros.sparse import Conditioner

_TURNING = (Kind.POSE2_BODY, Kind.POSE3_GTSAM, Kind.ROTATION3)


class GraphEstimate(Estimate):
    """An Estimate that also knows each variable's key, and each factor's number in the graph."""

    def __init__(self, linear: LinearGraph, *arguments: Any, **options: Any) -> None:
        super().__init__(linear.variables.mean, *arguments, **options)
        self.keys, self.factor_numbers = linear.variables.keys, linear.soft.numbers


class UnknownKeyError(ConstrainedCovError, KeyError):
    __str__ = ConstrainedCovError.__str__  # without KeyError's quotes


class GraphCovariances(Mapping[int, Floats]):
    """Each variable's covariance by key or name, in GTSAM's own local coordinates.

    Attributes:
        estimate: What to publish to the node.
        solution: The conditioned mean, and the engine's result with `dof` and `mahalanobis`.
    """

    def __init__(self, keys: list[int], solution: Solution) -> None:
        self.solution, self.estimate = solution, solution.estimate
        self._keys = keys
        self._numbers: dict[int | str, int] = {
            label: number
            for number, labels in enumerate(zip(keys, self.estimate.names, strict=True))
            for label in labels
        }

    def __getitem__(self, key: int | str) -> Floats:
        return self.solution.blocks[self._number(key)].copy()

    def __iter__(self) -> Iterator[int]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def joint(self, keys: Iterable[int | str]) -> Floats:
        """In the order given."""
        return self.solution.joint([self.estimate.names[self._number(key)] for key in keys])

    def relative(self, first: int | str, second: int | str) -> Floats:
        """Of `first.between(second)` in its local coordinates, for poses, rotations or NavStates.

        For a pose and a point it is of `first.transformTo(second)`, and for two points or
        vectors of their difference.
        """
        a, b = self._number(first), self._number(second)
        estimate = self.estimate
        if estimate.kinds[a] == estimate.kinds[b] == Kind.NAV_STATE:
            return self._between_states(a, b)
        on_first = self.solution.relative(estimate.names[a], estimate.names[b])
        if estimate.kinds[a] != estimate.kinds[b] or estimate.kinds[a] not in _TURNING:
            return on_first
        # That is on the first's axes with position leading, and GTSAM's is on the second's.
        ((geometry, _),) = estimate.groups(np.array([a]))
        lifts = geometry.world_from_own(
            estimate.core(self.solution.mean, geometry, np.array([a, b]))
        )
        own_from_first = lifts[1].T @ lifts[0]
        if estimate.kinds[a] == Kind.POSE3_GTSAM:
            own_from_first = np.roll(own_from_first, 3, axis=1)
        return own_from_first @ on_first @ own_from_first.T

    def _between_states(self, a: int, b: int) -> Floats:
        """The step of `between` is the second's, less the first's moved onto the second's axes."""
        estimate, geometry = self.estimate, GEOMETRY[Kind.NAV_STATE]
        core = estimate.core(self.solution.mean, geometry, np.array([a, b]))
        first, second = geometry.pose(core).rotation.as_matrix()
        moved = np.kron(np.eye(3), second.T @ first)
        for rows, part in ((slice(3, 6), slice(3)), (slice(6, 9), slice(7, 10))):
            moved[rows, :3] = -second.T @ skew(core[1, part] - core[0, part]) @ first
        jacobian = np.hstack([-moved, np.eye(9)])
        return jacobian @ self.solution.joint([estimate.names[a], estimate.names[b]]) @ jacobian.T

    def _number(self, key: int | str) -> int:
        if key not in self._numbers:
            is_key = isinstance(key, Integral) and 0 <= int(key) < 2**64
            name = name_of(int(key)) if is_key else repr(key)
            raise UnknownKeyError(f"no factor or constraint touches {name}")
        return self._numbers[key]


def covariances(
    graph: Any, values: Any = None, *, conditioner: Conditioner | None = None, **options: Any
) -> GraphCovariances:
    """Conditions the graph on its constraints. Other arguments are those of `to_estimate`.

    Args:
        conditioner: One with your own limits, or one that allows unobservable variables.
    """
    estimate = to_estimate(graph, values, **options)
    try:
        return GraphCovariances(estimate.keys, solve(estimate, conditioner))
    except IllConditionedError as error:
        error.args = (f"{error} ({estimate.describe(error.variables)})",)
        raise
    except UnobservableError as error:
        raise UnobservableError(
            error.variables,
            "unobservable: neither the factors nor the constraints determine "
            f"{estimate.describe(error.variables)}; add a prior or a constraint, or for "
            "relative covariances alone pass conditioner=Conditioner(allow_unobservable=True)",
        ) from None
    except ContradictionError as error:
        names = "; ".join(estimate.constraint_names[row] for row in error.rows[:8])
        error.args = (f"{error} ({names})",)
        raise


def to_estimate(
    graph: Any,
    values: Any = None,
    *,
    constraints: Any = (),
    vectors: Iterable[int | str] = ("v", "b"),
    stamps: Mapping[int, int] | None = None,
    stamp: int | None = None,
    frame_id: str = "map",
    groups: Groups | None = None,
) -> GraphEstimate:
    """Linearises the graph, and does not condition it. Rows with sigma 0 become constraints.

    Args:
        graph: A NonlinearFactorGraph, an ISAM2 or a fixed-lag smoother.
        values: Where to linearise. By default the estimate of the ISAM2 or smoother.
        constraints: More of them: factors or graphs, all of whose rows are then held at zero,
            LinearConstraint and QuadraticConstraint.
        vectors: Keys, or letters of symbols, whose 2- and 3-vectors are not points in the world.
        stamps: Nanoseconds by key, for the variables that have a time.
        stamp: The estimate's time in nanoseconds. By default the newest of `stamps`.
        groups: Of the factors whose noise is learnt together; by default their types. A list with
            an entry for each factor, or a function of a factor, that gives a name, a name for
            each row, or None to keep its sigmas.
    """
    linear = LinearGraph(*graph_and_values(graph, values), constraints, vectors)
    variables = linear.variables
    information, gradient = linear.cost(groups)
    jacobian, residual = linear.hard.stacked()
    return GraphEstimate(
        linear,
        information,
        jacobian,
        kinds=variables.kinds,
        sizes=variables.sizes,
        names=variables.names,
        stamps=None if stamps is None else [stamps.get(key, NO_STAMP) for key in variables.keys],
        stamp=stamp,
        frame_id=frame_id,
        residual=residual,
        constraint_names=linear.constraint_names,
        gradient=gradient,
    )


def graph_and_values(source: Any, values: Any) -> tuple[Any, Any]:
    gtsam = require_gtsam()
    if isinstance(source, gtsam.ISAM2):
        graph = source.getFactorsUnsafe()
    elif is_smoother(source):
        if not hasattr(source, "getFactors"):
            raise ConstrainedCovError(
                f"this GTSAM cannot read a {type(source).__name__}'s factors back: use an "
                "IncrementalFixedLagSmoother, or GTSAM 4.3"
            )
        graph = source.getFactors()
    elif isinstance(source, gtsam.NonlinearFactorGraph):
        graph = source
    elif isinstance(source, classes("ConstrainedOptProblem")):
        raise ConstrainedCovError(
            f"Python cannot read a {type(source).__name__} back: pass its costs as a "
            "NonlinearFactorGraph, and its constraints as constraints=[...]"
        )
    else:
        raise ConstrainedCovError(
            "graph must be a NonlinearFactorGraph, an ISAM2 or a fixed-lag smoother, "
            f"not {type(source).__name__}"
        )
    if values is None and graph is not source:
        values = source.calculateEstimate()
    if not isinstance(values, gtsam.Values):
        raise ConstrainedCovError(f"values must be a gtsam.Values, not {type(values).__name__}")
    return graph, values
