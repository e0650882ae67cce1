"""What a run's figures are drawn from, thinned so that memory stays bounded."""

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.consistency.monitor import Assessment
from constrained_cov_ros.consistency.solution import Solution
from constrained_cov_ros.geometry.kinds import HAS_ROTATION

_MOST_SAMPLES = 4000
_SAMPLE = np.dtype(
    [
        ("variable", "i8"),
        ("stamp", "i8"),
        ("pose", "f8", 7),
        ("covariance", "f8", (2, 2)),  # of x and y
        ("sigma", "f8", 6),  # NaN, like the error, on an axis that is not estimated
        ("truth", "f8", 7),
        ("error", "f8", 6),
        ("nees", "f8"),
        ("dof", "f8"),
        ("d_maha", "f8"),  # of the whole estimate, as the next is
        ("off_manifold", "f8"),
    ]
)
_BLANK = np.array((0, 0, *[np.nan] * (len(_SAMPLE.descr) - 2)), dtype=_SAMPLE)


class RunRecord:
    """Each pose is recorded as it was first estimated."""

    def __init__(self) -> None:
        self.latest: Solution | None = None
        self.stride = 1  # one pose in this many is kept
        self.added = np.empty(0, dtype=_SAMPLE)  # all samples of the latest estimate, kept or not
        self._kept = np.empty(_MOST_SAMPLES, dtype=_SAMPLE)
        self._count, self._seen, self._until = 0, 0, -1

    @property
    def samples(self) -> np.ndarray:
        return self._kept[: self._count]

    def add(self, assessment: Assessment) -> None:
        solution = self.latest = assessment.solution
        estimate = solution.estimate
        poses = np.intersect1d(solution.drawable(), estimate.track_variables, assume_unique=True)
        poses = poses[estimate.stamps[poses] > self._until]
        if assessment.comparison:  # a pose whose truth came late is there again, with it
            poses = np.union1d(poses, assessment.comparison.variables[assessment.fresh])
        self._until = int(estimate.stamps[poses].max(initial=self._until))
        self.added = _samples(assessment, poses)
        for sample in self.added:
            if self._count == _MOST_SAMPLES:
                self._count, self.stride = _MOST_SAMPLES // 2, 2 * self.stride
                self._kept[: self._count] = self._kept[::2].copy()
            if self._seen % self.stride == 0:
                self._kept[self._count] = sample
                self._count += 1
            self._seen += 1

    def landmarks(self) -> tuple[list[str], Floats, Floats]:
        """Names, positions and covariances in the plane, from the last estimate."""
        if self.latest is None:
            return [], np.empty((0, 2)), np.empty((0, 2, 2))
        estimate = self.latest.estimate
        variables = np.setdiff1d(self.latest.drawable(), estimate.track_variables)
        variables = variables[~HAS_ROTATION[estimate.kinds[variables]]][:_MOST_SAMPLES]
        placed = self.latest.placed(variables)
        names = [estimate.names[variable] for variable in variables]
        return names, placed.poses[:, :2], placed.covariances[:, :2, :2]


def _samples(assessment: Assessment, poses: Ints) -> np.ndarray:
    placed = assessment.solution.placed(poses)
    samples = np.full(len(poses), _BLANK)
    samples["variable"], samples["stamp"] = poses, assessment.solution.estimate.stamps[poses]
    samples["pose"], samples["covariance"] = placed.poses, placed.covariances[:, :2, :2]
    samples["sigma"] = np.sqrt(np.diagonal(placed.covariances, axis1=1, axis2=2))
    if comparison := assessment.comparison:
        _, own, theirs = np.intersect1d(poses, comparison.variables, True, return_indices=True)
        samples["truth"][own] = comparison.truth[theirs]
        samples["error"][own] = comparison.errors[theirs]
        samples["nees"][own] = np.where(comparison.dof > 0, comparison.nees, np.nan)[theirs]
        samples["dof"][own] = comparison.dof[theirs]
        if comparison.joint.dof:
            samples["d_maha"] = comparison.joint.distance
            samples["off_manifold"] = comparison.joint.off_manifold
    samples["sigma"][~placed.estimated] = samples["error"][~placed.estimated] = np.nan
    return samples[np.argsort(samples["stamp"], kind="stable")]
