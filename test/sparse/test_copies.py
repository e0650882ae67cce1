"""A pickle or a deep copy answers as its original does."""

import copy
import pickle

import numpy as np
import oracle
import pytest

from constrained_cov_ros import Conditioner, ConstrainedCovWarning, Limits

ROOT, JACOBIAN, SIZES = oracle.random_least_squares(1, variables=6, local=2, links=2)
INFORMATION, SIZE = ROOT.T @ ROOT, ROOT.shape[1]
GIVEN = {"mean": np.arange(SIZE), "residual": np.ones(len(JACOBIAN))}

copies = pytest.mark.parametrize(
    "copied", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))], ids=["deep", "pickle"]
)


def plain(conditioner):
    return conditioner.condition(INFORMATION, JACOBIAN, SIZES, **GIVEN)


def grown(conditioner):
    plain(conditioner)
    return conditioner.update(np.eye(SIZE + 2), None, 2)


KINDS = {
    "plain": plain,
    "grown": grown,
    "single": lambda c: c.condition(np.triu(INFORMATION).astype(np.float32), JACOBIAN, SIZES),
    "curved": lambda c: c.condition(INFORMATION, JACOBIAN, SIZES, curvature=-0.1 * np.eye(SIZE)),
    "extended": lambda c: c.condition_least_squares(ROOT, JACOBIAN, SIZES, tolerance=0, **GIVEN),
    "rescaled": lambda c: c.condition(np.diag([1e-14, 1e-14, 1e8]), [[1, 1, 1], [1, -1, 2]]),
    "unobservable": lambda c: c.condition(np.diag([1, 2, 0])),
}


def answers(result):
    ones = np.ones(len(result.mean))
    return [
        *(result.mean, result.step, result.offsets, result.dof, result.unobservable),
        *(result.blocks().flat, result.joint([1, 0]), result.times_covariance(ones)),
        *(result.leverages([ones]).flat, result.mahalanobis(ones).distance),
    ]


@copies
@pytest.mark.parametrize("is_read", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_result(kind, is_read, copied):
    result = KINDS[kind](Conditioner(allow_unobservable=True))
    if is_read:
        answers(result)
    twin = copied(copied(result))
    assert twin.relative_error >= result.relative_error > 0
    for ours, theirs in zip(answers(twin), answers(result), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-12 * (kind == "grown"))


@copies
def test_a_copy_keeps_its_warnings_and_does_not_issue_them_again(copied, recwarn):
    with pytest.warns(ConstrainedCovWarning, match="all zero"):
        result = Conditioner().condition(np.eye(2), [[0, 0]])
    assert copied(result).warnings == result.warnings
    assert not recwarn


@copies
def test_a_conditioner_goes_on_apart_from_its_copy(copied):
    conditioner = copied(Conditioner(limits=Limits(max_states=9)))
    conditioner.condition([[1]])
    conditioner.update([[1]])
    twin = copied(conditioner)
    assert twin.limits.max_states == 9
    assert twin.update([[2]]).blocks()[0] == pytest.approx(1 / 4)
    assert conditioner.update([[3]]).blocks()[0] == pytest.approx(1 / 5)
