"""One suite of group laws for every pose type, and SciPy's matrices as the reference."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from constrained_cov_ros.geometry import SE2, SE3, SO3, skew

SIZES = {SO3: 3, SE2: 3, SE3: 6}
pytestmark = pytest.mark.parametrize("scale", [0, 1e-9, 1e-3, 1e-2, 1.5])


def tangents(group, scale, seed=0):
    return np.random.default_rng(seed).uniform(-scale, scale, (20, SIZES[group]))


def points_for(group):
    return np.random.default_rng(2).normal(size=(20, 2 if group is SE2 else 3))


@pytest.mark.parametrize("group", SIZES)
def test_log_undoes_exp(group, scale):
    vectors = tangents(group, scale)
    np.testing.assert_allclose(group.exp(vectors).log(), vectors, atol=1e-12 * scale + 1e-15)


@pytest.mark.parametrize("group", SIZES)
def test_composing_is_applying_twice_and_the_inverse_undoes_it(group, scale):
    a, b = (group.exp(tangents(group, scale, seed)) for seed in (0, 1))
    points = points_for(group)
    np.testing.assert_allclose((a @ b).apply(points), a.apply(b.apply(points)), atol=1e-12)
    np.testing.assert_allclose(a.inverse().apply(a.apply(points)), points, atol=1e-12)
    np.testing.assert_allclose((a[3] @ b).log()[3], (a[3] @ b[3]).log(), atol=1e-12)


def test_exp_is_the_matrix_exponential(scale):
    twists, points = tangents(SE3, scale), points_for(SE3)
    generators = np.zeros((20, 4, 4))
    generators[:, :3, :3], generators[:, :3, 3] = skew(twists[:, 3:]), twists[:, :3]
    matrices = np.array([expm(generator) for generator in generators])
    expected = np.einsum("nij,nj->ni", matrices[:, :3, :3], points) + matrices[:, :3, 3]
    np.testing.assert_allclose(SE3.exp(twists).apply(points), expected, atol=1e-12)
    np.testing.assert_allclose(
        SE3.exp(twists).rotation.as_matrix(), matrices[:, :3, :3], atol=1e-12
    )


def test_the_plane_is_a_part_of_space(scale):
    twists = tangents(SE2, scale)
    lifted = SE3.from_planar(SE2.exp(twists).xy_yaw)
    np.testing.assert_allclose(lifted.log()[:, [0, 1, 5]], twists, atol=1e-12)
    np.testing.assert_allclose(lifted.as_planar().log(), twists, atol=1e-12)


def test_euler_angles_are_about_the_fixed_axes(scale):
    angles = tangents(SO3, scale)
    rotation = SO3.from_rpy(angles)
    matrices = Rotation.from_euler("xyz", angles).as_matrix()
    np.testing.assert_allclose(rotation.as_matrix(), matrices, atol=1e-12)
    np.testing.assert_allclose(SO3.from_matrix(matrices).as_rpy(), angles, atol=1e-12)
    nudge = tangents(SO3, 1e-7, seed=1)
    turn = (SO3.from_rpy(angles + nudge) @ rotation.inverse()).log()
    np.testing.assert_allclose(
        (rotation.world_from_rpy() @ nudge[..., None])[..., 0], turn, atol=1e-12
    )


def test_steps_and_interpolation_ignore_the_sign_of_a_quaternion(scale):
    start, step = SE3.exp(tangents(SE3, 1.0, seed=1)), tangents(SE3, scale)
    end = SE3(start.moved(step).xyz_xyzw * [1, 1, 1, -1, -1, -1, -1])
    np.testing.assert_allclose(start.step_to(end), step, atol=1e-12)
    part_way = start.towards(end, np.full(20, 0.3))
    np.testing.assert_allclose(start.step_to(part_way), 0.3 * step, atol=1e-12)
