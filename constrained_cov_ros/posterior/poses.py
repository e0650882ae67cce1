"""Stamped poses as they come from a topic or a file, unchecked and many at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.table import Table

FARTHEST = 1e12  # metres from the origin
SHORTEST_QUATERNION = 1e-6
NO_FIX = "it has no fix"
# By the status of a NavSatFix. Drivers give RTK, fixed or float, as GBAS.
ROS_FIX_TYPES = {-2: NO_FIX, -1: NO_FIX, 0: "single", 1: "SBAS", 2: "GBAS"}


@dataclass(frozen=True)
class Poses(Table):
    """Plain estimates, true poses or one link of TF, in the order in which they arrived."""

    stamps: Ints
    arrivals: Ints  # nanoseconds on the recorder's or the node's clock, which never runs back
    xyz_xyzw: Floats  # the quaternion is NaN where the source has no orientation
    covariances: Floats  # 6 x 6, as ROS has them; zero where the source has none
    faults: NDArray[np.object_]  # why a message could not be read; empty if it could
    frame_id: str = "map"
    child_frame_id: str = ""
    geodetic: bool = False  # positions are latitude, longitude and altitude
    spatial: bool = False  # so that a pose which happens to be level is not taken for planar
    twists: Floats | None = None  # vx vy vz wx wy wz in the child frame; None if there are none
    twist_covariances: Floats | None = None  # 6 x 6, given whenever `twists` is
    fix_types: NDArray[np.object_] | None = None  # a receiver's, such as "fixed" or "float"

    @classmethod
    def of(
        cls,
        stamps: Ints,
        xyz_xyzw: Floats,
        covariances: Floats | None = None,
        frame_id: str = "map",
        child_frame_id: str = "",
        *,
        arrivals: Ints | None = None,
    ) -> "Poses":
        """Make poses with no faults. By default, each arrives at its stamp."""
        count = len(stamps)
        return cls(
            stamps,
            np.maximum.accumulate(stamps) if arrivals is None else arrivals,
            xyz_xyzw,
            np.broadcast_to(0.0, (count, 6, 6)) if covariances is None else covariances,
            np.full(count, "", dtype=object),
            frame_id,
            child_frame_id,
        )

    @classmethod
    def joined(cls, parts: Sequence["Poses"]) -> "Poses":
        """Join batches. If only some have twists, the others' are NaN."""
        if any(part.twists is not None for part in parts):
            parts = [part._with_twists() for part in parts]
        return super().joined(parts)

    def as_positions(self) -> "Poses":
        """Return estimates with no orientation, which ROS marks by an infinite variance."""
        values, covariances = self.xyz_xyzw.copy(), self.covariances.copy()
        values[:, 3:], covariances[:, range(3, 6), range(3, 6)] = (0, 0, 0, 1), np.inf
        return replace(self, xyz_xyzw=values, covariances=covariances)

    def _with_twists(self) -> "Poses":
        if self.twists is not None:
            return self
        unknown = np.full((len(self), 6, 6), np.nan)
        return replace(self, twists=unknown[:, 0], twist_covariances=unknown)
