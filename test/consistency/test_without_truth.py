from dataclasses import replace

import numpy as np
import pytest
from scenes import SECOND, Scene, one_pose

from constrained_cov_ros import Estimate, Factors, Kind
from constrained_cov_ros.applications.range_slam.simulation import ROBOT, simulate
from constrained_cov_ros.applications.range_slam.smoother import SlidingWindowSlam, solve_batch
from constrained_cov_ros.applications.range_slam.steps import steps_of
from constrained_cov_ros.consistency.verdict import Verdict


@pytest.mark.parametrize(
    ("cost", "verdict"),
    [(110.0, Verdict.CONSISTENT), (400.0, Verdict.OVERCONFIDENT), (25.0, Verdict.UNDERCONFIDENT)],
)
def test_the_cost_is_tested_against_its_degrees_of_freedom(cost, verdict):
    estimate = one_pose(1, jacobian=np.eye(1, 3), cost=cost, residual_count=102)
    judgement = Scene().judge(estimate)
    assert judgement.tests[0].verdict == verdict
    convicted = (verdict, "self-tests") if verdict.alarming else (Verdict.UNKNOWN, "none")
    assert (judgement.verdict, judgement.basis) == convicted
    assert (judgement.tests[0].ratio, judgement.tests[0].dof) == (cost / 100, 100)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({}, "no ground truth has arrived, and the estimator gives no cost"),
        ({"cost": 0.0, "residual_count": 3}, "leave none to spare"),
        ({"cost": np.nan, "residual_count": 9}, "the cost cannot be tested: it is nan"),
        ({"jacobian": np.eye(1, 3), "gradient": [0.0]}, "gradient must have 3 entries"),
        ({"jacobian": np.eye(1, 3), "gradient": np.zeros(3)}, "allow the constraints"),
    ],
)
def test_with_nothing_to_test_the_verdict_is_unknown(options, reason):
    scene = Scene()
    for judgement in (scene.judge(one_pose(1, **options)), scene.judge_run()):
        assert judgement.verdict == Verdict.UNKNOWN
        assert reason in judgement.reason


@pytest.mark.parametrize("stored", [np.array, np.triu, np.tril])
def test_the_constraint_test_equals_the_dense_formula_despite_a_gauge(stored):
    rng = np.random.default_rng(0)
    differences = np.eye(6) - 1 / 6  # nothing measures the common offset
    model, measured = rng.normal(size=(20, 6)) @ differences, rng.normal(size=20)
    testable, mean = rng.normal(size=(2, 6)) @ differences, rng.normal(size=6)
    jacobian, information = np.vstack([np.eye(1, 6), testable]), model.T @ model
    estimate = Estimate(
        mean,
        stored(information),
        jacobian,
        residual=jacobian @ mean - [0, 0, 9],
        gradient=model.T @ (model @ mean - measured),
        constraint_names=["gauge", "right", "wrong"],
    )
    (test,) = Scene().judge(estimate).tests
    miss = testable @ np.linalg.pinv(model, 1e-10) @ measured - [0, 9]
    spread = testable @ np.linalg.pinv(information, 1e-10) @ testable.T
    assert (test.verdict, test.dof, test.worst) == (Verdict.OVERCONFIDENT, 2, "wrong")
    assert test.ratio == pytest.approx(miss @ np.linalg.solve(spread, miss) / 2)
    assert test.worst_sigmas == pytest.approx(abs(miss[1]) / np.sqrt(spread[1, 1]))


def test_a_row_that_defines_a_lifted_feature_stays_hard():
    # x, y and x^2 at x = 1. Only the feature is measured along x, and it says that x is 6.
    estimate = Estimate(
        [1.0, 0.0, 1.0],
        np.diag([0.0, 1.0, 1.0]),
        [[1, 0, 0], [-2, 0, 1]],
        kinds=[Kind.POINT2],
        sizes=[3],
        gradient=[0, 0, -10],
        constraint_names=["at the wall", "square"],
    )
    (test,) = Scene().judge(estimate).tests
    assert (test.dof, test.worst) == (1, "at the wall")
    assert test.worst_sigmas == pytest.approx(10)


def test_constraints_are_tested_at_intervals_of_recording_time():
    scene = Scene(constraint_test_period=2.0)
    worst = [
        scene.assess(one_pose(k, jacobian=np.eye(1, 3), gradient=[k, 0, 0]))
        .judgements[0]
        .tests[0]
        .worst_sigmas
        for k in range(1, 6)
    ]
    assert worst == pytest.approx([1, 1, 3, 3, 5])


@pytest.mark.parametrize(
    ("wheel_axis", "verdict"), [(0.0, Verdict.CONSISTENT), (0.5, Verdict.OVERCONFIDENT)]
)
def test_a_wrong_wheel_axis_is_caught_without_truth(wheel_axis, verdict):
    recording = simulate(0, 40, replace(ROBOT, wheel_axis=wheel_axis))
    judgement = Scene().judge(solve_batch(steps_of(recording, ROBOT), ROBOT))
    cost, constraints = judgement.tests
    assert constraints.verdict == verdict
    assert judgement.verdict == (verdict if verdict.alarming else Verdict.UNKNOWN)
    assert cost.verdict == Verdict.CONSISTENT
    assert constraints.worst.startswith("no slip x")


def test_the_simulated_run_is_never_flagged():
    recording, settings = simulate(0), replace(ROBOT, estimate_period=2.0)
    slam, scene = SlidingWindowSlam(settings), Scene()
    for truth in recording.truth:
        scene.add_truth(truth.stamp, truth.pose, truth.frame_id)
    for estimate in filter(None, map(slam.add, steps_of(recording, settings))):
        judgement = scene.judge(estimate)
        assert not any(finding.verdict.alarming for finding in (judgement, *judgement.tests))
    assert estimate.stamp - recording.truth[0].stamp == 120 * SECOND
    assert scene.judge_run().verdict == Verdict.CONSISTENT


@pytest.mark.parametrize(("noise", "verdict"), [(1, Verdict.UNKNOWN), (2, Verdict.OVERCONFIDENT)])
def test_a_filters_updates_add_up_and_never_earn_a_green(noise, verdict):
    scene, rng = Scene(), np.random.default_rng(0)
    for second in range(300):
        update = Factors(
            np.vstack([np.eye(3)] * 2), np.kron([1, -1], rng.normal(0, noise * 0.5**0.5, 3))
        )
        estimate = Estimate(np.zeros(3), update, kinds=Kind.POSE2_WORLD, stamp=second * SECOND)
        assert scene.judge(estimate).verdict != Verdict.CONSISTENT
    assert scene.judge_run().verdict == verdict
