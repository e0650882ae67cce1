import shutil
import sqlite3
from contextlib import closing

import bags
import numpy as np
import pytest

from constrained_cov_ros import ConstrainedCovError
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.reader import open_bag
from constrained_cov_ros.io.bags.typestore import serialize

RECORDS = list(bags.drive())
WHOLE = [(topic, stamp, stamp) for topic, _, stamp, _ in RECORDS]


def read(path):
    warnings = []
    with open_bag(path, warnings.append) as bag:
        found = [
            (topic, stamp, messages.stamp_of(bag.decode(topic, data)))
            for topic, stamp, data in bag.raw_messages(bag.types)
        ]
    return found, " ".join(warnings)


@pytest.mark.parametrize("form", bags.FORMS)
def test_every_form_gives_the_same_messages(form, tmp_path):
    (plain := tmp_path / "plain").mkdir()
    path = bags.FORMS[form](plain / "run", RECORDS).relative_to(plain)
    assert read(plain.rename(tmp_path / "café 100%?#") / path) == (WHOLE, "")


@pytest.mark.parametrize("form", ["mcap", "sqlite3", "ros 1"])
def test_a_bag_written_topic_by_topic_is_read_in_time_order(form, tmp_path):
    found, _ = read(bags.FORMS[form](tmp_path / "run", sorted(RECORDS, key=lambda r: r[0])))
    assert [stamp for _, stamp, _ in found] == [stamp for _, stamp, _ in WHOLE]


@pytest.mark.parametrize("form", ["bare mcap", "bare sqlite3", "ros 1", "ros 1 lz4"])
@pytest.mark.parametrize("share", [0.55, 0.8])
def test_a_bag_cut_short_gives_its_beginning_and_a_warning(form, share, tmp_path):
    file = bags.FORMS[form](tmp_path / "run", RECORDS)
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    found, warning = read(file)
    assert len(found) > share * len(WHOLE) / 2
    assert found == WHOLE[: len(found)]
    assert "cut short" in warning


@pytest.mark.parametrize("form", ["bare mcap", "bare sqlite3", "ros 1", "zstd chunks", "zstd file"])
def test_no_cut_passes_in_silence_or_crashes(form, tmp_path):
    path = bags.FORMS[form](tmp_path / "run", RECORDS[:60])
    file = bags.data_file(path) if path.is_dir() else path
    whole = file.read_bytes()
    for size in [0, 5, 20, *np.random.default_rng(0).integers(len(whole), size=25)]:
        file.write_bytes(whole[:size])
        try:
            found, warning = read(path)
        except ConstrainedCovError:
            continue
        assert found == WHOLE[: len(found)]
        assert warning or len(found) == 60


def test_a_recording_that_was_never_closed(tmp_path):
    path = bags.write_split(tmp_path / "run", RECORDS, "MCAP")
    (path / "metadata.yaml").unlink()
    (path / "run_11.mcap").touch()
    found, warning = read(path)
    assert found == WHOLE
    assert "no usable metadata.yaml" in warning
    assert "run_11.mcap cannot be read: it is empty" in warning


def test_messages_still_in_the_write_ahead_log_are_read(tmp_path):
    path = bags.write_ros2(tmp_path / "run", RECORDS[:-1], "SQLITE3")
    _, kind, stamp, fields = RECORDS[-1]
    with closing(sqlite3.connect(bags.data_file(path), isolation_level=None)) as recorder:
        recorder.execute("PRAGMA journal_mode = WAL")
        row = stamp, serialize(kind, fields)
        recorder.execute("INSERT INTO messages (topic_id, timestamp, data) VALUES (2, ?, ?)", row)
        shutil.copytree(path, tmp_path / "crashed")
    assert read(tmp_path / "crashed") == (WHOLE, "")


def test_damage_in_the_middle_is_reported(tmp_path):
    file = bags.FORMS["ros 1 bz2"](tmp_path / "run", RECORDS)
    data = bytearray(file.read_bytes())
    at = data.rindex(b"BZh9") + 20
    data[at : at + 8] = bytes(8)
    file.write_bytes(data)
    found, warning = read(file)
    assert 200 < len(found) < len(WHOLE)
    assert "is damaged after" in warning


def test_what_is_not_a_bag_is_named(tmp_path):
    bags.write_ros2(tmp_path / "monday", RECORDS[:2])
    (tmp_path / "notes.txt").write_text("not a bag")
    with pytest.raises(ConstrainedCovError, match="holds bag monday"):
        read(tmp_path)
    with pytest.raises(ConstrainedCovError, match="not MCAP, sqlite3 or a ROS 1 bag"):
        read(tmp_path / "notes.txt")


def test_a_real_recording_cut_inside_its_only_compressed_chunk(shared_data, tmp_path):
    (cut := tmp_path / "cut.mcap").write_bytes(
        shared_data("bags/nav2_turtlebot.mcap").read_bytes()[:200_000]
    )
    with open_bag(cut, [].append) as bag:
        assert 30 < bag.counts["/amcl_pose"] < 135
