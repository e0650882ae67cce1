"""Learns a KoopmanModel from the part of a run that has truth."""

from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from constrained_cov_ros.applications.koopman.lifting import (
    LANDMARK_CORE,
    POSE_CORE,
    Lifting,
    pose_cores,
)
from constrained_cov_ros.applications.koopman.model import KoopmanModel, own_axes, transitions
from constrained_cov_ros.applications.koopman.process_noise import LEAST_SIGMA, process_noise
from constrained_cov_ros.applications.koopman.ridge import fit_ridge
from constrained_cov_ros.applications.koopman.run import Run
from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.geometry import SE2, wrap
from constrained_cov_ros.geometry.se2 import rotated

FEWEST_SAMPLES = 300
_SHORTEST_DRIVE, _SMALLEST_TURN = 1.0, 1.0  # m and rad
_MOST_SAMPLES = 15_000  # of each regression, evenly spread; the noise is measured on all
_WAVES = 6
_COPIES = 8
_AVERAGED_STEPS = 20
_RANGE_BINS, _FEWEST_PER_BIN = 8, 300
_CORRELATION_SPAN = 100  # successive ranges of one landmark


def train(run: Run, seed: int = 0) -> KoopmanModel:
    motions, seen = run.measurements.motions, run.measurements.sightings
    period = float(np.median(motions["seconds"]))
    regular = np.abs(motions["seconds"] / period - 1) < 0.5
    steps = np.flatnonzero(run.has_truth[:-1] & run.has_truth[1:] & regular)
    seen = seen[run.has_truth[seen["pose"]] & np.isin(seen["id"], list(run.landmarks))]
    _require_enough(run, steps, len(seen))

    rng = np.random.default_rng(seed)
    lifting = Lifting(rng.normal(size=(_WAVES, 2)) / np.median(seen["range"]))
    extent = np.hypot(*np.ptp(run.truth[steps, :2], axis=0))
    copier = _Copier(rng, max(float(extent), float(seen["range"].max())))
    return KoopmanModel(
        frequencies=lifting.frequencies,
        step_period=period,
        **_learn_process(run, steps, period, lifting, copier),
        **_learn_ranges(run, seen, lifting, copier),
    )


def _require_enough(run: Run, steps: Ints, ranges: int) -> None:
    if min(len(steps), ranges) < FEWEST_SAMPLES:
        raise ConstrainedCovError(
            f"too little training data: {len(steps)} steps and {ranges} ranges have truth, and at "
            f"least {FEWEST_SAMPLES} of each are needed"
        )
    drive = np.hypot(*np.ptp(run.truth[steps, :2], axis=0))
    turn = np.ptp(np.cumsum(wrap(run.truth[steps + 1, 2] - run.truth[steps, 2])))
    if drive < _SHORTEST_DRIVE or turn < _SMALLEST_TURN:
        raise ConstrainedCovError(
            f"too little training data: the robot covers {drive:.2f} m and turns {turn:.2f} rad, "
            f"and at least {_SHORTEST_DRIVE:g} m and {_SMALLEST_TURN:g} rad are needed"
        )


def seen_from(poses: Floats, others: Floats) -> Floats:
    """Each of `others` in the frame of its pose. All are x, y, yaw."""
    relative = SE2(poses).to(SE2(others))
    return SE2.of(relative.position, wrap(relative.yaw)).xy_yaw


class _Copier:
    """Moves each sample rigidly to random places in a disc about the origin.

    The copies take four headings at right angles, at two opposite places. The sample's noise then
    cancels in every process term that does not move and turn with the robot.
    """

    def __init__(self, rng: np.random.Generator, radius: float) -> None:
        self._rng, self._radius = rng, radius

    def __call__(self, relative: Floats) -> tuple[Floats, Floats]:
        """Poses, and the poses that lie at `relative` from them, copy after copy."""
        share, bearing, heading = self._rng.uniform(size=(3, len(relative)))
        places = rotated(2 * np.pi * bearing, np.outer(np.sqrt(share), [self._radius, 0]))
        copy = np.arange(_COPIES)[:, None]
        places = np.where(copy[:, :, None] < 4, places, -places)
        poses = SE2.of(places, 2 * np.pi * (heading + copy / 4))
        return poses.xy_yaw.reshape(-1, 3), (poses @ SE2(relative)).xy_yaw.reshape(-1, 3)


def _spread(count: int) -> Ints:
    return np.linspace(0, count - 1, min(count, _MOST_SAMPLES)).round().astype(np.int64)


def _kron(left: Floats, right: Floats) -> Floats:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def _learn_process(
    run: Run, steps: Ints, period: float, lifting: Lifting, copier: _Copier
) -> dict[str, Any]:
    moves = seen_from(run.truth[steps], run.truth[steps + 1])
    inputs = run.measurements.motions["input"][steps]
    # Noise in an input shrinks its coefficient. The model is linear in the input, so it also
    # holds for the mean of successive steps, where little of that noise is left.
    mean_moves, factors = (
        uniform_filter1d(series, _AVERAGED_STEPS, axis=0)
        for series in (moves, np.column_stack([np.ones(len(steps)), inputs]))
    )

    def rows_of(samples: Ints) -> tuple[Floats, Floats]:
        before, after = map(pose_cores, copier(mean_moves[samples]))
        # The change is the target, so that the penalty pulls A towards standing still.
        return _kron(np.tile(factors[samples], (_COPIES, 1)), lifting.lift(before)), after - before

    fitted = fit_ridge(rows_of, _spread(len(steps)), np.tile(lifting.is_fourier(POSE_CORE), 3))
    process = fitted.reshape(3, -1, POSE_CORE).transpose(0, 2, 1).copy()
    process[0, :, :POSE_CORE] += np.eye(POSE_CORE)

    before, after = (pose_cores(copies[: len(steps)]) for copies in copier(moves))
    misfit = after - np.einsum("nij,nj->ni", transitions(process, inputs), lifting.lift(before))
    misfit = np.einsum("nij,nj->ni", own_axes(before), misfit)
    return {"process": process, **process_noise(misfit, steps, period)}


def _learn_ranges(run: Run, seen: np.ndarray, lifting: Lifting, copier: _Copier) -> dict[str, Any]:
    landmarks = np.array([(*run.landmarks[i][:2], 0) for i in seen["id"].tolist()])
    relative, ranges = seen_from(run.truth[seen["pose"]], landmarks), seen["range"]
    slopes = 2 * np.maximum(ranges, 0.05 * np.median(ranges))  # from noise in r to noise in r^2

    def rows_of(samples: Ints) -> tuple[Floats, Floats]:
        pose, landmark = copier(relative[samples])
        weights = np.tile(1 / slopes[samples], _COPIES)[:, None]
        features = _kron(lifting.lift(landmark[:, :2]) * weights, lifting.lift(pose_cores(pose)))
        return features, np.tile(ranges[samples] ** 2, _COPIES)[:, None] * weights

    fourier = lifting.is_fourier(LANDMARK_CORE)[:, None] | lifting.is_fourier(POSE_CORE)
    measurement = fit_ridge(rows_of, _spread(len(seen)), fourier.ravel()).reshape(fourier.shape)

    pose, landmark = (copies[: len(seen)] for copies in copier(relative))
    predicted = np.sum(
        lifting.lift(landmark[:, :2]) @ measurement * lifting.lift(pose_cores(pose)), axis=1
    )
    misfit = ranges**2 - predicted
    bins = np.array_split(np.argsort(ranges), min(_RANGE_BINS, len(seen) // _FEWEST_PER_BIN))
    knots = np.array([ranges[members].mean() for members in bins])
    offsets = np.array([misfit[members].mean() for members in bins])
    noise = (misfit - np.interp(ranges, knots, offsets)) / slopes
    sigmas = np.array([np.sqrt(np.mean(noise[members] ** 2) + LEAST_SIGMA**2) for members in bins])
    return {
        "measurement": measurement,
        "range_knots": knots,
        "range_offsets": offsets,
        "range_sigmas": sigmas,
        "range_correlation": _correlation(noise / np.interp(ranges, knots, sigmas), seen["id"]),
    }


def _correlation(noise: Floats, ids: Ints) -> float:
    """The variance of sums of successive errors, over what independent errors would give."""
    in_sequence = noise[np.argsort(ids, kind="stable")]
    sums = np.convolve(in_sequence, np.ones(_CORRELATION_SPAN), mode="valid")
    return max(1.0, float(np.mean(sums**2)) / _CORRELATION_SPAN)
