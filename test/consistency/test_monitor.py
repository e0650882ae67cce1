"""The monitor as Python programs use it."""

import numpy as np
import pytest
from simulated_runs import SIGMAS, correlated, path

from constrained_cov_ros import ConstrainedCovError, Monitor, Verdict

TIMES = np.arange(400) / 10
TRUE = path(TIMES).as_planar().xy_yaw
COVARIANCE = np.diag(SIGMAS**2)


def poses(scales=1.0):
    return TRUE + scales * SIGMAS * correlated(np.random.default_rng(0), len(TIMES))


def test_the_first_words_are_the_factor_its_interval_and_the_worst_axis():
    monitor = Monitor().add(TIMES, poses(np.array([1, 3, 1])), COVARIANCE).add_truth(TIMES, TRUE)
    judgement, expected = monitor.judgement(), np.sqrt(11 / 3)
    assert judgement.verdict == Verdict.OVERCONFIDENT
    assert judgement.interval[0] < expected < judgement.interval[1]
    low, high = judgement.interval
    assert judgement.reason.startswith(
        f"errors are {judgement.factor:.1f} times the reported sigma ({low:.1f} to {high:.1f}); y "
    )
    assert monitor.advice()[0].value == pytest.approx([1, 3, 1, 1, 1, 1], rel=0.1)


def test_the_order_and_the_size_of_the_calls_do_not_matter():
    whole, pieces = Monitor().add_truth(TIMES, TRUE).add(TIMES, poses(), COVARIANCE), Monitor()
    for time, pose, true in zip(TIMES, poses(), TRUE, strict=True):
        pieces.add(time, pose, COVARIANCE).add_truth(time, true)
    assert pieces.judgement().reason == whole.judgement().reason
    assert whole.summary()["verdict"] == "consistent"


def test_positions_alone_are_judged_on_their_two_axes():
    monitor = Monitor().add(TIMES, poses()[:, :2], COVARIANCE[:2, :2]).add_truth(TIMES, TRUE)
    judgement = monitor.judgement()
    assert (judgement.verdict, [axis.axis for axis in judgement.axes]) == (
        Verdict.CONSISTENT,
        ["x", "y"],
    )


@pytest.mark.parametrize(("tolerance", "is_convicted"), [(1.25, True), (2, False)])
def test_sigma_tolerance_is_the_factor_that_is_allowed(tolerance, is_convicted):
    monitor = Monitor(sigma_tolerance=tolerance).add(TIMES, poses(1.6), COVARIANCE)
    assert monitor.add_truth(TIMES, TRUE).judgement().verdict.alarming == is_convicted


def test_without_truth_it_cannot_tell():
    judgement = Monitor().add(TIMES, poses(), COVARIANCE).judgement()
    assert (judgement.verdict, np.isnan(judgement.factor)) == (Verdict.UNKNOWN, True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Monitor(tolerance=2), "no setting"),
        (lambda: Monitor().add(TIMES, TRUE[1:], COVARIANCE), "a row for each of the 400 times"),
        (lambda: Monitor().add(TIMES, TRUE, np.eye(4)), "of size 2, 3 or 6"),
        (lambda: Monitor().add(TIMES * 1e9, TRUE, COVARIANCE), "a list of seconds"),
        (lambda: Monitor().add(TIMES, TRUE, COVARIANCE, twists=TRUE), "given together"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ConstrainedCovError, match=message):
        call()
