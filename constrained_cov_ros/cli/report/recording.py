"""Opens what a command was given, finds its topics, and plays it through a pipeline."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from constrained_cov_ros.cli.commands import SENSOR_ESTIMATOR, load
from constrained_cov_ros.consistency.assessment import Assessment
from constrained_cov_ros.consistency.estimate import SECOND
from constrained_cov_ros.consistency.monitor_settings import MonitorSettings
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.bags.playback import SensorRun, Stretch, bag_messages, topic_roles
from constrained_cov_ros.io.bags.reader import Bag, open_bag
from constrained_cov_ros.io.bags.sensors import SensorEstimator
from constrained_cov_ros.io.bags.topics import NO_TOPIC, find_topics
from constrained_cov_ros.io.bags.transform_topics import TransformTopics, find_transform_topics
from constrained_cov_ros.io.feed import feed
from constrained_cov_ros.progress import progress_bar


def sensor_estimator() -> type[SensorEstimator]:
    return load(SENSOR_ESTIMATOR).Estimator


@dataclass(frozen=True)
class Sources:
    path: Path
    topics: dict[str, str] = field(default_factory=dict)  # by role, those not left to be found
    transforms: tuple[str, ...] = ()  # TF topics, if they are not left to be found
    estimator_settings: dict[str, Any] = field(default_factory=dict)  # those that the user gave
    start: float = 0.0
    duration: float = 0.0  # 0 is all of it


class Recording:
    def __init__(
        self, sources: Sources, settings: MonitorSettings, bag: Bag, warnings: list[str]
    ) -> None:
        self._sources, self._settings, self._bag = sources, settings, bag
        self.warnings = warnings
        chosen = {"ground_truth": NO_TOPIC} if settings.truth_frame else {}
        self.topics = find_topics(bag, chosen | sources.topics, sensor_estimator().sensors)
        roles = self.topics.roles
        self._has_truth = bool(settings.truth_frame) or "ground_truth" in roles
        self._transforms = TransformTopics([])
        if self._has_truth:  # TF serves only to place truth
            subject = roles.get("estimate") or roles[next(iter(sensor_estimator().sensors))]
            self._transforms = find_transform_topics(bag, subject, sources.transforms)
        if foreign := self._transforms.foreign:
            self.topics.remarks.append(
                f"Left out, as the TF of another robot: {', '.join(foreign)}. --tf chooses topics."
            )
        if sources.start >= bag.seconds and sources.start:
            raise ConstrainedCovError(f"--start is past the end of {bag.path}, {bag.seconds:.1f} s")
        self.seconds = min(sources.duration or bag.seconds, bag.seconds - sources.start)
        self._roles = topic_roles(roles, self._transforms.used)
        self.estimator_settings: dict[str, Any] = {}

    @property
    def introduction(self) -> str:
        roles, bag, estimator = self.topics.roles, self._bag, sensor_estimator()
        subject = roles.get("estimate", f"{estimator.name} on its sensors")
        truth = roles.get("ground_truth")
        if frame := self._settings.truth_frame:
            truth = f"the TF frame {frame}"
        against = f"against {truth}" if truth else "without ground truth"
        # A bag whose metadata is unusable has had its warning.
        description = estimator.description(
            bag.path, (lambda _: None) if self.warnings else self.warnings.append
        )
        return f"{bag.path.resolve().name}: {subject}, {against}." + (
            f" {description}." if description else ""
        )

    @property
    def listing(self) -> list[tuple[str, str, str, int]]:
        bag = self._bag
        return [
            (role, topic, bag.types[topic], bag.counts[topic])
            for topic, role in self._roles.items()
        ]

    def play(self, pipeline: Pipeline, *, show_progress: bool = False) -> Iterator[Assessment]:
        bag, sources, kind = self._bag, self._sources, sensor_estimator()
        stretch = Stretch.of(bag.start, sources.start, sources.duration)
        pipeline.truth.expected, pipeline.run.faults.started = self._has_truth, int(stretch.start)
        messages = bag_messages(bag, self._roles, stretch)
        if "estimate" not in self.topics.roles:
            sensors, has_truth = SensorRun(pipeline.run.faults), "ground_truth" in self.topics.roles
            given = sources.estimator_settings
            estimator = kind(bag.path, given, has_truth, self.warnings.append, sensors.fault)
            self.estimator_settings = vars(estimator.settings)
            messages = sensors.messages(estimator, messages)
        elif sources.estimator_settings:
            ignored = ", ".join(sources.estimator_settings)
            self.warnings.append(f"{kind.name} did not run, so it ignored {ignored}")
        with progress_bar("report", self.seconds, "s", shown=show_progress) as progress:
            played = 0.0
            for result in feed(pipeline, messages):
                self._require_clear_transforms(pipeline)
                if isinstance(result, Assessment):
                    seconds = (int(result.receipts.arrivals[-1]) - stretch.start) / SECOND
                    progress.update(seconds - played)
                    played = seconds
                    yield result
            self._require_clear_transforms(pipeline)
            yield from pipeline.assessments(flush=True)

    def _require_clear_transforms(self, pipeline: Pipeline) -> None:
        if (unclear := self._transforms.unclear) and pipeline.truth.wants_transforms:
            raise ConstrainedCovError(
                f"{self._bag.path} has several TF trees with the same frames: "
                f"{', '.join(unclear)}; say which is the estimate's with --tf TOPIC"
            )


@contextmanager
def open_recording(sources: Sources, settings: MonitorSettings) -> Iterator[Recording]:
    warnings: list[str] = []
    with open_bag(sources.path, warnings.append) as bag:
        yield Recording(sources, settings, bag, warnings)
