import fuzzing
import numpy as np
import oracle
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from constrained_cov_ros import Conditioner, condition_sparse

seeded = settings(max_examples=fuzzing.scaled(150), derandomize=True, deadline=None, database=None)
problems = st.builds(
    oracle.random_problem,
    seed=st.integers(0, 2**32),
    local=st.integers(0, 12),
    links=st.integers(0, 12),
    dense=st.integers(0, 2),
    redundant=st.integers(0, 4),
    singular=st.booleans(),
)


def whole(result):
    return result.joint(np.arange(len(result.block_sizes)))


def check_everything(information, jacobian, sizes):
    rng = np.random.default_rng(0)
    size = len(information)
    mean, residual = rng.normal(size=size), jacobian @ rng.normal(size=size)
    covariance, step, rank = oracle.conditioned(information, jacobian, residual)
    scale = max(np.abs(covariance).max(), 1e-3)
    result = condition_sparse(
        sp.csr_matrix(information), sp.csr_matrix(jacobian), sizes, mean, residual
    )

    assert result.dof == rank
    oracle.assert_close(result.mean, mean + step)
    oracle.assert_close(whole(result), covariance)
    expected = oracle.diagonal_blocks(covariance, sizes)
    few = [len(sizes) - 1, 0]
    for block, variable in zip(result.blocks(few), few, strict=True):
        oracle.assert_close(block, expected[variable], scale=scale)
    for block, wanted in zip(result.blocks(), expected, strict=True):
        oracle.assert_close(block, wanted, scale=scale)

    for indices in (None, rng.permutation(size)[: max(1, size // 3)]):
        chosen = np.arange(size) if indices is None else indices
        error = rng.normal(size=len(chosen))
        marginal = covariance[np.ix_(chosen, chosen)]
        distance, dof, off = oracle.mahalanobis(marginal, error, scale)
        found = result.mahalanobis(error, indices)
        assert found.dof == dof
        assert found.distance == pytest.approx(distance, rel=1e-8, abs=1e-10)
        assert found.off_manifold == pytest.approx(off, rel=1e-8, abs=1e-8)


@seeded
@given(problems)
def test_equals_the_dense_oracle(problem):
    check_everything(*problem)


@pytest.mark.parametrize("seed", range(12))
def test_larger_problems_with_rows_that_touch_everything(seed):
    check_everything(
        *oracle.random_problem(
            seed, 90, local=30, links=40, dense=seed % 4, redundant=6, singular=seed % 3 > 0
        )
    )


@seeded
@given(problems)
def test_constraints_hold_and_never_add_variance(problem):
    information, jacobian, sizes = problem
    information = information + 0.1 * np.eye(len(information))
    covariance = whole(condition_sparse(information, jacobian, sizes))
    np.testing.assert_allclose(jacobian @ covariance, 0, atol=1e-9)
    assert np.linalg.eigvalsh(np.linalg.inv(information) - covariance)[0] > -1e-9


@seeded
@given(problems)
def test_units_row_scales_and_repeats_change_nothing(problem):
    information, jacobian, sizes = problem
    rng = np.random.default_rng(1)
    units = 10.0 ** rng.uniform(-6, 6, len(information))
    twice = np.vstack([jacobian, jacobian])
    twice *= 10.0 ** rng.uniform(-9, 9, (len(twice), 1))
    covariance, _, rank = oracle.conditioned(information, jacobian)
    result = condition_sparse(information * np.outer(units, units), twice * units, sizes)
    assert result.dof == rank
    oracle.assert_close(whole(result) * np.outer(units, units), covariance)


@pytest.mark.parametrize("count", [5, 400])
def test_zero_mean_gauge(count):
    rng = np.random.default_rng(count)
    steps = sp.diags(rng.uniform(0.5, 2, count - 1)) @ (
        sp.eye(count - 1, count, 1) - sp.eye(count - 1, count)
    )
    information = sp.kron(steps.T @ steps, [[2.0, 0.5], [0.5, 1.0]]).toarray()
    check_everything(information, np.tile(np.eye(2), count), np.full(count, 2))


def test_a_gauge_row_costs_no_fill():
    count = 50_000
    steps = sp.eye(count - 1, count, 1) - sp.eye(count - 1, count)
    result = condition_sparse(steps.T @ steps, np.ones((1, count)))
    assert result.factor_size < 10 * count
    # A random walk about its own mean.
    assert result.blocks()[0].item() == pytest.approx((count - 1) * (2 * count - 1) / (6 * count))


def test_a_weakly_known_variable_still_ties_its_neighbours():
    result = condition_sparse(np.diag([1, 1e-18, 1]), [[1, -1, 0], [0, 1, -1]])
    np.testing.assert_allclose(whole(result), np.full((3, 3), 0.5))


def test_curvature_is_added_even_where_it_is_negative_across_the_constraint():
    jacobian, curvature = np.array([[1.0, -1.0]]), np.array([[-9.0, 10.0], [10.0, -9.0]])
    result = condition_sparse(np.eye(2), jacobian, curvature=curvature)
    oracle.assert_close(whole(result), oracle.conditioned(np.eye(2) + curvature, jacobian)[0])


def test_conditioner_keeps_its_analysis_only_while_the_pattern_lasts():
    information, jacobian, sizes = oracle.random_problem(3, 20, local=4, links=5)
    other = oracle.random_problem(4, 20, local=4, links=5)
    conditioner = Conditioner()
    matrix = sp.csr_matrix(information)
    first = conditioner.condition(matrix, jacobian, sizes)
    matrix.data *= 4
    second = conditioner.condition(matrix, jacobian, sizes)
    assert conditioner.analyses == 1
    third = conditioner.condition(*other)
    assert conditioner.analyses == 2

    oracle.assert_close(whole(first), oracle.conditioned(information, jacobian)[0])
    oracle.assert_close(whole(second), whole(first) / 4)
    oracle.assert_close(whole(third), oracle.conditioned(*other[:2])[0])
    error = np.ones(len(information))
    assert second.mahalanobis(error).distance == pytest.approx(
        2 * first.mahalanobis(error).distance
    )
