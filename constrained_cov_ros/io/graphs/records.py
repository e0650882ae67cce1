"""A SLAM system's nodes and links as arrays, and the checks that every system's must pass."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.clock import NO_STAMP
from constrained_cov_ros.errors import ConstrainedCovError, LimitError, listing
from constrained_cov_ros.estimators.pose_graph.spaces import transposed
from constrained_cov_ros.geometry import SE3, SO3
from constrained_cov_ros.io.graphs.noise import matrix_roots
from constrained_cov_ros.table import Table

MOST_RECORDS = 1_000_000  # nodes, or links; linearising as many 3D links takes about 3 GB
_LARGEST = 1e30  # products of a few such numbers are still finite
_SHORTEST_QUATERNION = 0.5  # RTAB-Map sends a pose that it lacks as all zeros
_FEWEST_ALIKE = 5  # fewer links may have the same noise by chance


@dataclass(frozen=True)
class Nodes(Table):
    ids: Ints
    poses: Floats  # x y z qx qy qz qw

    def checked(self) -> "Nodes":
        """By rising id."""
        require_few(len(self))
        if not (self.ids >= 0).any():
            raise ConstrainedCovError("the graph has no nodes")
        nodes = self[np.argsort(self.ids, kind="stable")]
        if len(repeated := nodes.ids[1:][np.diff(nodes.ids) == 0]):
            raise ConstrainedCovError(f"the graph has node {repeated[0]} twice")
        if len(bad := nodes.ids[_are_no_poses(nodes.poses)]):
            raise ConstrainedCovError(
                f"the pose of {listing('node', bad)} is not finite, or has no rotation"
            )
        return Nodes(nodes.ids, _normalised(nodes.poses))

    def stamps(self, known: Mapping[int, int]) -> Ints:
        return np.array([known.get(i, NO_STAMP) for i in self.ids.tolist()], dtype=np.int64)


@dataclass(frozen=True)
class Links(Table):
    ends: Ints  # ids: from, to
    types: Ints
    poses: Floats
    noise: Floats  # as the system states it

    def checked(self, noise_name: str) -> "Links":
        self.refuse(_are_no_poses(self.poses), "has a pose that is not finite, or has no rotation")
        is_finite = np.abs(self.noise).max(axis=(1, 2)) <= _LARGEST
        self.refuse(~is_finite, f"has {noise_name} that is not finite")
        symmetric = (self.noise + transposed(self.noise)) / 2
        return Links(self.ends, self.types, _normalised(self.poses), symmetric)

    def refuse(self, bad: Bools, cause: str) -> None:
        """Names the first bad link, if there is one."""
        if bad.any():
            first, second = self.ends[np.argmax(bad)]
            raise ConstrainedCovError(f"the link from {first} to {second} {cause}")

    def among(self, nodes: Nodes) -> tuple["Links", list[str]]:
        """Those whose ends are both there, and a note on the others."""
        found = np.isin(self.ends, nodes.ids)
        if found.all():
            return self, []
        absent = listing("node", np.unique(self.ends[~found]))
        return self[found.all(axis=1)], [f"left out the links to {absent}, which the graph lacks"]

    def whitening(self, matrices: Floats, *, inverse: bool = False) -> Floats:
        """Of information matrices, or with `inverse` of covariances, one for each link."""
        roots, bad = matrix_roots(matrices, inverse=inverse)
        if inverse:
            self.refuse(bad, "has a covariance that is not positive definite")
        self.refuse(bad, "has information that is not positive semidefinite")
        return roots

    def placeholder_notes(self, is_closure: Bools) -> list[str]:
        groups = {"odometry link": self.noise[~is_closure], "loop closure": self.noise[is_closure]}
        alike = [
            name
            for name, noise in groups.items()
            if len(noise) >= _FEWEST_ALIKE
            and np.abs(noise - noise[0]).max() <= 1e-6 * np.abs(noise[0]).max()
            and np.allclose(np.diagonal(noise, axis1=1, axis2=2), noise[0].diagonal(), atol=0)
        ]
        if not alike:
            return []
        return [
            f"every {' and every '.join(alike)} states the same noise: a constant placeholder, "
            "most likely, so the covariances' scale is a guess"
        ]


def require_few(records: int) -> None:
    if records > MOST_RECORDS:
        raise LimitError(f"the graph has {records:,} nodes or links; the limit is {MOST_RECORDS:,}")


def in_plane(poses: Floats) -> Floats:
    return SE3(poses).as_planar().xy_yaw


def _are_no_poses(poses: Floats) -> Bools:
    is_finite = (np.abs(poses) <= _LARGEST).all(axis=1)
    return ~is_finite | (np.abs(poses[:, 3:]).sum(axis=1) < _SHORTEST_QUATERNION)


def _normalised(poses: Floats) -> Floats:
    return SE3.of(poses[:, :3], SO3.normalised(poses[:, 3:])).xyz_xyzw
