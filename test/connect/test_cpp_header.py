"""Compiles the header against the generated messages, and reads back what it fills."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
import yaml
from oracle import assert_close, conditioned

from constrained_cov_ros import Kind
from constrained_cov_ros.geometry.kinds import CORE_SIZE, EXTRA_STORED
from constrained_cov_ros.io.messages import (
    read_estimate,
    read_least_squares_estimate,
    read_robust_estimate,
)
from constrained_cov_ros.posterior.solution import solve

ROOT = Path(__file__).parents[2]
PACKAGES = (
    "constrained_cov_msgs",
    "std_msgs",
    "builtin_interfaces",
    "rcutils",
    "rosidl_runtime_c",
    "rosidl_runtime_cpp",
    "rosidl_typesupport_interface",
)
WIDE = np.array([[1, 0, 2, 0], [0, 0, 0, 0], [0, 3, 4, 0]])


def include_folder(name):
    prefixes = [sys.prefix, *os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep), "/usr"]
    prefixes.append(Path(sysconfig.get_path("purelib"), "cmeel.prefix"))
    for prefix in filter(None, prefixes):
        if (folder := Path(prefix, "include", name)).is_dir():
            return folder
    pytest.skip(f"the C++ headers of {name} are not installed")


def output_of(source, scratch, *libraries):
    if not shutil.which("g++"):
        pytest.skip("g++ is not installed")
    command = ["g++", "-std=c++17", "-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Werror"]
    command += ["-I", ROOT / "constrained_cov_msgs/include"]
    for name in (*PACKAGES, "eigen3"):
        command += ["-isystem", include_folder(name)]
    for step in ([*command, source, "-o", scratch / "program", *libraries], [scratch / "program"]):
        done = subprocess.run(step, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stderr
    return as_message(yaml.safe_load(done.stdout))


def as_message(fields):
    if not isinstance(fields, dict):
        return fields
    return SimpleNamespace(**{name: as_message(value) for name, value in fields.items()})


def dense(matrix):
    arrays = matrix.data, matrix.indices, matrix.indptr
    return sp.csr_matrix(arrays, shape=(matrix.rows, matrix.columns)).toarray()


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    return output_of(Path(__file__).with_name("fill_estimates.cpp"), tmp_path_factory.mktemp("cpp"))


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        ("column_major", WIDE),
        ("uncompressed", WIDE),
        ("float_with_long_indices", WIDE),
        ("expression", WIDE),
        ("dense", WIDE),
        ("compressed_rows", WIDE),
        ("transposed", WIDE.T),
        ("triangle", [[2, 0], [1, 3]]),
        ("self_adjoint", [[2, 1], [1, 3]]),
        ("no_rows", np.zeros((0, 4))),
    ],
)
def test_every_form_of_matrix_arrives(filled, form, expected):
    np.testing.assert_array_equal(dense(getattr(filled, form)), expected)


def test_a_stored_zero_stays_in_the_pattern(filled):
    assert filled.stored_zero.data == [1, 2, 0, 3, 4]


def test_sizes_agree_with_the_python_kinds(filled):
    assert filled.shortest.kinds == list(Kind)
    assert filled.shortest.sizes == np.maximum(CORE_SIZE, 1).tolist()
    assert filled.lifted.sizes == (11 - EXTRA_STORED).tolist()
    assert filled.lifted.stamps == []


def test_a_full_estimate_gives_the_oracles_covariances(filled):
    estimate = read_estimate(filled.full)
    assert estimate.names == ["bias", "new", "old", "tree"]
    assert estimate.stamps.tolist() == [-1, 1_700_000_000_123_456_789, 5, -1]
    assert estimate.stamp == 1_700_000_000_123_456_789
    assert_close(estimate.mean, [7, 8, 1, 2, 3, 0, np.sin(0.25), 0, np.cos(0.25), 0.25, 4, 5])

    jacobian, residuals = np.vstack([np.eye(11), np.arange(1, 12)]), np.arange(12)
    assert (estimate.cost, estimate.residual_count) == (residuals @ residuals, 12)
    assert_close(estimate.gradient, jacobian.T @ residuals)
    information = jacobian.T @ jacobian + 0.25 * np.eye(11)
    covariance, step, _ = conditioned(information, np.eye(2, 11), [0.5, 0])
    result = solve(estimate).result
    assert_close(result.joint(range(4)), covariance)
    assert_close(result.step, step)


def test_a_least_squares_estimate_keeps_its_factors_and_its_loose_prior(filled):
    estimate = read_least_squares_estimate(filled.least_squares)
    factors = estimate.factors
    assert (estimate.stamp, estimate.cost, estimate.residual_count) == (7, 30, 5)
    assert (factors.names, factors.sizes.tolist()) == (["prior", "sighting", "beacon"], [2, 2, 1])
    assert (factors.group_names, factors.groups.tolist()) == (
        ["range", "bearing"],
        [-1, -1, 0, 1, 0],
    )
    assert factors.stamps.tolist() == [-1, 5, 6]
    np.testing.assert_allclose(np.diag(solve(estimate).blocks[0]), [1e18, 0, 1e18])
    assert filled.too_many_rows == "factor long has 2 rows, but 1 are left to describe"


def test_wrong_shapes_are_named_and_change_nothing(filled):
    assert filled.refusals == [
        "99 is not a known kind",
        "numbers in the mean of a: 2 given, 7 needed",
        "the mean of a must be one row or one column",
        "the stamp of a is beyond what a ROS header holds",
        "rows of the information: 12 given, 11 needed",
        "columns of the information: 12 given, 11 needed",
        "columns of the Jacobian: 10 given, 11 needed",
        "residuals: 2 given, 3 needed",
        "columns of the constraint Jacobian: 2 given, 11 needed",
        "constraint residuals: 2 given, 3 needed",
        "rows of the curvature: 2 given, 11 needed",
    ]


def test_the_header_is_installed_beside_the_generated_ones():
    assert (include_folder("constrained_cov_msgs") / "constrained_cov_msgs/eigen.hpp").is_file()


def test_eigen_example(tmp_path):
    estimate = read_estimate(output_of(ROOT / "examples/eigen_estimator.cpp", tmp_path))
    assert estimate.stamp == 10_500_000_000
    assert_close(solve(estimate).blocks[1], [[0.005, 0.005, 0], [0.005, 0.005, 0], [0, 0, 0.01]])


def test_ceres_example_has_whole_angles_on_the_fixed_axes_and_the_kernels_weights(tmp_path):
    include_folder("ceres")
    message = output_of(ROOT / "examples/ceres_estimator.cpp", tmp_path, "-lceres", "-lglog")
    solution = solve(estimate := read_robust_estimate(message))
    assert_close(solution.mean, [1, 2, 0, 0, 0, 0.5**0.5, 0.5**0.5], 0.02)

    squares = np.sum(estimate.factors.unweighted.residuals.reshape(4, 3) ** 2, axis=1)
    assert squares[3] > 1000
    weights = np.repeat(1 / (1 + squares / 9), 3)
    assert_close(estimate.factors.weights, weights)
    levers = np.array([[4, 2, 1], [1, 6, 2], [-1, 0, 0], [5, 5, 0]]) - estimate.mean[:3]
    jacobian = np.vstack([np.hstack([-np.eye(3), np.cross(np.eye(3), v)]) for v in levers]) / 0.1
    expected = conditioned(jacobian.T * weights @ jacobian, np.eye(1, 6, 2))[0]
    assert_close(solution.blocks[0], expected, 1e-6)
