"""Calibrates an estimator whose error grows without bound.

Its poses are worth about one sample a run, but each of its steps is a sample of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, diagonals, runs
from constrained_cov_ros.calibration.against_truth import HELD_OUT_NEES, UnsupportedError
from constrained_cov_ros.calibration.correction import rounded
from constrained_cov_ros.calibration.offsets import (
    STRETCHES,
    OffsetFitter,
    explain_by_offsets,
    stretches,
)
from constrained_cov_ros.calibration.pool import Pool, Poses
from constrained_cov_ros.calibration.step_noise import FEWEST_STEPS, Steps, fit_steps
from constrained_cov_ros.calibration.trial import Trial
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.comparison import compare
from constrained_cov_ros.consistency.truth.offsets import Offsets
from constrained_cov_ros.consistency.truth.samples import TruthAt
from constrained_cov_ros.consistency.verdict import Verdict
from constrained_cov_ros.geometry import AXES
from constrained_cov_ros.posterior.error_model import ErrorModel, extents

# A random walk's variance over a run is a sixth of what it gains in that time. In two dimensions it
# is under this share in one run of a hundred (Sargan and Bhargava's test for a unit root).
_WANDERS = 0.037
_SPANS = 32  # in a run, over which that gain is measured; jitter would swamp shorter ones
_STILL_GROWING = 1.5  # from the second stretch to the last; steady growth gives 2.3, and a bound 1
_UNLIKELY_START = 0.01  # of the mean squared error; a steady error starts so small this seldom
_FINEST = 1e-6  # a sigma, for an axis that showed no error


@dataclass(frozen=True)
class DriftCalibration:
    offsets: Offsets
    model: ErrorModel
    samples: dict[str, int]  # the independent steps behind each axis
    held_out: Floats  # each stretch's NEES per dof of the steps, under a fit to the others
    warnings: list[str]


def calibrate_drift(pool: Pool, asked: Sequence[str] = ()) -> DriftCalibration | None:
    """Return None if the estimator does not drift, or does not send plain poses."""
    fitter = OffsetFitter.of(pool, asked)
    poses = fitter.usable()
    if len(poses) <= FEWEST_STEPS or not all(own.run.has_plain_poses for own in pool.trials):
        return None
    offsets = fitter.fitted(poses)
    found, truth = pool.matched(poses, offsets)
    poses = poses[found]
    parts = [
        (poses[own], truth[own]) for own in runs(poses.runs) if own.stop - own.start > FEWEST_STEPS
    ]
    if (
        not parts
        or np.mean([_drifts(pool.trials[own.runs[0]], own, at) for own, at in parts]) < 0.5
    ):
        return None
    axes = np.mean(truth.measured & (poses.world.sigmas > 0), axis=0) > 0.5
    if not axes[5]:
        raise UnsupportedError(
            "the estimate drifts, and the noise of its steps takes a heading in both it and truth"
        )
    parts = [
        (own[whole], at[whole])
        for own, at in parts
        if (whole := at.measured[:, axes].all(axis=1)).any()
    ]
    if is_aligned := any("frame" in own.fitted for own in (offsets, pool.trials[0].offsets)):
        offsets = offsets if pool.own_frames else _from_the_start(offsets, *parts[0])
    first_errors = np.zeros(6) if is_aligned else _first_errors(parts)
    return _calibration(offsets, parts, axes, first_errors)


def _drifts(trial: Trial, poses: Poses, truth: TruthAt) -> bool:
    """Errors that wander may only be slow, so a covariance that they do not refute is believed."""
    errors, span = compare(poses.world, truth).errors, max(len(poses) // _SPANS, 1)
    errors[:, 5] = np.unwrap(errors[:, 5])
    gains = np.mean((errors[span:] - errors[:-span]) ** 2, axis=0) * len(poses) / span
    excess = np.var(errors, axis=0) - _WANDERS * gains
    if excess[:2].sum() <= 0 and excess[5] <= 0:
        return False
    variances, (_, second, *_, last) = diagonals(poses.world.covariances), stretches(len(poses))
    grows = variances[last].mean(axis=0) > _STILL_GROWING * variances[second].mean(axis=0)
    if grows[5] or grows[:2].all():
        return True
    verdict, squares = trial.run.judgement().verdict, np.sum(errors[:, :2] ** 2, axis=1)
    starts_right = squares[0] < _UNLIKELY_START * squares.mean()
    is_refuted = verdict.alarming or starts_right
    is_constant = np.allclose(variances, variances[0], atol=0)
    if trial.has_covariance and not (
        is_refuted if is_constant else verdict == Verdict.OVERCONFIDENT
    ):
        return False
    # The error of a lag or a lever is smooth too. A wrong frame's is there at once.
    explained, harmless = explain_by_offsets(trial), {"frame"} if starts_right else set()
    if explained is None:
        return True
    return {*explained.offsets.fitted} <= {*explained.needed, *trial.offsets.fitted, *harmless}


def _from_the_start(offsets: Offsets, poses: Poses, truth: TruthAt) -> Offsets:
    """Place truth's frame by the first pose, since a fit to all of them would hide the drift."""
    frame = poses.world.poses[0] @ truth.poses[0].inverse() @ offsets.frame
    return replace(offsets, frame=frame, fitted=tuple({*offsets.fitted, "frame"}))


def _first_errors(parts: list[tuple[Poses, TruthAt]]) -> Floats:
    """Return the mean square of the first poses' errors, on the body's axes."""
    errors = [(own.world.poses[[0]].inverse() @ at.poses[[0]]).log() for own, at in parts]
    return np.mean(np.vstack(errors) ** 2, axis=0)


def _calibration(
    offsets: Offsets, parts: list[tuple[Poses, TruthAt]], axes: Bools, first_errors: Floats
) -> DriftCalibration:
    steps, travelled = [], np.zeros(3)
    for poses, truth in parts:
        seconds = np.diff(poses.times) / SECOND
        own, true = (path[:-1].inverse() @ path[1:] for path in (poses.world.poses, truth.poses))
        errors, labels = (own.inverse() @ true).log(), np.argmax(stretches(len(own)), axis=0)
        # The estimate's own extents contain its errors, and would seem to explain them.
        steps.append(Steps(errors, *extents(seconds, true), labels)[seconds > 0])
        travelled += extents(seconds, own)[0].sum(axis=0)
    fits = {
        axis: fit_steps([replace(run, errors=run.errors[:, axis]) for run in steps])
        for axis in np.flatnonzero(axes).tolist()
    }
    variances, biases = np.zeros((4, 6)), np.zeros((3, 6))
    for axis, fit in fits.items():
        variances[:, axis], biases[:, axis] = fit.variances, fit.biases
    # In use there are only the estimate's extents, which must add up to the same variance.
    whole = Steps.joined(steps).whole
    noise = (
        variances[:3] * (whole.sum(axis=0) / np.where(travelled > 0, travelled, np.inf))[:, None]
    )
    truths = np.mean([diagonals(truth.noise).mean(axis=0) for _, truth in parts], axis=0)
    constant = np.maximum(_on_world(variances[3]) - truths, _FINEST**2)
    start = np.maximum(first_errors - variances[3], 0) + whole.mean(axis=0) @ variances[:3]
    sigmas = (rounded((np.sqrt(own) * axes).ravel()) for own in (constant, start, noise, biases))
    held_out = np.mean([fit.held_out for fit in fits.values()], axis=0)
    samples = {AXES[axis]: fit.samples for axis, fit in fits.items()}
    return DriftCalibration(
        offsets, ErrorModel(*sigmas), samples, held_out, _warnings(biases, held_out)
    )


def _on_world(variances: Floats) -> Floats:
    """The body turns about the vertical, which mixes its horizontal axes."""
    found = variances.copy()
    found[:2], found[3:5] = variances[:2].mean(), variances[3:5].mean()
    return found


def _warnings(biases: Floats, held_out: Floats) -> list[str]:
    found = []
    if biased := [AXES[axis] for axis in np.flatnonzero(biases.any(axis=0))]:
        found.append(
            f"the steps err steadily in {', '.join(biased)}, as from a sensor's offset or scale, a "
            "lever or a lag. The covariance allows for a bias of that size, but it is one sample "
            "a run, and is better mended in the estimator"
        )
    if np.any((held_out < HELD_OUT_NEES[0]) | (held_out > HELD_OUT_NEES[1])):
        found.append(
            f"the steps' noise differs between the {STRETCHES} stretches, so this is right only on "
            "average; more runs would help"
        )
    return found
