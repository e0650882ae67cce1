"""A joint covariance follows the paths from its variables to the root."""

import numpy as np
import oracle
import pytest
import scipy.sparse as sp

from benchmarks.problems import Problem, chain_with_wide_rows, no_slip_chain, space_grid
from constrained_cov_ros import Limits, condition_least_squares, condition_sparse

PROBLEMS = {
    "links": lambda: no_slip_chain(2000),
    "border": lambda: chain_with_wide_rows(300, points=2000, rows=5),
    "grid": lambda: Problem(space_grid(12), None, np.ones(12**3, int)),
    "forest": lambda: Problem(sp.block_diag([space_grid(3)] * 50), None, np.full(450, 3)),
}


@pytest.mark.parametrize("count", [0, 1, 5, 70])
@pytest.mark.parametrize("name", PROBLEMS)
def test_it_equals_whole_solves(name, count):
    problem, rng = PROBLEMS[name](), np.random.default_rng(count)
    result = condition_sparse(problem.information, problem.jacobian, problem.sizes)
    size, step = problem.sizes.sum(), problem.sizes[0]
    variables = rng.integers(1, len(problem.sizes), size=count)
    picked = sp.identity(size, format="csr")[(step * variables[:, None] + np.arange(step)).ravel()]
    mixed = sp.random(count, len(variables) * step, 0.1, random_state=0) @ picked
    for found, rows in ((result.joint(variables), picked), (result.covariance_of(mixed), mixed)):
        expected = [rows @ result.times_covariance(row) for row in rows.toarray()]
        oracle.assert_close(found, np.reshape(expected, found.shape), 1e-11)
        np.testing.assert_array_equal(found, found.T)


@pytest.mark.parametrize("threads", [1, 2])
def test_its_work_is_far_below_a_solve_for_each_variable(threads):
    """The covariance of a random walk is the number of steps that two states share."""
    size, chosen = 50_000, np.arange(0, 50_000, 100)
    steps = sp.identity(size) - sp.eye(size, k=-1)
    limits = Limits(max_work=10**8, max_threads=threads)
    result = condition_least_squares(steps, limits=limits)
    assert result.extended
    assert len(chosen) * result.factor_size > limits.max_work
    np.testing.assert_allclose(result.joint(chosen), 1 + np.minimum.outer(chosen, chosen), 1e-14)
