"""Problems that robots have every day, and whose information matrix has no digit left."""

import pickle

import numpy as np
import oracle
import pytest

from constrained_cov_ros import (
    Conditioner,
    IllConditionedError,
    UnobservableError,
    condition_least_squares,
    condition_sparse,
)

long_chains = pytest.importorskip("benchmarks.long_chains", reason="GTSAM builds them")

CHAINS = {
    "lidar": long_chains.lidar_keyframes,
    "imu": long_chains.unaided_imu,
    "planar": lambda: long_chains.odometry(40_000, [1e-4] * 3, [1e-4, 1e-4, 1e-3]),
}


@pytest.fixture(scope="module", params=CHAINS)
def chain(request):
    return CHAINS[request.param]()


def test_least_squares_equal_forward_propagation(chain):
    result = condition_least_squares(chain.root, None, chain.sizes)
    pairs = list(zip(result.blocks(), chain.propagated(), strict=True))[::-7]
    assert max(oracle.error_in_sigmas(*pair) for pair in pairs) < 1e-9
    assert result.relative_error < 1e-9
    np.testing.assert_allclose(result.leverages(chain.root).flat, 1, rtol=1e-9)


def test_their_information_is_ill_conditioned_and_the_way_out_is_named(chain):
    information = chain.root.T @ chain.root
    with pytest.raises(
        IllConditionedError, match=r"ill-conditioned.*condition_least_sq"
    ) as refusal:
        condition_sparse(information, None, chain.sizes)
    assert "unobservable" not in str(refusal.value)
    assert type(pickle.loads(pickle.dumps(refusal.value))) is IllConditionedError
    served = Conditioner(allow_unobservable=True, warn=False).condition(
        information, None, chain.sizes
    )
    assert served.ill_conditioned
    assert "condition_least_squares" in served.warnings[-1]


def test_without_its_prior_a_chain_is_unobservable_but_each_step_is_known(chain):
    size = sum(chain.step_sizes)
    root = chain.root[size:]
    with pytest.raises(UnobservableError, match=r"^unobservable"):
        condition_least_squares(root, None, chain.sizes)
    result = condition_least_squares(root, None, chain.sizes, allow_unobservable=True)
    assert result.dof == root.shape[0]
    oracle.assert_close(result.covariance_of(root[-size:]), np.eye(size))


def test_a_prior_beyond_even_32_digits_is_not_called_missing():
    with pytest.raises(IllConditionedError, match="tighten the loosest prior"):
        condition_least_squares([[1e-20, 0], [-1, 1]])
