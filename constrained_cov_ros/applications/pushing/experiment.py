"""Seeded Monte Carlo trials: are the conditioned covariances consistent with the errors?"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from constrained_cov_ros.applications.pushing.chart import tangent_error
from constrained_cov_ros.applications.pushing.estimator import PushingEstimator, Smoothed
from constrained_cov_ros.applications.pushing.scene import Scene
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.errors import IndefiniteError, UnobservableError
from constrained_cov_ros.estimators.gtsam_adapter.library import require_gtsam
from constrained_cov_ros.geometry import SE2
from constrained_cov_ros.parallel import parallel_map
from constrained_cov_ros.sparse import condition_sparse


@dataclass(frozen=True)
class Trial:
    """Of the whole path, once the last reading is in."""

    dof: int
    d_maha: float
    d_maha_curvature: float  # NaN where the curvature term leaves no positive definite matrix
    d_maha_without_chart: float
    off_manifold: float  # of the error without the chart, RMS per pose
    last_nees_per_dof: float
    position_rmse: float
    left_face: bool  # some contact is estimated on another face or corner than the true one
    converged: bool


@dataclass(frozen=True)
class Level:
    noise_scale: float
    trials: Sequence[Trial]

    def values(self, name: str) -> Floats:
        """Of the trials that have one."""
        values = np.array([getattr(trial, name) for trial in self.trials], dtype=float)
        return values[~np.isnan(values)]

    def median(self, name: str) -> float:
        values = self.values(name)
        return float(np.median(values)) if len(values) else math.nan

    def summary(self) -> dict[str, Any]:
        count = len(self.trials)
        definite = [trial for trial in self.trials if not math.isnan(trial.d_maha_curvature)]
        return {
            "noise_scale": self.noise_scale,
            "trials": count,
            "d_maha_median": self.median("d_maha"),
            "d_maha_90th_percentile": np.percentile(self.values("d_maha"), 90),
            "curvature": {
                "trials": len(definite),
                "d_maha_median": self.median("d_maha_curvature"),
                "d_maha_median_without": Level(self.noise_scale, definite).median("d_maha"),
            },
            "d_maha_without_chart_median": self.median("d_maha_without_chart"),
            "off_manifold_rms": _rms(self.values("off_manifold")),
            "nees_per_dof": self.values("last_nees_per_dof").mean(),
            "position_rmse": _rms(self.values("position_rmse")),
            "left_face": int(self.values("left_face").sum()),
            "not_converged": count - int(self.values("converged").sum()),
        }


def run_levels(
    scene: Scene, scales: Sequence[float], trials: int, seed: int, **parallel: Any
) -> list[Level]:
    """By rising noise. `parallel` goes to parallel_map."""
    scales = sorted(set(scales))
    cases = [(scale, seed, number) for scale in scales for number in range(trials)]
    results = parallel_map(partial(_run_case, scene), cases, "trials", **parallel)
    return [Level(scale, results[i * trials : (i + 1) * trials]) for i, scale in enumerate(scales)]


def smooth(scene: Scene, scale: float, seed: int, number: int) -> Smoothed:
    """Trial `number` has the same random draws at every scale, so that levels compare fairly."""
    noise = scene.noise(scale)
    estimator = PushingEstimator(scene.box, noise)
    for reading in scene.readings(noise, np.random.default_rng([seed, number])):
        estimator.add(reading)
    return estimator.smoothed()


def score(scene: Scene, smoothed: Smoothed) -> Trial:
    box, estimate, pose2 = scene.box, smoothed.estimate, require_gtsam().Pose2
    pairs = list(zip(smoothed.poses, scene.poses, strict=True))
    plain = np.array([pose2(*pose).localCoordinates(pose2(*truth)) for pose, truth in pairs])
    charted, left_face = plain.copy(), False
    for step in np.flatnonzero(scene.in_contact):
        probe = scene.probe[step]
        charted[step] = tangent_error(box, probe, *pairs[step])
        left_face |= len({box.touch(SE2(pose).seen(probe)).feature for pose in pairs[step]}) > 1

    condition = partial(condition_sparse, estimate.information, estimate.jacobian, estimate.sizes)
    result = condition()
    try:
        curved = condition(curvature=smoothed.curvature).mahalanobis(charted.ravel()).distance
    except (IndefiniteError, UnobservableError):
        curved = math.nan
    without_chart = result.mahalanobis(plain.ravel())
    return Trial(
        dof=result.dof,
        d_maha=result.mahalanobis(charted.ravel()).distance,
        d_maha_curvature=curved,
        d_maha_without_chart=without_chart.distance,
        off_manifold=without_chart.off_manifold / math.sqrt(len(pairs)),
        last_nees_per_dof=result.mahalanobis(charted[-1], [-3, -2, -1]).distance ** 2,
        position_rmse=_rms(np.linalg.norm((smoothed.poses - scene.poses)[:, :2], axis=1)),
        left_face=left_face,
        converged=smoothed.converged,
    )


def _run_case(scene: Scene, case: Sequence[Any]) -> Trial:
    return score(scene, smooth(scene, *case))


def _rms(values: Floats) -> float:
    return math.sqrt(np.mean(values**2))
