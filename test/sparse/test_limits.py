import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks.problems import tangle
from constrained_cov_ros import (
    Conditioner,
    ConstrainedCovError,
    ConstrainedCovWarning,
    LimitError,
    Limits,
    condition_least_squares,
    condition_sparse,
)

PLAIN_ONLY = Limits(max_extended_work=0)


def grid(side):
    line = sp.diags([-1.0, 2.1, -1.0], [-1, 0, 1], shape=(side, side))
    return sp.kronsum(line, line, format="csr")


@pytest.mark.parametrize(
    "limit", ["max_states", "max_nonzeros", "max_variable_size", "max_fill", "max_joint_size"]
)
def test_each_limit_refuses_by_name_and_can_be_raised(limit):
    def joint(value):
        return condition_sparse(grid(6), None, 6, limits=Limits(**{limit: value})).joint([0, 5])

    with pytest.raises(LimitError, match=f"{limit} = 5"):
        joint(5)
    assert joint(5000).shape == (12, 12)


def dense(size):
    return np.eye(size) + 1 / size


def updated(limits):
    conditioner = Conditioner(limits=limits)
    conditioner.condition(sp.identity(400))
    return conditioner.update(dense(400))


DENSE_WORK = {
    "information": lambda limits: condition_sparse(dense(400), limits=limits),
    "update": updated,
    "whitened Jacobian": lambda limits: condition_least_squares(
        np.tile(dense(40), (100, 1)), limits=limits
    ),
    "constraints on one variable": lambda limits: condition_sparse(
        sp.identity(200), dense(200)[1:], 200, limits=limits
    ),
    "joint": lambda limits: condition_sparse(dense(200), limits=limits).joint(np.arange(600) % 200),
}


@pytest.mark.parametrize("call", DENSE_WORK.values(), ids=DENSE_WORK)
def test_dense_input_is_refused_by_its_work_unless_the_limit_is_raised(call):
    with pytest.raises(LimitError, match="limit max_work"):
        call(Limits(max_work=10**7))
    call(Limits(max_work=10**8))


def test_the_default_refuses_a_dense_factor_that_fits_in_memory():
    with pytest.raises(LimitError, match="limit max_work"):
        condition_sparse(tangle(40_000))


def test_extended_precision_counts_for_more_work():
    root = sp.vstack([loosely_held_chain(1e3, 200), np.full((1, 200), 1e-9)])
    with pytest.warns(ConstrainedCovWarning, match="more digits.*max_work"):
        assert not condition_least_squares(root, limits=Limits(max_work=10**7)).extended


def test_a_limit_must_make_sense():
    with pytest.raises(ConstrainedCovError, match="max_threads"):
        Limits(max_threads=0)


def loosely_held_chain(prior, size=50):
    return sp.vstack([sp.eye(1, size) / prior, sp.eye(size - 1, size, 1) - sp.eye(size - 1, size)])


def test_past_the_limit_on_extended_work_plain_doubles_serve_with_a_warning():
    root = loosely_held_chain(1e3)
    assert condition_least_squares(root).extended
    with pytest.warns(ConstrainedCovWarning, match="more digits.*max_extended_work = 0"):
        result = condition_least_squares(root, limits=PLAIN_ONLY)
    assert not result.extended
    np.testing.assert_allclose(result.blocks().flat, 1e6 + np.arange(50), result.relative_error)


def test_a_limit_on_extended_work_is_named_where_plain_doubles_have_no_answer():
    with pytest.raises(LimitError, match="max_extended_work"):
        condition_least_squares(loosely_held_chain(1e10), limits=PLAIN_ONLY)


def test_a_limit_on_extended_work_is_silent_where_plain_doubles_suffice():
    assert not condition_sparse(grid(6), None, 6, limits=PLAIN_ONLY).warnings


def test_a_cancelled_variance_that_cannot_be_checked_is_served_with_a_warning():
    result = condition_sparse(np.eye(3), [[0.6, 0.8, 0], [-0.8, 0.6, 0]], limits=PLAIN_ONLY)
    with pytest.warns(ConstrainedCovWarning, match="max_extended_work"):
        np.testing.assert_allclose(result.blocks().flat, [0, 0, 1])


def test_a_factor_that_fits_only_in_plain_doubles_is_served_with_a_warning():
    loop = np.full((1, 200), 1e-9)  # ties all states, so that the factor is dense
    root = sp.vstack([loosely_held_chain(1e3, 200), loop])
    assert condition_least_squares(root).extended
    with pytest.warns(ConstrainedCovWarning, match="more digits.*max_fill"):
        result = condition_least_squares(root, limits=Limits(max_fill=100_000))
    assert not result.extended


def test_threads_change_no_bit():
    information = grid(240)
    links = sp.eye(500, 240**2) - sp.eye(500, 240**2, 1)
    one, two = (
        condition_sparse(information, links, 3, limits=Limits(max_threads=threads)).blocks()
        for threads in (1, 2)
    )
    np.testing.assert_array_equal(one.flat, two.flat)


UNDER_A_CAP = """
import re, resource
import numpy as np, scipy.sparse as sp
from constrained_cov_ros import LimitError, Limits, condition_sparse

n = 200_000
ends = np.random.default_rng(0).integers(n, size=(2, 3 * n))
tangle = sp.coo_matrix((np.ones(3 * n), (ends.max(0), ends.min(0))), (n, n)) + 99 * sp.identity(n)
pile = (sp.eye(1, n) + sp.eye(1, n, 1)).tocsr()[np.zeros(n, int)]
wide = sp.csr_matrix((np.ones(1_500_000), np.arange(1_500_000) * 7 % n, 1500 * np.arange(1001)))
used = int(re.findall(r"VmSize:\\s*(\\d+)", open("/proc/self/status").read())[0]) * 1024
resource.setrlimit(resource.RLIMIT_AS, (used + 400_000_000,) * 2)
raised = Limits(max_fill=2**40, max_work=2**60)
for attempt in (
    lambda: condition_sparse(sp.coo_matrix((10**9, 10**9))),
    lambda: condition_sparse(sp.identity(n), None, [n]),
    lambda: condition_sparse(tangle),
    lambda: condition_sparse(sp.identity(n), pile),
    lambda: condition_sparse(sp.identity(n), wide),
    lambda: condition_sparse(sp.identity(n)).joint(np.arange(n)),
    lambda: condition_sparse(sp.identity(n), None, 4000, limits=raised),
):
    try:
        attempt()
    except LimitError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_huge_requests_are_refused_before_their_memory_is_allocated():
    done = subprocess.run([sys.executable, "-c", UNDER_A_CAP], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    causes = [
        "max_states",
        "max_variable_size",
        *["limit max_fill"] * 3,
        "max_joint_size",
        "does not fit",
    ]
    for line, cause in zip(done.stdout.splitlines(), causes, strict=True):
        assert cause in line
