import itertools

import numpy as np
import pytest
import simulated_runs
from scenes import SECOND, Scene, planar
from simulated_runs import START, Recording

from benchmarks import verdicts
from constrained_cov_ros import Estimate, Kind
from constrained_cov_ros.consistency.statistics.series import Bins
from constrained_cov_ros.consistency.verdict import Verdict


def correlated(seed, count):
    return simulated_runs.correlated(np.random.default_rng(seed), count, 0.9)


def followed(errors, memory=2000):
    """The live judgements on errors in sigmas, at ten poses a second."""
    (run := Recording.of(errors)).played(verdict_memory=memory)
    return run.live


def test_a_consistent_estimator_is_seldom_flagged_at_any_time():
    runs = [followed(correlated(seed, 400)) for seed in range(40)]
    assert np.mean([any(j.verdict.alarming for j in run) for run in runs]) <= 0.05


def test_errors_of_twice_the_sigma_are_caught_within_200_samples():
    runs = [followed(2 * correlated(seed, 200)) for seed in range(40)]
    assert np.mean([run[-1].verdict == Verdict.OVERCONFIDENT for run in runs]) >= 0.95


def test_an_error_that_lasts_the_whole_run_counts_once():
    def run(rng):
        errors = np.sqrt(0.8) * rng.normal(size=3) + np.sqrt(0.2) * rng.normal(size=(1000, 3))
        return followed(errors)

    runs = [run(np.random.default_rng(seed)) for seed in range(40)]
    assert np.mean([any(j.verdict.alarming for j in run) for run in runs]) <= 0.05


@pytest.mark.parametrize("cause", ["bias", "spread"])
def test_the_axis_its_factor_the_cause_and_the_onset_are_named(cause):
    errors = correlated(0, 1000)
    errors[600:, 1] = errors[600:, 1] + 6 if cause == "bias" else errors[600:, 1] * 4
    judgement = Recording.of(errors).played().outcome().judgement()
    assert [axis.verdict.alarming for axis in judgement.axes] == [False, True, False]
    y = judgement.axes[1]
    assert (y.axis, y.cause, (y.since - START) / SECOND) == ("y", cause, pytest.approx(60, abs=3))
    assert y.factor == pytest.approx(np.sqrt(np.mean(errors[:, 1] ** 2)))
    assert y.bias == pytest.approx(errors[:, 1].mean())
    assert y.text in judgement.reason


def test_roomy_axes_do_not_hide_a_tight_one():
    judgement = followed(correlated(0, 2000) * [0.1, 0.1, 1.8])[-1]
    assert judgement.nees_per_dof < 1.25
    assert judgement.verdict == Verdict.OVERCONFIDENT


def test_a_borderline_estimator_does_not_flicker():
    for seed in range(3):
        alarms = [j.verdict.alarming for j in followed(1.3 * correlated(seed, 1500))]
        assert len(list(itertools.groupby(alarms))) <= 4


def test_the_live_verdict_recovers_once_a_fault_has_left_its_memory():
    errors = correlated(0, 1500)
    errors[:300] *= 1000
    live = [j.verdict for j in followed(errors, memory=500)]
    assert (live[299], live[-1]) == (Verdict.OVERCONFIDENT, Verdict.CONSISTENT)


@pytest.mark.parametrize("memory", [np.inf, 20, 700])
def test_the_series_is_bounded_and_does_not_depend_on_how_rows_arrive(memory):
    rows = np.random.default_rng(0).normal(size=(3001, 2))
    whole, pieces = Bins(2, memory), Bins(2, memory)
    labels = np.arange(3001).repeat(2).reshape(-1, 2)
    whole.add(labels, rows)
    for piece in np.array_split(np.arange(3001), 431):
        pieces.add(labels[piece], rows[piece])
    np.testing.assert_allclose(whole.sums, pieces.sums)
    np.testing.assert_allclose(whole.sums.sum(axis=0), rows[whole.labels[0, 0] :].sum(axis=0))
    assert len(whole.sums) <= 256
    assert 3001 - whole.labels[0, 0] == pytest.approx(min(memory, 3001), abs=whole.width)


def test_one_batch_estimate_is_enough_for_a_verdict():
    scene = Scene()
    for k, error in enumerate(0.3 * correlated(0, 300)):
        scene.add_truth(k * SECOND, planar(*error))
    stamps = np.arange(300) * SECOND
    batch = Estimate(np.zeros(900), 100 * np.eye(900), kinds=Kind.POSE2_WORLD, stamps=stamps)
    assert scene.judge(batch).verdict == Verdict.OVERCONFIDENT
    assert scene.summary()["matched"] == 300


@pytest.mark.parametrize("name", verdicts.ROWS)
def test_a_short_form_of_the_rate_benchmark(name):
    """Four runs cannot measure a rate, but at the bounds two wrong ones are rare."""
    row = verdicts.ROWS[name]
    found = verdicts.Rates.of(row, range(4))
    if row.kind in (verdicts.HONEST, verdicts.PROVEN):
        assert sum(count for verdict, count in found.verdicts.items() if verdict.alarming) <= 1
    if row.kind != verdicts.HONEST:
        green = found.verdicts[Verdict.CONSISTENT]
        assert green >= 3 if row.kind == verdicts.PROVEN else green <= 1
    assert not found.covered or np.mean(found.covered) >= 0.7
