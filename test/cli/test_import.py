import command
import numpy as np
import pytest
import scipy.io
from rosbags.highlevel import AnyReader

from constrained_cov_ros.applications.range_slam.recordings.bag_notes import read_notes
from constrained_cov_ros.applications.range_slam.recordings.bag_recording import read_bag


@pytest.fixture
def woods_like(tmp_path):
    steps = np.arange(4.0)[:, None]
    arrays = dict.fromkeys(["v", "om", "x_true", "y_true", "th_true"], steps / 10)
    arrays |= {"t": steps / 10, "true_valid": steps != 2, "r": steps * [1, 0], "l": np.eye(2)}
    arrays |= {"d": 0.2, "v_var": 0.1, "om_var": 0.3, "r_var": 0.4}
    scipy.io.savemat(tmp_path / "run.mat", arrays)
    return tmp_path / "run.mat"


def test_it_writes_a_standard_bag_with_its_calibration(woods_like, tmp_path):
    assert command.run("import", woods_like, tmp_path / "bag").returncode == 0
    assert list((tmp_path / "bag").glob("*.mcap"))
    topics = {}
    with AnyReader([tmp_path / "bag"]) as reader:
        for connection, _, data in reader.messages():
            topics.setdefault(connection.topic, []).append(
                reader.deserialize(data, connection.msgtype)
            )
    assert [m.twist.twist.linear.x for m in topics["/odom"]] == [0, 0.1, 0.2, 0.3]
    assert [m.angular_velocity.z for m in topics["/imu"]] == [0, 0.1, 0.2, 0.3]
    assert [list(m.ranges) for m in topics["/ranges"]] == [[], [1], [2], [3]]
    assert [m.pose.position.x for m in topics["/ground_truth"]] == [0, 0.1, 0.3]
    assert read_notes(tmp_path / "bag").calibration["laser_offset"] == 0.2


def test_an_existing_bag_is_replaced_only_when_asked(woods_like, tmp_path):
    command.run("import", woods_like, tmp_path / "bag")
    assert "exists already" in command.refusal("import", woods_like, tmp_path / "bag")
    assert command.run("import", woods_like, tmp_path / "bag", "--overwrite").returncode == 0
    assert "is not a bag" in command.refusal("import", woods_like, tmp_path, "--overwrite")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bag", "run.mat"]


def test_a_damaged_file_gets_one_line(woods_like, tmp_path):
    woods_like.write_bytes(woods_like.read_bytes()[:300])
    assert "run.mat" in command.refusal("import", woods_like, tmp_path / "bag")
    assert not (tmp_path / "bag").exists()


def test_bags_can_be_sqlite3(tmp_path):
    options = ["--storage", "sqlite3"]
    assert command.run("import", "simulated", tmp_path / "bag", *options).returncode == 0
    report = ["report", tmp_path / "bag", "--duration", 5, "--write-bag"]
    summary = command.summary_of(*report, *options, out=tmp_path / "out")
    assert summary["estimates"] > 5
    for bag in ("bag", "out/outputs"):
        assert {path.suffix for path in (tmp_path / bag).iterdir()} == {".db3", ".yaml"}


def test_each_seed_is_another_simulated_run(woods_like, tmp_path):
    for seed in (1, 2):
        command.run("import", "simulated", tmp_path / str(seed), "--seed", seed)
    first, second = (read_bag(tmp_path / name) for name in "12")
    assert not np.allclose(first.landmarks[0], second.landmarks[0])
    assert first.truth[-1].stamp < second.truth[0].stamp
    assert "0 or more" in command.refusal("import", "simulated", tmp_path / "bag", "--seed", -1)
    assert "--seed is for" in command.refusal("import", woods_like, tmp_path / "bag", "--seed", 1)
