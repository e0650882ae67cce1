"""The whitened Jacobian as input, and what it gives: leverages and functions of the state."""

import numpy as np
import oracle
import pytest
import scipy.sparse as sp

from constrained_cov_ros import (
    Conditioner,
    ConstrainedCovError,
    UnobservableError,
    condition_least_squares,
    condition_sparse,
)


def problem(seed, **rows):
    options = {"local": 5, "links": 6, "redundant": 2, "singular": seed % 2, **rows}
    return oracle.random_least_squares(seed, **options)


@pytest.mark.parametrize("tolerance", [0, 1e-6])
@pytest.mark.parametrize("seed", range(12))
def test_covariance_and_step_equal_the_dense_oracle(seed, tolerance):
    root, jacobian, sizes = problem(seed, variables=[None, 90][seed > 7], dense=seed % 3)
    rng = np.random.default_rng(seed)
    residuals, residual = rng.normal(size=len(root)), jacobian @ rng.normal(size=root.shape[1])
    covariance, step, rank = oracle.conditioned(root.T @ root, jacobian, residual)
    result = condition_least_squares(
        sp.csr_matrix(root), jacobian, sizes, residuals, residual=residual, tolerance=tolerance
    )
    assert (result.dof, result.extended) == (rank, tolerance == 0)
    oracle.assert_close(result.step, step - covariance @ root.T @ residuals)
    oracle.assert_close(result.joint(range(len(sizes))), covariance)
    expected = oracle.diagonal_blocks(covariance, sizes)
    oracle.assert_close(result.blocks().flat, np.concatenate(expected, axis=None))
    matrix = rng.normal(size=(4, len(covariance)))
    oracle.assert_close(result.covariance_of(matrix), matrix @ covariance @ matrix.T)
    error = covariance @ rng.normal(size=len(covariance))
    distance = np.linalg.norm(root @ error) / np.sqrt(rank)
    assert result.mahalanobis(error).distance == pytest.approx(distance)


@pytest.mark.parametrize("tolerance", [0, 1e-6])
@pytest.mark.parametrize("seed", range(9))
def test_leverages_under_every_kind_of_row(seed, tolerance):
    root, jacobian, sizes = problem(seed, variables=[None, 90][seed > 5], dense=seed % 3)
    covariance, _, rank = oracle.conditioned(root.T @ root, jacobian)
    hat = root @ covariance @ root.T
    result = condition_least_squares(root, jacobian, sizes, tolerance=tolerance)
    oracle.assert_close(result.leverages(root).flat, np.diag(hat))
    assert result.leverages(root).flat.sum() == pytest.approx(rank)
    # These factors join rows, and so variables, that the information does not join.
    factor_sizes = [5] * (len(root) // 5 - 1) + [5 + len(root) % 5]
    expected = np.concatenate(oracle.diagonal_blocks(hat, factor_sizes), axis=None)
    for found in (result, condition_sparse(root.T @ root, jacobian, sizes)):
        oracle.assert_close(found.leverages(root, factor_sizes).flat, expected)


@pytest.mark.parametrize("tolerance", [0, 1e-6])
def test_leverages_of_a_factor_with_many_short_rows(tolerance):
    chain = sp.eye(200) - sp.eye(200, k=-1)
    root = sp.vstack([chain, sp.random(200, 200, 0.01, random_state=0)]).toarray()
    jacobian = np.eye(1, 200, 6) + np.eye(1, 200, 7)
    hat = root @ oracle.conditioned(root.T @ root, jacobian)[0] @ root.T
    result = condition_least_squares(sp.csr_matrix(root), jacobian, 2, tolerance=tolerance)
    expected = np.concatenate(oracle.diagonal_blocks(hat, [200, 200]), axis=None)
    oracle.assert_close(result.leverages(sp.csr_matrix(root), 200).flat, expected)


def test_curvature_adds_to_a_root():
    jacobian, curvature = np.array([[1.0, -1.0]]), np.array([[-9.0, 10.0], [10.0, -9.0]])
    result = condition_least_squares(np.eye(2), jacobian, curvature=np.triu(curvature))
    expected = oracle.conditioned(np.eye(2) + curvature, jacobian)[0]
    oracle.assert_close(result.joint([0, 1]), expected)


@pytest.mark.parametrize("prior", [1e-3, 1e-8, 1e-12])
def test_a_loose_prior_is_not_a_missing_one(prior):
    result = condition_least_squares([[prior, 0], [-1, 1]])
    np.testing.assert_allclose(result.blocks().flat, [prior**-2, prior**-2 + 1], rtol=1e-7)
    assert result.covariance_of([[-1, 1]]).item() == pytest.approx(1, rel=1e-7)
    np.testing.assert_allclose(result.leverages([[prior, 0], [-1, 1]]).flat, 1, rtol=1e-7)


def test_a_landmark_seen_once_by_range_costs_no_extended_precision():
    root = np.vstack([2 * np.eye(2, 4), [-6, -8, 6, 8]])
    with pytest.raises(UnobservableError, match=r"unobservable.*variable 1"):
        condition_least_squares(root, None, 2)
    result = Conditioner(allow_unobservable=True).condition_least_squares(root, None, 2)
    assert (result.unobservable, result.extended) == ([1], False)
    along_and_across = result.covariance_of([[0, 0, 0.6, 0.8], [0, 0, -0.8, 0.6]])
    np.testing.assert_allclose(along_and_across, np.diag([0.26, np.inf]))
    np.testing.assert_allclose(result.leverages(root).flat, 1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: condition_least_squares([[1, np.nan]]), "whitened_jacobian is not finite"),
        (lambda: condition_least_squares(np.ones((2, 0))), "whitened_jacobian is empty"),
        (lambda: condition_least_squares(np.ones((0, 2))), "unobservable"),
        (lambda: condition_least_squares([[1e200]]), "column 0 is beyond the range"),
        (lambda: condition_least_squares([[1e-200]]), "column 0 is beyond the range"),
        (lambda: condition_least_squares(np.eye(2), [[1]]), "jacobian has 1 columns"),
        (lambda: condition_least_squares(np.eye(2), residuals=[1]), "residuals must have 2"),
        (lambda: condition_least_squares(np.eye(2), tolerance=-1), "tolerance must be"),
        (lambda: condition_sparse(np.eye(2)).covariance_of([[1]]), "matrix has 1 columns"),
        (lambda: condition_sparse(np.eye(2)).leverages(np.eye(2), [3]), "factor_sizes add up to 3"),
        (lambda: condition_sparse(np.eye(2)).leverages(np.eye(2), 0), "factor_sizes must be pos"),
    ],
)
def test_bad_input_is_refused_by_name(call, cause):
    with pytest.raises(ConstrainedCovError, match=cause):
        call()


@pytest.mark.parametrize("seed", range(6))
def test_a_long_chain_taken_from_both_ends_equals_one_taken_from_one(seed):
    """With short loops, side branches, hard links, a hub, and for odd seeds a part of its own."""
    rng, count = np.random.default_rng(seed), 2500
    sizes = np.full(count, 3)
    steps = np.arange(1, count)
    before = np.maximum(steps - rng.choice([1, 2, 4], count - 1, p=[0.98, 0.01, 0.01]), 0)
    loops = rng.integers(6, count, 20 * (seed > 3))
    pairs = np.vstack([np.c_[before, steps], np.c_[loops - 6, loops]])
    if seed % 3 == 0:
        pairs = np.vstack([pairs, np.c_[np.zeros(400, int), rng.choice(steps, 400, False)]])
    if seed % 2:
        pairs = pairs[(pairs < 30).sum(axis=1) != 1]
    joined = sp.csr_matrix((np.ones(pairs.size), (np.arange(pairs.size) // 2, pairs.ravel())))
    rows = joined[:, np.repeat(np.arange(count), sizes)]
    rows.data = rng.normal(size=rows.nnz)
    root, jacobian = sp.vstack([rows, sp.identity(sizes.sum())], format="csr"), rows[40:2000:50]

    expected = condition_sparse(root.T @ root, jacobian, sizes)
    for tolerance in (0, 1e-6):
        result = condition_least_squares(root, jacobian, sizes, tolerance=tolerance)
        oracle.assert_close(result.blocks().flat, expected.blocks().flat)
        oracle.assert_close(result.joint([0, count - 1]), expected.joint([0, count - 1]))
        assert result.factor_size < 1.2 * expected.factor_size
