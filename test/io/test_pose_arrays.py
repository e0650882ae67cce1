"""The array decoder agrees with rosbags on every type, alignment and encoding."""

import numpy as np
import pytest

from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.typestore import build, serialize, typestore
from constrained_cov_ros.io.inputs import INPUTS
from constrained_cov_ros.io.pose_arrays import read_poses
from constrained_cov_ros.posterior.poses import Poses

POSE, COVARIANCE = np.arange(1.0, 8), np.arange(36.0)
PLAIN = messages.pose_fields(POSE)
TWIST = {"linear": {"x": 11.0, "y": 12.0, "z": 13.0}, "angular": {"x": 14.0, "y": 15.0, "z": 16.0}}
FIELDS = {
    messages.POSE: {"pose": PLAIN},
    messages.POSE_WITH_COVARIANCE: {"pose": {"pose": PLAIN, "covariance": COVARIANCE}},
    messages.ODOMETRY: {
        "child_frame_id": "base",
        "pose": {"pose": PLAIN, "covariance": COVARIANCE},
        "twist": {"twist": TWIST, "covariance": -COVARIANCE},
    },
    messages.TRANSFORM: {
        "child_frame_id": "base",
        "transform": {"translation": PLAIN["position"], "rotation": PLAIN["orientation"]},
    },
    messages.POINT: {"point": PLAIN["position"]},
    messages.FIX: {
        **{"latitude": 1.0, "longitude": 2.0, "altitude": 3.0, "status": {"status": 2}},
        **{"position_covariance": COVARIANCE[:9], "position_covariance_type": 3},
    },
}
ENCODINGS = {
    "little": serialize,
    "big": lambda kind, fields: typestore().serialize_cdr(
        build(kind, fields), kind, little_endian=False
    ),
    "ros 1": lambda kind, fields: typestore().cdr_to_ros1(serialize(kind, fields), kind),
}


def read(kind, data, **options):
    return read_poses(INPUTS["ground_truth"][kind], np.arange(len(data)), data, **options)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("kind", INPUTS["ground_truth"])
def test_every_alignment(kind, encoding):
    frames = ["é" * (length // 2) + "m" * (length % 2) for length in range(10)]
    fields = [
        {"header": messages.header_fields(10**9 + k, frame), **FIELDS[kind]}
        for frame in frames
        for k in (0, 1)
    ]
    data = [bytes(ENCODINGS[encoding](kind, one)) for one in fields]
    batches = read(kind, data, is_ros2=encoding != "ros 1")
    assert [poses.frame_id for poses in batches] == frames
    expected = np.zeros((6, 6))
    if kind == messages.FIX:
        expected[:3, :3] = COVARIANCE[:9].reshape(3, 3)
    elif "covariance" in FIELDS[kind].get("pose", {}):
        expected = COVARIANCE.reshape(6, 6)
    for poses in batches:
        assert (poses.stamps.tolist(), poses.faults.tolist()) == ([10**9, 10**9 + 1], ["", ""])
        assert poses.child_frame_id == FIELDS[kind].get("child_frame_id", "")
        stored = 3 if kind in (messages.POINT, messages.FIX) else 7
        np.testing.assert_array_equal(poses.xyz_xyzw[1], [*POSE[:stored], *[np.nan] * (7 - stored)])
        np.testing.assert_array_equal(poses.covariances[1], expected)
        if kind == messages.ODOMETRY:
            np.testing.assert_array_equal(poses.twists[1], np.arange(11, 17))
            np.testing.assert_array_equal(poses.twist_covariances[1], -expected)
        else:
            assert poses.twists is poses.twist_covariances is None


def test_twists_survive_slicing_and_joining():
    (moving,) = read(messages.ODOMETRY, [serialize(messages.ODOMETRY, FIELDS[messages.ODOMETRY])])
    (plain,) = read(messages.POSE, [serialize(messages.POSE, FIELDS[messages.POSE])])
    joined = Poses.joined([plain, moving, plain])[1:]
    np.testing.assert_array_equal(joined.twists[:, 0], [11, np.nan])
    np.testing.assert_array_equal(joined.twist_covariances[:, 0, 1], [-1, np.nan])
    assert Poses.joined([plain, plain])[1:].twists is None


def test_damaged_messages_keep_their_place():
    good = serialize(messages.POSE, {"header": messages.header_fields(5, "map"), "pose": PLAIN})
    bad = [
        b"",
        good[:-1],
        b"\7\7" + good[2:],
        good[:12] + b"\xff" * 4 + good[16:],
        good + bytes(500),
    ]
    (poses,) = read(messages.POSE, [bad[0], good, *bad[1:], good])
    assert (poses.faults == "").tolist() == [False, True, False, False, False, False, True]
    assert all(read(messages.POSE, bad)[0].faults)


def test_a_message_without_a_fix_is_a_fault():
    (poses,) = read(messages.FIX, [serialize(messages.FIX, {"status": {"status": -1}})])
    assert poses.faults.tolist() == ["it has no fix"]
