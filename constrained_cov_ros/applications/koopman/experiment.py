"""The paper's experiment: train on five sixths of a run, test on the rest with new landmarks."""

import math
import time
from dataclasses import dataclass, field, replace

import numpy as np

from constrained_cov_ros.applications.koopman.batch import solve_batch
from constrained_cov_ros.applications.koopman.classic import ClassicModel
from constrained_cov_ros.applications.koopman.run import Run
from constrained_cov_ros.applications.koopman.slam import LearnedModel
from constrained_cov_ros.applications.koopman.training import seen_from, train
from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.consistency.comparison import Comparison, compare
from constrained_cov_ros.consistency.truth.samples import TruthAt
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.smoother.window import Window
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.posterior.solution import solve
from constrained_cov_ros.sparse import Conditioner

FOLDS, TEST_LANDMARKS, TEST_SECONDS = 6, 3, 200.0


@dataclass(frozen=True)
class Fold:
    number: int  # from 1
    start: float  # of the test, in seconds of the run
    training: Run
    test: Run


@dataclass(frozen=True)
class Score:
    """NaN where `failure` says why there is no answer."""

    d_maha: float = math.nan
    nees_per_dof: float = math.nan
    position_rmse: float = math.nan
    landmark_rmse: float = math.nan
    off_manifold: float = math.nan
    dimension: int | None = None
    covariance_seconds: float = math.nan
    solve_seconds: float = math.nan
    converged: bool = False
    failure: str | None = None


@dataclass(frozen=True)
class Outcome:
    score: Score
    comparison: Comparison | None = None  # poses, then landmarks
    stamps: Ints | None = None  # of its rows


@dataclass(frozen=True)
class FoldResult:
    number: int
    start: float
    landmarks: list[int]
    training_seconds: float
    outcomes: dict[str, Outcome] = field(default_factory=dict)


def make_fold(run: Run, number: int, seconds: float = TEST_SECONDS) -> Fold:
    """The test starts at its sixth's first true pose. Its landmarks are the three seen most."""
    sixth = np.arange(len(run.truth)) * FOLDS // len(run.truth) == number - 1
    known = np.flatnonzero(sixth & run.has_truth)
    if len(known) < 2:
        raise ConstrainedCovError(f"sixth {number} of the run has no truth to test against")
    start = int(known[0])
    elapsed = run.seconds[sixth] - run.seconds[start]
    length = int(np.sum((elapsed >= 0) & (elapsed < seconds - 1e-6)))
    measurements = run.measurements.between(start, start + max(length, 2))
    ids = sorted(run.landmarks)
    counts = np.array([np.sum(measurements.sightings["id"] == i) for i in ids])
    tested = sorted(ids[i] for i in np.argsort(-counts, kind="stable")[:TEST_LANDMARKS])
    test = Run(
        measurements.of_landmarks(tested),
        run.truth[start : start + len(measurements.stamps)],
        {i: run.landmarks[i] for i in tested},
        run.settings,
    )
    training = run.with_truth_only(~sixth, [i for i in ids if i not in tested])
    return Fold(number, float(run.seconds[start]), training, test)


def run_fold(fold: Fold) -> FoldResult:
    started = time.perf_counter()
    learned = train(fold.training)
    seconds = time.perf_counter() - started
    result = FoldResult(fold.number, fold.start, list(fold.test.landmarks), seconds)
    result.outcomes["rckl"], window = _tested(LearnedModel(learned), fold.test, None)
    # The baselines may also start from RCKL's answer, so that they never lose by a worse start.
    stated = fold.test.settings
    axis = stated.wheel_axis
    for name, wheel_axis in ("classic", axis), ("classic_calibrated", _wheel_axis(fold.training)):
        classic = ClassicModel(replace(stated, wheel_axis=wheel_axis))
        result.outcomes[name], _ = _tested(classic, fold.test, window)
    return result


def _wheel_axis(run: Run) -> float:
    """The direction of travel from the heading that fits the true steps best."""
    moved = seen_from(run.truth[:-1], run.truth[1:])[:, :2]
    ahead, left = np.nansum(moved * run.measurements.motions["input"][:, :1], axis=0)
    return math.atan2(left, ahead)


def _tested(
    model: ClassicModel | LearnedModel, test: Run, hint: Window | None
) -> tuple[Outcome, Window | None]:
    started = time.perf_counter()
    try:
        window, optimum = solve_batch(model, test.truth[0], test.measurements, hint)
        estimate = model.estimate(window, optimum.linearization, "map")
        seconds = time.perf_counter() - started
        solution = solve(estimate, Conditioner(warn=False))
        scored = np.flatnonzero(test.has_truth)
        points = np.reshape([test.landmarks[i][:2] for i in window.landmark_ids], (-1, 2))
        numbers = np.append(scored, len(test.truth) + np.arange(len(points)))
        true = [SE3.from_planar(test.truth[scored]), SE3.from_positions(points)]
        truth = TruthAt.joined([TruthAt.exact(poses) for poses in true])
        comparison = compare(solution.in_world(numbers), truth)
        joint = solution.distance(numbers, truth.poses, truth.measured)
    except ConstrainedCovError as error:
        return Outcome(Score(failure=str(error))), None
    count = len(scored)
    score = Score(
        d_maha=joint.distance,
        nees_per_dof=float(comparison.nees[:count].sum() / max(comparison.dof[:count].sum(), 1)),
        position_rmse=_rms(comparison.errors[:count, :2]),
        landmark_rmse=_rms(comparison.errors[count:, :2]),
        off_manifold=joint.off_manifold,
        dimension=len(estimate.mean),
        covariance_seconds=solution.seconds,
        solve_seconds=seconds,
        converged=optimum.converged,
    )
    return Outcome(score, comparison, estimate.stamps[numbers]), window


def _rms(errors: Floats) -> float:
    return math.sqrt(np.sum(errors**2) / len(errors)) if len(errors) else math.nan
