"""The dense operations on a user's own constraints, beside linearising those by hand."""

import time
from collections.abc import Callable

import numpy as np

from benchmarks.table import Table, medians, seconds
from constrained_cov_ros import Gaussian, ImplicitManifold, LinearManifold, condition, marginalize

Function = Callable[[np.ndarray], np.ndarray]

_STATES, _SIGMA = 16, 0.03
_BURST = 50  # calls in a row; taking turns singly would leave the short call with cold caches


def _quaternion(x: np.ndarray) -> np.ndarray:
    return np.array([x[6:10] @ x[6:10] - 1])


def _quaternion_jacobian(x: np.ndarray) -> np.ndarray:
    jacobian = np.zeros((1, _STATES))
    jacobian[0, 6:10] = 2 * x[6:10]
    return jacobian


def _rolling(x: np.ndarray) -> np.ndarray:
    """A unit quaternion, no side slip, and a height that follows the ground."""
    slip = np.cos(x[10]) * x[4] - np.sin(x[10]) * x[3]
    return np.array([x[6:10] @ x[6:10] - 1, slip, x[2] - np.sin(x[0])])


def _rolling_jacobian(x: np.ndarray) -> np.ndarray:
    jacobian, cos, sin = np.zeros((3, _STATES)), np.cos(x[10]), np.sin(x[10])
    jacobian[0, 6:10] = 2 * x[6:10]
    jacobian[1, 3], jacobian[1, 4], jacobian[1, 10] = -sin, cos, -sin * x[4] - cos * x[3]
    jacobian[2, 0], jacobian[2, 2] = -np.cos(x[0]), 1
    return jacobian


_CONSTRAINTS = {
    "unit quaternion": (_quaternion, _quaternion_jacobian),
    "three rows": (_rolling, _rolling_jacobian),
}


def against_by_hand(table: Table) -> None:
    rng = np.random.default_rng(0)
    root = _SIGMA * (np.eye(_STATES) + 0.1 * rng.normal(size=(_STATES, _STATES)))
    for name, (f, jacobian) in _CONSTRAINTS.items():
        truth = ImplicitManifold(f, jacobian).project(np.full(_STATES, 0.5))
        mean = truth + root @ rng.normal(size=_STATES)
        for operation in (condition, marginalize):
            _rows(table, name, operation, f, jacobian, mean, root @ root.T)


def _rows(
    table: Table,
    name: str,
    operation: Callable[..., Gaussian],
    f: Function,
    jacobian: Function,
    mean: np.ndarray,
    covariance: np.ndarray,
) -> None:
    """A filter has a new prior at each step. One that is used again has its inverse already."""
    manifold, kept = ImplicitManifold(f, jacobian), Gaussian(mean, covariance)

    def by_hand(prior: Gaussian) -> Gaussian:
        rows = jacobian(mean)
        return operation(prior, LinearManifold(rows, rows @ mean - f(mean)))

    for which, prior in (("new", lambda: Gaussian(mean, covariance)), ("kept", lambda: kept)):
        ours, theirs = medians(
            lambda prior=prior: [operation(prior(), manifold).nonlinearity for _ in range(_BURST)],
            lambda prior=prior: [by_hand(prior()) for _ in range(_BURST)],
            clock=time.thread_time,
        )
        what = f"{operation.__name__}, {name}, {which} prior / by hand"
        detail = f"{seconds(ours / _BURST)} / {seconds(theirs / _BURST)}"
        table.row(what, ours / theirs, detail, at_most=10)
