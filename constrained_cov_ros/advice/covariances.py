"""Tries other readings of the covariance, and of what truth measures."""

import math
from dataclasses import replace

import numpy as np

from constrained_cov_ros.advice.item import Advice
from constrained_cov_ros.arrays import diagonals, outer
from constrained_cov_ros.calibration.correction import Errors
from constrained_cov_ros.calibration.trial import Trial
from constrained_cov_ros.consistency.explain.judgement import Judgement
from constrained_cov_ros.consistency.explain.words import figure
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.consistency.verdict import Verdict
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


def truth_axes(trial: Trial) -> list[Advice]:
    """Advise leaving out axes that truth fills with a constant, as planar motion capture does."""
    if math.isinf(trial.ratio) or trial.run.settings.truth_axes:
        return []
    comparison = trial.comparison(trial.world)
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
    ratio = trial.ratio_with(world)
    if not trial.mends(trial.ratio, ratio):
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
        results.append((trial.ratio_with(other), convention, other))
    ratio, convention, other = min(results, key=lambda result: result[0])
    if (
        convention == current
        or ratio > _CLEAR_GAIN * trial.ratio
        or not trial.mends(trial.ratio, ratio)
    ):
        return []
    finding = f"the rotation covariance looks {_CONVENTIONS[convention]}, {trial.gain(ratio)}"
    if rivals := [name for r, name, _ in results if name != convention and r < 1.05 * ratio]:
        finding += f" (as would '{rivals[0]}')"
    trial.world, trial.ratio = other, ratio
    return [Advice.to_set("rotation_covariance", finding, "rotation_covariance", convention)]


def position_on_body(trial: Trial) -> list[Advice]:
    if math.isinf(trial.ratio) or not (trial.run.has_plain_poses and trial.has_covariance):
        return []
    world = trial.world
    turn = np.tile(np.eye(6), (len(world), 1, 1))
    turn[:, :3, :3] = world.poses.rotation.as_matrix()
    other = replace(world, covariances=turn @ world.covariances @ turn.transpose(0, 2, 1))
    if not trial.mends(trial.ratio, ratio := trial.ratio_with(other)):
        return []
    text = (
        f"the position covariance looks left on the body's axes; turn it onto the world's, "
        f"{trial.gain(ratio)}"
    )
    trial.world, trial.ratio = other, ratio
    return [Advice("position_covariance", text)]


def units(trial: Trial, judgement: Judgement) -> list[Advice]:
    """Name a slip of units that makes every axis right at once, which chance seldom does."""
    if not judgement.verdict.alarming or judgement.drifts or math.isinf(trial.ratio):
        return []
    world, is_turn = trial.world, np.arange(6) >= 3
    readings = {
        f"the {part} variance looks written in square {unit}": np.where(axes, size, 1)
        for part, axes, unit, size in (
            ("rotation", is_turn, "degrees, where ROS has square radians", math.radians(1)),
            ("position", ~is_turn, "centimetres, where ROS has square metres", 1e-2),
            ("position", ~is_turn, "millimetres, where ROS has square metres", 1e-3),
        )
    }
    readings["the covariance looks filled with sigmas, where it takes their squares"] = world.sigmas
    for finding, scales in readings.items():
        other = replace(world, covariances=world.covariances * outer(scales))
        comparison = trial.comparison(other)
        used = (comparison.sigmas > 0).all(axis=0)
        z = comparison.scored_errors[:, used] / comparison.sigmas[:, used]
        # Under too much of truth's noise, any small sigma would look right.
        shows = (
            diagonals(comparison.world.covariances)[:, used] > comparison.sigmas[:, used] ** 2 / 2
        )
        misfits = np.abs(np.log(np.maximum(np.mean(z**2, axis=0), 1e-300))) / 2
        is_changed = np.any(np.broadcast_to(scales, world.sigmas.shape)[:, used] != 1)
        if is_changed and shows.mean() > 0.5 and misfits.max() < math.log(trial.tolerance):
            ratio = trial.ratio_with(other)
            advice = Advice("units", f"{finding}; mend that, {trial.gain(ratio)}")
            trial.world, trial.ratio = other, ratio
            return [advice]
    return []


def placeholders(run: Run, judgement: Judgement) -> list[Advice]:
    """Point out variances that never change, which needs no truth."""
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


def scales(trial: Trial, judgement: Judgement) -> list[Advice]:
    """Advise scales for the sigmas, unless the estimate drifts: a drift is only one sample."""
    if not judgement.verdict.alarming or judgement.drifts or math.isinf(trial.ratio):
        return []
    found, truth = trial.matched(trial.world)
    fitted = Errors(trial.world[found], truth).fitted(with_floors=False).scales
    values, wrong = list(trial.run.settings.sigma_scales or [1.0] * 6), []
    for finding in judgement.axes:
        axis, (low, high) = AXES.index(finding.axis), finding.interval
        is_off = not 1 / trial.tolerance <= fitted[axis] <= trial.tolerance
        if is_off and finding.verdict != Verdict.CONSISTENT and not low <= 1 <= high:
            values[axis] = float(f"{values[axis] * fitted[axis]:.3g}")
            wrong.append(f"{finding.axis} ({figure(finding.factor)} times)")
    if not wrong:
        return []
    text = (
        f"the errors are not the size of their sigma on {', '.join(wrong)}; if the estimator "
        "cannot be retuned"
    )
    return [Advice.to_set("scale", text, "sigma_scales", values)]
