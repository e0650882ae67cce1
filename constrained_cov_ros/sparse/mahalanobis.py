"""Mahalanobis distance under a singular covariance that is never formed."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.arrays import Floats, Ints, dot
from constrained_cov_ros.gaussian.distribution import Mahalanobis
from constrained_cov_ros.sparse import _kernel
from constrained_cov_ros.sparse.information import Information
from constrained_cov_ros.sparse.matrices import RawCsr, checked
from constrained_cov_ros.sparse.precision import factored
from constrained_cov_ros.sparse.system import System

Analyses = defaultdict[str, _kernel.Analysis]  # by what they are for

_FAINT_PULL = 1e-4
_MOST_ITERATIONS = 200


def fresh_analyses() -> Analyses:
    return defaultdict(_kernel.Analysis)


def mahalanobis(system: System, error: Floats, indices: Ints, analyses: Analyses) -> Mahalanobis:
    """Of the marginal over `indices`.

    The error is projected onto what the constraints allow there. Its squared distance is then the
    least x' information x over all feasible x that have those entries.
    """
    problem = system.problem
    size, jacobian = problem.information.size, problem.jacobian.csr
    state: Floats = np.zeros(size)
    state[indices] = error
    if jacobian.nnz and len(indices):
        state = _nearest_feasible(system, state, indices, analyses)
    off_manifold = float(np.sqrt(np.sum((error - state[indices]) ** 2)))
    dof = system.dof
    if len(indices) < size:
        rows = sp.vstack([jacobian, problem.selector(indices).csr], format="csr")
        pinned = replace(checked("indices", rows, problem.limits), epsilon=problem.jacobian.epsilon)
        residual = np.concatenate([np.zeros(jacobian.shape[0]), -state[indices]])
        completion = replace(problem, jacobian=pinned, residual=residual)
        rest = factored(completion, analyses["completion"])
        state, dof = rest.step(), dof - rest.dof
    return Mahalanobis.of(problem.information.energy(state), dof, off_manifold)


def _nearest_feasible(system: System, state: Floats, indices: Ints, analyses: Analyses) -> Floats:
    """Nearest in the entries `indices` alone."""
    problem, scale = system.problem, system.reduction.scale
    # A faint pull on the other entries keeps this definite.
    weights = _FAINT_PULL * (np.median(scale[indices]) / scale) ** 2
    weights[indices] = 1
    diagonal = np.arange(len(state) + 1, dtype=np.int32)
    matrix = RawCsr((len(state), len(state)), diagonal, diagonal[:-1], weights)
    nearest = Information.of("indices", matrix, problem.limits)
    projection = replace(problem, information=nearest, residual=problem.jacobian.csr @ state)
    solver = factored(projection, analyses["projection"])
    step = solver.step()
    if len(indices) == len(state):
        return state + step
    # Projected conjugate gradients, with that as preconditioner, take the pull back out.
    chosen = np.bincount(indices, minlength=len(state))
    slope, direction, previous = chosen * step, np.zeros(len(state)), np.inf
    for _ in range(_MOST_ITERATIONS):
        descent = solver.solve(slope)
        slope = weights * descent  # without the part that the constraints bear
        size = dot(slope, descent)
        if not size > 1e-22 * dot(state, state):
            break
        direction, previous = descent + size / previous * direction, size
        length = size / np.sum(direction[indices] ** 2)
        step -= length * direction
        slope -= length * chosen * direction
    return state + step
