"""Jumps that need no truth to be seen, as the live node sees them."""

from dataclasses import replace

import numpy as np
import pytest
from simulated_runs import Recording, correlated

from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.watch import PoseWatch


def jumps_seen(run, batch=1):
    run.played(batch=10**9)
    watch, found = PoseWatch(MonitorSettings()), []
    for assessment in run.assessments:
        for start in range(0, len(assessment.posterior), batch):
            watch.add(assessment.posterior[start : start + batch], start)
            found += [watch.newest.jump] * (watch.newest.jumped_at == start)
    return found


def smooth(count=120):
    return correlated(np.random.default_rng(0), count, 0.95)


@pytest.mark.parametrize("batch", [1, 7, 200])
@pytest.mark.parametrize(
    ("axis", "sigmas", "words"),
    [(0, 1000, "pose jumped by 50 m"), (1, -40, "pose jumped"), (2, 150, "heading jumped")],
)
def test_a_jump_is_seen_once_in_any_batches(axis, sigmas, words, batch):
    errors = smooth()
    errors[60:, axis] += sigmas
    (jump,) = jumps_seen(Recording.of(errors), batch)
    assert words in jump


def test_a_jump_that_the_covariance_allows_is_none():
    errors = smooth()
    errors[60:, 0] += 1000
    run = Recording.of(errors)
    run.estimates.covariances[:60] *= 500**2  # It was lost, said so, and has found itself.
    assert jumps_seen(run) == []


def test_heavy_tails_and_a_looping_bag_are_no_jump():
    errors = np.random.default_rng(0).standard_t(3.5, (2000, 3)) * np.sqrt(1.5 / 3.5)
    assert jumps_seen(Recording.of(errors), 50) == []
    lap = Recording.of(smooth()).estimates
    twice = type(lap).joined([lap, replace(lap, arrivals=lap.arrivals + 10**12)])
    assert jumps_seen(Recording(twice, None), 7) == []
