import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import null_space
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.stats import chi2

from benchmarks.simulated_graphs import line_network
from constrained_cov_ros import ConstrainedCovError, estimate_noise


def dense_problem(seed=0, rows=90, states=12):
    rng = np.random.default_rng(seed)
    matrix, groups = rng.normal(size=(rows, states)), np.arange(rows) % 3
    constraints = rng.normal(size=(3, states))
    return matrix, rng.normal(size=rows) * np.array([0.1, 1, 10])[groups], groups, constraints


def test_the_mean_of_a_sample_gets_the_textbooks_sigma_and_interval():
    readings = np.array([1.0, 4.0, 2.0, 8.0, 5.0])
    noise = estimate_noise(np.ones((5, 1)), readings, [0] * 5)
    assert noise.scales == pytest.approx([readings.std(ddof=1)])
    expected = readings.std(ddof=1) * np.sqrt(4 / chi2.ppf([0.975, 0.025], 4))
    assert noise.intervals[0] == pytest.approx(expected, rel=1e-3)
    assert noise.redundancies == pytest.approx([4])


def test_scales_maximise_the_restricted_likelihood_under_constraints():
    matrix, residuals, groups, constraints = dense_problem()
    contrasts = null_space((matrix @ null_space(constraints)).T)

    def deviance(logarithms):
        covariance = contrasts.T * np.exp(2 * logarithms)[groups] @ contrasts
        seen = contrasts.T @ residuals
        return seen @ np.linalg.solve(covariance, seen) + np.linalg.slogdet(covariance)[1]

    # With differenced gradients, rounding decides where a line search this tight ends.
    optimum = minimize(deviance, np.zeros(3), method="Nelder-Mead", tol=1e-8)
    assert optimum.success
    noise = estimate_noise(matrix, residuals, groups, constraints, 3)
    assert noise.converged
    assert noise.scales == pytest.approx(np.exp(optimum.x), rel=2e-4)


def test_neither_the_point_of_linearisation_nor_the_stated_sigmas_matter():
    matrix, residuals, groups, constraints = dense_problem()
    expected = estimate_noise(matrix, residuals, groups, constraints).scales
    shift, stated = np.arange(12.0), np.array([30, 1e-3, 1])
    moved = estimate_noise(
        sp.csc_matrix(matrix / stated[groups, None]),
        (residuals + matrix @ shift) / stated[groups],
        groups,
        constraints,
        residual=constraints @ shift,
    )
    assert moved.scales * stated == pytest.approx(expected, rel=1e-3)


def test_intervals_cover_the_truth_at_their_stated_rate():
    rows, groups = line_network(150)
    rng, covered = np.random.default_rng(1), []
    for _ in range(100):
        truth = 10 ** rng.uniform(-1, 1, 2)
        whitened = sp.diags(truth[groups]) @ rows
        residuals = truth[groups] * rng.normal(size=len(groups))
        noise = estimate_noise(whitened, residuals, groups, confidence=0.8, tolerance=1e-2)
        covered += list((noise.intervals[:, 0] < truth) & (truth < noise.intervals[:, 1]))
    assert 0.71 < np.mean(covered) < 0.89  # three standard errors


def test_groups_that_cannot_be_judged_keep_their_sigmas_and_say_why():
    rng = np.random.default_rng(2)
    rows = sp.block_diag([np.ones((40, 1)), np.ones((1, 1)), np.ones((5, 1))])
    residuals = np.concatenate([3 * rng.normal(size=40), [7], np.zeros(5)])
    noise = estimate_noise(rows, residuals, np.repeat([0, 1, 3], [40, 1, 5]))
    assert noise.judged.tolist() == [True, False, False, False]
    assert noise.scales.tolist()[1:] == [1, 1, 1]
    assert noise.intervals[1].tolist() == [0, np.inf]
    assert "no other measurement checks it" in noise.describe(1)
    assert "residuals are zero" in noise.describe(3)
    assert noise.factor_dof[40] == 0


def test_two_sensors_that_only_ever_check_each_other_share_one_scale():
    rows, groups = sp.vstack([sp.identity(200)] * 2), np.repeat([0, 1], 200)
    noise = estimate_noise(rows, 5 * np.random.default_rng(3).normal(size=400), groups)
    assert not noise.judged.any()
    assert "cannot be told from" in noise.doubts[0]
    assert noise.scales == pytest.approx([5, 5], rel=0.15)


@pytest.mark.parametrize("seed", range(4))
def test_noise_that_is_lost_in_anothers_is_not_taken_for_none(seed):
    rows, groups = line_network(200)
    sigmas = np.array([1e-4, 1.0])[groups]
    residuals = np.random.default_rng(seed).normal(size=len(groups))
    noise = estimate_noise(sp.diags(1 / sigmas) @ rows, residuals, groups)
    assert noise.judged.tolist() == [False, True]
    assert noise.scales == pytest.approx([1, 1], abs=0.15)


def test_a_graph_needs_no_gauge():
    rng = np.random.default_rng(4)
    ends = rng.permuted(np.tile(np.arange(20), (150, 1)), axis=1)[:, :2]
    rows, residuals = np.eye(20)[ends[:, 0]] - np.eye(20)[ends[:, 1]], rng.normal(size=150)
    free, fixed = (
        estimate_noise(rows, residuals, np.arange(150) % 2, gauge)
        for gauge in (None, np.eye(1, 20))
    )
    assert free.scales == pytest.approx(fixed.scales, rel=1e-6)


def ranges_to_landmarks(correlation, seed):
    """A robot on a line with odometry, and the ranges to five landmarks in turn."""
    rng, count = np.random.default_rng(seed), 300
    steps = sp.diags([-1.0, 1.0], [0, 1], shape=(count - 1, count + 5))
    seen = sp.hstack(
        [-sp.kron(sp.identity(count), np.ones((5, 1))), np.tile(np.eye(5), (count, 1))]
    )
    errors = lfilter([1], [1, -correlation], rng.normal(size=(count, 5)), axis=0)
    residuals = np.append(rng.normal(size=count - 1), errors)
    return sp.vstack([steps, seen]), residuals, np.repeat([0, 1], [count - 1, 5 * count])


def test_errors_that_persist_from_one_sighting_of_a_landmark_to_the_next_are_named():
    noise = estimate_noise(*ranges_to_landmarks(0.8, 0), names=["odometry", "range"])
    assert noise.correlated[1]
    assert noise.correlations[1] == pytest.approx(0.8, abs=0.1)
    assert "correlated in time" in noise.describe(1)


def test_white_noise_is_not_called_correlated_though_its_residuals_are():
    rows, groups = line_network(600, every=8)
    for seed in range(5):
        residuals = np.random.default_rng(seed).normal(size=len(groups))
        assert not estimate_noise(rows, residuals, groups).correlated.any()
        assert not estimate_noise(*ranges_to_landmarks(0, seed)).correlated.any()


def test_a_factors_statistic_is_its_distance_from_a_fit_without_it():
    matrix, residuals, groups, constraints = dense_problem()
    noise = estimate_noise(matrix, residuals, groups, constraints, factor_sizes=3)
    free = matrix @ null_space(constraints) / noise.scales[groups, None]
    values = residuals / noise.scales[groups]
    own, others = slice(0, 3), slice(3, None)
    covariance = np.linalg.inv(free[others].T @ free[others])
    error = values[own] - free[own] @ covariance @ free[others].T @ values[others]
    spread = np.eye(3) + free[own] @ covariance @ free[own].T
    assert noise.statistics[0] == pytest.approx(error @ np.linalg.solve(spread, error))


def test_bad_factors_are_named_without_their_neighbours_and_do_not_inflate_the_scales():
    rows, groups = line_network(300)
    residuals = np.random.default_rng(5).normal(size=len(groups))
    clean = estimate_noise(rows, residuals, groups)
    residuals[[350, 351, 500]] += [300, -100, 30]
    noise = estimate_noise(rows, residuals, groups, robust=True)
    assert noise.suspects.tolist() == [350, 351, 500]
    assert noise.scales == pytest.approx(clean.scales, rel=0.03)
    assert estimate_noise(rows, residuals, groups).worst_factor == 350


@pytest.mark.parametrize(("count", "scale"), [(120, 1), (180, 0.3), (180, 10)])
def test_many_outliers_on_one_side_are_named_and_leave_the_scale_alone(count, scale):
    rng = np.random.default_rng(count)
    residuals, bad = rng.normal(size=600), np.sort(rng.choice(600, count, replace=False))
    residuals[bad] += rng.uniform(8, 20, count)
    residuals = scale * (residuals - residuals.mean())
    noise = estimate_noise(np.ones((600, 1)), residuals, [0] * 600, robust=True)
    assert noise.scales[0] == pytest.approx(scale, rel=0.1)
    assert sorted(noise.suspects) == bad.tolist()


@pytest.mark.parametrize(("count", "tails"), [(8, 1000), (400, 1000), (400, 4)])
def test_sound_graphs_seldom_have_a_suspect(count, tails):
    rows, groups = line_network(count)
    rng = np.random.default_rng(6)
    options = {"robust": True, "false_alarm": 0.05, "tolerance": 1e-2}
    suspects = [
        len(
            estimate_noise(rows, rng.standard_t(tails, len(groups)), 0 * groups, **options).suspects
        )
        for _ in range(40)
    ]
    if tails > 4:
        assert np.count_nonzero(suspects) <= 5
    else:  # heavy tails are allowed for only as far as the sample proves them
        assert np.mean(suspects) < 0.002 * len(groups)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"groups": [0, 0]}, "one entry for each of the 3 rows"),
        ({"groups": [0, -2, 0]}, "numbers from 0"),
        ({"groups": [0, 10**9, 0]}, "numbers from 0"),
        ({"groups": [0, 0.5, 0]}, "list of integers"),
        ({"groups": [0, 1, 0], "names": ["a"]}, "as there are names"),
        ({"residuals": [0, np.nan, 0]}, "residuals is not finite"),
        ({"factor_sizes": [2, 2]}, "factor_sizes add up to 4"),
        ({"weights": [1, 1]}, "weights has 2 entries for 3 factors"),
        ({"weights": [1, -1, 1]}, "cannot be negative"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"jacobian": np.ones((1, 2))}, "2 columns"),
    ],
)
def test_bad_input_is_refused(change, words):
    given = {"whitened_jacobian": np.ones((3, 1)), "residuals": [1, 2, 3], "groups": [0, 0, 0]}
    with pytest.raises(ConstrainedCovError, match=words):
        estimate_noise(**given | change)
