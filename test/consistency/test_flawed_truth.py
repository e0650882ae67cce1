"""Truth is a sensor too, and its flaws must never hide the estimator's."""

from dataclasses import replace

import numpy as np
import pymap3d
import pytest
import simulated_runs as runs
from simulated_runs import PLANAR, SIGMAS, Recording, correlated

from constrained_cov_ros.geometry import SE3

ORIGIN = (43.78, -79.46, 180.0)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def axes_of(summary):
    return [finding["axis"] for finding in summary["axes"]]


@pytest.mark.parametrize("form", ["identity", "zero", "NaN", "variance", "parameter"])
def test_truth_without_an_orientation_judges_position_alone(rng, form):
    run, settings = runs.white(rng), {}
    quaternions = {"identity": (0, 0, 0, 1), "zero": 0, "NaN": np.nan}
    run.truth.xyz_xyzw[:, 3:] = quaternions.get(form, (0, 0, 0.6, 0.8))
    run.truth.xyz_xyzw[:, 0] += 3
    run.estimates.xyz_xyzw[:, 0] += 3
    if form == "variance":
        run.truth.covariances[:, [3, 4, 5], [3, 4, 5]] = 1e6
    if form == "parameter":
        settings = {"truth_axes": ("x", "y", "z")}
    summary = run.summary(**settings)
    assert (summary["verdict"], axes_of(summary), summary["coverage"]) == (
        "consistent",
        ["x", "y"],
        1,
    )
    assert np.isnan(summary["rotation_rmse"])
    assert "does not measure yaw for 300 of 300" in summary["notes"][0]


def test_the_identity_of_a_simulated_straight_drive_is_an_orientation(rng):
    run = runs.white(rng)
    run.truth.xyz_xyzw[:] = SE3.from_positions(
        np.outer(np.arange(len(run.truth)) / 20, [1, 0])
    ).xyz_xyzw
    planar = np.outer(np.arange(300) / 10, [1, 0, 0]) + SIGMAS * correlated(rng, 300) + [0, 0, 0.3]
    run.estimates.xyz_xyzw[:] = SE3.from_planar(planar).xyz_xyzw
    summary = run.summary()
    assert (summary["verdict"], summary["axes"][2]["cause"]) == ("overconfident", "bias")


def test_an_antenna_on_a_lever_is_placed_by_the_estimates_heading(rng):
    run = runs.white(rng)
    antenna = SE3(run.truth.xyz_xyzw).apply(np.array([0.4, 0.1, 0]))
    run.truth.xyz_xyzw[:] = np.pad(antenna, ((0, 0), (0, 4)), constant_values=np.nan)
    assert run.summary(truth_marker_offset=(0.4, 0.1, 0.0))["verdict"] == "consistent"
    (advice,) = run.summary()["advice"]
    assert (advice.parameter, advice.value) == (
        "truth_marker_offset",
        pytest.approx([0.4, 0.1, 0], abs=0.01),
    )


@pytest.mark.parametrize("settings", [{"truth_origin": ORIGIN}, {}])
def test_satellite_fixes_in_a_local_frame(rng, settings):
    run = runs.white(rng)
    local = SE3.from_numbers([0, 0, 0] if settings else [30, 5, 2.5]).apply(
        run.truth.xyz_xyzw[:, :3]
    )
    local += 0.03 * rng.normal(size=local.shape)
    run.truth.xyz_xyzw[:, :3] = np.column_stack(pymap3d.enu2geodetic(*local.T, *ORIGIN))
    run.truth.xyz_xyzw[:, 3:] = np.nan
    run.truth.covariances[:, :3, :3] = 0.03**2 * np.eye(3)
    run.truth = replace(run.truth, frame_id="gps", geodetic=True)
    summary = run.summary(**settings)
    assert (summary["verdict"], summary["nees_per_dof"]) == (
        "consistent",
        pytest.approx(1, abs=0.15),
    )
    assert ("were fitted" in summary["reason"]) == (not settings)


@pytest.mark.parametrize(
    ("fault", "word"),
    [*zip(runs.TRUTH_FAULTS, ["frozen from", "flipped", "jumped at", "jumped at"], strict=False)],
)
@pytest.mark.parametrize("batch", [7, 10**9])
def test_a_glitch_of_truth_is_set_aside_and_named(rng, fault, word, batch):
    run = runs.with_faulty_truth(rng, fault)
    summary = run.summary(batch=batch)
    (warning,) = summary["warnings"]
    assert summary["verdict"] == "consistent"
    assert not any(judgement.verdict.alarming for judgement in run.live)
    assert "ground truth" in warning
    assert word in warning
    assert summary["set_aside"]["truth_samples"] == {"fr": 39, "fi": 5}.get(fault[:2], 1)


def test_the_time_of_a_glitch_counts_from_the_start(rng):
    run = runs.white(rng)
    run.truth.xyz_xyzw[250, 0] += 1
    assert run.summary()["warnings"][0].endswith("jumped at 12.5 s")


def test_the_same_spike_in_the_estimate_is_the_estimators(rng):
    run = runs.white(rng)
    run.estimates.xyz_xyzw[125, 0] += 1
    summary = run.summary()
    assert (summary["verdict"], summary["warnings"]) == ("overconfident", [])
    assert summary["episodes"][0]["start"] == 12.5


@pytest.mark.parametrize("event", ["stands still", "is carried off"])
def test_truth_that_really_stops_or_jumps_is_believed(rng, event):
    run, seconds = runs.white(rng), np.arange(599) / 20
    if event == "stands still":  # for two seconds, which the estimator does not notice
        run.truth.xyz_xyzw[:] = runs.path(seconds - np.clip(seconds - 10, 0, 2)).xyz_xyzw
    else:
        run.truth.xyz_xyzw[200:, 0] += 2
    summary = run.summary()
    assert (summary["verdict"], summary["warnings"], summary["coverage"]) == (
        "overconfident",
        [],
        1,
    )


@pytest.mark.parametrize("declared_by", ["covariance", "parameter", "nothing"])
def test_truths_noise_is_counted(rng, declared_by):
    run, settings = runs.with_faulty_truth(rng, "declared noise of one sigma"), {}
    if declared_by != "covariance":
        run.truth.covariances[:] = 0
        assert run.summary(truth_sigmas=(0.0,) * 6)["verdict"] == "overconfident"
    if declared_by == "parameter":
        settings = {"truth_sigmas": (0.05, 0.05, 0, 0, 0, 0.02)}
    summary = run.summary(**settings)
    assert (summary["verdict"], summary["nees_per_dof"]) == (
        "consistent",
        pytest.approx(1, abs=0.1),
    )
    assert summary["warnings"] == []


def test_truth_that_is_far_noisier_than_the_estimate_proves_nothing(rng):
    run = runs.white(rng, scale=2)
    noise = np.zeros((len(run.truth), 6))
    noise[:, PLANAR] = 10 * SIGMAS * correlated(rng, len(noise))
    run.truth.xyz_xyzw[:] = SE3(run.truth.xyz_xyzw).moved(noise).xyz_xyzw
    summary = run.summary(truth_sigmas=(0.5, 0.5, 0, 0, 0, 0.2))
    assert summary["verdict"] == "unknown"
    assert "truth's own noise hides" in summary["reason"]


@pytest.mark.parametrize(("scale", "verdict"), [(1, "consistent"), (2, "overconfident")])
def test_slow_truth_is_interpolated_along_its_curve(rng, scale, verdict):
    run = Recording.of(scale * correlated(rng, 600), truth_rate=1)
    summary = run.summary()
    assert (summary["verdict"], summary["coverage"], summary["warnings"]) == (verdict, 1, [])
    assert run.summary(truth_max_gap=0.2)["coverage"] == pytest.approx(0.1)


def test_a_gap_is_not_reported_as_a_time_offset(rng):
    run = runs.white(rng)
    run.truth = run.truth[np.r_[:100, 400:599]]
    summary = run.summary()
    assert (summary["verdict"], summary["coverage"]) == ("unknown", 0.5)
    assert "truth has a gap" in summary["reason"]
    assert "offset" not in summary["reason"] + "".join(item.text for item in summary["advice"])
