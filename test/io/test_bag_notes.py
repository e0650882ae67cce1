import json

import bags
import pytest

from constrained_cov_ros import ConstrainedCovError
from constrained_cov_ros.applications.range_slam.recordings.bag_notes import (
    NOTES_KEY,
    BagNotes,
    read_notes,
)


def bag_with(folder, **notes):
    bag = bags.write_ros2(folder / "run", bags.drive(1))
    custom = {NOTES_KEY: json.dumps(notes)}
    return bags.edit_metadata(bag, lambda metadata: metadata.update(custom_data=custom))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_metadata_saved_on_windows(encoding, tmp_path):
    path = bag_with(tmp_path, description="Lab") / "metadata.yaml"
    path.write_bytes(f"# vérifié\n{path.read_text()}".replace("\n", "\r\n").encode(encoding))
    assert read_notes(path.parent) == BagNotes("Lab")


def test_what_a_later_release_adds_is_passed_over(tmp_path):
    bag = bag_with(tmp_path, calibration={"wheel_axis": 0.1, "later": 1}, later=2)
    assert read_notes(bag) == BagNotes(calibration={"wheel_axis": 0.1})


@pytest.mark.parametrize("calibration", ["x", {"wheel_axis": 10**400}, {"range_variance": -1}])
def test_a_damaged_calibration_is_refused(calibration, tmp_path):
    with pytest.raises(ConstrainedCovError, match=r"metadata\.yaml is damaged"):
        read_notes(bag_with(tmp_path, calibration=calibration))
