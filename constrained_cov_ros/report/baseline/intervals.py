"""The intervals of a run's figures, from the monitor's own statistic with every sigma set to 1."""

from typing import Any

import numpy as np
from scipy.special import betaincinv

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.consistency.channels.pose import POSE
from constrained_cov_ros.consistency.record.residuals import STEPS
from constrained_cov_ros.consistency.record.samples import Samples
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.consistency.statistics.evidence import Evidence
from constrained_cov_ros.consistency.statistics.finding import TAIL, Finding
from constrained_cov_ros.consistency.statistics.residuals import Residuals
from constrained_cov_ros.posterior.error_bounds import ErrorBound, bounded_errors


class Intervals:
    def __init__(self, bound: ErrorBound) -> None:
        self._bound, self._evidence = bound, Evidence()

    def add(self, samples: Samples) -> None:
        samples = samples[samples.has_truth]
        distances, radii = bounded_errors(samples.errors)[:, 0], self._bound.of(samples.world)[:, 0]
        # The share of misses is the mean square of a series of zeros and ones.
        misses = np.where(np.isfinite(distances + radii), distances > radii, np.nan)
        self._add("position_rmse", samples, samples.errors[:, :3])
        self._add("rotation_rmse", samples, samples.errors[:, 3:])
        self._add("within_bound", samples, misses[:, None])

    def of(self, run: Run) -> dict[str, dict[str, Any]]:
        """Return each figure's 95 % interval, and the degrees of freedom that it rests on."""
        found = {}
        if poses := run.evidence.findings(POSE):
            found["factor"] = _entry(poses.overall.interval, poses.overall.dof)
        for key in ("position_rmse", "rotation_rmse", STEPS):
            errors = (run.residuals.steps if key == STEPS else self._evidence).findings(key)
            if errors and (own := errors.overall).mean_square > 0:  # That is of one axis.
                found[key] = _entry(np.multiply(own.interval, own.rank**0.5), own.dof)
                found[key] |= {
                    "steady": min((own.lasting or 0) / own.mean_square, 1),
                    "axes": own.rank,
                }
        if (misses := self._overall("within_bound")) and (places := self._overall("position_rmse")):
            # So many independent misses have twice as many degrees of freedom.
            by_misses = misses.dof / (2 * misses.mean_square) if misses.mean_square else np.inf
            samples = max(min(by_misses, places.samples), 1)
            found["within_bound"] = _entry(share_interval(1 - misses.mean_square, samples), samples)
        return found

    def _add(self, key: str, samples: Samples, errors: Floats) -> None:
        self._evidence.add(Residuals.unscaled(key, samples.stamps, samples.times, errors))

    def _overall(self, key: str) -> Finding | None:
        return found.overall if (found := self._evidence.findings(key)) else None


def rms_interval(rms: float, dof: float) -> tuple[float, float]:
    low, high = Finding.of_chi_square("", 1.0, dof).interval
    return rms * low, rms * high


def share_interval(share: float, samples: float) -> tuple[float, float]:
    """Return the interval of Clopper and Pearson, for so many independent samples."""
    hits, misses = share * samples, (1 - share) * samples
    low = float(betaincinv(hits, misses + 1, TAIL)) if hits > 0 else 0.0
    return low, float(betaincinv(hits + 1, misses, 1 - TAIL)) if misses > 0 else 1.0


def _entry(interval: Any, dof: float) -> dict[str, Any]:
    return {"interval": [float(end) for end in interval], "dof": float(dof)}
