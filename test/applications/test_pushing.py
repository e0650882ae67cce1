"""The contact geometry against finite differences, and the estimator against its statistics."""

from dataclasses import replace

import numpy as np
import pytest
from oracle import assert_close, conditioned

from constrained_cov_ros import ConstrainedCovError
from constrained_cov_ros.applications.pushing.box import Box
from constrained_cov_ros.applications.pushing.chart import pose_at, tangent_error
from constrained_cov_ros.applications.pushing.contact import contact_point, gap, gap_hessian
from constrained_cov_ros.applications.pushing.estimator import PushingEstimator
from constrained_cov_ros.applications.pushing.experiment import run_levels, score, smooth
from constrained_cov_ros.applications.pushing.scene import built_in_scene
from constrained_cov_ros.estimators.gtsam_adapter import covariances
from constrained_cov_ros.geometry import SE2

gtsam = pytest.importorskip("gtsam")

WEDGE = Box([[0, 0], [0, 0.6], [0.5, 0.1], [0.4, 0], [0, 0]], 0.1)  # clockwise and closed
PROBE = np.array([1.0, -2.0])
SLIDES = np.linspace(0.013, WEDGE.track_length, 25, endpoint=False)


def moved(pose, step):
    pose = gtsam.Pose2(*pose).compose(gtsam.Pose2.Expmap(step))  # 4.2 retracts to first order
    return np.array([pose.x(), pose.y(), pose.theta()])


def derivative(function, size, step=1e-4):
    return np.array([(function(d) - function(-d)) / (2 * step) for d in step * np.eye(size)]).T


def hessian(function, size):
    return derivative(lambda a: derivative(lambda b: function(a + b), size), size)


def first_steps(count):
    scene = built_in_scene()
    rows = {name: getattr(scene, name)[:count] for name in ("probe", "poses", "in_contact")}
    return replace(scene, **rows)


def test_the_track_runs_round_every_face_and_corner():
    touches = [WEDGE.touch(WEDGE.centre_at(slide)) for slide in SLIDES]
    assert {touch.feature for touch in touches} == set(range(8))
    assert_close([touch.slide for touch in touches], SLIDES)
    assert_close([touch.distance for touch in touches], 0.1)
    assert WEDGE.touch(np.array([0.02, 0.3])).distance == pytest.approx(-0.02)


@pytest.mark.parametrize(
    "corners", [[[0, 0], [1, 0], [0.2, 0.2], [0, 1]], [[0, 0], [1, 1], [1, 0], [0, 1]], [[0, 0]]]
)
def test_other_outlines_are_refused(corners):
    with pytest.raises(ConstrainedCovError, match="outline"):
        Box(corners, 0.1)


@pytest.mark.parametrize("slide", SLIDES[::2])
def test_derivatives(slide):
    pose = pose_at(WEDGE, PROBE, 0.7, slide)
    for model in (gap, contact_point):
        numeric = derivative(lambda d, model=model: model(WEDGE, PROBE, moved(pose, d))[0], 3)
        assert_close(model(WEDGE, PROBE, pose)[1], numeric, 1e-5)
    numeric = hessian(lambda d: gap(WEDGE, PROBE, moved(pose, d))[0][0], 3)
    assert_close(gap_hessian(WEDGE, PROBE, pose), numeric, 1e-4)


@pytest.mark.parametrize("slide", SLIDES[::4])
def test_the_chart_is_linear_in_the_joints_and_tangent(slide):
    pose = pose_at(WEDGE, PROBE, 3.0, slide)

    def truth(joints):
        return moved(pose_at(WEDGE, PROBE, 3.0 + joints[0], slide + joints[1]), np.zeros(3))

    basis = derivative(lambda d: gtsam.Pose2(*pose).localCoordinates(gtsam.Pose2(*truth(d))), 2)
    far = np.array([0.5, -0.4])  # past 180 degrees, and round corners
    error = tangent_error(WEDGE, PROBE, pose, truth(far))
    assert_close(error, basis @ far, 1e-5)
    assert abs(gap(WEDGE, PROBE, pose)[1] @ error) < 1e-12


def test_the_built_in_scene():
    scene = built_in_scene()
    assert_close(np.ptp(scene.box.corners, axis=0), [0.2, 1])
    assert_close(np.degrees(scene.poses[[0, 49], 2]), [0, -30])
    for pose, probe in zip(scene.poses, scene.probe, strict=True):
        assert scene.box.touch(SE2(pose).seen(probe)).distance == pytest.approx(0.1)


def estimator_after(scene, scale):
    estimator = PushingEstimator(scene.box, scene.noise(scale))
    for reading in scene.readings(scene.noise(scale), np.random.default_rng(1)):
        estimator.add(reading)
    return estimator


def test_contact_holds_and_leaves_rank_two():
    scene = replace(first_steps(8), in_contact=np.array([0, 0, 1, 1, 0, 1, 1, 1], bool))
    estimator = estimator_after(scene, 1)
    smoothed = estimator.smoothed()
    estimate = smoothed.estimate
    assert smoothed.converged
    assert np.abs(estimate.residual).max() < 1e-12
    expected = conditioned(estimate.information.toarray(), estimate.jacobian.toarray())[0]
    assert np.abs(expected @ estimate.gradient).max() < 1e-5  # no feasible step is left
    found = covariances(estimator.isam)
    assert [np.linalg.matrix_rank(c, 1e-12) for c in found.values()] == [3, 3, 2, 2, 3, 2, 2, 2]
    assert_close(found.joint(found), expected, 0.02)  # iSAM2 alone is nearly there
    assert score(scene, smoothed).dof == 19


def test_curvature_completes_the_hessian_along_the_manifold():
    scene = first_steps(1)
    estimator = estimator_after(scene, 3)
    smoothed, box, probe = estimator.smoothed(), scene.box, scene.probe[0]
    (pose,) = smoothed.poses
    slide = box.touch(SE2(pose).seen(probe)).slide

    def cost(at):
        values = gtsam.Values()
        values.insert(gtsam.symbol("x", 0), gtsam.Pose2(*at))
        return sum(estimator.isam.getFactorsUnsafe().at(i).error(values) for i in (0, 2))

    def on_manifold(joints):
        return pose_at(box, probe, pose[2] + joints[0], slide + joints[1])

    basis = derivative(lambda d: tangent_error(box, probe, pose, on_manifold(d)), 2)
    flat = basis.T @ hessian(lambda d: cost(moved(pose, d)), 3) @ basis
    missing = hessian(lambda d: cost(on_manifold(d)), 2) - flat
    assert np.abs(missing).max() > 1
    assert_close(basis.T @ smoothed.curvature @ basis, missing, 1e-2)


def test_consistent_at_low_noise():
    (level,) = run_levels(first_steps(15), [0.5], trials=60, seed=5, jobs=1)
    # 60 x 30 degrees of freedom, and 60 x 2: both bounds are 3 sigma.
    assert np.mean(level.values("d_maha") ** 2) == pytest.approx(1, abs=0.1)
    assert level.summary()["nees_per_dof"] == pytest.approx(1, abs=0.39)


def test_overconfident_once_contact_reaches_a_corner():
    scene = built_in_scene()
    trials = [score(scene, smooth(scene, 3, 5, number)) for number in range(3)]
    assert np.median([trial.d_maha for trial in trials if trial.left_face]) > 1.5
