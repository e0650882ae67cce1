"""Graphs that are not in one piece: vertices that no edge reaches, and several parts."""

from dataclasses import replace

import numpy as np

from constrained_cov_ros.arrays import Bools, Ints
from constrained_cov_ros.estimators.pose_graph.graph import Edges, PoseGraph


def linked(graph: PoseGraph) -> Bools:
    """For each variable, whether any edge is on it."""
    labels = graph.parts()
    found = np.bincount(labels)[labels] > 1
    found[graph.priors.targets] = found[graph.positions.targets] = True
    return found


def keeping(graph: PoseGraph, kept: Bools) -> PoseGraph:
    """Without the other variables, which have no edge. A note names them."""
    if kept.all():
        return graph
    count = len(graph.poses)
    variables = np.cumsum(kept) - 1
    poses, points = variables[:count], np.cumsum(kept[count:]) - 1

    def renumbered(edges: Edges, origins: Ints, targets: Ints) -> Edges:
        return replace(edges, origins=origins[edges.origins], targets=targets[edges.targets])

    note = f"left out, for having no edge: {graph.describe(np.flatnonzero(~kept))}"
    return replace(
        graph,
        poses=graph.poses[kept[:count]],
        landmarks=graph.landmarks[kept[count:]],
        motions=renumbered(graph.motions, poses, poses),
        sightings=renumbered(graph.sightings, poses, points),
        bearing_ranges=renumbered(graph.bearing_ranges, poses, points),
        priors=renumbered(graph.priors, poses, poses),
        positions=renumbered(graph.positions, variables, variables),
        gravity=renumbered(graph.gravity[kept[graph.gravity.targets]], poses, poses),
        stamps=None if graph.stamps is None else graph.stamps[kept[:count]],
        notes=(*graph.notes, note),
    )


def part_by_part(graph: PoseGraph, *, starts_adrift: bool = False) -> PoseGraph:
    """With the first node of each part fixed, unless the part has priors.

    Args:
        starts_adrift: Even the first part lacks the node that its estimator holds still.
    """
    kept = linked(graph)
    if not kept[graph.nodes].any():  # a map that has only just begun
        kept[graph.nodes[0]] = True
    graph = keeping(graph, kept)
    placed = np.concatenate([graph.priors.targets, graph.positions.targets])
    parts = graph.unfixed_parts()
    fixed = [root for root, variables in parts if not np.isin(graph.with_prior, variables).any()]
    adrift = [root for root, variables in parts if not np.isin(placed, variables).any()]
    if not (len(placed) or starts_adrift):
        adrift = adrift[1:]
    notes = graph.notes
    if adrift:
        cause = f"is in {len(parts)} parts" if len(parts) > 1 else "lacks its beginning"
        notes += (
            f"the graph {cause}: covariances are relative to the first pose of their part, and "
            f"nothing places {graph.describe(np.array(adrift))} in the map",
        )
    return replace(graph.fixing(fixed), notes=notes, adrift=np.array(adrift, dtype=np.int64))


def drifting_parts(graph: PoseGraph) -> Ints | None:
    """For each variable, 0 if it is placed in the map, and otherwise a label of its part."""
    if graph.adrift is None or len(graph.adrift) == 0:
        return None
    labels = graph.parts()
    return np.where(np.isin(labels, labels[graph.adrift]), labels + 1, 0)
