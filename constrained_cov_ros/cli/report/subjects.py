"""The source that holds the estimates: a bag, or a trajectory file."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from typing import Any

from constrained_cov_ros.cli.report.sources import Sources, sensor_estimator
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.bags.frames import OwnTransforms, frames_of
from constrained_cov_ros.io.bags.playback import SensorRun, Stretch, bag_messages, topic_roles
from constrained_cov_ros.io.bags.reader import Bag
from constrained_cov_ros.io.bags.sensor_topics import sensor_roles
from constrained_cov_ros.io.bags.topics import NO_TOPIC, Topics, find_topics, truth_offer
from constrained_cov_ros.io.bags.transform_topics import TransformTopics, find_transform_topics
from constrained_cov_ros.io.inputs import Message
from constrained_cov_ros.io.merging import Stream
from constrained_cov_ros.io.pose_sources import FilePoses, TopicPoses

Listing = list[tuple[str, str, str, int]]  # role, topic, type and count
Warn = Callable[[str], None]


class BagSubject:
    def __init__(
        self,
        bag: Bag,
        sources: Sources,
        settings: MonitorSettings,
        other_truth: FilePoses | TopicPoses | None,
        warnings: list[str],
    ) -> None:
        self._bag, self._sources, self._warnings = bag, sources, warnings
        self.start, self.seconds = bag.start, bag.seconds
        chosen = dict(sources.topics)
        if settings.truth_frame or other_truth:
            chosen["ground_truth"] = NO_TOPIC
        self.topics = find_topics(bag, chosen, sensor_estimator().sensors)
        roles = self.topics.roles
        self._subject = roles.get("estimate") or roles[next(iter(sensor_estimator().sensors))]
        self.poses = TopicPoses("estimate", bag, self._subject)
        self._has_true_poses = bool(other_truth) or "ground_truth" in roles
        self._transforms = TransformTopics([])
        if self._has_true_poses or settings.truth_frame:  # TF serves only to place truth
            self._transforms = find_transform_topics(bag, self._subject, sources.transforms)
        if foreign := self._transforms.foreign:
            self.topics.remarks.append(
                f"Left out, as the TF of another robot: {', '.join(foreign)}. --tf chooses topics."
            )
        self.sensors: dict[str, str] = {}  # each topic's role
        has_truth = self._has_true_poses or settings.truth_frame
        if "estimate" in roles and (sources.sensors or not has_truth):
            wanted = sources.sensors, roles.values(), sources.transforms
            self.sensors = sensor_roles(bag, self._subject, *wanted)
        self._roles = self.sensors | topic_roles(roles, self._transforms.used)
        self.estimator_settings: dict[str, Any] = {}

    @property
    def own_truth(self) -> TopicPoses | None:
        topic = self.topics.roles.get("ground_truth")
        return TopicPoses("ground_truth", self._bag, topic) if topic else None

    @property
    def name(self) -> str:
        return self.topics.roles.get("estimate", f"{sensor_estimator().name} on its sensors")

    @property
    def description(self) -> str:
        # A bag whose metadata is unusable has had its warning.
        warn: Warn = (lambda _: None) if self._warnings else self._warnings.append
        return sensor_estimator().description(self._bag.path, warn)

    @property
    def listing(self) -> Listing:
        bag = self._bag
        return [(role, t, bag.types[t], bag.counts[t]) for t, role in self._roles.items()]

    def doubt(self, settings: MonitorSettings, other_truth: FilePoses | TopicPoses | None) -> str:
        """Say why truth is not independent of the estimate, or return "" if it may be."""
        roles = self.topics.roles
        if "estimate" not in roles or not self._transforms.used:
            return ""
        if settings.truth_frame:
            frame = "" if settings.truth_parent_frame else settings.truth_frame.lstrip("/")
        elif settings.gives_frame:
            return ""
        else:
            frame = (other_truth or TopicPoses("", self._bag, roles["ground_truth"])).frame_id
        own = self._used_transforms
        if not own.lead_to(frame, is_body=bool(settings.truth_frame)):
            return ""
        return (
            f"truth is not independent: TF brings it from '{frame}' into '{own.world}' through "
            "the estimator's own moving transform, so it follows the estimate"
        )

    def offer_truth(self, fused: Collection[str]) -> None:
        """Name the topics that may be truth. One that the estimator fuses is not."""
        if spare := [topic for topic in self.topics.spare if topic not in fused]:
            own = self._own(find_transform_topics(self._bag, self._subject).used)
            follows = {topic: own.lead_to(frames_of(self._bag, topic)[0]) for topic in spare}
            self.topics.offered = [topic for topic in follows if not follows[topic]]
            self.topics.remarks += truth_offer(follows)

    def moving_frames(self) -> set[str]:
        """Look ahead for the links that move, so that no pose goes through one before it does."""
        return self._used_transforms.moving_frames if self._transforms.used else set()

    def stream(self, stretch: Stretch) -> Stream:
        return Stream(bag_messages(self._bag, self._roles, stretch), self.poses.stamp_of)

    def estimates(self, messages: Iterator[Message], pipeline: Pipeline) -> Iterator[Message]:
        """Run the estimator, where the bag has only its sensors."""
        if "estimate" in self.topics.roles:
            return messages
        sensors, given = SensorRun(pipeline.run.faults), self._sources.estimator_settings
        estimator = sensor_estimator()(
            self._bag.path, given, self._has_true_poses, self._warnings.append, sensors.fault
        )
        self.estimator_settings = vars(estimator.settings)
        return sensors.messages(estimator, messages)

    def require_clear_transforms(self, pipeline: Pipeline) -> None:
        if (unclear := self._transforms.unclear) and pipeline.truth.wants_transforms:
            raise ConstrainedCovError(
                f"{self._bag.path} has several TF trees with the same frames: "
                f"{', '.join(unclear)}; say which is the estimate's with --tf TOPIC"
            )

    @cached_property
    def _used_transforms(self) -> OwnTransforms:
        return self._own(self._transforms.used)

    def _own(self, transforms: list[str]) -> OwnTransforms:
        return OwnTransforms(self._bag, self._subject, transforms)


class FileSubject:
    description, own_truth = "", None

    def __init__(self, poses: FilePoses, spare: Sequence[str] = ()) -> None:
        """`spare` are the file's other tracks."""
        self.poses, self.name = poses, f"{poses.count} poses ({poses.kind})"
        self.topics = Topics({"estimate": poses.name}, [*poses.trajectory.remarks], [*spare])
        if track := poses.trajectory.track:
            self.name = f"{poses.count} poses of {track} ({poses.kind})"
        if not poses.trajectory.has_covariance:
            self.topics.remarks.append("It has no covariances, so it gets errors and no verdict.")
        if spare:
            self.topics.remarks.append(
                f"It also holds {', '.join(spare)}; --estimate and --truth choose among them."
            )
        self.sensors: dict[str, str] = {}
        self.listing: Listing = [("estimate", poses.name, poses.kind, poses.count)]
        self.estimator_settings: dict[str, Any] = {}

    @property
    def start(self) -> int:
        return int(self.poses.arrivals[0])

    @property
    def seconds(self) -> float:
        return (int(self.poses.arrivals[-1]) - self.start + 1) / SECOND

    def doubt(self, settings: MonitorSettings, other_truth: FilePoses | TopicPoses | None) -> str:
        return ""

    def offer_truth(self, fused: Collection[str]) -> None:
        """Do nothing, since a file has no other topic."""

    def moving_frames(self) -> set[str]:
        return set()

    def stream(self, stretch: Stretch) -> Stream:
        return self.poses.stream(stretch)

    def estimates(self, messages: Iterator[Message], pipeline: Pipeline) -> Iterator[Message]:
        return messages

    def require_clear_transforms(self, pipeline: Pipeline) -> None:
        """Do nothing, since a file has no TF."""
