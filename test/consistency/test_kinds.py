"""One suite over every state kind."""

import numpy as np
import pytest

from constrained_cov_ros import ConstrainedCovError, Estimate, Kind
from constrained_cov_ros.geometry import SE2, SE3
from constrained_cov_ros.geometry.kinds import GEOMETRY
from constrained_cov_ros.posterior import display
from constrained_cov_ros.posterior.solution import solve

every_kind = pytest.mark.parametrize("kind", GEOMETRY, ids=lambda kind: kind.name)


def random_mean(geometry, rng):
    mean = rng.normal(size=(1, geometry.stored))
    if geometry.unit_part:
        mean[:, geometry.unit_part] /= np.linalg.norm(mean[:, geometry.unit_part])
    return mean


@every_kind
def test_the_jacobian_to_world_axes_matches_finite_differences(kind):
    geometry = GEOMETRY[kind]
    mean = random_mean(geometry, np.random.default_rng(kind))
    columns = [
        geometry.world_error(
            geometry.pose(mean), geometry.pose(geometry.moved(mean, 1e-7 * step[None]))
        )[0]
        / 1e-7
        for step in np.eye(geometry.size)
    ]
    np.testing.assert_allclose(np.transpose(columns), geometry.world_from_own(mean)[0], atol=1e-6)


@every_kind
def test_moving_by_the_error_reaches_the_truth_whatever_its_quaternion_sign(kind):
    geometry, rng = GEOMETRY[kind], np.random.default_rng(kind)
    mean, truth = random_mean(geometry, rng), geometry.pose(random_mean(geometry, rng))
    error = geometry.error(mean, truth)
    reached = geometry.pose(geometry.moved(mean, error))
    if kind == Kind.POSE2_BODY:
        reached = SE3.from_planar((SE2(mean) @ SE2.exp(error)).xy_yaw)
    elif kind == Kind.POSE3_GTSAM:
        reached = geometry.pose(mean) @ SE3.exp(np.roll(error, 3, axis=1))
    np.testing.assert_allclose(geometry.world_error(reached, truth), 0, atol=1e-12)
    negated = SE3(truth.xyz_xyzw * [1, 1, 1, -1, -1, -1, -1])
    np.testing.assert_allclose(geometry.error(mean, negated), error)


@every_kind
def test_lifted_features_change_nothing(kind):
    geometry = GEOMETRY[kind]
    mean, weights = random_mean(geometry, np.random.default_rng(0))[0], np.arange(1.0, 12)
    size = geometry.size
    plain = Estimate(mean, np.diag(weights[:size]), kinds=kind)
    lifted = Estimate([*mean, 5, 6], np.diag(weights[: size + 2]), kinds=kind, sizes=size + 2)
    first, second = (solve(estimate).in_world(np.array([0])) for estimate in (plain, lifted))
    np.testing.assert_allclose(first.covariances, second.covariances)
    np.testing.assert_allclose(first.poses.xyz_xyzw, second.poses.xyz_xyzw)


def test_a_gtsam_pose_is_reordered_and_turned_for_ros():
    mean = [0, 0, 0, 0, 0, np.sqrt(0.5), np.sqrt(0.5)]
    estimate = Estimate(mean, np.diag(1 / np.arange(1, 7)), kinds=Kind.POSE3_GTSAM)
    covariance = solve(estimate).in_world(np.array([0])).covariances[0]
    np.testing.assert_allclose(np.diag(covariance), [5, 4, 6, 2, 1, 3])


def test_marginal_cross_and_relative_covariance():
    solution = solve(Estimate([0, 0], [[101, -100], [-100, 100]], names=["a", "b"]))
    np.testing.assert_allclose(solution.joint(["a", "b"]), [[1, 1], [1, 1.01]])
    np.testing.assert_allclose(solution.relative("a", "b"), [[0.01]])


def test_relative_covariance_of_poses_is_that_of_the_odometry_between_them():
    # The second pose is 2 m ahead of the first, which faces along y.
    odometry = np.array([[0, -1, 0, 0, 1, 0], [1, 0, -2, -1, 0, 0], [0, 0, -1, 0, 0, 1.0]])
    information = odometry.T @ np.diag([100, 25, 400]) @ odometry + np.diag([1, 1, 1, 0, 0, 0])
    estimate = Estimate([0, 0, np.pi / 2, 0, 2, 1], information, kinds=Kind.POSE2_WORLD)
    np.testing.assert_allclose(
        solve(estimate).relative("0", "1"), np.diag([0.01, 0.04, 0.0025]), atol=1e-12
    )


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"kinds": [99]}, "kinds"),
        ({"kinds": [Kind.POSE2_WORLD], "sizes": [2]}, "sizes"),
        ({"kinds": [Kind.POINT3]}, "mean"),
        ({"kinds": Kind.POINT2, "names": ["a", "a"]}, "names"),
        ({"kinds": Kind.POINT2, "stamps": [1]}, "stamps"),
        ({"stamp": 1.5}, "nanoseconds"),
        ({"kinds": Kind.POSE2_COS_SIN}, "no rotation"),
    ],
)
def test_a_bad_description_names_its_field(options, field):
    with pytest.raises(ConstrainedCovError, match=field):
        Estimate(np.zeros(4), np.eye(4), **options)


@pytest.mark.parametrize("seed", range(10))
def test_a_flat_or_huge_covariance_is_safe_to_draw(seed):
    normal = np.random.default_rng(seed).normal(size=(1, 3))
    estimate = Estimate(np.zeros(3), np.eye(3), normal, kinds=Kind.POINT3)
    world = solve(estimate).in_world(np.array([0]))
    covariance = world.covariances[0]
    (ring,) = display.ellipses(np.zeros((1, 3)), covariance[None, :3, :3])
    np.testing.assert_allclose(np.linalg.norm(ring, axis=1), 3)
    np.testing.assert_allclose(ring @ normal[0], 0, atol=1e-12)
    assert np.linalg.eigvalsh(display.pose_covariances(world)[0, :3, :3])[0] > 0

    covariance[0, 0] = 1e308
    assert np.abs(display.ellipses(np.zeros((1, 3)), covariance[None, :3, :3])).max() < 1e4
    assert display.pose_covariances(world).max() < 1e7


@every_kind
@pytest.mark.parametrize("rows", [0, 1])
def test_one_variables_distance_equals_the_engines(kind, rows):
    geometry, rng = GEOMETRY[kind], np.random.default_rng(kind)
    mean, size = random_mean(geometry, rng), geometry.size
    root = rng.normal(size=(size + 2, size + 2))
    constraints = rng.normal(size=(rows, size + 2)) * (np.arange(size + 2) < size)
    solution = solve(
        Estimate([*mean[0], 5, 6], root.T @ root, constraints, kinds=kind, sizes=size + 2)
    )
    truth = geometry.pose(random_mean(geometry, rng))
    ours = solution.distance(np.array([0]), truth, np.ones((1, 6), bool))
    of_pose = np.arange(geometry.pose_size)
    engines = solution.result.mahalanobis(geometry.error(mean, truth)[0, of_pose], of_pose)
    assert ours.dof == engines.dof == min(size - rows, len(of_pose))
    assert ours.distance == pytest.approx(engines.distance)
    assert ours.off_manifold == pytest.approx(engines.off_manifold, abs=1e-9)
