"""Faults that other tools have, each with its right answer."""

import numpy as np
import oracle
import pytest
import scipy.sparse as sp

from constrained_cov_ros import (
    Conditioner,
    ConstrainedCovWarning,
    ContradictionError,
    UnobservableError,
    condition_least_squares,
    condition_sparse,
)

CHAIN = np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]])


def variances(result):
    return np.concatenate([np.diag(block) for block in result.blocks()])


def test_a_chain_without_a_prior_is_unobservable_until_its_start_is_fixed():
    with pytest.raises(UnobservableError, match="variables 0, 1, 2") as refusal:
        condition_sparse(CHAIN, None)
    assert refusal.value.variables == [0, 1, 2]
    np.testing.assert_allclose(variances(condition_sparse(CHAIN, [[1, 0, 0]])), [0, 1, 2])


def test_a_free_gauge_is_found_behind_the_round_off_of_a_long_lever():
    rng = np.random.default_rng(0)
    count = 3000
    jacobian = sp.lil_matrix((3 * (count - 1), 3 * count))
    for k, (dx, dy) in enumerate(rng.normal(1, 0.3, (count - 1, 2))):
        motion = [[-1, 0, dy, 1, 0, 0], [0, -1, -dx, 0, 1, 0], [0, 0, -1, 0, 0, 1]]
        jacobian[3 * k : 3 * k + 3, 3 * k : 3 * k + 6] = np.diag(rng.uniform(5, 50, 3)) @ motion
    position_fixed = sp.eye(2, 3 * count)
    with pytest.raises(UnobservableError):
        condition_sparse(jacobian.T @ jacobian, position_fixed, 3)


def test_a_landmark_with_no_information_is_named_and_never_certain():
    information = sp.block_diag([CHAIN + np.eye(3), np.zeros((2, 2))])
    with pytest.raises(UnobservableError) as refusal:
        condition_sparse(information, None, [1, 1, 1, 2])
    assert refusal.value.variables == [3]

    result = Conditioner(allow_unobservable=True).condition(information, None, [1, 1, 1, 2])
    assert (result.unobservable, result.dof) == ([3], 3)
    expected = [*np.diag(np.linalg.inv(CHAIN + np.eye(3))), np.inf, np.inf]
    np.testing.assert_allclose(variances(result), expected)
    with pytest.raises(UnobservableError):
        result.joint([0, 3])


def test_a_landmark_seen_once_by_range_leaves_the_pose_as_it_was():
    sighting = np.array([[-0.6, -0.8, 0.6, 0.8]])
    information = np.diag([4.0, 4, 0, 0]) + 100 * sighting.T @ sighting
    result = Conditioner(allow_unobservable=True).condition(information, None, [2, 2])
    assert result.unobservable == [1]
    oracle.assert_close(result.blocks()[0], np.eye(2) / 4)


def test_widely_different_units_are_accepted():
    result = condition_sparse([[1e12, 500], [500, 1e-6]], None)
    np.testing.assert_allclose(variances(result), [4 / 3 * 1e-12, 4 / 3 * 1e6])


@pytest.mark.parametrize("sizes", [[2], [1, 1]])
@pytest.mark.parametrize("jacobian", [[[1, 1]], [[1, 1], [1, 1]], [[1e-9, 1e-9]]])
def test_a_row_repeated_or_scaled(jacobian, sizes):
    result = condition_sparse(np.eye(2), jacobian, sizes)
    oracle.assert_close(result.joint(range(len(sizes))), [[0.5, -0.5], [-0.5, 0.5]])
    assert result.dof == 1


def test_fixing_a_variable_conditions_instead_of_marginalising():
    np.testing.assert_allclose(variances(condition_sparse([[2, 1], [1, 2]], [[0, 1]])), [0.5, 0])


@pytest.mark.parametrize("sizes", [[3], [1, 1, 1]])
def test_contradictory_rows_are_named(sizes):
    with pytest.raises(ContradictionError, match="rows 0, 2"):
        condition_sparse(np.eye(3), [[1, 1, 0], [0, 0, 1], [1, 1, 0]], sizes, residual=[0, 5, 0.1])


def test_an_all_zero_row_gets_a_warning():
    with pytest.warns(ConstrainedCovWarning, match="row 1.*constrains nothing"):
        result = condition_sparse(np.eye(2), [[1, 0], [0, 0]])
    np.testing.assert_allclose(variances(result), [0, 1])


@pytest.mark.parametrize("seed", range(5))
def test_many_null_directions_are_not_mistaken_for_negative_ones(seed):
    features = np.vander(np.random.default_rng(seed).uniform(0, 1, 30), 60)
    with pytest.raises(UnobservableError) as refusal:
        condition_sparse(sp.block_diag([np.eye(2), features.T @ features]), None, [2, 60])
    assert refusal.value.variables == [1]


@pytest.mark.parametrize("sizes", [2, 1])
@pytest.mark.parametrize("vague", [1e3, 1e5, 1e6, 1e9, 1e20, np.inf])
def test_a_vague_point_tied_by_a_rotated_link_is_as_certain_as_its_partner(vague, sizes):
    turn = np.array([[np.cos(0.6), -np.sin(0.6)], [np.sin(0.6), np.cos(0.6)]])
    root, link = np.diag(np.repeat([100, 1 / vague], 2)), np.hstack([-np.eye(2), turn.T])
    for result in (
        condition_sparse(root**2, link, sizes),
        condition_least_squares(root, link, sizes),
    ):
        np.testing.assert_allclose(result.times_covariance([0, 0, 1, 0])[2], 1e-4, rtol=1e-9)
        np.testing.assert_allclose(variances(result), 1e-4, rtol=1e-9)
        assert result.relative_error < 1e-9


def test_a_variance_is_zero_only_where_the_constraints_fix_it():
    """The sum of two vague numbers is tied to a precise one, and their difference is fixed."""
    result = condition_sparse(np.diag([1e-18, 1e-18, 1e18]), [[1, 1, -1], [1, -1, 0]])
    np.testing.assert_allclose(variances(result), [0.25e-18, 0.25e-18, 1e-18])
    covariance = result.covariance_of([[1, 1, 0], [1, -1, 0]])
    np.testing.assert_allclose(covariance, [[1e-18, 0], [0, 0]], atol=0)
    assert not variances(condition_sparse(np.eye(2), [[0.6, 0.8], [-0.8, 0.6]])).any()


def test_a_robot_that_stands_along_an_axis_needs_no_extended_precision():
    sideways = sp.kron(sp.eye(49, 50, 1) - sp.eye(49, 50), [[0, 1]])
    result = condition_sparse(
        sp.identity(100), sp.vstack([sideways, sp.eye(2, 100)]), 2, residual=np.ones(51)
    )
    np.testing.assert_array_equal(variances(result)[1::2], 0)
    np.testing.assert_allclose(result.step[1::2], -1 - np.arange(50))
    assert result.relative_error < 1e-14


def test_changing_an_answer_changes_no_later_one():
    result = condition_sparse(np.eye(20), None, 2)
    for answer in (
        result.blocks([9])[0],
        result.blocks()[9],
        np.asarray(result.blocks()),
        result.joint([9]),
    ):
        answer *= 9
    result.block_sizes[:], result.offsets[:] = 1, 0
    for later in result.blocks()[9], result.blocks([9])[0], result.joint([9]):
        np.testing.assert_array_equal(later, np.eye(2))
