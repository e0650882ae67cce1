"""Decides whether one figure has become worse by more than chance."""

from scipy.special import betainc, fdtrc

from constrained_cov_ros.consistency.statistics.finding import Finding
from constrained_cov_ros.report.baseline.measures import BOUND, FACTOR, Measure, Measures

_ROUND_OFF = 1e-18  # of a squared error


def is_worse(key: str, before: Measures, after: Measures, risk: float) -> bool:
    """`risk` is the chance of saying so of an estimator that has not changed."""
    old, new = before[key], after[key]
    if key == BOUND:
        return _chance_of_misses(old, new) < risk
    if key != FACTOR:
        return _rose(old, old.mean, new, new.mean, risk) or _gained_offset(old, new, risk)
    if new.mean > 1:
        return _rose(old, max(old.mean, 1), new, new.mean, risk)
    # A factor is also worse further below 1, unless it fell because the errors did.
    gain = 1.0
    if "position_rmse" in before and "position_rmse" in after and before["position_rmse"].mean:
        gain = min(after["position_rmse"].mean / before["position_rmse"].mean, 1)
    return _rose(new, new.mean, old, min(old.mean * gain, 1), risk)


def _rose(first: Measure, smaller: float, second: Measure, larger: float, risk: float) -> bool:
    """Compare mean squares by Fisher's F, or by their own intervals if those lie far apart.

    An error that is new may be slow, and must not excuse itself by leaving few samples. Each run's
    own degrees of freedom are the less certain, so they are given the square of the risk.
    """
    low = Finding.of_chi_square("", larger, second.dof).low(risk**2)
    high = Finding.of_chi_square("", smaller + _ROUND_OFF, first.dof).high(risk**2)
    return low > high or _chance_of_ratio(larger, smaller, *_shared_dofs(second, first)) < risk


def _gained_offset(old: Measure, new: Measure, risk: float) -> bool:
    """Say whether a steady offset has appeared, which makes a long run worth only one sample.

    It counts if the baseline can hardly have drawn so much smaller a one, and the errors have
    risen beyond what the baseline's own scatter allows.
    """
    if old.offset is None or new.offset is None:
        return False
    draws = min(old.draws, new.draws)
    drawn = max(old.offset, old.mean * old.draws / old.dof)  # Any mean has so much noise.
    is_new = _chance_of_ratio(new.offset, drawn, draws, draws) < risk
    return is_new and _chance_of_ratio(new.mean, old.mean, old.dof, old.dof) < risk


def _shared_dofs(*measures: Measure) -> list[float]:
    """Return the degrees of freedom that runs of one estimator have.

    A run whose errors happen to be small also hides their tails and their correlation, so the
    least worth of a pose counts. That is itself a count of a few slow swings, so its standard
    error is taken off.
    """
    worth = min(own.dof / own.poses for own in measures)
    return [max(worth * own.poses - (worth * own.poses) ** 0.5, 1) for own in measures]


def _chance_of_ratio(larger: float, smaller: float, larger_dof: float, smaller_dof: float) -> float:
    return float(fdtrc(larger_dof, smaller_dof, (larger + _ROUND_OFF) / (smaller + _ROUND_OFF)))


def _chance_of_misses(old: Measure, new: Measure) -> float:
    """Of all independent misses of the bound, the new run's share is binomial."""
    before, after = _shared_dofs(old, new)
    earlier, later = (1 - old.mean) * before, (1 - new.mean) * after
    return float(betainc(later, earlier + 1, after / (before + after))) if later > 0 else 1.0
