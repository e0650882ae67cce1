"""Matrices as users really build them give one answer; bad ones are refused by name."""

import numpy as np
import oracle
import pytest
import scipy.sparse as sp

from constrained_cov_ros import (
    ConstrainedCovError,
    ConstrainedCovWarning,
    IndefiniteError,
    condition_sparse,
)

INFORMATION, JACOBIAN, SIZES = oracle.random_problem(5, 12, local=4, links=4, redundant=2)
EXPECTED, _, RANK = oracle.conditioned(INFORMATION, JACOBIAN)


def scrambled(matrix):
    """CSR with each entry split in two, in random order within its row."""
    coo = sp.coo_matrix(matrix)
    rows, columns = np.tile(coo.row, 2), np.tile(coo.col, 2)
    order = np.lexsort([np.random.default_rng(0).random(len(rows)), rows])
    data = np.concatenate([3 * coo.data, -2 * coo.data])[order]
    starts = np.searchsorted(rows[order], np.arange(len(matrix) + 1))
    return sp.csr_matrix((data, columns[order], starts), shape=matrix.shape)


def with_explicit_zeros(matrix):
    full = sp.csr_matrix(np.ones(matrix.shape))
    full.data[:] = matrix.ravel()
    return full


def with_wide_indices(matrix):
    csr = sp.csr_matrix(matrix)
    csr.indices, csr.indptr = csr.indices.astype(np.int64), csr.indptr.astype(np.int64)
    return csr


FORMS = [
    *(sp.csr_array, sp.csc_matrix, sp.coo_array, sp.lil_matrix, sp.dok_matrix, sp.bsr_matrix),
    *(np.asfortranarray, np.ndarray.tolist, scrambled, with_explicit_zeros, with_wide_indices),
]


def check(information, jacobian, relative=1e-8):
    result = condition_sparse(information, jacobian, SIZES)
    assert result.dof == RANK
    oracle.assert_close(result.joint(range(len(SIZES))), EXPECTED, relative)
    for block, expected in zip(
        result.blocks(), oracle.diagonal_blocks(EXPECTED, SIZES), strict=True
    ):
        oracle.assert_close(block, expected, relative, scale=np.abs(EXPECTED).max())
    return result


@pytest.mark.parametrize("part", [np.array, np.triu, np.tril])
@pytest.mark.parametrize("form", FORMS, ids=lambda form: form.__name__)
def test_every_form_and_triangle(form, part):
    result = check(form(part(INFORMATION)), form(JACOBIAN))
    error = EXPECTED @ np.ones(len(EXPECTED))
    assert result.mahalanobis(error).distance == pytest.approx(np.sqrt(error.sum() / RANK))


@pytest.mark.parametrize("form", [np.array, sp.csr_matrix, sp.csc_matrix])
def test_single_precision_keeps_redundant_rows_redundant(form):
    result = check(form(INFORMATION.astype("f4")), form(JACOBIAN.astype("f4")), relative=1e-5)
    assert result.relative_error > 1e-8


def test_round_off_asymmetry():
    noise = np.random.default_rng(0).normal(size=INFORMATION.shape)
    check(INFORMATION * (1 + 1e-13 * noise), JACOBIAN)


def test_the_callers_matrices_are_left_alone():
    information = scrambled(INFORMATION)
    before = information.data.copy(), information.indices.copy()
    check(information, JACOBIAN)
    np.testing.assert_equal((information.data, information.indices), before)


def tampered(**arrays):
    matrix = sp.csr_matrix(np.eye(2))
    vars(matrix).update({name: np.array(values) for name, values in arrays.items()})
    return matrix


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"information": [[1, np.nan], [np.nan, 1]]}, "information is not finite"),
        ({"information": [[2, 1], [0.5, 2]]}, "information is not symmetric"),
        ({"information": [[2, 1, 0], [0, 2, 0], [1, 0, 2]]}, "information is not symmetric"),
        ({"information": np.ones((2, 3))}, "information must be a square matrix"),
        ({"information": np.ones((2, 2, 2))}, "information must be a square matrix"),
        ({"information": np.eye(2) * 1j}, "information must hold real numbers"),
        ({"information": "text"}, "information must hold real numbers"),
        ({"information": [[1, 0], [1]]}, "information (is not an array|must hold real)"),
        ({"information": np.zeros((0, 0))}, "information is empty"),
        ({"information": tampered(indices=[0, 2**32 + 1])}, "information has column index"),
        ({"information": tampered(indptr=[0, 9, 2])}, "information has row offsets"),
        ({"jacobian": [[np.inf, 0]]}, "jacobian is not finite"),
        ({"jacobian": [[1, 0, 0]]}, "jacobian has 3 columns"),
        ({"block_sizes": [1, 2]}, "block_sizes add up to 3"),
        ({"block_sizes": [3, -1]}, "block_sizes must be positive"),
        ({"block_sizes": [0.5, 1.5]}, "block_sizes must be a list of integers"),
        ({"mean": [0, np.nan]}, "mean is not finite"),
        ({"mean": [0]}, "mean must have 2 entries"),
        ({"jacobian": [[1, 0]], "residual": [0, 0]}, "residual must have 1 entries"),
        ({"curvature": np.eye(3)}, "curvature has 3 rows"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, cause):
    with pytest.raises(ConstrainedCovError, match=cause):
        condition_sparse(**{"information": np.eye(2), **arguments})


@pytest.mark.parametrize(
    "information",
    [[[1, 0], [0, -1]], [[1, 2], [2, 1]], [[0, 1], [1, 0]], np.eye(3) * 1.9 - 0.9],
)
def test_indefinite_information_is_refused(information):
    with pytest.raises(IndefiniteError, match="information is indefinite"):
        condition_sparse(information)


def test_a_variance_beyond_double_precision_is_refused():
    with pytest.raises(ConstrainedCovError, match="beyond the range"):
        condition_sparse([[1e-320]]).blocks()


def test_lost_digits_are_announced_and_bounded():
    stiffness = 3e12
    information = stiffness * np.array([[1, -1], [-1, 1]]) + np.diag([0.3, 0])
    with pytest.warns(ConstrainedCovWarning, match="digits are lost"):
        result = condition_sparse(information)
    assert 1e-6 < abs(result.blocks()[0].item() * 0.3 - 1) < result.relative_error
    assert condition_sparse(INFORMATION, JACOBIAN, SIZES).relative_error < 1e-10


@pytest.mark.parametrize("angle", [1e-2, 1e-3, 1e-4, 1e-5])
def test_nearly_parallel_links_keep_their_rank_and_report_their_error(angle):
    rng = np.random.default_rng(0)
    root, rows = rng.normal(size=(9, 6)), rng.normal(size=(3, 6))
    jacobian = np.array([rows[0], rows[0] + angle * rows[1], rows[0] + angle * rows[2]])
    expected = oracle.conditioned(root.T @ root, rows)[0]
    result = condition_sparse(root.T @ root, jacobian)
    assert result.dof == 3
    oracle.assert_close(np.ravel(result.blocks()), np.diag(expected), 10 * result.relative_error)
