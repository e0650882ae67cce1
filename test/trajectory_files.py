"""A simulated flight, and the many files and bags in which it can be stored."""

from dataclasses import dataclass, replace

import bags
import numpy as np
from scenes import SECOND

from constrained_cov_ros.geometry import SE3, SO3
from constrained_cov_ros.io import messages

SIGMAS = np.array([0.05, 0.05, 0.05, 0.002, 0.02, 0.01])  # those of rotation on the body's axes
START = bags.START + 123_456_789


@dataclass(frozen=True)
class Track:
    stamps: np.ndarray
    poses: SE3

    def seen_from(self, frame, scale=1.0):
        moved = frame @ self.poses
        return replace(self, poses=SE3.of(moved.position * scale, moved.rotation))

    def late(self, seconds):
        return replace(self, stamps=self.stamps + round(seconds * SECOND))

    def __getitem__(self, rows):
        return Track(self.stamps[rows], self.poses[rows])


def flight(count=120, error=1.0, seed=0, period=SECOND // 10):
    """The estimate, whose errors are `error` times SIGMAS, and truth."""
    t = np.arange(count) * period / SECOND
    position = np.column_stack([3 * np.cos(t / 2), 2 * np.sin(t / 3), np.sin(t / 2.5)])
    true = SE3.of(position, SO3.from_rpy(np.column_stack([t / 30, np.sin(t) / 9, 1 + t / 7])))
    noise = np.random.default_rng(seed).normal(0, error * SIGMAS, (count, 6))
    estimated = SE3.of(position + noise[:, :3], true.rotation @ SO3.exp(noise[:, 3:]))
    stamps = START + np.arange(count) * period
    return Track(stamps, estimated), Track(stamps, true)


def _seconds(track):
    return [f"{stamp // SECOND}.{stamp % SECOND:09d}" for stamp in track.stamps.tolist()]


def _write(path, header, times, values, separator):
    rows = [[*time, *map(repr, row)] for time, row in zip(times, values.tolist(), strict=True)]
    path.write_text(header + "".join(separator.join(row) + "\n" for row in rows))
    return path


def tum(path, track):
    return _write(path, "# a flight\n", zip(_seconds(track)), track.poses.xyz_xyzw, " ")


def euroc(path, track):
    names = [*(f"p_RS_R_{a} [m]" for a in "xyz"), *(f"q_RS_{a} []" for a in "wxyz"), "v_RS_R_x"]
    values = track.poses.xyz_xyzw[:, [0, 1, 2, 6, 3, 4, 5, 0]]
    return _write(
        path, f"#timestamp, {', '.join(names)}\n", zip(map(str, track.stamps)), values, ","
    )


def kitti(path, track):
    matrices = np.dstack([track.poses.rotation.as_matrix(), track.poses.position])
    return _write(path, "", [()] * len(matrices), matrices.reshape(-1, 12), " ")


def ov_eval(path, track, scale=1.0):
    blocks = (SIGMAS[3:], SIGMAS[:3] * scale)
    triangles = np.concatenate([np.diag(sigmas**2)[np.triu_indices(3)] for sigmas in blocks])
    values = np.hstack([track.poses.xyz_xyzw, np.tile(triangles, (len(track.stamps), 1))])
    return _write(path, "", zip(_seconds(track)), values, " ")


def _covariances(track):
    turn = np.tile(np.eye(6), (len(track.stamps), 1, 1))
    turn[:, 3:, 3:] = track.poses.rotation.as_matrix()
    return turn @ np.diag(SIGMAS**2) @ turn.transpose(0, 2, 1)


def rostopic_csv(path, track):
    names = ["field.header.stamp", *(f"field.pose.pose.position.{a}" for a in "xyz")]
    names += [f"field.pose.pose.orientation.{a}" for a in "xyzw"]
    names += [f"field.{part}.covariance{k}" for part in ("pose", "twist") for k in range(36)]
    covariances = _covariances(track).reshape(-1, 36)
    values = np.hstack([track.poses.xyz_xyzw, covariances, 0 * covariances])
    times = [("7", str(stamp)) for stamp in track.stamps]
    return _write(path, f"%time,{','.join(names)}\n", times, values, ",")


def plotjuggler(path, track, truth=None):
    """One column for each series, and a row for each message, in which the others are empty."""
    pose = [*(f"position/{a}" for a in "xyz"), *(f"orientation/{a}" for a in "xyzw")]
    stamp, upper = ["header/stamp/sec", "header/stamp/nanosec"], np.triu_indices(6)
    entries = [f"pose/covariance/[{i};{j}]" for i, j in zip(*upper, strict=True)]
    rows = [{"__time": track.stamps[0] / SECOND - 1, "/imu/orientation_covariance/[0;0]": 0.1}]
    for k, covariance in enumerate(_covariances(track)):
        for topic, own in (("/odom", track), ("/mocap", truth))[: 2 if truth else 1]:
            names = [*stamp, *(f"{'pose/' * (1 + (own is track))}{name}" for name in pose)]
            values = [*divmod(own.stamps[k], SECOND), *own.poses.xyz_xyzw[k], *covariance[upper]]
            names = [f"{topic}/{name}" for name in names + entries * (own is track)]
            rows.append(
                {"__time": own.stamps[k] / SECOND + 0.02, **dict(zip(names, values, strict=False))}
            )
    names = ["__time", *sorted({name for row in rows for name in row} - {"__time"})]
    lines = [names, *([f"{row[n]:.9f}" if n in row else "" for n in names] for row in rows)]
    path.write_text("".join(",".join(line) + "\n" for line in lines))
    return path


def records(track, topic, frame="map", recorded_from=None):
    """As Odometry with a covariance, or for truth as PoseStamped."""
    for k, covariance in enumerate(_covariances(track)):
        stamp, pose = int(track.stamps[k]), messages.pose_fields(track.poses.xyz_xyzw[k])
        time = stamp if recorded_from is None else recorded_from + k * SECOND // 30
        header = messages.header_fields(stamp, frame)
        if topic == "/filtered":
            fields = {"header": header, "pose": {"pose": pose, "covariance": covariance}}
            yield topic, messages.ODOMETRY, time, fields
        else:
            yield topic, messages.POSE, time, {"header": header, "pose": pose}


def estimate_bag(path, track, **options):
    return bags.write_ros2(path, records(track, "/filtered", **options))


def truth_bag(path, track, **options):
    return bags.write_ros2(path, records(track, "/pose", **options))


def whole_bag(path, estimate, truth, truth_frame="map"):
    both = [*records(truth, "/ground_truth", truth_frame), *records(estimate, "/filtered")]
    return bags.write_ros2(path, sorted(both, key=lambda record: record[2]))
