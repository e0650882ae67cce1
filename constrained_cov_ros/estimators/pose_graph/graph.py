"""A pose graph, whatever file or system it came from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.errors import ConstrainedCovError, listing
from constrained_cov_ros.estimators.pose_graph.spaces import Space
from constrained_cov_ros.table import Table

_MOST_PARTS_NAMED = 6


@dataclass(frozen=True)
class Vertices(Table):
    ids: Ints  # rising
    values: Floats  # NaN where none is given
    fixed: Bools


@dataclass(frozen=True)
class Edges(Table):
    """Measurements of one type. Ends are rows of Vertices, not ids; a prior has both the same."""

    origins: Ints
    targets: Ints
    measured: Floats
    whitening: Floats  # W, where W'W is the information of the error

    @property
    def rows(self) -> int:
        return len(self) * self.whitening.shape[1]


NO_EDGES = Edges(
    np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, 0)), np.empty((0, 0, 0))
)


@dataclass(frozen=True)
class PoseGraph:
    space: Space
    poses: Vertices
    landmarks: Vertices
    motions: Edges  # another pose, in the pose's frame
    sightings: Edges = NO_EDGES  # a landmark's position, in the pose's frame
    bearing_ranges: Edges = NO_EDGES  # a landmark's bearing and range; in space, given as a point
    notes: tuple[str, ...] = ()  # what the reader skipped or assumed
    priors: Edges = NO_EDGES  # a pose, in the world
    positions: Edges = NO_EDGES  # any variable's position in the world; its ends are variables
    gravity: Edges = NO_EDGES  # the upward direction, in a pose's frame
    logarithmic: bool = False  # whether the error of a pose is GTSAM's, and not g2o's
    has_tags: bool = False  # whether negative ids are landmarks, also those that have a rotation
    closures: Bools | None = None  # which motions are not odometry, if the source says
    stamps: Ints | None = None  # of the poses
    is_optimised: bool = False  # whether the values are those that an estimator arrived at
    adrift: Ints | None = None  # poses that are fixed only so that their part has covariances
    remarks: tuple[str, ...] = ()  # on how it was read, where that is no cause for a warning

    @property
    def edges(self) -> tuple[Edges, ...]:
        relative = self.motions, self.sightings, self.bearing_ranges
        return (*relative, self.priors, self.positions, self.gravity)

    @property
    def edge_count(self) -> int:
        return sum(map(len, self.edges))

    @property
    def edge_sizes(self) -> Ints:
        """How many rows each has."""
        sizes = [edges.whitening.shape[1] for edges in self.edges]
        return np.repeat(sizes, list(map(len, self.edges)))

    @property
    def has_priors(self) -> bool:
        return bool(len(self.priors) or len(self.positions) or len(self.gravity))

    @property
    def fixed(self) -> Bools:
        """Poses, then landmarks: the order of the variables everywhere."""
        return np.concatenate([self.poses.fixed, self.landmarks.fixed])

    @property
    def nodes(self) -> Ints:
        """The poses that are the robot's."""
        return np.flatnonzero((self.poses.ids >= 0) | (not self.has_tags))

    @property
    def root(self) -> int:
        """The first fixed node, or else the first node."""
        return int(self.nodes[np.argmax(self.poses.fixed[self.nodes])])

    @cached_property
    def names(self) -> list[str]:
        poses, points = self.poses.ids.tolist(), self.landmarks.ids.tolist()
        if self.has_tags:
            return [f"x{i}" if i >= 0 else f"l{-i}" for i in poses + points]
        return [f"x{i}" for i in poses] + [f"l{i}" for i in points]

    @property
    def is_closure(self) -> Bools:
        """For each motion. Unless the source says, odometry joins a pose to the next."""
        if self.closures is None:
            return np.abs(self.motions.origins - self.motions.targets) != 1
        return self.closures

    @property
    def with_prior(self) -> Ints:
        """The variables that have one, of any type."""
        return np.concatenate([self.priors.targets, self.positions.targets, self.gravity.targets])

    def parts(self) -> Ints:
        """A label for each variable, equal among those that edges connect."""
        ends = [np.array([self.motions.origins, self.motions.targets])]
        ends += [
            np.array([edges.origins, len(self.poses) + edges.targets])
            for edges in (self.sightings, self.bearing_ranges)
        ]
        rows, columns = np.hstack(ends)
        links = sp.coo_matrix((np.ones(len(rows)), (rows, columns)), shape=(len(self.fixed),) * 2)
        return connected_components(links, directed=False)[1]

    def unfixed_parts(self) -> list[tuple[int, Ints]]:
        """The first node, and all variables, of each part with nodes but no fixed vertex."""
        labels, nodes = self.parts(), self.nodes
        unfixed = nodes[~np.isin(labels[nodes], labels[self.fixed])]
        roots = np.sort(unfixed[np.unique(labels[unfixed], return_index=True)[1]])
        return [(root, np.flatnonzero(labels == labels[root])) for root in roots.tolist()]

    def fixing(self, poses: Ints | list[int]) -> "PoseGraph":
        fixed = self.poses.fixed.copy()
        fixed[poses] = True
        return replace(self, poses=replace(self.poses, fixed=fixed))

    def require_connected(self) -> None:
        """Several parts are fine if each has a fixed vertex or a prior."""
        labels = self.parts()
        count = int(labels.max()) + 1
        if len(np.union1d(labels[self.fixed], labels[self.with_prior])) == count:
            return
        named = [
            f"({label + 1}) {self.describe(np.flatnonzero(labels == label))}"
            for label in range(min(count, _MOST_PARTS_NAMED))
        ]
        if count > len(named):
            named.append(f"and {count - len(named)} more")
        raise ConstrainedCovError(
            f"the graph is disconnected, in {count} parts: {'; '.join(named)}. "
            "Join them with edges, or name a vertex of each on a FIX line"
        )

    def describe(self, variables: Ints) -> str:
        """For example "poses 0 to 4, 9 and landmark 7". `variables` rise."""
        count = len(self.poses)
        groups = {
            "pose": self.poses.ids[variables[variables < count]],
            "landmark": self.landmarks.ids[variables[variables >= count] - count],
        }
        return " and ".join(_runs(noun, ids) for noun, ids in groups.items() if len(ids))


def _runs(noun: str, ids: Ints) -> str:
    names: list[object] = []
    for run in np.split(ids, np.flatnonzero(np.diff(ids) != 1) + 1):
        names += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else run.tolist()
    is_one_span = len(ids) > 1 and len(names) == 1
    return listing(f"{noun}s" if is_one_span else noun, names)
