"""The one fit of truth's offsets to recorded runs, and the test of whether they are real."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.calibration.pool import Pool, Poses
from constrained_cov_ros.calibration.trial import FEWEST_POSES, Trial
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.comparison import compare
from constrained_cov_ros.consistency.truth.fitting import LONGEST_SHIFT, FitPoses, fit_offsets
from constrained_cov_ros.consistency.truth.offsets import Offsets
from constrained_cov_ros.consistency.truth.samples import TruthAt
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.geometry.se3 import OFF_PLANE_AXES, PLANAR_AXES

STRETCHES = 4
# The simplest come first: on a circle at a steady speed, each of the three looks like the others.
_CAUSES = [
    *(("time",), ("frame",), ("marker",)),
    *(("time", "frame"), ("time", "marker"), ("frame", "marker"), ("time", "frame", "marker")),
]
_AS_GOOD = 1.15  # times the best NEES
_SCAN_STEP = SECOND // 5


@dataclass(frozen=True)
class OffsetFitter:
    pool: Pool
    causes: tuple[str, ...]
    shift: int  # where the fit of a time offset starts

    @classmethod
    def of(cls, pool: Pool, asked: Sequence[str]) -> "OffsetFitter":
        """Fit the offsets that are asked for, and those without which nothing can be compared."""
        first = pool.trials[0]
        needed = {*asked, *(["frame"] if pool.obstacle else [])}
        needed -= {"frame"} if pool.own_frames else set()
        fitter = cls(pool, tuple(name for name in _CAUSES[-1] if name in needed), pool.offsets.time)
        if "time" in needed or len(fitter.usable()) < FEWEST_POSES:
            causes = tuple(name for name in _CAUSES[-1] if name in {"time", *needed})
            return cls(pool, causes, likeliest_shift(first))
        return fitter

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

    def nees_per_dof(self, poses: Poses, offsets: Offsets) -> float:
        found, truth = self.pool.matched(poses, offsets)
        comparison = compare(poses.world[found], truth)
        return float(comparison.nees.sum() / comparison.dof.sum()) if found.any() else math.inf

    def held_out(self, poses: Poses) -> Floats:
        """Return each stretch's NEES per dof, under the offsets that fit the other stretches."""
        folds = stretches(len(poses))
        return np.array([self.nees_per_dof(poses[own], self.fitted(poses[~own])) for own in folds])


@dataclass(frozen=True)
class Explanation:
    offsets: Offsets
    nees_per_dof: float
    needed: tuple[str, ...]  # the offsets without which nothing could be compared


def stretches(count: int) -> list[Bools]:
    """Split poses into successive stretches, since errors are correlated in time."""
    return [np.arange(count) * STRETCHES // count == part for part in range(STRETCHES)]


def explain_by_offsets(trial: Trial) -> Explanation | None:
    """Find the fewest offsets that explain most of the errors, on stretches that they never saw.

    An offset can be fitted to any slow error. But a drift is small at first and large later, so
    what fits the rest of the run makes some stretch worse.
    """
    pool, kept = Pool([trial]), {*trial.offsets.fitted}
    plain = OffsetFitter.of(pool, sorted(kept))
    if len(poses := plain.usable()) < FEWEST_POSES:
        return None
    needed, offsets = tuple(name for name in plain.causes if name not in kept), plain.fitted(poses)
    simplest = Explanation(offsets, plain.nees_per_dof(poses, offsets), needed)
    if simplest.nees_per_dof > trial.tolerance:
        shift, found = likeliest_shift(trial), []
        for causes in (causes for causes in _CAUSES if {*causes} > {*plain.causes}):
            fitter = OffsetFitter(pool, causes, shift)
            if len(own := fitter.usable()) >= max(len(poses) // 2, FEWEST_POSES):
                offsets = fitter.fitted(own)
                found.append((fitter.nees_per_dof(own, offsets), fitter, own, offsets))
        best = max(min((entry[0] for entry in found), default=0), float(trial.has_covariance) / 2)
        for ratio, fitter, own, offsets in found:
            if ratio <= _AS_GOOD * best and trial.mends(simplest.nees_per_dof, ratio):
                before, after = plain.held_out(poses), fitter.held_out(own)
                is_better = (after < before) | (after < trial.tolerance**2)
                if is_better.all() and trial.mends(before.mean(), after.mean()):
                    return Explanation(offsets, ratio, needed)
    return simplest if needed else None


def likeliest_shift(trial: Trial) -> int:
    """Return the best shift near the given one, or near one that lines up the starts or ends."""
    source, poses = trial.source, FitPoses.of(trial.stamps, trial.world)
    given, run = trial.offsets.time, trial.run
    if source.span is None:
        return given
    ends = (run.lap_first_stamp - source.span[0], run.lap_last_stamp - source.span[1])
    centres = [given, *(centre for centre in ends if abs(centre - given) > LONGEST_SHIFT)]
    steps = sorted(range(-LONGEST_SHIFT, LONGEST_SHIFT + 1, _SCAN_STEP), key=abs)
    travelled = np.linalg.norm(np.diff(poses.poses.position, axis=0), axis=1)

    def misfit(shift: int) -> float:
        truth = source.at(poses.stamps - shift)
        if np.mean(truth.found) < 0.5:
            return np.inf
        if not source.obstacle:
            return float(np.sum(poses.errors(trial.offsets, truth) ** 2) / np.sum(truth.found))
        # No frame changes the distances between poses.
        theirs = np.linalg.norm(np.diff(truth.poses.position, axis=0), axis=1)
        return float(np.mean((travelled - theirs)[truth.found[1:] & truth.found[:-1]] ** 2))

    return min((centre + step for centre in centres for step in steps), key=misfit)


def as_parameter(offset: SE3) -> list[float]:
    """Return an offset as a parameter takes it. Angles keep the digits that a far origin needs."""
    values = offset.as_xyz_rpy()
    digits = 4 + max(int(np.log10(max(np.abs(values[:3]).max(), 1))), 0)
    values = np.append(values[:3].round(4), values[3:].round(digits + 1)) + 0.0
    return (values if values[OFF_PLANE_AXES].any() else values[PLANAR_AXES]).tolist()
