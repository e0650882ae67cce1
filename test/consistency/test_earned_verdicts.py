"""Bad runs that must not pass, and honest runs that must not be convicted."""

import re
from dataclasses import replace

import numpy as np
import pytest
import simulated_runs as runs
from scenes import SECOND, Scene
from simulated_runs import SIGMAS, Recording, correlated

from constrained_cov_ros import Estimate, Kind
from constrained_cov_ros.consistency.verdict import Verdict
from constrained_cov_ros.geometry import SE2, SE3


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def causes(summary):
    return [item.cause for item in summary["advice"]]


def test_a_run_is_unknown_if_truth_stops(rng):
    run = runs.truth_stops(rng)
    summary = run.summary()
    assert (summary["verdict"], summary["coverage"]) == ("unknown", pytest.approx(61 / 1200))
    assert "only 5.1 % of the run was scored" in summary["reason"]
    assert "truth ends at" in summary["reason"]
    assert {"jump", "coverage"} <= set(causes(summary))
    assert run.live[-1].verdict == Verdict.UNKNOWN
    assert (
        "jumps by 50 m at 60.0 s, where there is no truth" in run.summary(min_coverage=0)["reason"]
    )


def test_rejected_poses_count_against_the_coverage_and_the_rest_can_convict(rng):
    run = runs.mostly_nan(rng)
    summary = run.summary()
    assert (summary["verdict"], summary["coverage"]) == ("unknown", pytest.approx(0.1))
    assert summary["set_aside"]["poses"] == {"rejected": 900}
    assert run.live[-1].verdict == Verdict.UNKNOWN
    assert run.summary(min_coverage=0.1)["verdict"] == "consistent"
    run.estimates.covariances[:] /= 9
    assert run.summary()["verdict"] == "overconfident"


def test_a_steady_offset_is_named_with_what_else_looks_the_same(rng):
    summary = runs.steady_offset(rng).summary()
    assert summary["verdict"] == "overconfident"
    assert "a steady offset of +0.18 m" in summary["reason"]
    assert "a bias of the estimator, or of its map, looks the same" in summary["advice"][0].text


@pytest.mark.parametrize("start", [0, 1500, 2950])
def test_an_episode_stays_in_the_verdict(rng, start):
    run = runs.brief_episode(rng, 3000, start)
    summary = run.summary(verdict_memory=500)
    (episode,) = summary["episodes"]
    assert (summary["verdict"], causes(summary)[0]) == ("overconfident", "episode")
    assert episode["start"] == pytest.approx(start / 50, abs=0.1)
    assert episode["duration"] == pytest.approx(1, abs=0.15)
    assert 10 < episode["peak"] < 14
    assert run.live[start + 49].verdict == Verdict.OVERCONFIDENT
    assert start > 2000 or run.live[-1].verdict == Verdict.CONSISTENT


def test_a_long_mild_episode_that_the_average_hides(rng):
    errors = correlated(rng, 8000)
    errors[3000:3600] *= 1.9
    summary = Recording.of(errors, rate=50, truth_rate=50).summary(verdict_memory=500)
    assert summary["nees_per_dof"] < 1.3
    assert summary["verdict"] == "overconfident"
    assert summary["episodes"][0]["start"] == pytest.approx(60, abs=1)


@pytest.mark.parametrize("count", [10, 20])
def test_a_few_correlated_poses_are_too_little_evidence(rng, count):
    summary = Recording.of(0.8 * correlated(rng, count, 0.9)).summary()
    assert summary["verdict"] == "unknown"
    assert "too little evidence" in summary["reason"]


@pytest.mark.parametrize(
    ("on_body", "direction"), [(False, r"0\.7\d x \+0\.7\d y"), (True, "1.00 forward")]
)
def test_a_covariance_of_the_wrong_shape_is_convicted_with_the_direction(rng, on_body, direction):
    summary = runs.wrong_shape(rng, on_body=on_body).summary()
    assert summary["verdict"] == "overconfident"
    assert re.search(f"along the direction {direction}", summary["reason"])


@pytest.mark.parametrize("mark", [9999, 19998, np.inf, np.nan])
def test_poses_marked_as_lost_are_not_scored(rng, mark):
    run = runs.white(rng)
    run.estimates.covariances[150:] = np.diag([mark] * 6)
    summary = run.summary()
    assert (summary["verdict"], summary["coverage"], summary["rejected"]) == ("unknown", 0.5, 0)
    assert (summary["matched"], summary["nees_per_dof"]) == (300, pytest.approx(1, abs=0.15))


def test_one_wild_pose_in_a_long_run_is_kept_by_thinning_and_listed(rng):
    errors = correlated(rng, 9000)
    errors[4321, 0] = 40
    run = Recording.of(errors, rate=50, truth_rate=50).played().outcome()
    summary = run.summary()
    worst = summary["worst_moments"][0]
    assert (worst["time"], worst["sigmas"]) == (4321 / 50, pytest.approx(40, abs=0.1))
    assert summary["position_max"] == pytest.approx(2, abs=0.01)
    assert summary["position_median"] == pytest.approx(np.median(0.05 * np.hypot(*errors.T[:2])))
    assert run.record.even.stride > 1
    assert np.nanmax(run.record.with_peaks().errors[:, 0]) == pytest.approx(2)


def test_heavy_tails_get_a_note_and_no_alarm(rng):
    heavy, gaussian = Recording.of(runs.student(rng, 1500)).summary(), runs.white(rng).summary()
    assert (heavy["verdict"], gaussian["notes"]) == ("consistent", [])
    assert "heavy tails" in heavy["notes"][0]


@pytest.mark.parametrize("entries", ["NaN", "NaN off the diagonal", "upper", "lower"])
def test_covariances_as_flight_controllers_fill_them(rng, entries):
    errors = correlated(rng, 200)
    errors[:, 1] = 0.8 * errors[:, 0] + 0.6 * errors[:, 1]
    run = Recording.of(errors)
    covariances, uncorrelated = run.estimates.covariances, run.summary()
    if entries == "NaN":
        covariances[:] = np.nan
        summary = run.summary()
        assert (summary["verdict"], summary["estimates"]) == ("unknown", 200)
        assert summary["position_rmse"] == uncorrelated["position_rmse"]
        assert "unknown or not estimated" in summary["reason"]
    elif entries == "NaN off the diagonal":
        covariances[:, ~np.eye(6, dtype=bool)] = np.nan
        assert run.summary()["nees_per_dof"] == uncorrelated["nees_per_dof"]
    else:
        covariances[(slice(None), *((0, 1) if entries == "upper" else (1, 0)))] = 0.8 * 0.05**2
        one_triangle = run.summary()["nees_per_dof"]
        covariances[:, [0, 1], [1, 0]] = 0.8 * 0.05**2
        assert one_triangle == run.summary()["nees_per_dof"] != uncorrelated["nees_per_dof"]


def test_body_frame_dead_reckoning_is_scored_by_the_logarithm(rng):
    """After 200 m, a heading error of 0.1 rad at the start has bent the error into an arc."""
    carry, nees = np.array([[1, 0, 0], [0, 1, 200], [0, 0, 1.0]]), []
    covariance = carry @ np.diag([1e-2, 1e-2, 0.1**2]) @ carry.T
    estimate = Estimate([200, 0, 0], np.linalg.inv(covariance), kinds=Kind.POSE2_BODY, stamp=SECOND)
    for start in rng.normal(size=(100, 3)) * 0.1:
        scene, true = Scene(), SE2(start) @ SE2(np.array([200.0, 0, 0]))
        scene.add_truth(SECOND, SE3.from_planar(true.xy_yaw).xyz_xyzw)
        assessment = scene.assess(estimate)
        assert assessment.distances.d_maha[0] ** 2 == pytest.approx(
            assessment.comparison.nees[0] / 3
        )
        nees.append(assessment.comparison.nees[0] / 3)
    assert np.mean(nees) == pytest.approx(1, abs=0.2)
    assert assessment.samples.errors[0, :2] == pytest.approx(true.position - [200, 0])


@pytest.mark.parametrize(
    "make", [runs.random_walk, lambda rng, n, k: Recording.dead_reckoning(rng, n, k)]
)
@pytest.mark.parametrize(("noise", "verdict"), [(1, "consistent"), (1.7, "overconfident")])
def test_drift_is_judged_by_the_motion_over_several_spans(make, noise, verdict):
    summaries = [make(np.random.default_rng(seed), 900, noise).summary() for seed in range(9)]
    judged = [[span for span in summary["drift"] if span["covariance"]] for summary in summaries]
    assert [span["span"] for span in judged[0]] == [0.25, 1, 4]
    ratios = np.median([[span["nees_per_dof"] for span in spans[:2]] for spans in judged], axis=0)
    assert ratios == pytest.approx([noise**2] * 2, rel=0.2)
    # The drift itself is one sample, and where that is unlikely the verdict stays open.
    verdicts = [summary["verdict"] for summary in summaries]
    assert verdicts.count(verdict) > 4
    assert set(verdicts) <= {verdict, "unknown"}


def test_drift_needs_no_alignment(rng):
    run = Recording.dead_reckoning(rng, 600, noise=2)
    elsewhere = SE3.from_numbers([40, -7, 2.0]) @ SE3(run.truth.xyz_xyzw)
    aligned = run.summary()["drift"]
    run.truth = replace(run.truth, xyz_xyzw=elsewhere.xyz_xyzw, frame_id="mocap")
    summary = run.summary()
    assert summary["drift"][1] == pytest.approx(aligned[1])
    assert (summary["verdict"], summary["matched"]) == ("overconfident", 0)
    assert "if each step's error is independent" in summary["reason"]
    fitted = run.summary(truth_fit=("frame",))["drift"]
    assert fitted[1]["position_rmse"] == pytest.approx(aligned[1]["position_rmse"], rel=0.05)


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_a_growing_sigma_whose_errors_do_not_add_up_is_not_convicted_of_drift(rng, correlation):
    sigmas = np.sqrt(np.arange(1, 601))[:, None] * SIGMAS / 10
    summary = Recording.of(correlated(rng, 600, correlation), sigmas).summary()
    assert summary["drift"][0]["covariance"] is None
    assert summary["verdict"] in ("consistent", "unknown")


@pytest.mark.parametrize(("noise", "verdict"), [(1, "consistent"), (2, "overconfident")])
def test_a_window_is_judged_by_its_joint_covariance(rng, noise, verdict):
    count, scene = 300, Scene()
    true = runs.path(np.arange(count) / 2)
    for stamp, pose in enumerate(true.xyz_xyzw):
        scene.add_truth(stamp * SECOND // 2, pose)
    mean = true.as_planar().xy_yaw + noise * np.cumsum(rng.normal(size=(count, 3)), axis=0) * [
        0.02,
        0.02,
        1e-3,
    ]
    steps = np.kron(np.eye(count) - np.eye(count, k=-1), np.diag([50, 50, 1e3]))
    stamps = np.arange(count) * SECOND // 2
    scene.assess(Estimate(mean, steps.T @ steps, kinds=Kind.POSE2_WORLD, stamps=stamps))
    summary = scene.summary()
    assert (summary["drift"][0]["span"], summary["drift"][0]["covariance"]) == (1, "joint")
    assert summary["drift"][0]["rotation_rmse"] == pytest.approx(noise * 2**0.5 * 1e-3, rel=0.25)
    assert summary["verdict"] == verdict
