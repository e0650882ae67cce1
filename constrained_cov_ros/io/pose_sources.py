"""One stream of poses by itself: a trajectory file, or a topic of a bag."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from types import SimpleNamespace as Fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from constrained_cov_ros.arrays import Ints, thinned
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.geometry import SO3
from constrained_cov_ros.io.bags.frames import frames_of
from constrained_cov_ros.io.bags.playback import Stretch, bag_messages, header_stamp
from constrained_cov_ros.io.bags.reader import Bag
from constrained_cov_ros.io.graphs.stream import NODE_EVENT
from constrained_cov_ros.io.inputs import INPUTS, Input, Message
from constrained_cov_ros.io.merging import Stream
from constrained_cov_ros.io.messages import FIX, time_fields
from constrained_cov_ros.io.trajectories.trajectory import ELLIPSOID, Trajectory
from constrained_cov_ros.posterior.plain_covariance import world_from_stated
from constrained_cov_ros.posterior.poses import Poses

_ROWS_AT_ONCE = 8192


def _fix_types(fixes: Poses | Trajectory | None) -> tuple[Ints, NDArray[np.object_]]:
    """Return the stamps and types of a receiver's fixes. Other poses have none."""
    if fixes is None or fixes.fix_types is None:
        return np.zeros(0, np.int64), np.zeros(0, object)
    return fixes.stamps, fixes.fix_types


class TopicPoses:
    def __init__(self, role: str, bag: Bag, topic: str) -> None:
        self.role, self._bag, self._topic = role, bag, topic
        self.name = f"{bag.path.resolve().name}:{topic}"
        self.kind, self.count = bag.types[topic], bag.counts[topic]
        self.geodetic = self.kind == FIX
        self.heights = ELLIPSOID if self.geodetic else ""

    @property
    def frame_id(self) -> str:
        return "" if self.geodetic else frames_of(self._bag, self._topic)[0]

    @property
    def stamps(self) -> Ints:
        found = (self.stamp_of(message) or 0 for message in self.stream().messages)
        return np.fromiter(found, np.int64)

    @property
    def fix_types(self) -> tuple[Ints, NDArray[np.object_]]:
        return _fix_types(self.sample(self.count) if self.geodetic else None)

    def stamp_of(self, message: Message) -> int | None:
        source, _, data = message
        if self._bag.types.get(source.name) == NODE_EVENT:  # its stamp follows the node's id
            return header_stamp(data[:4] + data[8:], self._bag.is_ros2)
        return header_stamp(data, self._bag.is_ros2) if source.name == self._topic else None

    def stream(self) -> Stream:
        return Stream(bag_messages(self._bag, {self._topic: self.role}, Stretch()), self.stamp_of)

    def sample(self, most: int) -> Poses | None:
        """Return sound poses from all over the topic, or None if it has no plain ones."""
        if self.kind not in INPUTS["ground_truth"]:
            return None
        some = list(islice(self.stream().messages, 0, None, -(-self.count // most)))
        if not some or (read := some[0][0].read_many) is None:
            return None
        _, arrivals, data = zip(*some, strict=True)
        parts = [poses[poses.faults == ""] for poses in read(np.array(arrivals), data)]
        return Poses.joined(sound) if (sound := list(filter(len, parts))) else None


class FilePoses:
    """A message of it is the number of a row."""

    def __init__(self, role: str, trajectory: Trajectory) -> None:
        self.role, self.trajectory = role, trajectory
        self.name, self.kind = trajectory.name, trajectory.format
        self.count, self.frame_id = len(trajectory), trajectory.frame_id
        # Beside a covariance, zeros for z, roll and pitch throughout mean a planar filter.
        leaves_plane = bool(np.nan_to_num(trajectory.xyz_xyzw[:, 2:5]).any())
        self._is_spatial = leaves_plane or (trajectory.has_height and not trajectory.places)

    @property
    def geodetic(self) -> bool:
        return self.trajectory.geodetic

    @property
    def heights(self) -> str:
        return self.trajectory.heights

    @property
    def stamps(self) -> Ints:
        return self.trajectory.stamps

    @property
    def fix_types(self) -> tuple[Ints, NDArray[np.object_]]:
        return _fix_types(self.trajectory)

    @property
    def arrivals(self) -> Ints:
        """The stamps, but going on through laps."""
        steps = np.maximum(np.diff(self.stamps, prepend=self.stamps[0]), 0)
        return self.stamps[0] + np.cumsum(steps)

    def stamp_of(self, message: Message) -> int:
        return int(self.stamps[message[2]])

    def stream(self, stretch: Stretch | None = None) -> Stream:
        is_sorted = bool(np.all(np.diff(self.stamps) >= 0))
        return Stream(self._messages(stretch or Stretch()), self.stamp_of, is_sorted)

    def sample(self, most: int) -> Poses | None:
        """Return sound poses from all over the file, or None if it has none."""
        some = self.trajectory[thinned(self.count, most)]
        poses = some.poses(some.stamps)
        return poses[poses.faults == ""] or None

    def take_times(self, other: "FilePoses | TopicPoses") -> str:
        """For a file that has none, whose poses pair with the other's in order. Says so."""
        if other.count != self.count:
            raise ConstrainedCovError(
                f"{self.trajectory.path} has no times, so its poses must pair with those of "
                f"{other.name}, but there are {self.count} and {other.count}; put its times.txt "
                "beside it, or a time before each row"
            )
        self.trajectory = replace(self.trajectory, stamps=other.stamps)
        return f"{self.name} has no times, so its poses pair with those of {other.name} in order."

    def _messages(self, stretch: Stretch) -> Iterator[Message]:
        source = Input(self.role, self.name, self._as_message, read_many=self._read)
        arrivals = self.arrivals
        first = int(np.searchsorted(arrivals, stretch.start)) if stretch.start > 0 else 0
        for start in range(first, len(arrivals), _ROWS_AT_ONCE):
            for row, arrival in enumerate(arrivals[start : start + _ROWS_AT_ONCE].tolist(), start):
                if arrival > stretch.end:
                    return
                yield source, arrival, row

    def _read(self, arrivals: Ints, rows: Sequence[int]) -> list[Poses]:
        trajectory = self.trajectory[np.array(rows)]
        poses = replace(trajectory.poses(arrivals), spatial=self._is_spatial)
        if self.role == "estimate" and not trajectory.is_oriented:
            return [poses.as_positions()]
        if self.role != "estimate" and trajectory.is_on_body:  # truth's noise is on fixed axes
            with np.errstate(invalid="ignore"):
                turns = world_from_stated(SO3.normalised(poses.xyz_xyzw[:, 3:]), "body")
                turned = turns @ poses.covariances @ turns.transpose(0, 2, 1)
            return [
                replace(poses, covariances=np.where(np.isfinite(turned), turned, poses.covariances))
            ]
        return [poses]

    def _as_message(self, row: int) -> Any:
        """A PoseStamped, for an estimator that starts from truth."""
        x, y, z, *xyzw = self.trajectory.xyz_xyzw[row].tolist()
        orientation = Fields(**dict(zip("xyzw", xyzw, strict=True)))
        return Fields(
            header=Fields(stamp=Fields(**time_fields(self.stamps[row])), frame_id=self.frame_id),
            pose=Fields(position=Fields(x=x, y=y, z=z), orientation=orientation),
        )
