"""Writes a recording of sensors and truth as a bag."""

from pathlib import Path

from constrained_cov_ros.applications.range_slam.recordings.bag_notes import NOTES_KEY, BagNotes
from constrained_cov_ros.applications.range_slam.recordings.recording import Recording
from constrained_cov_ros.applications.range_slam.sensors import TABLE
from constrained_cov_ros.estimators.smoother.measurements import landmark_name
from constrained_cov_ros.estimators.smoother.steps.readings import SURVEY, TRUTH, TruePose
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.writer import new_bag
from constrained_cov_ros.io.messages import Fields, header_fields


def write_recording(
    recording: Recording, path: Path, *, overwrite: bool = False, storage: str = "mcap"
) -> None:
    notes = BagNotes(recording.description, recording.simulated, recording.calibration)
    roles = {sensor.reading: role for role, sensor in TABLE.items()}
    with new_bag(path, {NOTES_KEY: notes.as_text()}, overwrite=overwrite, storage=storage) as bag:
        for index, reading in enumerate(recording.readings()):
            if index == 0 and recording.landmarks:
                fields = _landmark_fields(recording, reading.stamp)
                bag.write(f"/{SURVEY}", messages.LANDMARKS, reading.stamp, fields)
            if isinstance(reading, TruePose):
                bag.write(f"/{TRUTH}", messages.POSE, reading.stamp, _truth_fields(reading))
            else:
                sensor = TABLE[role := roles[type(reading)]]
                fields = sensor.fields(reading, recording.calibration)
                bag.write(f"/{role}", sensor.topic.type_name, reading.stamp, fields)


def _landmark_fields(recording: Recording, stamp: int) -> Fields:
    return {
        "header": header_fields(stamp, "map"),
        "names": [landmark_name(landmark) for landmark in recording.landmarks],
        "positions": [(*position, 0.0) for position in recording.landmarks.values()],
    }


def _truth_fields(true: TruePose) -> Fields:
    header = header_fields(true.stamp, true.frame_id)
    return {"header": header, "pose": messages.pose_fields(true.pose)}
