"""Plays the recordings that a calibration is fitted to."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from constrained_cov_ros.advice import advise
from constrained_cov_ros.arrays import Floats, thinned
from constrained_cov_ros.calibration.against_truth import UnsupportedError
from constrained_cov_ros.calibration.pool import Pool
from constrained_cov_ros.calibration.trial import Trial
from constrained_cov_ros.cli.report.recording import open_recording
from constrained_cov_ros.cli.report.sources import Sources, sensor_estimator
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.consistency.record.fitted_data import MARK_DECIMALS
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.sparse import Limits

_MARKS = 6
_TRUTH_KEPT = 5_000_000  # poses: all of it is looked up again, after the run
# Advice that no scale can stand in for.
_TO_MEND_FIRST = ("truth_axes", "rotation_covariance", "unused_variance")
# Advice that would excuse the estimator if the fault is its own, and so is never applied.
_OFFSETS = ("truth_time_offset", "truth_frame_offset", "truth_marker_offset")


@dataclass(frozen=True)
class Played:
    name: str
    introduction: str
    run: Run
    trial: Trial | None  # if it has poses and truth
    implied: dict[str, Any]
    is_geodetic: bool
    warnings: list[str]
    offsets: dict[str, str]  # the advice on truth's offsets, by parameter

    def require_truth(self) -> None:
        if not self.run.record:
            raise UnsupportedError(f"{self.name} has no pose: {self.run.judgement().reason}")
        if self.trial is None:
            raise UnsupportedError(
                f"{self.name} has no truth; see --truth. Without it, noise is learnt from a bag "
                "of sensors, from a graph by `covariances --learn-noise`, or by estimate_noise"
            )
        if self.run.doubt:
            raise UnsupportedError(self.run.doubt)
        if not (self.trial.has_covariance or self.run.has_plain_poses):
            raise UnsupportedError(f"the poses of {self.name} have no covariance to correct")

    @property
    def stamps(self) -> list[float]:
        ends = (self.run.lap_first_stamp, self.run.lap_last_stamp) if self.run.record else ()
        return [round(stamp / SECOND, MARK_DECIMALS) for stamp in ends]

    @property
    def marks(self) -> Floats:
        assert self.trial
        rows = thinned(len(self.trial.stamps), _MARKS + 1)[1:]  # all runs may start alike
        stamps, positions = self.trial.stamps[rows], self.trial.world.poses.position[rows, :2]
        return np.column_stack([stamps / SECOND, positions]).round(MARK_DECIMALS)


def play(sources: Sources, settings: MonitorSettings, limits: Limits, runs: int) -> Played:
    """`runs` is how many there are in all."""
    settings = replace(settings, truth_buffer_size=max(settings.truth_buffer_size, _TRUTH_KEPT))
    with open_recording(sources, settings) as recording:
        pipeline = Pipeline(settings, limits)
        deque(recording.play(pipeline, show_progress=True), maxlen=0)
        introduction = recording.introduction
    run, matcher, name = pipeline.outcome(), pipeline.matcher, sources.path.resolve().name
    trial, warnings, advice = None, [*recording.warnings, *run.warnings()], []
    if matcher and matcher.has_truth and run.record:
        trial = Trial(run, matcher, Pool.poses_of_each(runs))
        advice = advise(run, matcher)
    warnings += [item.text for item in advice if item.parameter in _TO_MEND_FIRST]
    offsets = {item.parameter: item.text for item in advice if item.parameter in _OFFSETS}
    if run.laps > 1:
        warnings.append("only the last lap is fitted to")
    if runs > 1:
        warnings = [f"{name}: {warning}" for warning in warnings]
    is_geodetic = bool(pipeline.truth.geodetic)
    return Played(name, introduction, run, trial, recording.implied, is_geodetic, warnings, offsets)


def learn_estimator(
    sources: list[Sources], settings: MonitorSettings, warn: Callable[[str], None]
) -> dict[str, tuple[Any, str]] | None:
    """Our own estimator's parameters, each with a comment; None if the sources hold estimates."""
    topics = []
    for source in sources:
        with open_recording(source, settings) as recording:
            topics.append(dict(recording.topics.roles))
            if "estimate" not in topics[-1] and (
                recording.roles != topics[-1] or settings.truth_frame
            ):
                warn(
                    f"the estimator learns only from truth on a topic of {source.path.name} itself"
                )
    has_estimates = ["estimate" in roles for roles in topics]
    if all(has_estimates):
        return None
    if any(has_estimates):
        raise ConstrainedCovError(
            "some sources hold estimates and some only sensors; give one kind"
        )
    first, paths = sources[0], [source.path for source in sources]
    return sensor_estimator().calibrate(
        paths, topics, first.estimator_settings, first.start, first.duration, warn
    )
