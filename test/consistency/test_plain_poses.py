import contextlib

import numpy as np
import pytest
from scenes import SECOND, Scene, plain_pose, planar, pose_of

from constrained_cov_ros import ConstrainedCovError, Estimate, Kind
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.verdict import Verdict

TILTED = pose_of(1, 2, 0.5, 0.1, -0.2, 1.0)
ROOT = np.random.default_rng(0).normal(size=(6, 6))
FULL = 1e-3 * ROOT @ ROOT.T


def placed(estimate, **settings):
    return Scene(**settings).solve(estimate).world


@pytest.mark.parametrize("rank", [4, 6])
def test_an_unconstrained_covariance_comes_out_as_it_went_in(rank):
    covariance = ROOT[:, :rank] @ ROOT[:, :rank].T
    solution = Scene().solve(plain_pose(1, TILTED, covariance))
    np.testing.assert_allclose(solution.marginals(0).covariances, covariance.ravel(), atol=1e-9)
    assert solution.marginals(0).dof == rank


def test_a_general_constraint_gives_the_textbook_conditional():
    row = np.array([1.0, -1.0, 2.0, 0, 0, 0])
    result = placed(plain_pose(1, TILTED, FULL), constraint_matrix=(*row,), constraint_rhs=(0.1,))
    gain = FULL @ row / (row @ FULL @ row)
    np.testing.assert_allclose(result.covariances[0], FULL - np.outer(gain, row @ FULL), atol=1e-12)
    np.testing.assert_allclose(result.poses.position[0], TILTED[:3] + 0.1 * gain[:3])


def test_planar_and_fixed_axes_move_the_pose_onto_them():
    pose = pose_of(1, 2, 0.02, 0.01, -0.01, 3.14)
    result = placed(
        plain_pose(1, pose, FULL), planar=True, fixed_axes=("yaw",), fixed_values=(-3.14,)
    )
    np.testing.assert_allclose(result.poses.as_xyz_rpy()[0, 2:], [0, 0, 0, -3.14], atol=1e-4)
    assert np.linalg.matrix_rank(result.covariances[0], 1e-12) == 2


@pytest.mark.parametrize(
    ("variances", "z", "dof"),
    [
        ((1, 1, 1e12, 1e12, 1e12, 1), 0.0, 3),
        ((1, 1, 1e12, 1e12, 1e12, 1), 0.2, 3),
        ((1, 1, 0, 0, 0, 1), 0.2, 3),
        ((1, 1, 1e-6, 1e-6, 1e-6, 1), 0.0, 3),
        ((1, 1, 1, 99999, 99999, 1e308), 0.2, 3),
        ((1, 1, 0.3, 0.02, 0.02, 1), 0.0, 3),
        ((1, 1, 9999, np.inf, np.nan, 1), 0.2, 3),
        ((1, 1e12, 0, 0, 0, 1e12), 0.0, 1),
    ],
)
def test_axes_that_are_not_estimated_do_not_count(variances, z, dof):
    scene = Scene(planar=variances[2] != 1)
    scene.add_truth(SECOND, pose_of(2, 0, z if variances[2] == 1 else 7.0, 0, 0, 0))
    pose = pose_of(0, 0, z, 0, 0, 0)
    assessment = scene.assess(plain_pose(1, pose, variances))
    comparison, joint = assessment.comparison, assessment.distances
    assert (comparison.nees[0], comparison.dof[0]) == (pytest.approx(4), dof)
    assert (joint.dof[0], joint.off_manifold[0]) == (dof, pytest.approx(0))
    assert scene.summary()["position_rmse"] == pytest.approx(2)


@pytest.mark.parametrize("with_truth", [False, True])
def test_a_zero_covariance_means_unknown(with_truth):
    scene = Scene()
    for seconds in range(20):
        if with_truth:
            scene.add_truth(seconds * SECOND, planar(2))
        live = scene.judge(plain_pose(seconds, variances=[0] * 6))
    for judgement in (live, scene.judge_run()):
        assert judgement.verdict == Verdict.UNKNOWN
        assert "all zero, which means unknown" in judgement.reason
    assert scene.summary()["position_rmse"] == pytest.approx(
        2 if with_truth else np.nan, nan_ok=True
    )


@pytest.mark.parametrize(
    ("entries", "value", "cause"),
    [
        ([(0, 1), (2, 0)], 0.5, "not symmetric"),
        ([(0, 1), (1, 0)], 1.5, "indefinite"),
        ([(1, 1)], -0.5, "variance -0.5 on y"),
    ],
)
def test_a_bad_covariance_is_refused_by_name(entries, value, cause):
    covariance = np.eye(6)
    covariance[tuple(zip(*entries, strict=True))] = value
    with pytest.raises(ConstrainedCovError, match=cause):
        Scene().solve(plain_pose(1, TILTED, covariance))


@pytest.mark.parametrize(
    "settings",
    [
        {"fixed_axes": ("w",)},
        {"fixed_values": (1.0,)},
        {"constraint_matrix": (1.0, 2.0)},
        {"constraint_rhs": (1.0,)},
        {"truth_frame_offset": (1.0, 2.0)},
        {"truth_marker_offset": (0.0,) * 7},
        {"truth_frame_offset": (1.0, 2.0, float("nan"))},
        {"truth_fit": ("scale",)},
        {"truth_axes": ("heading",)},
        {"truth_sigmas": (0.1, 0.1, 0.1)},
        {"truth_sigmas": (-0.1, 0, 0, 0, 0, 0)},
        {"truth_origin": (120.0, 40.0, 0.0)},
        {"sigma_scales": (0, 1, 1, 1, 1, 1)},
        {"rotation_covariance": "local"},
    ],
)
def test_a_bad_setting_is_refused_by_name(settings):
    with pytest.raises(ConstrainedCovError, match=next(iter(settings))):
        MonitorSettings(**settings)


def test_a_position_tracker_is_compared_but_stamped_landmarks_are_not():
    scene = Scene()
    for seconds in (1, 2, 3):
        scene.add_truth(seconds * SECOND, planar(seconds, 0, 1.0))
    stamps = [SECOND, 2 * SECOND]
    tracker = scene.assess(Estimate(np.zeros(4), np.eye(4), kinds=Kind.POINT2, stamps=stamps))
    assert (tracker.comparison.nees.tolist(), tracker.samples.rows.tolist()) == ([1, 4], [0, 1])
    kinds = [Kind.POINT2, Kind.POSE2_WORLD]
    slam = Estimate(np.zeros(5), np.eye(5), kinds=kinds, stamps=[2 * SECOND, 3 * SECOND])
    assert scene.assess(slam).rows.tolist() == [1]


def test_a_pose_slightly_out_of_order_does_not_restart_the_run():
    scene = Scene()
    for seconds in (10, 11, 10.95, 12):
        scene.add_truth(round(seconds * SECOND), planar())
        scene.assess(plain_pose(seconds))
    assert scene.summary()["matched"] == 3
    assert scene.summary()["laps"] == 1


@pytest.mark.parametrize("fit", [(), ("frame", "marker", "time")])
def test_wild_numbers_are_refused_or_judged(fit):
    rng, scene, served = np.random.default_rng(0), Scene(truth_fit=fit), 0
    sizes = [0, 1e-320, 1e-200, 1e-30, 1, 1, 1, 1, 1e4, 1e11, 1e308]
    for seconds in range(120):
        scene.add_truth((seconds + 3) * SECOND, planar(*rng.normal(size=3)))  # for any time offset
        pose = rng.choice(sizes, 7) * rng.choice([-1, 1], 7)
        with contextlib.suppress(ConstrainedCovError):
            scene.solve(plain_pose(seconds, pose, rng.choice(sizes, 6)))
        served += len(list(scene.assessments(flush=True)))
    assert served > 30
    assert scene.summary()["verdict"] == "overconfident"
