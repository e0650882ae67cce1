"""From recordings to the estimator's parameters."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from constrained_cov_ros.applications.range_slam.learning.first_guess import measure_odometry
from constrained_cov_ros.applications.range_slam.learning.rehearsal import range_widening, widened
from constrained_cov_ros.applications.range_slam.learning.stretch import Stretch, stretches_of
from constrained_cov_ros.applications.range_slam.recordings.recording import Recording
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.errors import ConstrainedCovError, listing
from constrained_cov_ros.estimators.smoother.noise import (
    TRUTH_NOISE,
    Noise,
    fit_noise,
    posterior,
)

# What may be wrong with a robot that has been put together with care, but never calibrated.
WIDE_SIGMAS = {
    "wheel_axis_sigma": 0.1,
    "laser_offset_sigma": 0.2,
    "laser_left_offset_sigma": 0.05,
    "speed_scale_sigma": 0.05,
    "speed_bias_sigma": 0.05,
    "yaw_rate_scale_sigma": 0.05,
    "yaw_rate_bias_sigma": 0.02,
    "range_scale_sigma": 0.05,
    "range_bias_sigma": 0.1,
    "range_delay_sigma": 0.1,
}
# They are of corrected readings, so they change with the scale.
_VARIANCES_BY_SCALE = {
    "speed_scale": ("speed_variance", "travel_variance"),
    "yaw_rate_scale": ("yaw_rate_variance", "slip_variance", "turn_variance"),
    "range_scale": ("range_variance", "range_drift_variance"),
}
_LASTING = (
    "slip_angle_variance",
    "slip_angle_distance",
    "range_drift_time",
    "range_drift_distance",
)
_FIRST_VARIANCE, _FIRST_SIGMA = 1e-5, 0.01  # where the search starts for one that is 0 so far
_SATURATED, _JUST_UNDER = 10, 0.999  # times as frequent as the next ranges; and a share of it
_HARDLY_LEARNT = 0.7  # of the prior's sigma
_OF_ONE_RUN = ("start_from_truth", "initial_pose", "known_landmarks", "frame_id")


def calibrate(
    recordings: Sequence[Recording], given: Mapping[str, Any], warn: Callable[[str], None]
) -> dict[str, tuple[Any, str]]:
    """Learn the robot's parameters, with a line on each. Truth is used where there is any.

    The first recording's own calibration and `given` are the starting point. A given
    `<name>_sigma` takes the place of the wide prior, and 0 holds that parameter.
    """
    start = SlamSettings(**{**recordings[0].calibration, **WIDE_SIGMAS, **given})
    for recording in recordings:
        if not (recording.speeds and recording.yaw_rates and recording.ranges):
            raise ConstrainedCovError(
                f"{recording.description} lacks odometry, gyro or ranges in the chosen stretch"
            )
    with_truth = [recording for recording in recordings if recording.truth]
    if with_truth and "odometry_delay" not in given:
        delay = measure_odometry(with_truth[0], math.inf)["odometry_delay"]
        start = replace(start, odometry_delay=delay)
    start = replace(start, max_range=min(start.max_range, _saturation(recordings)))

    guess = _first_guess(start, recordings)
    stretches = stretches_of(recordings, guess.applied_to(start)[0], warn)
    noise = fit_noise(stretches, start, guess)
    learnt, truth_sigmas = noise.applied_to(start)
    for stretch in stretches:
        stretch.solve(learnt, truth_sigmas)
    learnt = _with_posterior(learnt, stretches, warn)
    if with_truth:
        learnt = replace(learnt, initial_sigmas=tuple(truth_sigmas))
    surveyed = [recording for recording in with_truth if recording.landmarks]
    if surveyed and (factor := range_widening(surveyed[0], learnt)) > 1:
        learnt = widened(learnt, factor)
        warn(
            f"the variances of ranges and survey are {factor:.1f} times what the ranges alone "
            "suggest, to cover the errors against truth"
        )
    return {
        entry.name: (_rounded(getattr(learnt, entry.name)), entry.metadata["description"])
        for entry in fields(learnt)
        if entry.name not in _OF_ONE_RUN
        and (
            getattr(learnt, entry.name) != entry.default or entry.name in recordings[0].calibration
        )
    }


def _first_guess(settings: SlamSettings, recordings: Sequence[Recording]) -> Noise:
    names = [*_LASTING, *(name for group in _VARIANCES_BY_SCALE.values() for name in group)]
    values = {name: getattr(settings, name) or _FIRST_VARIANCE for name in names}
    half = (settings.range_variance + settings.range_drift_variance) / 2
    values |= {"range_variance": half, "range_drift_variance": half}
    if any(recording.truth for recording in recordings):
        values |= dict.fromkeys(TRUTH_NOISE, _FIRST_SIGMA)
    if any(r.landmarks and (r.truth or settings.known_landmarks) for r in recordings):
        values["landmark_sigma"] = settings.landmark_sigma or _FIRST_SIGMA
    return Noise(values)


def _with_posterior(
    settings: SlamSettings, stretches: Sequence[Stretch], warn: Callable[[str], None]
) -> SlamSettings:
    if not (priors := settings.uncertain):
        return settings
    means, covariance = posterior(stretches, settings)
    found: dict[str, Any] = {}
    for name, mean, variance in zip(priors, means, covariance.diagonal(), strict=True):
        found[name], found[f"{name}_sigma"] = float(mean), math.sqrt(variance)
        for noise in _VARIANCES_BY_SCALE.get(name, ()):
            found[noise] = getattr(settings, noise) * (getattr(settings, name) / mean) ** 2
    if vague := [name for name in priors if found[f"{name}_sigma"] > _HARDLY_LEARNT * priors[name]]:
        warn(f"the data says little about {listing('parameter', vague)}; the sigmas show that")
    return replace(settings, **found)


def _saturation(recordings: Sequence[Recording]) -> float:
    """Return just under the longest range, if the sensor reads that for all that lie beyond."""
    ranges = np.concatenate([[0], *(scan.ranges for r in recordings for scan in r.ranges)])
    values, counts = np.unique(ranges[np.isfinite(ranges)], return_counts=True)
    # A sensor that rounds its readings repeats the values just below as well.
    if counts[-1] < _SATURATED * counts[-_SATURATED - 1 : -1].max(initial=1):
        return math.inf
    return float(values[-1] * _JUST_UNDER)


def _rounded(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_rounded, value))
    return float(f"{value:.5g}") if isinstance(value, float) else value
