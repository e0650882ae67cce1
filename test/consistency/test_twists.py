"""Velocities are scored too: an Odometry's twist, and those of a whole estimate."""

from dataclasses import replace

import numpy as np
import pytest
import simulated_runs as runs
from scenes import Scene
from simulated_runs import PLANAR, SECOND, correlated, path, stamps_at

from constrained_cov_ros import Estimate, Kind
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.posterior.poses import Poses

SIGMAS = np.array([0.05, 0.03, 0.04])
SECONDS = np.arange(600) / 10


def twists_at(seconds, on_world=False):
    velocities = path(seconds - 1e-4).step_to(path(seconds + 1e-4)) / 2e-4
    if not on_world:
        velocities[:, :3] = path(seconds).rotation.inverse().apply(velocities[:, :3])
    return velocities


def odometry(scale=1.0, on_world=False, truth="poses"):
    rng = np.random.default_rng(3)
    run, twists = runs.white(rng, len(SECONDS)), twists_at(SECONDS, on_world)
    twists[:, PLANAR] += scale * SIGMAS * correlated(rng, len(SECONDS))
    stated = runs.planar_covariances(np.tile(np.diag(SIGMAS**2), (len(SECONDS), 1, 1)))
    run.estimates = replace(run.estimates, twists=twists, twist_covariances=stated)
    if truth == "noisy poses":
        noise = np.zeros((len(run.truth), 6))
        noise[:, PLANAR] = 2e-3 * correlated(rng, len(noise))
        run.truth.xyz_xyzw[:] = SE3(run.truth.xyz_xyzw).moved(noise).xyz_xyzw
    elif truth != "poses":
        given = twists_at((run.truth.stamps - runs.START) / SECOND, truth == "twist on the world")
        given *= truth != "twist left at zero"
        run.truth = replace(run.truth, twists=given, twist_covariances=0 * run.truth.covariances)
    return run


@pytest.mark.parametrize(
    "truth", ["poses", "noisy poses", "twist", "twist on the world", "twist left at zero"]
)
@pytest.mark.parametrize(
    ("scale", "verdict"), [(1, "consistent"), (3, "overconfident"), (82, "overconfident")]
)
def test_an_odometrys_twist_gets_a_verdict_of_its_own(truth, scale, verdict):
    summary = odometry(scale, truth=truth).summary()
    assert (summary["verdict"], summary["twist_verdict"]) == ("consistent", verdict)
    factors = {axis["axis"]: axis["factor"] for axis in summary["twist_axes"]}
    assert factors == pytest.approx(dict.fromkeys(("vx", "vy", "wz"), scale), rel=0.15)
    assert len(summary["warnings"]) == (scale > 1)
    assert "axes" not in summary["twist_reason"]


def test_a_twist_on_the_worlds_axes_is_named():
    summary = odometry(on_world=True).summary()
    assert summary["twist_verdict"] == "overconfident"
    assert "an Odometry's twist belongs on the body's" in summary["warnings"][0]


def whole_estimate(form, stamp, pose, velocity):
    """The variances are 0.05 squared on every axis."""
    if form == "NavState":
        return Estimate([*pose, *velocity], 400 * np.eye(9), kinds=Kind.NAV_STATE, stamp=stamp)
    if form == "NavState and a foot":
        options = {"kinds": [Kind.NAV_STATE, Kind.POINT3], "stamps": [stamp, stamp]}
        return Estimate([*pose, *velocity, 9, 9, 9], 400 * np.eye(12), stamp=stamp, **options)
    options = {"kinds": [Kind.POSE3_GTSAM, Kind.VECTOR], "sizes": [6, 3], "names": ["x7", "v7"]}
    return Estimate([*pose, *velocity], 400 * np.eye(9), stamp=stamp, **options)


@pytest.mark.parametrize("form", ["NavState", "NavState and a foot", "a pose and a velocity"])
@pytest.mark.parametrize(("scale", "verdict"), [(1, "consistent"), (4, "overconfident")])
def test_a_whole_estimates_velocity(form, scale, verdict):
    rng, seconds, scene = np.random.default_rng(0), SECONDS[:150], Scene()
    true, stamps = path(seconds), stamps_at(seconds)
    scene.pipeline.truth.add(Poses.of(stamps, true.xyz_xyzw))
    poses = true.moved(0.05 * correlated(rng, 150, 0, 6)).xyz_xyzw
    velocities = twists_at(seconds, True)[:, :3] + scale * 0.05 * correlated(rng, 150)
    for row in zip(stamps.tolist(), poses, velocities, strict=True):
        scene.solve(whole_estimate(form, *row))
    list(scene.assessments(flush=True))
    summary = scene.summary()
    assert (summary["verdict"], summary["twist_verdict"]) == ("consistent", verdict)
    assert (summary["matched"], summary["position_max"] < 0.3) == (150, True)


def test_a_foot_is_not_taken_for_a_body_that_is_a_plain_vector():
    scene = Scene()
    scene.add_truth(SECOND, SE3.identity().xyz_xyzw)
    options = {"kinds": [Kind.VECTOR, Kind.POINT3], "sizes": [9, 3], "stamps": [SECOND, SECOND]}
    scene.assess(Estimate(np.ones(12), np.eye(12), stamp=SECOND, **options))
    assert scene.summary()["matched"] == 0
