"""Small recordings, and the many ways in which they can be stored."""

import sqlite3
from contextlib import closing

import numpy as np
import yaml
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scenes import SECOND, planar

from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.typestore import serialize, typestore

START = 1_700_000_000 * SECOND
SIGMA = 0.05


def drive(count=150, error=SIGMA, topic="/filtered", frame="map", seed=0):
    """Topic, type, time and fields: a filter that claims SIGMA and errs by `error`, and truth."""
    rng = np.random.default_rng(seed)
    covariance = np.diag([1.0, 1, 0, 0, 0, 1]) * SIGMA**2
    for k in range(count):
        stamp, true = START + k * SECOND // 10, np.array([np.cos(k / 30), np.sin(k / 30), k / 30])
        header = messages.header_fields(stamp, frame)
        truth = {"header": header, "pose": messages.pose_fields(planar(*true))}
        yield "/ground_truth", messages.POSE, stamp, truth
        pose = messages.pose_fields(planar(*(true + rng.normal(0, error, 3))))
        fields = {"header": header, "pose": {"pose": pose, "covariance": covariance}}
        yield topic, messages.ODOMETRY, stamp, fields


def write_ros2(path, records, storage="MCAP", compression=None):
    """In place of its fields, a record may have the serialised message."""
    writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        connections = {}
        for topic, kind, stamp, fields in records:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=typestore())
            data = fields if isinstance(fields, bytes) else serialize(kind, fields)
            writer.write(connections[topic], stamp, data)
    return path


def write_ros1(path, records, compression=None):
    store = get_typestore(Stores.ROS1_NOETIC)
    transforms = "geometry_msgs/TransformStamped[] transforms"
    store.register(get_types_from_msg(transforms, "tf2_msgs/msg/TFMessage"))
    writer = rosbag1.Writer(path)
    writer.chunk_threshold = 20_000
    if compression:
        writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
    with writer:
        connections = {}
        for topic, kind, stamp, fields in records:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            data = typestore().cdr_to_ros1(serialize(kind, fields), kind)
            writer.write(connections[topic], stamp, data)
    return path


def edit_metadata(path, change):
    document = yaml.safe_load((path / "metadata.yaml").read_text())
    change(document["rosbag2_bagfile_information"])
    (path / "metadata.yaml").write_text(yaml.safe_dump(document))
    return path


def write_split(path, records, storage, parts=11):
    size = -(-len(records) // parts)
    path.mkdir()
    names = []
    for k in range(parts):
        part = write_ros2(path.parent / f"run_{k}", records[k * size : (k + 1) * size], storage)
        for file in part.iterdir():
            file.replace(path / file.name)
            names += [file.name] * (file.name != "metadata.yaml")
    return edit_metadata(path, lambda metadata: metadata.update(relative_file_paths=names))


def write_foxy(path, records):
    """Metadata of version 3, whose paths include the folder, and no type definitions."""
    write_ros2(path, records, "SQLITE3")
    with closing(sqlite3.connect(data_file(path))) as database:
        database.executescript(
            "DROP TABLE message_definitions; DROP TABLE schema; DROP TABLE metadata;"
            "ALTER TABLE topics DROP COLUMN type_description_hash;"
        )

    def age(metadata):
        metadata.update(version=3, relative_file_paths=[f"{path.name}/{path.name}.db3"])
        for key in ("files", "custom_data", "ros_distro"):
            metadata.pop(key, None)

    return edit_metadata(path, age)


def data_file(path):
    return next(file for file in path.iterdir() if file.name != "metadata.yaml")


FORMS = {
    "mcap": write_ros2,
    "sqlite3": lambda path, records: write_ros2(path, records, "SQLITE3"),
    "old metadata, no definitions": write_foxy,
    "split mcap": lambda path, records: write_split(path, records, "MCAP"),
    "split sqlite3": lambda path, records: write_split(path, records, "SQLITE3"),
    "zstd file": lambda path, records: write_ros2(path, records, "SQLITE3", "FILE"),
    "zstd messages": lambda path, records: write_ros2(path, records, "SQLITE3", "MESSAGE"),
    "zstd chunks": lambda path, records: write_ros2(path, records, "MCAP", "STORAGE"),
    "bare mcap": lambda path, records: data_file(write_ros2(path, records)),
    "bare sqlite3": lambda path, records: data_file(write_ros2(path, records, "SQLITE3")),
    "ros 1": lambda path, records: write_ros1(path.with_suffix(".bag"), records),
    "ros 1 bz2": lambda path, records: write_ros1(path.with_suffix(".bag"), records, "BZ2"),
    "ros 1 lz4": lambda path, records: write_ros1(path.with_suffix(".bag"), records, "LZ4"),
}
