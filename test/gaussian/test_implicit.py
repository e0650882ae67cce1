"""The short cuts for a user's own constraints change no answer, and lose no warning."""

import copy
import pickle

import numpy as np
import pytest
from oracle import assert_close

from constrained_cov_ros import (
    ConstrainedCovError,
    Gaussian,
    ImplicitManifold,
    InformationGaussian,
    Manifold,
    ProductManifold,
    Sphere,
    condition,
    marginalize,
)

operations = pytest.mark.parametrize("operation", [condition, marginalize])


class Unhurried(ImplicitManifold):
    """Takes each point by itself, and each Hessian to all its digits."""

    _rough_projections = Manifold._rough_projections
    _rough_curvatures = Manifold._rough_curvatures


def quaternion(x):
    return x[-4:] @ x[-4:] - 1


def quaternion_jacobian(x):
    return np.append(np.zeros(len(x) - 4), 2 * x[-4:])


def filter_state(sigma):
    root = sigma * (np.eye(16) + 0.1 * np.random.default_rng(0).normal(size=(16, 16)))
    root[:12] /= 10
    return Gaussian(0.5 + root[:, -1] / 4, root @ root.T)


@operations
@pytest.mark.parametrize("sigma", [0.003, 0.03, 0.6])
@pytest.mark.parametrize("in_product", [False, True])
def test_sixteen_states_equal_the_built_in_manifold_from_few_calls(operation, sigma, in_product):
    calls, prior = [], filter_state(sigma)
    manifold = ImplicitManifold(
        lambda x: calls.append(1) or quaternion(x),
        lambda x: calls.append(1) or quaternion_jacobian(x),
        ambient_dimension=4 if in_product else None,
    )
    result = operation(prior, ProductManifold(12, manifold) if in_product else manifold)
    expected = operation(prior, ProductManifold(12, Sphere(4)))
    assert_close(result.mean, expected.mean, 1e-13)
    assert_close(result.covariance, expected.covariance, 1e-12)
    assert result.nonlinearity == pytest.approx(expected.nonlinearity, rel=0.1)
    assert result.trustworthy == (sigma < 0.1)
    assert len(calls) < (200 if result.trustworthy else 400)


CURVES = {
    "flat at its middle": (lambda x: x[1] - 1 - x[0] ** 3, lambda x: [-3 * x[0] ** 2, 1]),
    "wavy": (lambda x: x[1] - np.cos(4 * x[0]), lambda x: [4 * np.sin(4 * x[0]), 1]),
    "steep across": (lambda x: np.exp(x @ x) - np.e, lambda x: 2 * x * np.exp(x @ x)),
    "redundant": (lambda x: [x @ x - 1, 3 - 3 * x @ x], lambda x: [2 * x, -6 * x]),
}


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("sigmas", [(0.05, 0.05), (0.3, 0.01), (0.3, 0.3), (0.7, 0.5)])
def test_the_nonlinearity_is_that_of_exact_projections(curve, sigmas):
    prior = Gaussian([0.01, 1.002], np.diag(sigmas) ** 2)
    for operation in (condition, marginalize):
        found, expected = (
            operation(prior, kind(*CURVES[curve])).nonlinearity
            for kind in (ImplicitManifold, Unhurried)
        )
        assert found == pytest.approx(expected, rel=0.15, abs=1e-6)


def test_a_stationary_point_that_is_no_minimum_is_not_taken():
    parabola = ImplicitManifold(lambda x: x[1] - x[0] ** 2, lambda x: [-2 * x[0], 1])
    assert_close(parabola.project([0, 0.3]), [0, 0])
    with pytest.raises(ConstrainedCovError, match="not unique"):
        parabola.project([0, 0.6])


def test_rows_that_contradict_by_little_are_refused():
    circles = ImplicitManifold(lambda x: [x @ x - 1, x @ x - 1.00001], lambda x: [2 * x, 2 * x])
    with pytest.raises(ConstrainedCovError, match="contradictory"):
        circles.project([0.6, 0.9])


def test_a_result_that_reaches_out_of_the_domain_is_not_trusted():
    root = ImplicitManifold(lambda x: x[1] - np.sqrt(x[0]), lambda x: [-0.5 / np.sqrt(x[0]), 1])
    with np.errstate(invalid="ignore"):
        assert condition(Gaussian([1, 1], np.eye(2)), root).nonlinearity == np.inf


@operations
def test_a_function_may_reuse_its_array_and_change_its_argument(operation):
    kept, prior = np.zeros(16), filter_state(0.1)

    def jacobian(x):
        kept[:], x[:] = quaternion_jacobian(x), 0
        return kept

    found, expected = (
        operation(prior, ImplicitManifold(quaternion, given))
        for given in (jacobian, quaternion_jacobian)
    )
    assert found.nonlinearity == expected.nonlinearity


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_results_can_be_copied(copied):
    for manifold in (ImplicitManifold(np.sum, np.ones_like), Sphere(16, 2)):
        result = condition(filter_state(0.03), manifold)
        assert copied(result).nonlinearity == result.nonlinearity
        np.testing.assert_array_equal(copied(result).sample(2, 0), result.sample(2, 0))
    assert_close(copied(InformationGaussian([2], [[4]])).gaussian().mean, 0.5)
