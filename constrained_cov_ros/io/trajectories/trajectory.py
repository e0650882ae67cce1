"""What every reader of a file of poses returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.errors import ConstrainedCovError, LimitError
from constrained_cov_ros.io.trajectories.names import owner_of
from constrained_cov_ros.posterior.poses import NO_FIX, Poses
from constrained_cov_ros.table import Table

MOST_POSES = 5_000_000  # 0.3 GB, or 1.8 GB with full covariances
ELLIPSOID, SEA_LEVEL = "the ellipsoid", "sea level"
Warn = Callable[[str], None]
Place = tuple[int, int]  # in the 6 x 6 covariance


@dataclass(frozen=True)
class Trajectory(Table):
    """Poses with their covariances, and what the format says about them.

    Attributes:
        xyz_xyzw: The quaternion is NaN if there is none. Fixes have latitude, longitude, altitude.
        entries, places: The covariances' columns, and where in the matrix each belongs.
        is_timed: KITTI's poses have only their order.
        is_dated: Whether the stamps are more than times of day.
        is_on_body: Whether the covariance of rotation is on the body's axes.
        heights: What the altitudes are measured from, if the file says.
        origins: Latitude, longitude and altitude of each pose's local frame, in PX4's logs.
        remarks: Sentences on how the file was understood.
    """

    stamps: Ints
    xyz_xyzw: Floats
    entries: Floats
    places: list[Place]
    path: Path
    format: str
    track: str = ""
    frame_id: str = ""
    is_timed: bool = True
    is_dated: bool = True
    is_oriented: bool = True
    has_height: bool = True
    is_on_body: bool = False
    geodetic: bool = False
    heights: str = ""
    fix_types: NDArray[np.object_] | None = None
    origins: Floats | None = None
    remarks: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.path.name}:{self.track}" if self.track else self.path.name

    @property
    def has_covariance(self) -> bool:
        return bool(np.nan_to_num(self.entries, posinf=0).any())

    def poses(self, arrivals: Ints) -> Poses:
        covariances = None
        if self.places:
            covariances, (rows, columns) = np.zeros((len(self), 6, 6)), np.transpose(self.places)
            covariances[:, columns, rows] = self.entries
            covariances[:, rows, columns] = self.entries  # where both triangles are given
        poses = Poses.of(self.stamps, self.xyz_xyzw, covariances, self.frame_id, arrivals=arrivals)
        if self.fix_types is not None:
            poses.faults[self.fix_types == NO_FIX] = NO_FIX
        return replace(poses, geodetic=self.geodetic, fix_types=self.fix_types)


@dataclass(frozen=True)
class PoseFile:
    """A file's tracks, each read when it is asked for. Most files have one, with no name.

    Attributes:
        estimate, truth: The tracks that their names suggest for each role, if any.
    """

    path: Path
    tracks: Mapping[str, Callable[[], Trajectory]] = field(default_factory=dict)
    estimate: str | None = ""
    truth: str | None = None

    def find(self, name: str) -> str | None:
        """Return the file's own spelling of a track's name."""
        alike = (track for track in self.tracks if track and owner_of(track) == owner_of(name))
        return name if name in self.tracks else next(alike, None)

    def read(self, name: str) -> Trajectory:
        if (track := self.find(name)) is None:
            held = f"; it holds {', '.join(self.tracks)}" if any(self.tracks) else ""
            raise ConstrainedCovError(f"{self.path} is a file of poses, and has no {name}{held}")
        return self.tracks[track]()


def require_few(path: Path, poses: int) -> None:
    if poses > MOST_POSES:
        raise LimitError(f"{path} has over {MOST_POSES:,} poses; split it, or thin it")
