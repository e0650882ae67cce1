"""Opens what a command was given, finds its topics, and plays it through a pipeline."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from constrained_cov_ros.cli.report import aligning
from constrained_cov_ros.cli.report.opening import open_sources
from constrained_cov_ros.cli.report.pairing import pair
from constrained_cov_ros.cli.report.sources import Sources, sensor_estimator
from constrained_cov_ros.cli.report.subjects import BagSubject, FileSubject, Listing
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.assessment import Assessment
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.smoother.hindsight.comparison import (
    OFFLINE_WINDOW,
    smooth_what_is_due,
)
from constrained_cov_ros.io.bags.playback import Stretch, require_start_within
from constrained_cov_ros.io.feed import feed
from constrained_cov_ros.io.merging import merged
from constrained_cov_ros.io.pose_sources import FilePoses, TopicPoses
from constrained_cov_ros.progress import progress_bar

__all__ = ["Recording", "Sources", "open_recording", "sensor_estimator"]


class Recording:
    def __init__(
        self,
        sources: Sources,
        settings: MonitorSettings,
        subject: BagSubject | FileSubject,
        other_truth: FilePoses | TopicPoses | None,
        warnings: list[str],
    ) -> None:
        self._sources, self._subject, self._truth = sources, subject, other_truth
        self.topics, self.warnings = subject.topics, warnings
        self.is_file, self.estimates = isinstance(subject, FileSubject), subject.poses
        self.aligned: aligning.Aligned | None = None  # once it has been played
        self.implied: dict[str, Any] = {}  # the settings that a file's format brings
        self._truth_name = self.topics.roles.get("ground_truth", "")
        if other_truth:
            self._truth_name = other_truth.name
        elif settings.truth_frame:
            self._truth_name = f"the TF frame {settings.truth_frame}"
        if isinstance(other_truth, FilePoses):
            self.topics.remarks += [f"Truth: {text}" for text in other_truth.trajectory.remarks]
            if settings.truth_frame:  # It has been followed through TF already.
                self.implied |= {"truth_frame": "", "truth_parent_frame": ""}
        paired = pair(subject.poses, other_truth or subject.own_truth, settings)
        self.implied |= paired.implied
        self.topics.remarks += paired.remarks
        warnings += paired.warnings
        self._take_convention(settings)
        if sources.align and not self._truth_name:
            raise ConstrainedCovError(
                f"--align needs truth, and {sources.path} has none; see --truth"
            )
        require_start_within(sources.start, subject.seconds, sources.path)
        self.seconds = min(sources.duration or subject.seconds, subject.seconds - sources.start)
        if sources.estimator_settings and "estimate" in self.topics.roles:
            ignored = ", ".join(sources.estimator_settings)
            warnings.append(f"{sensor_estimator().name} did not run, so it ignored {ignored}")

    @property
    def introduction(self) -> str:
        against = f"against {self._truth_name}" if self._truth_name else "without ground truth"
        text = f"{self._sources.path.resolve().name}: {self._subject.name}, {against}."
        return f"{text} {description}." if (description := self._subject.description) else text

    @property
    def roles(self) -> dict[str, str]:
        """The topic, or the file, of each."""
        return self.topics.roles | ({"ground_truth": self._truth_name} if self._truth else {})

    @property
    def listing(self) -> Listing:
        truth = self._truth
        other = [(truth.role, truth.name, truth.kind, truth.count)] if truth else []
        return self._subject.listing + other

    @property
    def estimator_settings(self) -> dict[str, Any]:
        return self._subject.estimator_settings

    def play(self, pipeline: Pipeline, *, show_progress: bool = False) -> Iterator[Assessment]:
        """Play into a new `pipeline`, whose settings gain what the files and --align imply."""
        settings = replace(pipeline.settings, **self.implied)
        if kind := self._sources.align:
            settings = aligning.unaligned(settings)
            pipeline.restart(settings)
            first_pass = self._played(pipeline, "align", show_progress, 1.0)
            self.aligned = aligning.align(kind, first_pass, settings)
            if self.aligned:
                settings = self.aligned.settings(settings)
            else:
                self.warnings.append("too few poses have truth to align them")
        if self._subject.sensors and not self._sources.gives_window:
            settings = replace(settings, sensor_window=OFFLINE_WINDOW)
        if kind or settings != pipeline.settings:
            pipeline.restart(settings)
        if self._truth_name and (doubt := self._subject.doubt(settings, self._truth)):
            pipeline.run.doubt = doubt
        scale = self.aligned.scale if self.aligned else 1.0
        pipeline.sensors.expected = bool(self._subject.sensors)
        pipeline.sensors.reads_odom_link = "tf" in self._subject.sensors.values()
        for assessment in self._played(pipeline, "report", show_progress, scale):
            yield assessment
            smooth_what_is_due(pipeline)
        smooth_what_is_due(pipeline, is_over=True)
        self._subject.offer_truth(pipeline.run.agreement.fused)

    def _played(
        self, pipeline: Pipeline, step: str, show_progress: bool, scale: float
    ) -> Iterator[Assessment]:
        subject, sources, settings = self._subject, self._sources, pipeline.settings
        stretch = Stretch.of(subject.start, sources.start, sources.duration)
        pipeline.truth.expected = bool(self._truth_name)
        pipeline.truth.transforms.known_to_move = subject.moving_frames()
        pipeline.run.faults.started = int(stretch.start)
        stream = subject.stream(stretch)
        messages = iter(stream.messages)
        if self._truth:
            offset = round(settings.truth_time_offset * SECOND)
            cuts = {"cut_start": bool(sources.start), "cut_end": bool(sources.duration)}
            messages = merged(stream, self._truth.stream(), offset, **cuts)
        messages = subject.estimates(messages, pipeline)
        if sources.align == "sim3":
            messages = aligning.scaled(messages, scale, settings.unused_variance)
        with progress_bar(step, self.seconds, "s", shown=show_progress) as progress:
            played = 0.0
            for result in feed(pipeline, messages):
                subject.require_clear_transforms(pipeline)
                if isinstance(result, Assessment):
                    seconds = (int(result.receipts.arrivals[-1]) - stretch.start) / SECOND
                    progress.update(seconds - played)
                    played = seconds
                    yield result
            subject.require_clear_transforms(pipeline)
            yield from pipeline.assessments(flush=True)

    def _take_convention(self, settings: MonitorSettings) -> None:
        poses = self._subject.poses
        is_given = self._sources.gives_convention or settings.rotation_covariance != "world"
        if isinstance(poses, FilePoses) and poses.trajectory.is_on_body and not is_given:
            self.implied["rotation_covariance"] = "body"
            self.topics.remarks.append(
                "Its covariance of rotation is taken on the body's axes, as OpenVINS writes it; "
                "rotation_covariance overrides that."
            )


@contextmanager
def open_recording(sources: Sources, settings: MonitorSettings) -> Iterator[Recording]:
    warnings: list[str] = []
    with ExitStack() as stack:
        subject, truth = open_sources(sources, settings, stack, warnings)
        yield Recording(sources, settings, subject, truth, warnings)
