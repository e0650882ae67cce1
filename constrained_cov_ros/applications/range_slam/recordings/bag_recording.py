"""Reads a bag of sensors and truth into memory."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from constrained_cov_ros.applications.range_slam import sensors
from constrained_cov_ros.applications.range_slam.recordings.bag_notes import read_notes
from constrained_cov_ros.applications.range_slam.recordings.datasets.catalogue import read_dataset
from constrained_cov_ros.applications.range_slam.recordings.datasets.mrclam import is_mrclam_file
from constrained_cov_ros.applications.range_slam.recordings.recording import Recording
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.smoother.steps.readings import SURVEY, TRUTH
from constrained_cov_ros.estimators.smoother.steps.stream import SHORTEST_LAP
from constrained_cov_ros.io.bags.reader import Bag, open_bag
from constrained_cov_ros.io.bags.topics import find_topics
from constrained_cov_ros.timeline import Order, Timeline


def replay_topics(bag: Bag) -> dict[str, str]:
    return find_topics(bag, {}, sensors.SENSORS).roles


def read_recording(source: Path) -> Recording:
    """From a public data set or a bag."""
    files = source.iterdir() if source.is_dir() else [source]
    if any(file.suffix.lower() == ".mat" or is_mrclam_file(file) for file in files):
        return read_dataset(source)
    return read_bag(source)


def read_bag(
    source: Path,
    topics: Mapping[str, str] | None = None,
    start: float = 0.0,
    duration: float = 0.0,
    warn: Callable[[str], None] | None = None,
) -> Recording:
    """`topics` has one for each role. With `warn`, a bad message is skipped and not refused."""
    streams: dict[str, list[Any]] = defaultdict(list)
    landmarks: dict[int, Any] = {}
    skipped: list[str] = []
    with open_bag(source) as bag:
        topics = replay_topics(bag) if topics is None else topics
        if "estimate" in topics:
            raise ConstrainedCovError(f"{source} holds estimates; give a bag of sensors and truth")
        roles = {topic: role for role, topic in topics.items()}
        for topic, time, data in bag.raw_messages(roles):
            role, elapsed = roles[topic], (time - bag.start) / SECOND - start
            if elapsed > (duration or math.inf):
                break
            try:
                if role == SURVEY:
                    landmarks |= sensors.read_survey(bag.decode(topic, data))
                elif elapsed >= 0:
                    streams[role].append(sensors.read_message(role, bag.decode(topic, data)))
            except ConstrainedCovError as error:
                if warn is None:
                    raise
                skipped.append(f"{topic}: {error}")
    if skipped and warn:
        warn(f"{source} has bad messages ({len(skipped)} in all), first on {skipped[0]}")
    for role, stream in streams.items():
        streams[role] = _first_lap(stream)
        if warn and (left_out := len(stream) - len(streams[role])):
            warn(
                f"{source}: {left_out} messages of {role} are stray, or follow a restart; not used"
            )
    notes = read_notes(source)
    return Recording(
        description=notes.description or source.name,
        speeds=streams.pop("odom", []),
        yaw_rates=streams.pop("imu", []),
        ranges=streams.pop("ranges", []),
        truth=streams.pop(TRUTH, []),
        landmarks=landmarks,
        calibration=notes.calibration,
        simulated=notes.simulated,
        others=list(streams.values()),
    )


def _first_lap(readings: list[Any]) -> list[Any]:
    """In time order, and without strays."""
    timeline = Timeline()
    kept: list[Any] = []
    orders = timeline.add(reading.stamp for reading in readings) + timeline.settle()
    for reading, order in zip(readings, orders, strict=True):
        if order is Order.RESTART and len(kept) >= SHORTEST_LAP:
            break
        if order is Order.RESTART:
            kept.clear()
        if order is not Order.STRAY:
            kept.append(reading)
    return sorted(kept, key=lambda reading: reading.stamp)
