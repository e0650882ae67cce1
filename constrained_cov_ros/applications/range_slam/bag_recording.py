"""Reads a bag of sensors and truth into memory."""

from collections import defaultdict
from pathlib import Path
from typing import Any

from constrained_cov_ros.applications.range_slam import sensors
from constrained_cov_ros.applications.range_slam.bag_notes import read_notes
from constrained_cov_ros.applications.range_slam.datasets.catalogue import read_dataset
from constrained_cov_ros.applications.range_slam.datasets.mrclam import is_mrclam_file
from constrained_cov_ros.applications.range_slam.readings import Recording
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.bags.reader import open_bag


def read_recording(source: Path) -> Recording:
    """From a public data set or a bag."""
    files = source.iterdir() if source.is_dir() else [source]
    if any(file.suffix.lower() == ".mat" or is_mrclam_file(file) for file in files):
        return read_dataset(source)
    streams: dict[str, list[Any]] = defaultdict(list)
    landmarks: dict[int, Any] = {}
    with open_bag(source) as bag:
        roles = {topic: role for role, topic in sensors.replay_topics(bag).items()}
        if "estimate" in roles.values():
            raise ConstrainedCovError(f"{source} holds estimates; give a bag of sensors and truth")
        for topic, _, data in bag.raw_messages(roles):
            role, message = roles[topic], bag.decode(topic, data)
            if role == sensors.SURVEY:
                landmarks |= sensors.read_survey(message)
            else:
                streams[role].append(sensors.read_message(role, message))
    for stream in streams.values():
        stream.sort(key=lambda reading: reading.stamp)
    notes = read_notes(source)
    return Recording(
        description=notes.description or source.name,
        speeds=streams.pop("odom", []),
        yaw_rates=streams.pop("imu", []),
        ranges=streams.pop("ranges", []),
        truth=streams.pop(sensors.TRUTH, []),
        landmarks=landmarks,
        calibration=notes.calibration,
        simulated=notes.simulated,
        others=list(streams.values()),
    )
