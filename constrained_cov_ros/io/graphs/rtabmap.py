"""RTAB-Map's nodes and links as a PoseGraph, read the way that its own optimisers read them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints, diagonals, outer, ranges
from constrained_cov_ros.estimators.pose_graph.graph import NO_EDGES, Edges, PoseGraph, Vertices
from constrained_cov_ros.estimators.pose_graph.parts import part_by_part
from constrained_cov_ros.estimators.pose_graph.spaces import SPACES
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.geometry.se3 import OFF_PLANE_AXES, PLANAR_AXES
from constrained_cov_ros.io.graphs.records import Links, Nodes, in_plane

NEIGHBOUR, MERGED_NEIGHBOUR, PRIOR, LANDMARK, GRAVITY = 0, 6, 7, 8, 9  # 1 to 5 are closures
_UNUSED = (1 + 1e-6) / 9999  # information of an axis that is not measured, with its round-off
_LEVEL = 1e-6  # m and rad; it stores poses as floats
_SAME_LINK = 1e-3  # m and rad, between a link and the inverse of its twin


@dataclass(frozen=True)
class Optimiser:
    """Those of RTAB-Map's parameters that the links do not show."""

    name: str = "gtsam"  # one of RTABMAP_OPTIMIZERS, whose place there is its Optimizer/Strategy
    gravity_sigma: float = 0.3  # Optimizer/GravitySigma; 0 ignores gravity
    is_planar: bool = False  # Reg/Force3DoF

    def ignores(self, links: Links) -> Bools:
        """TORO and Ceres know neither priors nor landmarks, and TORO no gravity."""
        if self.name not in ("toro", "ceres"):
            return np.zeros(len(links), bool)
        unknown = (PRIOR, GRAVITY) if self.name == "toro" else (PRIOR,)
        return np.isin(links.types, unknown) | (links.ends < 0).any(axis=1)


def without_dropped_node(nodes: Nodes, links: Links) -> tuple[Nodes, Links]:
    """While the robot stands still, its newest node is published with no link, and then dropped."""
    newest = nodes.checked().ids[-1]
    if np.sum(nodes.ids >= 0) < 2 or newest in links.ends[_has_two_ends(links)]:
        return nodes, links
    return nodes[nodes.ids != newest], links[links.ends[:, 0] != newest]


def rtabmap_graph(
    nodes: Nodes,
    links: Links,
    stamps: Mapping[int, int],
    optimiser: Optimiser,
    *,
    planar: bool = False,
) -> PoseGraph:
    """It is 2D if the links leave z, roll and pitch unused, or with `planar` if all are level."""
    nodes = nodes.checked()
    links, notes = links.checked("information").among(nodes)
    links.refuse((links.types < 0) | (links.types > GRAVITY), "has a type that is not known")
    links.refuse((links.ends < 0).all(axis=1) & _has_two_ends(links), "joins two landmarks")
    if (ignored := optimiser.ignores(links)).any():
        nodes, links = nodes[nodes.ids >= 0], links[~ignored]
    links = _without_twins(_from_nodes(links))
    between_nodes = links[_has_two_ends(links) & (links.ends[:, 1] >= 0)]
    is_2d = optimiser.is_planar or _is_2d(nodes[nodes.ids >= 0], between_nodes, planar)
    graph = _Builder(nodes, links, optimiser, is_2d).graph(stamps)
    notes += between_nodes.placeholder_notes(_are_closures(between_nodes))
    return part_by_part(replace(graph, notes=tuple(notes)))


class _Builder:
    def __init__(self, nodes: Nodes, links: Links, optimiser: Optimiser, is_2d: bool) -> None:
        self._links, self._optimiser, self._is_2d = links, optimiser, is_2d
        self._space, self._axes = SPACES[2 if is_2d else 3], PLANAR_AXES if is_2d else range(6)
        # A landmark is a pose if its first link measures its rotation.
        seen = links[_has_two_ends(links) & (links.ends[:, 1] < 0)]
        seen = seen[np.unique(seen.ends[:, 1], return_index=True)[1]]
        is_pose = (nodes.ids >= 0) | np.isin(nodes.ids, seen.ends[self._have_rotation(seen), 1])
        self._poses, self._points = nodes[is_pose], nodes[~is_pose]

    def graph(self, stamps: Mapping[int, int]) -> PoseGraph:
        links, poses, points = self._links, self._poses, self._points
        is_relative, on_point = _has_two_ends(links), np.isin(links.ends[:, 1], points.ids)
        is_prior = ~is_relative & (links.types == PRIOR)
        is_whole = self._have_rotation(links) & ~on_point
        motions, sightings = links[is_relative & ~on_point], links[is_relative & on_point]
        by_gtsam = self._optimiser.name != "g2o"
        positions = points.poses[:, : self._space.dimension]
        return PoseGraph(
            self._space,
            Vertices(poses.ids, self._stored(poses.poses), np.zeros(len(poses), bool)),
            Vertices(points.ids, positions, np.zeros(len(points), bool)),
            self._of_poses(motions),
            NO_EDGES if by_gtsam else self._of_points(sightings, self._rows(sightings, points)),
            self._bearing_ranges(sightings) if by_gtsam else NO_EDGES,
            priors=self._of_poses(links[is_prior & is_whole]),
            positions=self._positions(links[is_prior & ~is_whole]),
            gravity=self._gravity(links[~is_relative & ~on_point & (links.types == GRAVITY)]),
            logarithmic=by_gtsam,
            has_tags=True,
            closures=_are_closures(motions),
            stamps=poses.stamps(stamps),
        )

    def _have_rotation(self, links: Links) -> Bools:
        return diagonals(links.noise)[:, 5 if self._is_2d else 3 :].min(axis=1) > _UNUSED

    def _stored(self, poses: Floats) -> Floats:
        return in_plane(poses) if self._is_2d else poses

    def _rows(self, links: Links, targets: Nodes) -> tuple[Ints, Ints]:
        origins = np.searchsorted(self._poses.ids, links.ends[:, 0])
        return origins, np.searchsorted(targets.ids, links.ends[:, 1])

    def _of_poses(self, links: Links) -> Edges:
        roots = links.whitening(links.noise[:, self._axes][:, :, self._axes])
        if self._optimiser.name == "g2o":  # a quaternion's components are half angles
            roots[:, :, 3:] /= 2
        return Edges(*self._rows(links, self._poses), self._stored(links.poses), roots)

    def _of_points(self, links: Links, rows: tuple[Ints, Ints]) -> Edges:
        d = self._space.dimension
        return Edges(*rows, links.poses[:, :d], links.whitening(links.noise[:, :d, :d]))

    def _positions(self, links: Links) -> Edges:
        ids = links.ends[:, 0]
        points = len(self._poses) + np.searchsorted(self._points.ids, ids)
        on_poses = np.searchsorted(self._poses.ids, ids)
        variables = np.where(np.isin(ids, self._points.ids), points, on_poses)
        return self._of_points(links, (variables, variables))

    def _bearing_ranges(self, links: Links) -> Edges:
        """The information of x, y and z then stands for the bearing's, and last the range's."""
        d = self._space.dimension
        used = np.ones((len(links), d), bool)
        used[:, -1] = links.noise[:, d - 1, d - 1] > _UNUSED
        noise = links.noise[:, :d, :d] * outer(used)
        seen = links.poses[:, :d]
        distance = np.linalg.norm(seen, axis=1)
        links.refuse(distance < _LEVEL, "has a landmark at no distance, and so with no bearing")
        if self._is_2d:
            seen = np.column_stack([np.arctan2(seen[:, 1], seen[:, 0]), distance])
        return Edges(*self._rows(links, self._points), seen, links.whitening(noise))

    def _gravity(self, links: Links) -> Edges:
        """Their own information is ignored."""
        sigma = self._optimiser.gravity_sigma
        if self._is_2d or sigma == 0:
            return NO_EDGES
        up = SE3(links.poses).rotation.inverse().apply(np.array([0.0, 0.0, 1.0]))
        roots = np.tile(np.eye(2) / sigma, (len(links), 1, 1))
        return Edges(*self._rows(links, self._poses), up, roots)


def _has_two_ends(links: Links) -> Bools:
    return links.ends[:, 0] != links.ends[:, 1]


def _are_closures(links: Links) -> Bools:
    return ~np.isin(links.types, (NEIGHBOUR, MERGED_NEIGHBOUR))


def _from_nodes(links: Links) -> Links:
    """A landmark's links may start at it. RTAB-Map turns them round, with the same information."""
    turned = links.ends[:, 0] < np.minimum(links.ends[:, 1], 0)
    ends, poses = links.ends.copy(), links.poses.copy()
    ends[turned], poses[turned] = ends[turned, ::-1], SE3(poses[turned]).inverse().xyz_xyzw
    return replace(links, ends=ends, poses=poses)


def _without_twins(links: Links) -> Links:
    """A database holds most links once from each end. The one from the older node counts."""
    backward = np.flatnonzero((links.ends[:, 0] > links.ends[:, 1]) & (links.ends[:, 1] >= 0))
    if len(backward) == 0:
        return links
    keys = (links.ends[:, 0] << 32) + links.ends[:, 1]
    wanted = (links.ends[backward, 1] << 32) + links.ends[backward, 0]
    order = np.argsort(keys, kind="stable")
    first, last = (np.searchsorted(keys[order], wanted, side) for side in ("left", "right"))
    own, other = backward.repeat(last - first), order[ranges(first, last - first)]
    round_trip = (SE3(links.poses[own]) @ SE3(links.poses[other])).log()
    is_twin = np.all(np.abs(round_trip) < _SAME_LINK, axis=1)
    is_twin &= links.types[own] == links.types[other]
    return links[np.delete(np.arange(len(links)), own[is_twin])]


def _is_2d(nodes: Nodes, links: Links, planar: bool) -> bool:
    unused = (diagonals(links.noise)[:, OFF_PLANE_AXES] <= _UNUSED).all(axis=1)
    unused &= diagonals(links.noise)[:, 0] > _UNUSED  # not a link that measures nothing at all
    off_plane = np.vstack([nodes.poses, links.poses])[:, OFF_PLANE_AXES]
    is_level = np.abs(off_plane).max() <= _LEVEL
    return bool((len(links) and unused.all()) or (is_level and (planar or unused.any())))
