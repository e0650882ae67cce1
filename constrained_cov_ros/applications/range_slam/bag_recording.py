"""Reads a bag of sensors and truth into memory."""

import re
from pathlib import Path
from typing import Any

from constrained_cov_ros.applications.range_slam import sensors
from constrained_cov_ros.applications.range_slam.bag_notes import read_notes
from constrained_cov_ros.applications.range_slam.datasets.catalogue import read_dataset
from constrained_cov_ros.applications.range_slam.datasets.mrclam import is_mrclam_file
from constrained_cov_ros.applications.range_slam.readings import Recording
from constrained_cov_ros.applications.range_slam.sensors import replay_topics
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.reader import open_bag

_READERS = {
    "odom": sensors.read_speed,
    "imu": sensors.read_yaw_rate,
    "ranges": sensors.read_ranges,
    "ground_truth": sensors.read_truth,
}


def read_recording(source: Path) -> Recording:
    """From a public data set or a bag."""
    files = source.iterdir() if source.is_dir() else [source]
    if any(file.suffix.lower() == ".mat" or is_mrclam_file(file) for file in files):
        return read_dataset(source)
    streams: dict[str, list[Any]] = {role: [] for role in _READERS}
    landmarks = {}
    with open_bag(source) as bag:
        roles = {topic: role for role, topic in replay_topics(bag).items()}
        if "estimate" in roles.values():
            raise ConstrainedCovError(f"{source} holds estimates; give a bag of sensors and truth")
        for topic, _, data in bag.raw_messages(roles):
            message = bag.decode(topic, data)
            if roles[topic] in _READERS:
                streams[roles[topic]].append(_READERS[roles[topic]](message))
                continue
            for name, position in zip(*messages.read_landmarks(message), strict=True):
                if numbered := re.fullmatch(r"l(-?\d+)", name):
                    landmarks[int(numbered[1])] = position[:2]
    speeds, yaw_rates, ranges, truth = (
        sorted(stream, key=lambda reading: reading.stamp) for stream in streams.values()
    )
    notes = read_notes(source)
    return Recording(
        description=notes.description or source.name,
        speeds=speeds,
        yaw_rates=yaw_rates,
        ranges=ranges,
        truth=truth,
        landmarks=landmarks,
        calibration=notes.calibration,
        simulated=notes.simulated,
    )
