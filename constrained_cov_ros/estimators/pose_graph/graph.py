"""A pose graph, whatever file it came from."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.errors import ConstrainedCovError, listing
from constrained_cov_ros.estimators.pose_graph.spaces import Space

_MOST_PARTS_NAMED = 6


@dataclass(frozen=True)
class Vertices:
    ids: Ints  # rising
    values: Floats  # NaN where none is given
    fixed: Bools

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True)
class Edges:
    """Measurements of one type, each made from a pose. Ends are rows of Vertices, not ids."""

    origins: Ints
    targets: Ints
    measured: Floats
    whitening: Floats  # W, where W'W is the information of the error

    def __len__(self) -> int:
        return len(self.origins)


@dataclass(frozen=True)
class PoseGraph:
    space: Space
    poses: Vertices
    landmarks: Vertices
    motions: Edges  # another pose, in the pose's frame
    sightings: Edges  # a landmark's position, in the pose's frame
    bearing_ranges: Edges  # a landmark's bearing and range; in the plane only
    notes: tuple[str, ...] = ()  # what the reader skipped or assumed

    @property
    def edge_count(self) -> int:
        return len(self.motions) + len(self.sightings) + len(self.bearing_ranges)

    @property
    def fixed(self) -> Bools:
        """Poses, then landmarks: the order of the variables everywhere."""
        return np.concatenate([self.poses.fixed, self.landmarks.fixed])

    def parts(self, *, through_landmarks: bool = True) -> Ints:
        """A label for each variable, equal among those that edges connect."""
        ends = [np.array([self.motions.origins, self.motions.targets])]
        if through_landmarks:
            ends += [
                np.array([edges.origins, len(self.poses) + edges.targets])
                for edges in (self.sightings, self.bearing_ranges)
            ]
        rows, columns = np.hstack(ends)
        links = sp.coo_matrix((np.ones(len(rows)), (rows, columns)), shape=(len(self.fixed),) * 2)
        return connected_components(links, directed=False)[1]

    def require_connected(self) -> None:
        """Several parts are fine if each has a fixed vertex."""
        labels = self.parts()
        count = int(labels.max()) + 1
        if len(np.unique(labels[self.fixed])) == count:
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
