"""The monitor for Python programs: arrays go in, and a verdict comes out."""

from collections import deque
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from constrained_cov_ros.advice import Advice, advise
from constrained_cov_ros.arrays import Floats, real_array
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.explain.judgement import Judgement
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.errors import ConstrainedCovError, listing
from constrained_cov_ros.geometry import SE3, SO3
from constrained_cov_ros.geometry.se3 import PLANAR_AXES
from constrained_cov_ros.posterior.poses import Poses

_AXES_OF_SIZE = {2: [0, 1], 3: PLANAR_AXES, 6: list(range(6))}
_LATEST = 9e9  # seconds that fit into integer nanoseconds


class Monitor:
    """Judges an estimator's covariances against truth, as the node and `report` do.

    Times are seconds, and may be added in any number of calls. A pose is `x y`, `x y yaw`,
    `x y z roll pitch yaw` or `x y z qx qy qz qw`. A covariance is of `x y`, of `x y yaw`, or 6 x 6
    as ROS has it; one matrix may stand for all poses.

    Args:
        settings: Any of the monitor's parameters, such as `sigma_tolerance=1.5`.
    """

    def __init__(self, **settings: Any) -> None:
        if unknown := sorted(settings.keys() - {entry.name for entry in fields(MonitorSettings)}):
            raise ConstrainedCovError(f"the monitor has no {listing('setting', unknown)}")
        given: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list | np.ndarray) else v for k, v in settings.items()
        }
        self._settings = MonitorSettings(**given)
        self._streams: dict[str, list[Poses]] = {"estimate": [], "truth": []}
        self._played: Pipeline | None = None

    def add(
        self,
        times: ArrayLike,
        poses: ArrayLike,
        covariances: ArrayLike,
        *,
        twists: ArrayLike | None = None,
        twist_covariances: ArrayLike | None = None,
    ) -> "Monitor":
        """Add estimates. A twist is `vx vy wz` or `vx vy vz wx wy wz`, on the body's axes."""
        found = _poses(times, poses, covariances)
        if np.isnan(found.xyz_xyzw[:, 3:]).all():  # A bare position marks its rotation as unknown.
            found.xyz_xyzw[:, 3:], found.covariances[:, [3, 4, 5], [3, 4, 5]] = (0, 0, 0, 1), np.inf
        if (twists is None) != (twist_covariances is None):
            raise ConstrainedCovError("twists and twist_covariances must be given together")
        if twists is not None and twist_covariances is not None:
            given, values = _rows("twists", twists, len(found), (3, 6)), np.zeros((len(found), 6))
            values[:, _AXES_OF_SIZE[given.shape[1]]] = given
            matrices = _covariances("twist_covariances", twist_covariances, len(found))
            found = replace(found, twists=values, twist_covariances=matrices)
        return self._keep("estimate", found)

    def add_truth(
        self, times: ArrayLike, poses: ArrayLike, covariances: ArrayLike | None = None
    ) -> "Monitor":
        """Add true poses, at any times: they are interpolated to those of the estimates."""
        return self._keep("truth", _poses(times, poses, covariances))

    def judgement(self) -> Judgement:
        """Return the `verdict`, its `reason`, the `factor`, its `interval`, and the `axes`."""
        return self._pipeline().outcome().judgement()

    def advice(self) -> list[Advice]:
        """Return what would explain a verdict that is not consistent, the likeliest first."""
        pipeline = self._pipeline()
        return advise(pipeline.outcome(), pipeline.matcher)

    def summary(self) -> dict[str, Any]:
        """Return the figures of `summary.json`, as plain data."""
        run, advice = self._pipeline().outcome(), list(map(asdict, self.advice()))
        return run.summary() | {"advice": advice, "notes": run.notes(), "warnings": run.warnings()}

    def _keep(self, stream: str, poses: Poses) -> "Monitor":
        if len(poses):
            self._streams[stream].append(poses)
            self._played = None
        return self

    def _pipeline(self) -> Pipeline:
        """Play all that was added, so that the order of the calls does not matter."""
        if self._played is None:
            kept = max(sum(map(len, self._streams["truth"])), self._settings.truth_buffer_size)
            pipeline = Pipeline(replace(self._settings, truth_buffer_size=kept))
            if self._streams["truth"]:
                pipeline.truth.add(_as_they_arrive(self._streams["truth"]))
                pipeline.settle(estimates=False)
            if self._streams["estimate"]:
                poses = _as_they_arrive(self._streams["estimate"])
                pipeline.run.faults.started = int(poses.arrivals[0])
                while room := min(pipeline.room, len(poses)):
                    pipeline.serve_poses(poses[:room])
                    deque(pipeline.assessments(), maxlen=0)
                    poses = poses[room:]
            deque(pipeline.assessments(flush=True), maxlen=0)
            self._played = pipeline
        return self._played


def _as_they_arrive(parts: list[Poses]) -> Poses:
    """Give the poses times of arrival that go on when their stamps jump back."""
    poses = Poses.joined(parts)
    steps = np.maximum(np.diff(poses.stamps, prepend=poses.stamps[0]), 0)
    return replace(poses, arrivals=poses.stamps[0] + np.cumsum(steps))


def _poses(times: ArrayLike, poses: ArrayLike, covariances: ArrayLike | None) -> Poses:
    seconds = np.atleast_1d(real_array("times", times)).astype(float)
    if seconds.ndim != 1 or not np.all((seconds >= 0) & (seconds < _LATEST)):
        raise ConstrainedCovError(f"times must be a list of seconds, from 0 to {_LATEST:g}")
    given = _rows("poses", poses, len(seconds), (2, 3, 6, 7))
    if (size := given.shape[1]) == 2:
        values = np.pad(np.pad(given, ((0, 0), (0, 1))), ((0, 0), (0, 4)), constant_values=np.nan)
    elif size == 3:
        values = SE3.from_planar(given).xyz_xyzw
    else:
        values = given if size == 7 else SE3.of(given[:, :3], SO3.from_rpy(given[:, 3:])).xyz_xyzw
    matrices = np.zeros((6, 6)) if covariances is None else covariances
    whole = np.floor(seconds)  # The product of a Unix time would lose digits.
    stamps = whole.astype(np.int64) * SECOND + np.round((seconds - whole) * SECOND).astype(np.int64)
    return Poses.of(stamps, values, _covariances("covariances", matrices, len(seconds)))


def _rows(name: str, values: ArrayLike, count: int, sizes: tuple[int, ...]) -> Floats:
    rows = np.atleast_2d(real_array(name, values)).astype(float)
    if rows.ndim != 2 or len(rows) != count or rows.shape[1] not in sizes:
        raise ConstrainedCovError(
            f"{name} must have a row for each of the {count} times, of "
            f"{' or '.join(map(str, sizes))} numbers, but has shape {np.shape(values)}"
        )
    return rows


def _covariances(name: str, values: ArrayLike, count: int) -> Floats:
    given = real_array(name, values)
    size = given.shape[-1] if given.ndim else 0
    if size not in _AXES_OF_SIZE or given.shape not in ((size, size), (count, size, size)):
        raise ConstrainedCovError(
            f"{name} must be one matrix, or one for each of the {count} times, of size 2, 3 or 6, "
            f"but has shape {given.shape}"
        )
    matrices, axes = np.zeros((count, 6, 6)), np.array(_AXES_OF_SIZE[size])
    matrices[:, axes[:, None], axes] = given
    return matrices
