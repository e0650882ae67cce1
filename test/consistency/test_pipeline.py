import numpy as np
import oracle
import pytest
from scenes import SECOND, Scene, one_pose, planar, pose_and_landmarks

from constrained_cov_ros import Estimate, Kind
from constrained_cov_ros.consistency.verdict import Verdict
from constrained_cov_ros.posterior.whitening import whiten


def test_truth_is_interpolated_to_each_pose_but_not_across_a_gap():
    scene = Scene()
    for seconds, x, yaw in [(1.0, 0, 3.0), (1.2, 2, -3.0), (5.0, 9, 0)]:
        scene.add_truth(round(seconds * SECOND), planar(x, 0, yaw))
    stamps = (np.array([105, 110, 300]) * SECOND) // 100
    estimate = Estimate(np.zeros(9), np.eye(9), kinds=Kind.POSE2_WORLD, stamps=stamps)
    comparison = (assessment := scene.assess(estimate)).comparison
    assert assessment.rows.tolist() == [0, 1]
    np.testing.assert_allclose(comparison.errors[:, 0], [0.5, 1])
    np.testing.assert_allclose(np.abs(comparison.errors[:, 5]), [(3 + np.pi) / 2, np.pi])


def test_scoring_waits_for_truth_to_catch_up():
    scene = Scene(truth_sigmas=(0.0,) * 6)
    scene.add_truth(SECOND, planar())
    scene.solve(one_pose(1.1))
    assert not list(scene.assessments())
    scene.add_truth(12 * SECOND // 10, planar(2))
    (assessment,) = scene.assessments()
    assert assessment.comparison.nees == pytest.approx([1])


@pytest.mark.parametrize("sign", [1, -1])
def test_heading_errors_wrap(sign):
    scene = Scene()
    scene.add_truth(SECOND, planar(yaw=np.radians(-179)) * sign)
    estimate = one_pose(1, (0, 0, np.radians(179)), (1, 1, np.radians(2) ** 2))
    assert scene.assess(estimate).comparison.nees == pytest.approx([1])


def test_landmarks_are_compared_by_name():
    scene = Scene()
    scene.add_truth(SECOND, planar(1, 2))
    scene.pipeline.truth.set_landmarks(["b"], np.array([[1.0, 3.0, 0.0]]))
    comparison = (assessment := scene.assess(pose_and_landmarks(1))).comparison
    assert comparison.nees == pytest.approx([0, 4])
    assert (assessment.distances.d_maha[0], assessment.distances.dof[0]) == (pytest.approx(1), 4)


def test_truth_on_another_clock_gives_no_verdict_and_the_offset():
    scene = Scene()
    scene.add_truth(0, planar())
    scene.add_truth(SECOND, planar())
    judgement = scene.judge(one_pose(1_700_000_000))
    assert judgement.verdict == Verdict.UNKNOWN
    for figure in ("0.000 to 1.000", "1700000000.000", "offset of 1699999999.000"):
        assert figure in judgement.reason


def test_the_second_lap_of_a_loop_equals_the_first():
    scene, laps = Scene(), []
    for _ in range(2):
        lap = []
        for seconds in (10, 11, 12):
            scene.add_truth(seconds * SECOND, planar(seconds))
            lap.append(scene.judge(one_pose(seconds)))
        laps.append((lap, scene.summary()["matched"]))
    assert laps[0][0] == laps[1][0]
    assert (laps[0][1], laps[1][1]) == (3, 6)


@pytest.mark.parametrize(
    ("sigma", "verdict"),
    [(1, Verdict.CONSISTENT), (3, Verdict.OVERCONFIDENT), (0.3, Verdict.UNDERCONFIDENT)],
)
def test_verdicts(sigma, verdict):
    scene = Scene()
    for k, error in enumerate(np.random.default_rng(0).normal(0, 0.1 * sigma, (200, 3))):
        scene.add_truth(k * SECOND, planar(*error))
        scene.assess(one_pose(k, variances=[0.01] * 3))
    assert scene.judge_run().verdict == verdict


@pytest.mark.parametrize(
    ("settings", "names"),
    [
        ({"recover": "newest"}, ["x"]),
        ({"recover": "named", "recover_names": ("[ab]",)}, ["a", "b"]),
    ],
)
def test_choosing_what_is_recovered(settings, names):
    (solution,) = Scene(**settings).solve(pose_and_landmarks(1)).solutions
    assert [solution.estimate.names[v] for v in solution.recovered] == names
    assert len(solution.blocks) == len(names)


@pytest.mark.parametrize("rank", range(1, 5))
def test_nees_is_the_pseudo_inverse_form(rank):
    rng = np.random.default_rng(rank)
    root, error = rng.normal(size=(4, rank)), rng.normal(size=4)
    distance, dof, outside = oracle.mahalanobis(root @ root.T, error)
    found = whiten(error[None], (root @ root.T)[None])
    assert (found.nees[0], found.rank[0]) == (pytest.approx(distance**2 * dof), rank)
    assert found.outside[0] == pytest.approx(outside, abs=1e-9)


def test_d_maha_of_a_large_estimate_is_renewed_at_intervals_of_recording_time():
    scene = Scene(d_maha_period=2.0, truth_max_gap=9.0)
    for seconds in (0, 9):
        scene.add_truth(seconds * SECOND, planar())
    found = []
    for k in (1, 2, 3):
        stamps = k * SECOND + np.arange(200)
        estimate = Estimate(np.full(400, k), np.eye(400), kinds=Kind.POINT2, stamps=stamps)
        assessment = scene.assess(estimate)
        found.append((assessment.distances.d_maha[0], assessment.comparison.nees[0]))
    np.testing.assert_allclose(found, [(1, 2), (1, 8), (3, 18)])
