"""The bag that is replayed."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from constrained_cov_ros.applications.range_slam.recordings.bag_notes import SIMULATED
from constrained_cov_ros.applications.range_slam.recordings.recording_writer import write_recording
from constrained_cov_ros.applications.range_slam.simulation import simulate
from constrained_cov_ros.io.bags.reader import Bag, open_bag


@contextmanager
def open_source(name: str) -> Iterator[Bag]:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(name)
        if name == SIMULATED:
            write_recording(simulate(), path := Path(scratch) / SIMULATED)
        with open_bag(path) as bag:
            yield bag
