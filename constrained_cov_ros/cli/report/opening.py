"""Finds the estimate and its truth in what a command was given: files, bags, or one of each."""

from contextlib import ExitStack

from constrained_cov_ros.cli.report.sources import Sources, path_and_topic
from constrained_cov_ros.cli.report.subjects import BagSubject, FileSubject, Warn
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.bags.frames import sampled_tree
from constrained_cov_ros.io.bags.reader import Bag, open_bag
from constrained_cov_ros.io.bags.topics import NO_TOPIC, find_truth, named_truth, spelling
from constrained_cov_ros.io.bags.trajectories import frame_trajectory, planar_trajectory
from constrained_cov_ros.io.bags.transform_topics import find_transform_topics
from constrained_cov_ros.io.messages import POSE_2D
from constrained_cov_ros.io.pose_sources import FilePoses, TopicPoses
from constrained_cov_ros.io.trajectories.reader import (
    is_trajectory_file,
    open_pose_file,
    read_estimate,
)
from constrained_cov_ros.io.trajectories.trajectory import PoseFile

Truth = FilePoses | TopicPoses | None
_TRUTH = "ground_truth"


def open_sources(
    sources: Sources, settings: MonitorSettings, stack: ExitStack, warnings: list[str]
) -> tuple[BagSubject | FileSubject, Truth]:
    """Return the estimate's source, and truth unless it plays as one of that bag's own topics."""
    warn, asked = warnings.append, sources.topics.get(_TRUTH, "")
    if is_trajectory_file(sources.path):
        return _open_file(sources, settings, stack, warn)
    bag = stack.enter_context(open_bag(sources.path, warn))
    own = spelling(bag, asked) if asked else "" if settings.truth_frame else named_truth(bag)
    truth = _elsewhere(sources, stack, warn) if own is None and asked != NO_TOPIC else None
    frame = sources.topics.get("estimate", NO_TOPIC)
    if frame != NO_TOPIC and not spelling(bag, frame):
        topics = find_transform_topics(bag, "", sources.transforms).used
        if frame.lstrip("/") in sampled_tree(bag, topics).frames:
            if not truth and asked != NO_TOPIC and (asked or own):
                truth = _on_topic(bag, find_truth(bag, asked or own or ""))
            world = truth.frame_id if truth else ""
            poses = FilePoses("estimate", frame_trajectory(bag, topics, frame, world, warn))
            if settings.truth_frame:
                world = settings.truth_parent_frame or poses.frame_id
                true = frame_trajectory(bag, topics, settings.truth_frame, world, warn)
                truth = FilePoses(_TRUTH, true)
            return FileSubject(poses), truth
    if own and bag.types[own] == POSE_2D:
        truth = _on_topic(bag, own)
    return BagSubject(bag, sources, settings, truth, warnings), truth


def _open_file(
    sources: Sources, settings: MonitorSettings, stack: ExitStack, warn: Warn
) -> tuple[FileSubject, Truth]:
    topics = [name for role, name in sources.topics.items() if role not in ("estimate", _TRUTH)]
    if others := [
        name for name in (*topics, *sources.transforms, *sources.sensors) if name != NO_TOPIC
    ]:
        raise ConstrainedCovError(f"{sources.path} is a file of poses, and has no {others[0]}")
    if settings.truth_frame:
        raise ConstrainedCovError(f"{sources.path} has no TF; name truth with --truth instead")
    file, asked = open_pose_file(sources.path, warn), sources.topics.get(_TRUTH, "")
    chosen = sources.topics.get("estimate", NO_TOPIC)
    chosen = "" if chosen == NO_TOPIC else chosen
    poses = FilePoses("estimate", read_estimate(file, chosen))
    track = file.find(chosen) if chosen else file.estimate
    own, found = file.find(asked) if asked else file.truth, path_and_topic(asked, sources.folder)
    if own is None and found and found[0].samefile(sources.path):
        own = _true_track(file, found[1])
    truth: Truth = None
    if own is not None and asked != NO_TOPIC:
        if own != track:
            truth = FilePoses(_TRUTH, file.read(own))
        elif asked:
            raise ConstrainedCovError(f"{poses.name} cannot be its own truth")
    elif asked not in ("", NO_TOPIC) and not (truth := _elsewhere(sources, stack, warn)):
        held = f", and {file.path.name} holds {', '.join(file.tracks)}" * any(file.tracks)
        raise ConstrainedCovError(f"--truth {asked} does not exist{held}")
    spare = [name for name in file.tracks if name and name not in (track, own)]
    return FileSubject(poses, spare), truth


def _elsewhere(sources: Sources, stack: ExitStack, warn: Warn) -> Truth:
    """Open truth that is in another file or bag. Return None if there is no such path."""
    if (found := path_and_topic(sources.topics[_TRUTH], sources.folder)) is None:
        return None
    path, topic = found
    if is_trajectory_file(path):
        file = open_pose_file(path, warn)
        return FilePoses(_TRUTH, file.read(_true_track(file, topic)))
    other = stack.enter_context(open_bag(path, warn))
    return _on_topic(other, find_truth(other, topic))


def _on_topic(bag: Bag, topic: str) -> FilePoses | TopicPoses:
    if bag.types[topic] == POSE_2D:
        return FilePoses(_TRUTH, planar_trajectory(bag, topic))
    return TopicPoses(_TRUTH, bag, topic)


def _true_track(file: PoseFile, asked: str) -> str:
    if asked:
        return file.find(asked) or asked
    if (track := file.estimate if file.truth is None else file.truth) is None:
        raise ConstrainedCovError(
            f"{file.path} has several tracks: {', '.join(file.tracks)}; "
            f"--truth {file.path}:{next(iter(file.tracks))} chooses one"
        )
    return track
