"""Calibrates any estimator against truth, and checks that on stretches it was not fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from constrained_cov_ros.arrays import Bools, diagonals
from constrained_cov_ros.calibration.caution import cautious
from constrained_cov_ros.calibration.correction import Correction, Errors
from constrained_cov_ros.calibration.offsets import STRETCHES, OffsetFitter, stretches
from constrained_cov_ros.calibration.pool import Pool, Poses
from constrained_cov_ros.calibration.tails import TailFit, fit_tails
from constrained_cov_ros.consistency.channels.pose import POSE
from constrained_cov_ros.consistency.comparison import Comparison, compare
from constrained_cov_ros.consistency.explain.judgement import Judgement
from constrained_cov_ros.consistency.explain.reasons import judge
from constrained_cov_ros.consistency.explain.words import figure
from constrained_cov_ros.consistency.statistics.evidence import Evidence
from constrained_cov_ros.consistency.statistics.finding import Finding
from constrained_cov_ros.consistency.truth.offsets import Offsets
from constrained_cov_ros.consistency.verdict import Bounds, Verdict
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.geometry import AXES

_FEWEST_POSES = 10 * STRETCHES  # a verdict on a stretch takes ten
_FEWEST_SAMPLES = 6  # independent ones; a sigma from fewer is often wrong by half
_FEW_SAMPLES = 30  # below it, a sigma is not known to within the verdict's usual tolerance
_WORTH_A_FLOOR = 0.01  # log likelihood per dof: as much as a sigma that is wrong by a tenth
_LEAST_OWN_SHARE = 0.2  # of an error's variance; with less, truth's noise decides the scale
HELD_OUT_NEES = (0.5, 2.0)
_STRETCH_NEES = (1 / 9, 4.0)  # too roomy a covariance does less harm


class UnsupportedError(ConstrainedCovError):
    def __init__(self, cause: str) -> None:
        super().__init__(f"the data cannot support a calibration: {cause}")


@dataclass(frozen=True)
class Calibration:
    offsets: Offsets
    correction: Correction
    samples: dict[str, float]  # independent ones, for each axis that is calibrated
    held_out: Judgement  # each pose under a fit to the other stretches
    by_stretch: list[Judgement]
    tails: TailFit
    warnings: list[str]


@dataclass(frozen=True)
class _Fold:
    held: Poses
    offsets: Offsets
    training: Errors
    check: Errors


def calibrate(pool: Pool, asked: Sequence[str] = ()) -> Calibration:
    """Offsets of truth would excuse an estimator's lag or bias, so only `asked` ones are fitted."""
    fitter = OffsetFitter.of(pool, asked)
    poses = fitter.usable()
    if len(poses) < _FEWEST_POSES:
        raise UnsupportedError(
            f"only {len(poses)} poses have truth and a covariance, and it takes {_FEWEST_POSES}"
        )

    def errors(rows: Bools, offsets: Offsets) -> Errors:
        found, truth = pool.matched(poses[rows], offsets)
        if not found.any():
            raise UnsupportedError("a time offset that fits one stretch leaves another no truth")
        return Errors(poses[rows].world[found], truth)

    folds = []
    for held in stretches(len(poses)):
        offsets = fitter.fitted(poses[~held])
        folds.append(_Fold(poses[held], offsets, errors(~held, offsets), errors(held, offsets)))
    with_floors, corrections = _simplest(folds)
    offsets = fitter.fitted(poses)
    correction = errors(np.ones(len(poses), bool), offsets).fitted(with_floors=with_floors)

    whole = _evidence([_scored(pool, poses, offsets, correction)]).findings(POSE)
    assert whole is not None
    hidden = [AXES.index(a) for a, own in whole.axes.items() if own.own_share < _LEAST_OWN_SHARE]
    samples = {a: own.samples for a, own in whole.axes.items() if AXES.index(a) not in hidden}
    is_convicted = _is_convicted(pool, poses, offsets)
    _require_evidence(whole.overall, samples, is_convicted)
    bounds = Bounds(pool.trials[0].run.settings.sigma_tolerance)

    def judged(corrections: list[Correction]) -> tuple[Judgement, list[Judgement]]:
        pairs = zip(folds, corrections, strict=True)
        parts = [_scored(pool, fold.held, fold.offsets, own) for fold, own in pairs]
        return judge(_evidence(parts), bounds), [judge(_evidence([own]), bounds) for own in parts]

    held_out, by_stretch = judged(corrections)
    _require_steady(held_out, by_stretch)
    likeliest = correction
    if pool.trials[0].has_covariance:
        # The stretches of a run share its lasting error, so they cannot vouch for each other.
        rests = [poses[~held] for held in stretches(len(poses))]
        held_out, by_stretch = judged(
            [
                _cautious(pool, rest, fold.offsets, own, is_convicted)
                for rest, fold, own in zip(rests, folds, corrections, strict=True)
            ]
        )
        correction = _cautious(pool, poses, offsets, correction, is_convicted)
    warnings = _warnings(held_out, by_stretch, samples, [AXES[axis] for axis in hidden])
    is_held_wide = np.any(
        np.greater(correction.scales, np.multiply(likeliest.scales, bounds.sigma_tolerance))
    )
    correction = correction.without(hidden)
    tails = tails_under(pool, offsets, correction)
    if is_held_wide:  # The bounds must not take back what the sigmas were denied.
        tails = replace(tails, scales=tuple(max(scale, 1.0) for scale in tails.scales))
    return Calibration(offsets, correction, samples, held_out, by_stretch, tails, warnings)


def tails_under(pool: Pool, offsets: Offsets, correction: Correction) -> TailFit:
    """Fit the bounds to the errors that are left with these offsets and this correction."""
    poses, comparison = _scored(pool, pool.poses, offsets, correction)
    probability = pool.trials[0].run.settings.bound_probability
    return fit_tails(comparison, poses.runs, stretches(len(poses)), probability)


def _simplest(folds: list[_Fold]) -> tuple[bool, list[Correction]]:
    """Whether floors help where they were not fitted, and each fold's correction."""
    plain, floored = (
        [f.training.fitted(with_floors=flag) for f in folds] for flag in (False, True)
    )
    gains = [
        fold.check.misfit(without) - fold.check.misfit(with_them)
        for fold, without, with_them in zip(folds, plain, floored, strict=True)
    ]
    return (True, floored) if np.mean(gains) > _WORTH_A_FLOOR else (False, plain)


def _is_convicted(pool: Pool, poses: Poses, offsets: Offsets) -> bool:
    """Say whether the stated sigmas are proven too small, as they are if there are none."""
    trial, evidence = pool.trials[0], _evidence([_scored(pool, poses, offsets, Correction())])
    verdict = judge(evidence, Bounds(trial.tolerance)).verdict
    return verdict == Verdict.OVERCONFIDENT or not trial.has_covariance


def _cautious(
    pool: Pool, poses: Poses, offsets: Offsets, correction: Correction, is_convicted: bool
) -> Correction:
    scored, comparison = _scored(pool, poses, offsets, correction)
    found = scored.evidence(comparison).findings(POSE)
    assert found is not None
    before, after = (diagonals(own.covariances) for own in (scored.world, comparison.world))
    ratios = np.divide(after, before, out=np.zeros_like(after), where=before > 0)
    widening = np.sqrt(ratios.sum(axis=0) / np.maximum(np.count_nonzero(before, axis=0), 1))
    return cautious(correction, widening, found, len(np.unique(scored.runs)), is_convicted)


def _scored(
    pool: Pool, poses: Poses, offsets: Offsets, correction: Correction
) -> tuple[Poses, Comparison]:
    found, truth = pool.matched(poses, offsets)
    comparison = compare(correction.applied(poses.world[found]), truth)
    return poses[found], comparison


def _evidence(parts: list[tuple[Poses, Comparison]]) -> Evidence:
    poses, comparisons = zip(*parts, strict=True)
    return Poses.joined(poses).evidence(Comparison.joined(comparisons))


def _require_evidence(whole: Finding, samples: dict[str, float], is_convicted: bool) -> None:
    if not samples:
        raise UnsupportedError("truth's own noise hides the estimator's errors")
    if whole.mean_square < np.finfo(float).eps:
        raise UnsupportedError("the estimate has no error at all; is truth a copy of it?")
    if (worth := whole.samples) < _FEWEST_SAMPLES and not is_convicted:
        raise UnsupportedError(
            f"the errors change so slowly that all poses are worth {figure(worth)} independent "
            f"samples, and it takes {_FEWEST_SAMPLES}; record for longer, or give several runs"
        )


def _require_steady(held_out: Judgement, by_stretch: list[Judgement]) -> None:
    def is_within(judgement: Judgement, limits: tuple[float, float]) -> bool:
        return limits[0] <= judgement.nees_per_dof <= limits[1]

    convicted = [judgement for judgement in by_stretch if judgement.verdict.alarming]
    if is_within(held_out, HELD_OUT_NEES) and all(is_within(j, _STRETCH_NEES) for j in convicted):
        return
    raise UnsupportedError(
        f"what fits the rest gives the held-out stretches a NEES per dof of {listed(by_stretch)}, "
        "so the errors' size is not steady; look for episodes with `report`, or give more runs"
    )


def listed(judgements: list[Judgement]) -> str:
    return ", ".join(figure(judgement.nees_per_dof) for judgement in judgements)


def _warnings(
    held_out: Judgement, by_stretch: list[Judgement], samples: dict[str, float], hidden: list[str]
) -> list[str]:
    found = []
    if held_out.verdict == Verdict.OVERCONFIDENT:
        found.append(f"scales and floors do not mend everything: held out, {held_out.reason}")
    elif held_out.verdict == Verdict.UNDERCONFIDENT:
        found.append(
            "the sigmas stay wider than these errors, since an error that lasts a whole run may "
            "have been small by chance; more runs would let them shrink"
        )
    elif any(judgement.verdict.alarming for judgement in by_stretch):
        found.append("the errors' size differs between stretches, so this is right only on average")
    if few := [f"{axis} ({figure(n)})" for axis, n in samples.items() if n < _FEW_SAMPLES]:
        found.append(
            f"few independent samples stand behind {', '.join(few)}, so those sigmas are rough; "
            "more data would help"
        )
    if hidden:
        found.append(f"truth's own noise hides the errors in {', '.join(hidden)}: not calibrated")
    return found
