"""Writes a release's fixtures: python test/freeze_release.py test/fixtures/VERSION"""

import json
import os
import shutil
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path

import bags
import command
import graphs
import public_names
import rclpy
from scenes import loosely_held_pair

from constrained_cov_ros.applications.range_slam.recordings.bag_notes import NOTES_KEY, read_notes
from constrained_cov_ros.applications.range_slam.recordings.recording_writer import write_recording
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.simulation import simulate
from constrained_cov_ros.applications.range_slam.smoother import SlidingWindowSlam
from constrained_cov_ros.applications.range_slam.steps import steps_of
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.reader import open_bag
from constrained_cov_ros.io.bags.writer import new_bag


def records_of(path):
    with open_bag(path) as bag:
        for topic, stamp, data in bag.raw_messages(bag.types):
            yield topic, bag.types[topic], stamp, asdict(bag.decode(topic, data))


def write_bag(path, records, notes):
    with new_bag(path, {NOTES_KEY: notes.as_text()}) as bag:
        for record in sorted(records, key=lambda record: record[2]):
            bag.write(*record)


def freeze_bag_and_summary(folder, scratch):
    recording = simulate(0, 6, landmarks=5)
    write_recording(recording, scratch / "sensors")
    records, notes = list(records_of(scratch / "sensors")), read_notes(scratch / "sensors")
    settings = SlamSettings(**recording.calibration, window_size=12, estimate_period=1.0)
    estimates = list(
        filter(None, map(SlidingWindowSlam(settings).add, steps_of(recording, settings)))
    )
    progress = {"inputs": len(records), "estimates": len(estimates)}
    records.append(
        ("/constrained_cov/progress", "constrained_cov_msgs/msg/Progress", records[-1][2], progress)
    )
    records += [
        ("/estimate", messages.ESTIMATE, e.stamp, messages.estimate_fields(e)) for e in estimates
    ]
    write_bag(scratch / "run", records, notes)
    command.run("report", "run", "--write-bag", "--out", "out", cwd=scratch, check=True)
    factors = messages.least_squares_fields(loosely_held_pair())
    records.append(("/factors", messages.LEAST_SQUARES_ESTIMATE, records[-1][2], factors))
    write_bag(folder / "run", [*records, *records_of(scratch / "out/outputs")], notes)
    shutil.copy(scratch / "out/summary.json", folder)


def freeze_calibration_and_arrays(folder, scratch):
    bag = bags.write_ros2(scratch / "monday", bags.drive(400, 4 * bags.SIGMA))
    command.run("calibrate", bag, "--out", folder / "robot.yaml", check=True)
    (graph := folder / "graph.g2o").write_text(graphs.TRIANGLE)
    command.run("covariances", graph, "--out", folder / "covariances.npz", check=True)


def freeze_names(folder):
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    rclpy.init()
    names = {
        "python": {n: public_names.signature(value) for n, value in public_names.exports().items()},
        "commands": public_names.commands(),
        "types": public_names.interface_types(),
        "parameters": public_names.parameters(),
        "topics": public_names.topics(),
    }
    rclpy.shutdown()
    (folder / "names.json").write_text(json.dumps(names, indent=1) + "\n")


if __name__ == "__main__":
    (release := Path(sys.argv[1])).mkdir(parents=True)  # never over an earlier release
    with tempfile.TemporaryDirectory() as temporary:
        freeze_bag_and_summary(release, Path(temporary))
        freeze_calibration_and_arrays(release, Path(temporary))
    freeze_names(release)
    command.run("train", "--duration", 120, "--out", release / "model.npz", check=True)
