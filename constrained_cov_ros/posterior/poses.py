"""Stamped poses as they come from a topic or a file, unchecked and many at a time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.table import Table

FARTHEST = 1e12  # metres from the origin
SHORTEST_QUATERNION = 1e-6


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
        """By default, each arrives at its stamp."""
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
