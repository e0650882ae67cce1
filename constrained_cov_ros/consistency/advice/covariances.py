"""Tries other readings of the covariance, and of what truth measures."""

import math
from dataclasses import replace

import numpy as np

from constrained_cov_ros.consistency.advice.item import Advice
from constrained_cov_ros.consistency.advice.trial import Trial
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.consistency.verdict import Judgement, Verdict, figure
from constrained_cov_ros.geometry import AXES
from constrained_cov_ros.posterior.plain_covariance import world_from_stated

_CONVENTIONS = {
    "world": "about the fixed axes",
    "body": "about the body's axes",
    "euler": "of roll, pitch and yaw",
}
_CLEAR_GAIN = 0.9
_STILL = 1e-9  # m or rad: the spread of an axis that truth does not measure
_UNLIKE_ONE = 4  # NEES of an axis that is plainly wrong
_LONG_DRIVE = 20.0  # m
_VAGUE = 100.0  # a variance that no working estimator means
_PROPORTIONAL = 0.75  # share of an axis's squared error that a wrong scale must explain


def truth_axes(trial: Trial) -> list[Advice]:
    """Planar motion capture and position sensors fill the other axes with a constant."""
    if math.isinf(trial.ratio) or trial.run.settings.truth_axes:
        return []
    comparison = trial.comparison(trial.source, trial.offsets, trial.world)
    true, estimated = comparison.truth.as_xyz_rpy(), comparison.world.poses.as_xyz_rpy()
    z = comparison.scored_errors / np.where(comparison.sigmas > 0, comparison.sigmas, np.inf)
    # An estimate that only jitters about the constant may simply be wrong.
    follows_something = np.std(estimated, axis=0) > 3 * np.std(np.diff(estimated, axis=0), axis=0)
    constant = np.ptp(true, axis=0) < _STILL
    if not (constant & follows_something & (np.mean(z**2, axis=0) > _UNLIKE_ONE))[2:].any():
        return []
    constant[:2] = False
    kept = comparison.compared.any(axis=0) & ~constant
    world = replace(trial.world, estimated=trial.world.estimated & kept)
    ratio = trial.ratio_with(trial.source, trial.offsets, world)
    if not trial.is_mended_by(ratio):
        return []
    still = ", ".join(AXES[axis] for axis in np.flatnonzero(constant))
    finding = f"truth's {still} never change; if it does not measure them, leave them out, "
    advice = Advice.to_set(
        "truth_axes",
        finding + trial.gain(ratio),
        "truth_axes",
        [AXES[a] for a in np.flatnonzero(kept)],
    )
    trial.world, trial.ratio = world, ratio
    return [advice]


def rotation_convention(trial: Trial) -> list[Advice]:
    current, world = trial.run.settings.rotation_covariance, trial.world
    spatial = np.all(world.sigmas[:, 3:] > 0, axis=1)
    if not (trial.run.has_plain_poses and trial.has_covariance and spatial.any()) or math.isinf(
        trial.ratio
    ):
        return []
    stated_from_world = np.linalg.pinv(world_from_stated(world.poses.rotation, current))
    results = []
    for convention in _CONVENTIONS:
        turn = world_from_stated(world.poses.rotation, convention) @ stated_from_world
        turn[~spatial] = np.eye(6)
        other = replace(world, covariances=turn @ world.covariances @ turn.transpose(0, 2, 1))
        results.append((trial.ratio_with(trial.source, trial.offsets, other), convention, other))
    ratio, convention, other = min(results, key=lambda result: result[0])
    if convention == current or ratio > _CLEAR_GAIN * trial.ratio or not trial.is_mended_by(ratio):
        return []
    finding = f"the rotation covariance looks {_CONVENTIONS[convention]}, {trial.gain(ratio)}"
    if rivals := [name for r, name, _ in results if name != convention and r < 1.05 * ratio]:
        finding += f" (as would '{rivals[0]}')"
    trial.world, trial.ratio = other, ratio
    return [Advice.to_set("rotation_covariance", finding, "rotation_covariance", convention)]


def stretched_axes(trial: Trial) -> list[Advice]:
    if math.isinf(trial.ratio):
        return []
    comparison, found = trial.comparison(trial.source, trial.offsets, trial.world), []
    for axis in np.flatnonzero(comparison.compared[:, :3].all(axis=0)):
        true, errors = comparison.truth.position[:, axis], comparison.errors[:, axis]
        true = true - true.mean()
        if np.mean(errors**2) <= np.mean(comparison.sigmas[:, axis] ** 2) * 2 or not true.any():
            continue
        slope = float(true @ errors / (true @ true))
        if slope**2 * (true @ true) > _PROPORTIONAL * len(errors) * np.var(errors) and np.std(
            true
        ) > 5 * np.std(errors):
            text = (
                f"the estimate's {AXES[axis]} is {1 - slope:.4g} times truth's: check the units, "
                "the wheel radius or the camera's scale"
            )
            found.append(Advice("stretch", text))
    return found


def placeholders(run: Run, judgement: Judgement) -> list[Advice]:
    """Needs no truth."""
    check, found = run.plausibility, []
    constant = check.unchanged & (check.first_variances > 0)
    vague = constant & (check.first_variances >= _VAGUE)
    if vague.any() and run.has_plain_poses and run.counts.served > 1:
        variance = float(check.first_variances[vague].min())
        finding = (
            f"the variance of {', '.join(AXES[axis] for axis in np.flatnonzero(vague))} is always "
            f"{variance:g} or more, which looks like a mark for an axis that is not estimated"
        )
        found.append(Advice.to_set("placeholder", finding, "unused_variance", variance))
    is_wrong = judgement.verdict.alarming and run.counts.served > 1 and check.travelled > 0
    if (
        check.unchanged[:3].all()
        and constant[:3].any()
        and (check.travelled >= _LONG_DRIVE or is_wrong)
    ):
        text = (
            f"the covariance never changes over {figure(check.travelled)} m of travel, so it is "
            "probably a constant from a configuration file, and no estimate of the error"
        )
        found.append(Advice("placeholder", text))
    return found


def scales(run: Run, judgement: Judgement) -> list[Advice]:
    if not judgement.verdict.alarming or judgement.basis != "truth":
        return []
    tolerance, errors = run.settings.sigma_tolerance, run.errors.evidence()
    values, wrong = list(run.settings.sigma_scales or [1.0] * 6), []
    for finding in judgement.axes:
        axis = AXES.index(finding.axis)
        size = errors.axis(axis)
        # Truth's own noise stays as it is.
        factor = math.sqrt(max(size.ratio - 1 + size.own_share, 0) / max(size.own_share, 1e-300))
        is_off = factor > tolerance or 0 < factor < 1 / tolerance
        if is_off and finding.verdict != Verdict.CONSISTENT:
            values[axis] = float(f"{values[axis] * factor:.3g}")
            wrong.append(f"{finding.axis} ({figure(factor)} times)")
    if not wrong:
        return []
    text = (
        f"the errors are not the size of their sigma on {', '.join(wrong)}; if the estimator "
        "cannot be retuned"
    )
    return [Advice.to_set("scale", text, "sigma_scales", values)]
