"""Laws that hold for any stream: each pose is accounted for, and a larger error never helps."""

from dataclasses import replace

import numpy as np
import pytest
import simulated_runs as runs
from simulated_runs import PLANAR, SECOND, SIGMAS, START, Recording, correlated

from constrained_cov_ros.geometry import AXES, SE3

VARIANCES = (0.0, np.inf, np.nan, 1e-9, 1e5, 1e12, 9999.0, 99999.0, -1e-17)
STAMP_FAULTS = ("stuck", "twice", "stray", "late")


def stretch(rng, count):
    start = int(rng.choice([0, rng.integers(count)]))
    return slice(start, start + int(rng.choice([1, 3, count // 10, count // 2])))


def flawed(seed, faults=STAMP_FAULTS):
    """Return a run with a few faults in its variances and stamps, and its errors in sigmas."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(60, 400))
    errors = correlated(rng, count, rng.choice([0, 0.9])) * rng.choice([0.4, 1, 1.5, 2.5])
    errors[stretch(rng, count), rng.integers(3)] += rng.choice([0, 4, 40])
    run = Recording.of(errors)
    covariances, stamps = run.estimates.covariances, run.estimates.stamps.copy()
    for _ in range(rng.integers(3)):
        rows, variance = stretch(rng, count), rng.choice(VARIANCES)
        for axis in rng.choice(PLANAR, rng.integers(1, 4), replace=False):
            covariances[rows, axis, axis] = variance
    for fault in rng.choice(faults, rng.integers(3)) if faults else ():
        rows = np.arange(count)[stretch(rng, count)]
        if fault == "stuck":
            stamps[rows] = stamps[rows[0]]
        elif fault == "twice":
            stamps[rows] = stamps[rows[0] + (rows - rows[0]) // 2 * 2]
        elif fault == "stray":
            stamps[rows[-1]] = rng.choice([0, START + 10**6 * SECOND])
        else:
            stamps[rows[-1]] -= SECOND // 4
    run.estimates = replace(run.estimates, stamps=stamps)
    return run, errors


@pytest.mark.parametrize("seed", range(120))
def test_every_axis_of_every_pose_is_scored_or_set_aside_with_a_cause(seed):
    run, _ = flawed(seed)
    summary, count = run.summary(), len(run.estimates)
    assert summary["estimates"] + summary["rejected"] == count
    assert {axis: sum(summary["accounts"][axis].values()) for axis in AXES} == dict.fromkeys(
        AXES, count
    )
    aside = summary["set_aside"]["poses"]
    copies = aside.get("a copy of the pose before", 0)
    assert summary["coverage"] == pytest.approx((count - sum(aside.values())) / (count - copies))


@pytest.mark.parametrize("seed", range(60))
def test_errors_in_metres_are_measured_whatever_the_covariance_says(seed):
    run, errors = flawed(seed, faults=())
    summary, metres = run.summary(), np.linalg.norm(errors[:, :2] * SIGMAS[:2], axis=1)
    assert summary["matched"] == len(errors)
    assert summary["position_rmse"] == pytest.approx(np.sqrt(np.mean(metres**2)))
    assert summary["position_max"] == pytest.approx(metres.max())


@pytest.mark.parametrize("seed", range(120))
def test_a_larger_error_never_turns_a_verdict_green(seed):
    """Only `underconfident` can become `consistent`, by errors that grow to the right size."""
    (run, errors), rng = flawed(seed), np.random.default_rng([seed, 1])
    before = run.summary()["verdict"]
    steps, rows, axis = np.zeros((len(errors), 6)), stretch(rng, len(errors)), rng.integers(3)
    if rng.random() < 0.3:
        rows = axis = slice(None)
    added = np.zeros_like(errors)
    added[rows, axis] = errors[rows, axis] * rng.choice([0.3, 2, 30] if seed % 2 else [1e4])
    steps[:, PLANAR] = -np.clip(added * SIGMAS, [-1e4, -1e4, -2], [1e4, 1e4, 2])
    run.estimates.xyz_xyzw[:] = SE3(run.estimates.xyz_xyzw).moved(steps).xyz_xyzw
    after = run.summary()["verdict"]
    assert after != "consistent" or before in ("consistent", "underconfident")


@pytest.fixture
def run():
    return runs.white(np.random.default_rng(0), 1200)


@pytest.mark.parametrize("variance", [1e5, 1e6])
def test_a_variance_that_grew_is_still_a_variance(run, variance):
    run.estimates.xyz_xyzw[600:, 0] += 5000 * (variance / 1e5) ** 0.5
    run.estimates.covariances[600:, [0, 1], [0, 1]] = variance
    summary = run.summary()
    assert (summary["verdict"], summary["coverage"]) == ("overconfident", 1)
    assert summary["position_max"] == pytest.approx(5000 * (variance / 1e5) ** 0.5, abs=0.2)


@pytest.mark.parametrize("start", [0, 400, 1000])
@pytest.mark.parametrize("variance", [0, 1e-300, -1e-17])
def test_an_error_under_a_variance_of_zero_is_never_consistent(run, start, variance):
    run.estimates.xyz_xyzw[start : start + 200, 0] += 0.5
    run.estimates.covariances[start : start + 200, [0, 1], [0, 1]] = variance
    summary = run.summary()
    assert summary["verdict"] == "overconfident"
    assert summary["position_max"] == pytest.approx(0.5 + 3 * SIGMAS[0], abs=SIGMAS[0])


@pytest.mark.parametrize("since", [300, 1100])
def test_a_stamp_that_sticks_while_the_pose_drifts_away(run, since):
    run.estimates.stamps[since:] = run.estimates.stamps[since]
    run.estimates.xyz_xyzw[since:] = run.estimates.xyz_xyzw[since]
    run.estimates.xyz_xyzw[since:, 0] += np.linspace(0, 45, 1200 - since)
    summary = run.summary()
    assert summary["verdict"] != "consistent"
    assert summary["coverage"] == pytest.approx(since / 1200, abs=0.002)
    assert "the stamp of the one before" in summary["warnings"][0]


@pytest.mark.parametrize("off", [0, 8])
def test_each_stamp_twice_is_harmless_only_if_the_pose_is_a_copy(run, off):
    run.estimates = run.estimates[np.arange(1200).repeat(2)]
    run.estimates.xyz_xyzw[1::2, 0] += off * SIGMAS[0]
    summary = run.summary()
    assert (summary["verdict"], summary["coverage"], len(summary["warnings"])) == (
        ("overconfident", 0.5, 1) if off else ("consistent", 1, 0)
    )
