"""Tries truth's clock, frame and marker, alone and together."""

from dataclasses import replace

import numpy as np

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.advice.item import Advice
from constrained_cov_ros.consistency.advice.trial import Trial
from constrained_cov_ros.consistency.settings import FITTABLE
from constrained_cov_ros.consistency.truth.fitting import LONGEST_SHIFT, FitPoses, fit_offsets
from constrained_cov_ros.consistency.truth.offsets import Offsets
from constrained_cov_ros.consistency.truth.source import Source
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.geometry.se3 import OFF_PLANE_AXES, PLANAR_AXES

# The simplest first: on a circle at a steady speed, each of the three looks like the others.
CAUSES = [
    *(("time",), ("frame",), ("marker",)),
    *(("time", "frame"), ("time", "marker"), ("frame", "marker"), ("time", "frame", "marker")),
]
_AS_GOOD = 1.15  # times the best NEES
_SCAN_STEP = SECOND // 5
_MOST_STEPS = 8


def fitted(trial: Trial) -> list[Advice]:
    poses, kept = FitPoses.of(trial.stamps, trial.world), trial.offsets.fitted
    kept = tuple(name for name in kept if name in FITTABLE)
    if (
        len(poses) == 0
        or trial.source.span is None
        or trial.ratio <= trial.run.settings.sigma_tolerance
    ):
        return []
    shift = likeliest_shift(trial, poses)
    results = []
    for causes in CAUSES:
        if set(causes) & set(kept):
            continue
        wanted = (*causes, *kept)
        source = trial.matcher.source_before_frames if "frame" in causes else trial.source
        start = replace(trial.offsets, time=shift) if "time" in causes else trial.offsets
        offsets = fit_offsets(
            poses, source.at, start, wanted, time_centre=start.time, most_steps=_MOST_STEPS
        )
        results.append((trial.ratio_with(source, offsets, trial.world), causes, source, offsets))
    best = min((result[0] for result in results), default=np.inf)
    for ratio, causes, source, offsets in results:
        if trial.is_mended_by(ratio) and ratio <= _AS_GOOD * max(
            best, float(trial.has_covariance) / 2
        ):
            advice = [_advice(trial, cause, offsets, ratio, len(causes)) for cause in causes]
            trial.source, trial.offsets, trial.ratio = source, offsets, ratio
            return advice
    return []


def likeliest_shift(trial: Trial, poses: FitPoses) -> int:
    """The best shift near the given one, or near one that lines up the starts or the ends."""
    source: Source = trial.source
    assert source.span is not None
    given, run = trial.offsets.time, trial.run
    ends = (run.lap_first_stamp - source.span[0], run.lap_last_stamp - source.span[1])
    centres = [given, *(centre for centre in ends if abs(centre - given) > LONGEST_SHIFT)]
    steps = sorted(range(-LONGEST_SHIFT, LONGEST_SHIFT + 1, _SCAN_STEP), key=abs)
    travelled = np.linalg.norm(np.diff(poses.poses.position, axis=0), axis=1)

    def misfit(shift: int) -> float:
        """Of the distances between poses, which no frame changes."""
        truth = source.at(poses.stamps - shift)
        if np.mean(truth.found) < 0.5:
            return np.inf
        if not source.obstacle:
            return float(np.sum(poses.errors(trial.offsets, truth) ** 2) / np.sum(truth.found))
        theirs = np.linalg.norm(np.diff(truth.poses.position, axis=0), axis=1)
        return float(np.mean((travelled - theirs)[truth.found[1:] & truth.found[:-1]] ** 2))

    return min((centre + step for centre in centres for step in steps), key=misfit)


def _advice(trial: Trial, cause: str, offsets: Offsets, ratio: float, causes: int) -> Advice:
    gain = trial.gain(ratio).replace("which", "which together") if causes > 1 else trial.gain(ratio)
    if cause == "time":
        change = (offsets.time - trial.offsets.time) / SECOND
        finding = (
            f"truth's stamps look {abs(change):.3f} s {'early' if change > 0 else 'late'}, {gain}"
        )
        return Advice.to_set(cause, finding, "truth_time_offset", round(offsets.time / SECOND, 4))
    if cause == "frame":
        finding = f"truth's world frame looks shifted or turned, {gain}"
        return Advice.to_set(cause, finding, "truth_frame_offset", as_parameter(offsets.frame))
    finding = f"truth's marker looks shifted or turned on the body, {gain}"
    return Advice.to_set(cause, finding, "truth_marker_offset", as_parameter(offsets.marker))


def as_parameter(offset: SE3) -> list[float]:
    """As a parameter takes them. Angles keep the digits that a far origin needs."""
    values = offset.as_xyz_rpy()
    digits = 4 + max(int(np.log10(max(np.abs(values[:3]).max(), 1))), 0)
    values = np.append(values[:3].round(4), values[3:].round(digits + 1)) + 0.0
    return (values if values[OFF_PLANE_AXES].any() else values[PLANAR_AXES]).tolist()
