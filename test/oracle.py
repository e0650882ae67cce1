"""Dense null-space answers, and random problems to ask them about."""

from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import scipy.linalg


def conditioned(information, jacobian, residual=None):
    """Covariance, step of the mean, and rank."""
    size = len(information)
    if jacobian is None or len(jacobian) == 0:
        return np.linalg.inv(information), np.zeros(size), size
    basis = scipy.linalg.null_space(jacobian, rcond=1e-11)
    covariance = basis @ np.linalg.solve(basis.T @ information @ basis, basis.T)
    shift = np.zeros(size)
    if residual is not None:
        shift = -np.linalg.pinv(jacobian, rcond=1e-11) @ residual
    return covariance, shift - covariance @ information @ shift, basis.shape[1]


def mahalanobis(covariance, error, scale=None):
    """Distance, dof and off-manifold length."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-11 * (scale or max(values[-1], 1e-3))
    along = vectors.T @ error
    distance = np.sqrt(np.sum(along[kept] ** 2 / values[kept]) / max(kept.sum(), 1))
    return distance, int(kept.sum()), np.linalg.norm(along[~kept])


def random_problem(*arguments, **options):
    """Information, Jacobian and block sizes."""
    root, jacobian, sizes = random_least_squares(*arguments, **options)
    return root.T @ root, jacobian, sizes


def random_least_squares(
    seed, variables=None, local=0, links=0, dense=0, redundant=0, singular=False
):
    """The same with a whitened Jacobian. If singular, only the constraints make it solvable."""
    rng = np.random.default_rng(seed)
    count = variables or int(rng.integers(2, 25))
    sizes = rng.integers(1, 7, count)
    offsets = np.concatenate([[0], np.cumsum(sizes)])
    size = offsets[-1]

    def rows_over(chosen, height=1):
        rows = np.zeros((height, size))
        for v in chosen:
            rows[:, offsets[v] : offsets[v + 1]] = rng.normal(size=(height, sizes[v]))
        return rows

    edges = [rng.choice(count, 2, replace=False) for _ in range(2 * count)]
    root = np.vstack([np.eye(size) * 0.5, *(rows_over(edge, 2) for edge in edges)])
    rows = [rows_over([rng.integers(count)]) for _ in range(local)]
    for _ in range(links):
        rows.append(rows_over(rng.choice(count, min(count, rng.integers(2, 4)), replace=False)))
    rows += [rows_over(range(count)) for _ in range(dense)]
    if singular:
        for row in rows[::2]:
            column = np.argmax(np.abs(row))
            trial = root * (np.arange(size) != column)
            if np.linalg.svd(np.vstack([trial, *rows]), compute_uv=False)[-1] > 0.05:
                root = trial
    for _ in range(redundant if rows else 0):
        first, second = rng.integers(len(rows), size=2)
        rows.append(rng.uniform(0.5, 2) * rows[first] + rng.choice([0, 0.7]) * rows[second])
    jacobian = rng.permutation(np.vstack(rows)) if rows else np.zeros((0, size))
    return root, jacobian, sizes


def diagonal_blocks(matrix, sizes):
    ends = np.cumsum(sizes)
    return [
        matrix[end - size : end, end - size : end] for size, end in zip(sizes, ends, strict=True)
    ]


def assert_close(actual, expected, relative=1e-8, scale=None):
    scale = scale or max(np.abs(expected).max(initial=0), 1e-3)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=relative * scale)


def _reduced(rows, columns):
    """Gauss-Jordan elimination of an array of number objects. Returns the pivots' columns."""
    pivots = []
    for column in range(columns):
        rank = len(pivots)
        if rank == len(rows) or not rows[rank:, column].any():
            continue
        best = rank + np.argmax(np.abs(rows[rank:, column]))
        rows[[rank, best]] = rows[[best, rank]]
        rows[rank] = rows[rank] / rows[rank, column]
        for other in np.flatnonzero(rows[:, column]):
            if other != rank:
                rows[other] = rows[other] - rows[other, column] * rows[rank]
        pivots.append(column)
    return pivots


def exact_covariance(jacobian, *, information=None, root=None):
    """Of these very doubles: the null space in fractions, and the rest to 150 digits."""
    size = jacobian.shape[1]
    rows = np.frompyfunc(Fraction, 1, 1)(jacobian)
    pivots = _reduced(rows, size)
    free = [column for column in range(size) if column not in pivots]
    if not free:
        return np.zeros((size, size))
    basis = np.eye(size, dtype=int).astype(object)[:, free]
    basis[pivots] = -rows[: len(pivots)][:, free]
    with localcontext() as context:
        context.prec = 150
        decimal = np.frompyfunc(Decimal, 1, 1)
        basis = np.frompyfunc(lambda x: Decimal(x.numerator) / x.denominator, 1, 1)(basis)
        if root is None:
            reduced = basis.T @ decimal(information) @ basis
        else:
            half = decimal(root) @ basis
            reduced = half.T @ half
        system = np.hstack([reduced, basis.T])
        assert len(_reduced(system, len(free))) == len(free)
        return (basis @ system[:, len(free) :]).astype(float)


def error_in_sigmas(actual, expected):
    """The worst entry's error over the product of its two sigmas. A zero must be exact."""
    sigmas = np.sqrt(np.diag(expected))
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = np.abs(actual - expected) / sigmas[:, None] / sigmas
    return np.where(actual == expected, 0, errors).max(initial=0)


def exact_chain_variances(priors, ties, jacobian):
    """To 150 digits, for scalars with these weights on themselves and on their differences."""
    with localcontext() as context:
        context.prec = 150
        priors, ties, rows = map(np.frompyfunc(Decimal, 1, 1), (priors, ties, jacobian))
        pivots, ties = priors**2 + np.append(ties**2, 0) + np.append(0, ties**2), ties**2
        gain, variances = rows.T.copy(), 1 / pivots
        for k, tie in enumerate(ties):
            pivots[k + 1] -= tie**2 / pivots[k]
            gain[k + 1] += tie / pivots[k] * gain[k]
        gain[-1], variances[-1] = gain[-1] / pivots[-1], 1 / pivots[-1]
        for k, tie in reversed(list(enumerate(ties))):
            gain[k] = (gain[k] + tie * gain[k + 1]) / pivots[k]
            variances[k] = 1 / pivots[k] + (tie / pivots[k]) ** 2 * variances[k + 1]
        system = np.hstack([rows @ gain, gain.T])
        assert len(_reduced(system, len(rows))) == len(rows)
        return (variances - np.sum(gain.T * system[:, len(rows) :], axis=0)).astype(float)
