"""Finds the velocity that a whole estimate has for each of its poses."""

import re

import numpy as np

from constrained_cov_ros.arrays import Ints
from constrained_cov_ros.geometry.kinds import GEOMETRY, Kind
from constrained_cov_ros.posterior.marginals import Twists, Variables, propagate
from constrained_cov_ros.posterior.solution import Solution

_VELOCITY_NAME = re.compile(r"(?:v|vel|velocity)[ _]?(\d*)", re.IGNORECASE)
_LAST_NUMBER = re.compile(r"\d*$")


def twists_of(solution: Solution, variables: Variables) -> Twists:
    """Return a row for each of `variables`. Velocities are on the world's axes, as in GTSAM."""
    estimate = solution.estimate
    states = np.flatnonzero(variables.kinds == Kind.NAV_STATE)
    rows, vectors = _named_velocities(solution, variables)
    if len(states) + len(rows) == 0 or estimate.unknown_covariance:
        return Twists.missing(len(variables))
    count = len(variables)
    twists = Twists(np.zeros((count, 6)), np.zeros((count, 6, 6)), np.ones(count, bool))
    if len(states):
        geometry, numbers = GEOMETRY[Kind.NAV_STATE], variables.numbers[states]
        core = estimate.core(solution.mean, geometry, numbers)
        own = solution.blocks.corners(np.searchsorted(solution.recovered, numbers), geometry.size)
        twists.values[states, :3] = core[:, 7:]
        turns = geometry.pose(core).rotation.as_matrix()
        twists.covariances[states, :3, :3] = propagate(turns, own[:, 6:, 6:])
    for size in np.unique(estimate.sizes[vectors]).tolist():
        at, numbers = (part[estimate.sizes[vectors] == size] for part in (rows, vectors))
        entries = estimate.mean_offsets[numbers, None] + np.arange(size)
        blocks = np.searchsorted(solution.recovered, numbers)
        twists.values[at, :size] = solution.mean[entries]
        twists.covariances[at, :size, :size] = solution.blocks.corners(blocks, size)
    return twists


def _named_velocities(solution: Solution, variables: Variables) -> tuple[Ints, Ints]:
    """Return the rows of the poses that have a velocity variable, and those variables' numbers.

    A velocity is a vector of two or three entries, named v, vel or velocity. It belongs to the
    pose whose name ends in the same number, as v7 does to x7, or to the only pose.
    """
    estimate, recovered = solution.estimate, solution.recovered
    fitting = (estimate.kinds[recovered] == Kind.VECTOR) & np.isin(
        estimate.sizes[recovered], (2, 3)
    )
    velocities = {
        match[1]: number
        for number in np.setdiff1d(recovered[fitting], solution.result.unobservable).tolist()
        if (match := _VELOCITY_NAME.fullmatch(estimate.names[number]))
    }
    poses = np.flatnonzero(variables.tracked).tolist() if velocities else []
    if len(poses) == len(velocities) == len(estimate.track_variables) == 1:
        pairs = [(poses[0], *velocities.values())]
    else:
        endings = ((row, _LAST_NUMBER.findall(variables.names[row])[0]) for row in poses)
        pairs = [(row, velocities[end]) for row, end in endings if end and end in velocities]
    rows, numbers = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    return rows, numbers
