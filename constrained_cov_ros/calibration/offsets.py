"""Which of truth's offsets are real: those that also mend stretches they were not fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints, thinned
from constrained_cov_ros.calibration.pool import Pool, Poses
from constrained_cov_ros.consistency.advice.offsets import CAUSES, likeliest_shift
from constrained_cov_ros.consistency.comparison import compare
from constrained_cov_ros.consistency.truth.fitting import FitPoses, fit_offsets
from constrained_cov_ros.consistency.truth.offsets import Offsets
from constrained_cov_ros.consistency.truth.samples import TruthAt

_POSES_FOR_A_CHOICE = 400
_WORTH_IT = 0.08  # fall in the logarithm of the mean squared error that a further offset must bring
_LEAST_MATCHED = 0.5  # of the most poses that any offsets find truth for


@dataclass(frozen=True)
class OffsetFitter:
    pool: Pool
    causes: tuple[str, ...]
    shift: int  # where the fit of a time offset starts

    @property
    def start(self) -> Offsets:
        time = self.shift if "time" in self.causes else self.pool.offsets.time
        return replace(self.pool.offsets, time=time, fitted=self.causes)

    def fitted(self, poses: Poses) -> Offsets:
        if not self.causes:
            return self.start
        # The fit subtracts the time offset itself, which would take a time out of its run.
        base = self.start

        def lookup(times: Ints) -> TruthAt:
            return self.pool.truth(times, base, new_frame="frame" in self.causes)

        own = FitPoses.of(poses.times, poses.world)
        found = fit_offsets(own, lookup, replace(base, time=0), self.causes, time_centre=0)
        return replace(found, time=found.time + base.time, fitted=self.causes)

    def usable(self) -> Poses:
        return self.pool.poses[self.pool.matched(self.pool.poses, self.start)[0]]


def stretches(count: int, parts: int) -> list[Bools]:
    """Successive ones, since errors are correlated in time."""
    return [np.arange(count) * parts // count == part for part in range(parts)]


def choose_offsets(pool: Pool, asked: Sequence[str], search: bool, parts: int) -> OffsetFitter:
    """With `search`, beyond those `asked` for, the fewest that do about as well as any."""
    first = pool.trials[0]
    shift = pool.offsets.time
    if search or "time" in asked:
        shift = likeliest_shift(first, FitPoses.of(first.stamps, first.world))
    needed = {*asked, *(["frame"] if pool.obstacle else [])}
    barred = {"frame"} if pool.own_frames else set()
    options = [causes for causes in [(), *CAUSES] if needed - barred <= set(causes)]
    fitters = [OffsetFitter(pool, c, shift) for c in options if not barred & set(c)]
    if not search:
        return fitters[0]
    usable = [fitter.usable() for fitter in fitters]
    enough = max(_LEAST_MATCHED * max(map(len, usable)), 2 * parts)
    scored = [
        (fitter, _held_out_misfits(fitter, poses[thinned(len(poses), _POSES_FOR_A_CHOICE)], parts))
        for fitter, poses in zip(fitters, usable, strict=True)
        if len(poses) >= enough
    ]
    if not scored:
        return fitters[0]
    plainest, plain = scored[0]
    steady = [(fitter, own) for fitter, own in scored if np.sum(own > plain) <= 1]
    best = min(own.mean() for _, own in steady)
    return next((fitter for fitter, own in steady if own.mean() <= best + _WORTH_IT), plainest)


def _held_out_misfits(fitter: OffsetFitter, poses: Poses, parts: int) -> Floats:
    """By stretch. As a mean of logarithms over the axes, it does not depend on their scales."""
    misfits = []
    for held in stretches(len(poses), parts):
        found, truth = fitter.pool.matched(poses[held], fitter.fitted(poses[~held]))
        comparison = compare(poses[held].world[found], truth)
        used = comparison.sigmas > 0
        squares = (comparison.scored_errors / np.where(used, comparison.sigmas, np.inf)) ** 2
        axes = used.any(axis=0)
        means = squares.sum(axis=0)[axes] / used.sum(axis=0)[axes]
        misfits.append(np.mean(np.log(means + np.finfo(float).eps)) if axes.any() else np.inf)
    return np.array(misfits)
