"""Following the advice must earn the verdict."""

import re
from dataclasses import replace

import numpy as np
import pytest
import simulated_runs as runs
from simulated_runs import PLANAR, SECOND, Recording, correlated

from constrained_cov_ros.geometry import SE3, SO3
from constrained_cov_ros.geometry.se2 import rotated
from constrained_cov_ros.posterior.poses import Poses


@pytest.fixture
def rng():
    return np.random.default_rng(2)


def advised(run):
    summary = run.summary()
    assert summary["verdict"] != "consistent"
    found = {item.parameter: item.value for item in summary["advice"] if item.parameter}
    settings = {k: tuple(v) if isinstance(v, list) else v for k, v in found.items()}
    cured = run.summary(**settings)
    assert (cured["verdict"], cured["advice"]) == ("consistent", [])
    assert cured["nees_per_dof"] == pytest.approx(1, abs=0.15)
    return found


def with_offsets(run, late=0.0, frame=(), marker=(), frame_id="map"):
    true = SE3.from_numbers(frame).inverse() @ SE3(run.truth.xyz_xyzw) @ SE3.from_numbers(marker)
    stamps = run.truth.stamps + round(late * SECOND)
    run.truth = replace(run.truth, stamps=stamps, xyz_xyzw=true.xyz_xyzw, frame_id=frame_id)
    return run


@pytest.mark.parametrize(
    "offsets",
    [
        {"late": 0.4},
        {"late": -0.13},
        {"late": 37.0},
        {"late": -1.7e9 + 50},
        {"marker": [0, 0, np.pi / 2]},
        {"marker": [0.3, -0.1, 0]},
        {"frame": [1, -2, 0]},
        {"frame": [4, 1, 2.5], "frame_id": "mocap"},
        {"late": 0.4, "frame": [1, -2, 0.3], "marker": [0.2, 0, -0.5]},
    ],
)
def test_offsets_of_truth(rng, offsets):
    found = advised(with_offsets(runs.white(rng), **offsets))
    expected = {
        f"truth_{name}_offset": offsets[name] for name in ("frame", "marker") if name in offsets
    }
    if "late" in offsets:
        expected["truth_time_offset"] = -offsets["late"]
    assert found == {
        name: pytest.approx(value, abs=0.02, rel=0) for name, value in expected.items()
    }


def spatial(rng, convention, yaw_sigma=0.05):
    """Heading 90 degrees and pitched, with unequal sigmas of roll and pitch."""
    seconds, sigmas = np.arange(300) / 10, np.array([0.05, 0.05, 0.05, 0.004, 0.03, yaw_sigma])
    angles = np.column_stack(
        [0.8 * np.sin(0.4 * seconds), 0.6 * np.sin(0.3 * seconds), 0 * seconds + np.pi / 2]
    )
    true, errors = (
        SE3.of(runs.path(seconds, True).position, SO3.from_rpy(angles)),
        sigmas * correlated(rng, 300, 0, 6),
    )
    turned = (
        SO3.from_rpy(angles + errors[:, 3:])
        if convention == "euler"
        else true.rotation @ SO3.exp(errors[:, 3:])
    )
    estimated, stamps = SE3.of(true.position + errors[:, :3], turned), runs.stamps_at(seconds)
    covariances = np.tile(np.diag(sigmas**2), (300, 1, 1))
    return Recording(
        Poses.of(stamps, estimated.xyz_xyzw, covariances), Poses.of(stamps, true.xyz_xyzw)
    )


@pytest.mark.parametrize("convention", ["euler", "body"])
def test_the_rotation_convention(rng, convention):
    assert advised(spatial(rng, convention)) == {"rotation_covariance": convention}


def test_planar_truth_under_a_spatial_estimate(rng):
    seconds, sigmas = np.arange(300) / 10, np.full(6, 0.01)
    true = runs.path(seconds, spatial=True)
    estimated = true.moved(sigmas * correlated(rng, 300, 0, 6)).xyz_xyzw
    flat = SE3.from_planar(true.as_planar().xy_yaw).xyz_xyzw
    stamps, covariances = runs.stamps_at(seconds), np.tile(np.diag(sigmas**2), (300, 1, 1))
    run = Recording(Poses.of(stamps, estimated, covariances), Poses.of(stamps, flat))
    assert advised(run) == {"truth_axes": ["x", "y", "yaw"]}


def test_a_wrong_sigma_on_one_axis(rng):
    found = advised(Recording.of(correlated(rng, 300) * [1, 1, 3]))
    assert found == {"sigma_scales": pytest.approx([1, 1, 1, 1, 1, 3], rel=0.1)}


def test_a_stretched_axis(rng):
    run = runs.white(rng)
    run.estimates.xyz_xyzw[:, 0] *= 1.1
    assert re.match(r"the estimate's x is 1\.(1|09)", run.summary()["advice"][0].text)


def test_a_constant_covariance_and_a_jump_are_pointed_out_without_truth(rng):
    run = Recording(runs.white(rng, 1200).estimates, None)
    (advice,) = run.summary()["advice"]
    assert re.search(r"never changes over 1\d\d m", advice.text)
    run.estimates.covariances[:] *= np.linspace(1, 2, 1200)[:, None, None]
    assert run.summary()["advice"] == []
    run.estimates.xyz_xyzw[700:, 1] += 5
    (advice,) = run.summary()["advice"]
    assert re.match(r"the estimate jumps by (5|4\.9|5\.1) m at 70.0 s", advice.text)


def test_a_large_constant_variance_is_taken_for_a_placeholder(rng):
    run = runs.white(rng)
    run.estimates.covariances[:, 5, 5] = 1000
    found = {
        item.parameter: item.value for item in Recording(run.estimates, None).summary()["advice"]
    }
    assert found["unused_variance"] == 1000


def test_an_honest_run_that_is_short_is_not_blamed_on_truth(rng):
    summary = Recording.of(correlated(rng, 200, 0.995)).summary()
    assert summary["verdict"] == "unknown"
    assert {item.parameter for item in summary["advice"]} == {None}


def causes(run):
    summary = run.summary()
    assert summary["verdict"] != "consistent"
    return {item.cause: item.text for item in summary["advice"]}


@pytest.mark.parametrize("sigmas", [(0.1, 0.02, 0.02), (0.02, 0.06, 0.01)])
def test_a_position_covariance_that_is_left_on_the_bodys_axes(rng, sigmas):
    errors, heading = correlated(rng, 1200) * sigmas, runs.path(np.arange(1200) / 10).rotation.yaw
    errors[:, :2] = rotated(heading, errors[:, :2])
    assert list(causes(Recording.of(errors / sigmas, np.array(sigmas)))) == ["position_covariance"]


@pytest.mark.parametrize("count", [300, 1200])
@pytest.mark.parametrize("correlation", [0, 0.9])
@pytest.mark.parametrize(
    ("written", "words"),
    [
        (np.sqrt, "filled with sigmas"),
        (lambda variances: variances * [1, 1, np.degrees(1) ** 2], "square degrees"),
        (lambda variances: variances * [1e4, 1e4, 1], "square centimetres"),
    ],
)
def test_a_slip_of_units_is_named(rng, count, correlation, written, words):
    run = Recording.of(correlated(rng, count, correlation))
    run.estimates.covariances[:, PLANAR, PLANAR] = written(runs.SIGMAS**2)
    assert run.summary()["verdict"] == "underconfident"
    assert words in causes(run)["units"]


@pytest.mark.parametrize("scale", [1.35, 0.9, 1.05])
def test_distances_that_are_all_too_long_or_too_short(rng, scale):
    run = runs.white(rng, 1200)
    run.estimates.xyz_xyzw[:, :2] *= scale
    found = causes(run)
    assert not found.keys() & {"scale", "time", "frame", "marker"}
    assert float(re.search(r"is ([\d.]+) times truth's", found["stretch"])[1]) == pytest.approx(
        scale, abs=0.005
    )


@pytest.mark.parametrize("rate", [-0.005, 0.05])
def test_a_height_that_changes_steadily_is_not_blamed_on_truth(rng, rate):
    seconds, sigmas = np.arange(1200) / 10, np.full(6, 0.05)
    true, errors = runs.path(seconds, spatial=True), sigmas * correlated(rng, 1200, 0, 6)
    errors[:, 2] += rate * seconds
    stamps, covariances = runs.stamps_at(seconds), np.tile(np.diag(sigmas**2), (1200, 1, 1))
    estimates = Poses.of(stamps, true.moved(errors).xyz_xyzw, covariances)
    found = causes(Recording(estimates, Poses.of(stamps, true.xyz_xyzw)))
    assert not found.keys() & {"time", "frame", "marker"}
    assert "z drifts steadily" in found["drift"]


@pytest.mark.parametrize("noise", [1, 3])
def test_a_random_drift_is_never_blamed_on_truth_or_on_the_wheel_radius(noise):
    for seed in range(15):
        run = Recording.dead_reckoning(np.random.default_rng(seed), 600, noise)
        found = {item.cause for item in run.summary()["advice"]}
        assert not found & {"time", "frame", "marker", "stretch"}, seed
