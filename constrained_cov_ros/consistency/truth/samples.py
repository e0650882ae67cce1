"""True poses, each with its noise and the axes that it measures."""

from dataclasses import dataclass, replace

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.table import Table

# Truth keeps the upper triangles of position and rotation, in single precision: it is kept long.
_ROWS, _COLUMNS = (np.concatenate([part, part + 3]) for part in np.triu_indices(3))


@dataclass(frozen=True)
class TruthSamples(Table):
    stamps: Ints
    arrivals: Ints
    poses: SE3
    packed_noise: Floats
    measured: Bools  # six axes
    doubtful: Bools  # the orientation is the identity, and nothing shows yet whether it is measured
    twists: Floats  # on the body's axes, or NaN

    @classmethod
    def blank(cls, count: int = 0) -> "TruthSamples":
        return cls(
            np.zeros(count, np.int64),
            np.zeros(count, np.int64),
            SE3(np.zeros((count, 7))),
            np.zeros((count, len(_ROWS)), np.float32),
            np.zeros((count, 6), bool),
            np.zeros(count, bool),
            np.zeros((count, 6), np.float32),
        )

    def write(self, start: int, samples: "TruthSamples") -> None:
        rows = slice(start, start + len(samples))
        self.poses.xyz_xyzw[rows] = samples.poses.xyz_xyzw
        for name in ("stamps", "arrivals", "packed_noise", "measured", "doubtful", "twists"):
            getattr(self, name)[rows] = getattr(samples, name)


@dataclass(frozen=True)
class TruthAt(Table):
    """Truth at the times that were asked for."""

    poses: SE3
    noise: Floats  # 6 x 6, on the fixed axes of its frame
    measured: Bools
    doubtful: Bools
    found: Bools
    twists: Floats

    @classmethod
    def exact(cls, poses: SE3) -> "TruthAt":
        count = len(poses)
        everything, nothing = np.ones((count, 6), bool), np.zeros(count, bool)
        noise, twists = np.zeros((count, 6, 6)), np.full((count, 6), np.nan, np.float32)
        return cls(poses, noise, everything, nothing, ~nothing, twists)

    def seen_from(self, new_from_old: SE3) -> "TruthAt":
        noise = self.noise
        if noise.any():
            turn = np.zeros_like(noise)
            turn[:, :3, :3] = turn[:, 3:, 3:] = new_from_old.rotation.as_matrix()
            noise = turn @ noise @ turn.transpose(0, 2, 1)
        return replace(self, poses=new_from_old @ self.poses, noise=noise)


def packed(noise: Floats) -> Floats:
    return noise[:, _ROWS, _COLUMNS].astype(np.float32)


def unpacked(triangles: Floats) -> Floats:
    noise = np.zeros((len(triangles), 6, 6))
    noise[:, _ROWS, _COLUMNS] = noise[:, _COLUMNS, _ROWS] = triangles
    return noise
