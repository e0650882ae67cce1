"""Many siblings, wide rows and free gauges."""

import numpy as np
import oracle
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from benchmarks.problems import anchored_bundle, bundle, chain_with_wide_rows, inner_constraints
from constrained_cov_ros import Limits, condition_least_squares, condition_sparse


def worst_error(blocks, covariance):
    expected = oracle.diagonal_blocks(covariance, blocks.sizes)
    return max(oracle.error_in_sigmas(*pair) for pair in zip(blocks, expected, strict=True))


@pytest.mark.parametrize("shape", [(40, 350, 40), (30, 200, 15), (30, 200, 15, True), (60, 60, 60)])
def test_many_points_from_many_poses_need_little_more_than_their_factor(shape):
    problem = anchored_bundle(*shape)
    arguments = problem.information, None, problem.sizes
    result = condition_sparse(*arguments)
    assert worst_error(result.blocks(), np.linalg.inv(problem.information.toarray())) < 1e-8
    tight = Limits(max_fill=3 * result.factor_size, max_threads=1)
    np.testing.assert_array_equal(
        condition_sparse(*arguments, limits=tight).blocks().flat, result.blocks().flat
    )


@pytest.mark.parametrize("width", [3, 10, 150, 170, 1000])
def test_wide_rows_cost_little_at_any_width(width):
    problem = chain_with_wide_rows(width, points=3000)
    result = condition_sparse(problem.information, problem.jacobian, 2)
    assert result.factor_size < 50 * 6000
    factor, rows = splu(problem.information.tocsc()), problem.jacobian
    gain, touched = factor.solve(rows.T.toarray()), rows.indices[0]
    expected = factor.solve(np.eye(1, 6000, touched)[0]) - gain @ np.linalg.solve(
        rows @ gain, gain[touched]
    )
    oracle.assert_close(result.blocks()[touched // 2][0], expected[touched : touched + 2])


def test_many_short_rows_stay_out_of_the_border():
    rows = sp.diags([1.0, -2.0, 1.5], [0, 1, 2], shape=(9000, 9002), format="csr")[::2]
    assert condition_sparse(sp.identity(9002), rows).factor_size < 20 * 9002


@pytest.mark.parametrize("shape", [(4, 12, 4), (8, 120, 5)])
@pytest.mark.parametrize(
    ("origin", "distance", "unit"),
    [(0, 10, 1), (5.4e6, 10, 1), (5.4e6, 10, 1e-3), (0, 1e4, 1), (5.4e6, 1e4, 1e3)],
)
def test_inner_constraints_at_any_origin_and_scale(shape, origin, distance, unit):
    root, sizes, points = bundle(*shape, distance=distance)
    local = inner_constraints(shape[0], points - points.mean(axis=0)).toarray()
    basis = np.linalg.svd(local)[2][7:].T
    half = basis @ np.linalg.inv(np.linalg.qr(root @ basis, mode="r"))
    expected = half @ half.T * unit**2
    rows = inner_constraints(shape[0], unit * (points + origin * np.array([0.1, 1, 1e-4])))
    root = root / unit
    result = condition_least_squares(root, rows, sizes)
    assert not result.warnings
    assert worst_error(result.blocks(), expected) < 1e-6
    result = condition_sparse(root.T @ root, rows, sizes)
    assert not result.warnings
    assert worst_error(result.blocks(), expected) < max(10 * result.relative_error, 1e-6)


@pytest.mark.parametrize("with_border", [False, True])
def test_what_a_gauge_does_not_touch_needs_none(with_border):
    count = 400
    steps = sp.kron(sp.eye(count - 1, count, 1) - sp.eye(count - 1, count), np.eye(2), format="csr")
    mean_x = np.tile([1.0, 0], count)[None] if with_border else None
    result = condition_sparse(steps.T @ steps, mean_x, 2, allow_unobservable=True)
    states = np.eye(2 * count)
    covariance = result.covariance_of(np.vstack([states[-2:] - states[:2], states[1]]))
    np.testing.assert_allclose(covariance, np.diag([count - 1, count - 1, np.inf]), atol=1e-7)
    assert np.isfinite(result.covariance_of(states[0])).item() == with_border


def test_a_long_rigid_chain_is_within_its_claimed_error():
    count = 20_000
    weights = np.random.default_rng(0).uniform(0.5, 2, count)
    links = sp.eye(count - 1, count, 1) - sp.eye(count - 1, count)
    result = condition_sparse(sp.diags(weights), links)
    assert np.abs(result.blocks().flat * weights.sum() - 1).max() < result.relative_error < 1e-7
