"""Finds errors that grow in proportion to the distance, or to the time."""

import math

import numpy as np

from constrained_cov_ros.advice.item import Advice
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.calibration.offsets import stretches
from constrained_cov_ros.calibration.trial import Trial
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.geometry import AXES

_EXPLAINED = 0.75  # share of an axis's variance that the trend must explain
_ALIKE = 0.5  # most that one stretch's slope may differ from the whole run's, as a share of it


def proportional_errors(trial: Trial) -> list[Advice]:
    if math.isinf(trial.ratio):
        return []
    comparison, found = trial.comparison(trial.world), []
    seconds = (trial.stamps[trial.matched(trial.world)[0]] - trial.stamps[0]) / SECOND
    for axis in np.flatnonzero(comparison.compared.all(axis=0)):
        errors, name = comparison.errors[:, axis], AXES[axis]
        if np.var(errors) <= trial.tolerance**2 * np.mean(comparison.sigmas[:, axis] ** 2):
            continue
        if axis < 3 and (slope := _steady_slope(comparison.truth.position[:, axis], errors)):
            text = (
                f"the estimate's {name} is {1 - slope:.4g} times truth's: check the units, the "
                "wheel radius or the camera's scale"
            )
            found.append(Advice("stretch", text))
        elif slope := _steady_slope(seconds, errors):
            text = (
                f"the estimate's {name} drifts steadily, by {-slope:+.2g} "
                f"{'m' if axis < 3 else 'rad'}/s: look for a bias in the sensor that it integrates"
            )
            found.append(Advice("drift", text))
    return found


def _steady_slope(cause: Floats, errors: Floats) -> float:
    """Return the slope if every stretch shows it, which a random drift does not, and else zero."""

    def fitted(rows: np.ndarray) -> tuple[float, float]:
        """Return the slope, and its standard error."""
        x, y = cause[rows] - cause[rows].mean(), errors[rows] - errors[rows].mean()
        if not x.any():
            return 0.0, math.inf
        slope = float(x @ y / (x @ x))
        return slope, float(np.std(y - slope * x) / math.sqrt(x @ x))

    slope, _ = fitted(np.ones(len(errors), bool))
    if np.var(errors - slope * cause) > (1 - _EXPLAINED) * np.var(errors):
        return 0.0
    parts = map(fitted, stretches(len(errors)))
    is_steady = all(abs(own - slope) < max(_ALIKE * abs(slope), 3 * error) for own, error in parts)
    return slope if is_steady else 0.0
