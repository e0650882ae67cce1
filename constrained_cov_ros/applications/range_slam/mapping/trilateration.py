"""Places a new landmark from its ranges, once they leave no doubt about where it is."""

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats

_FEWEST_RANGES = 8
# From a straight path, a landmark and its mirror image fit alike. The better one must win by this
# many times the variance of the misfit, counting at most so many ranges as independent.
_MARGIN, _INDEPENDENT_RANGES = 25.0, 20
_LARGEST_RELATIVE_SIGMA = 0.1  # of the distance; beyond it a range is far from linear
_NEIGHBOURS = 3  # on each side


def plausible(sensors: Floats, ranges: Floats, slack: float) -> Bools:
    """A range cannot change by more than the sensor moved: most of its neighbours must agree."""
    votes = np.zeros(len(ranges))
    for lag in range(1, _NEIGHBOURS + 1):
        moved = np.hypot(*(sensors[lag:] - sensors[:-lag]).T)
        agree = np.where(np.abs(ranges[lag:] - ranges[:-lag]) <= moved + slack, 1, -1)
        votes[lag:] += agree
        votes[:-lag] += agree
    return votes > 0


def trilaterate(sensors: Floats, ranges: Floats, variance: float) -> Floats | None:
    if len(ranges) < _FEWEST_RANGES:
        return None
    centre = sensors.mean(axis=0)
    axes = np.linalg.eigh((sensors - centre).T @ (sensors - centre))[1][:, ::-1]
    local = (sensors - centre) @ axes
    spread = local[:, 0] @ local[:, 0]
    if spread < variance:
        return None
    gap = np.sum(local**2, axis=1) - ranges**2
    along = local[:, 0] @ gap / (2 * spread)
    across = np.sqrt(max(-gap.mean() - along**2, 0.01 * np.mean(ranges**2)))
    fits = [_refined(np.array([along, side * across]), local, ranges) for side in (1, -1)]
    (misfit, point, information), (rival_misfit, rival, _) = sorted(fits, key=lambda fit: fit[0])

    noise = max(variance, misfit) / min(len(ranges), _INDEPENDENT_RANGES)
    allowed = _LARGEST_RELATIVE_SIGMA * ranges.mean()
    precise = np.linalg.eigvalsh(information)[0] * allowed**2 > _MARGIN * noise
    unique = np.hypot(*(point - rival)) < allowed or rival_misfit - misfit > _MARGIN * noise
    return centre + axes @ point if precise and unique else None


def _refined(point: Floats, sensors: Floats, ranges: Floats) -> tuple[float, Floats, Floats]:
    """The mean squared misfit, the point, and the mean information per unit variance."""
    for _ in range(8):
        lines = point - sensors
        distances = np.maximum(np.hypot(*lines.T), 1e-9)
        lines /= distances[:, None]
        information = lines.T @ lines / len(ranges)
        pull = lines.T @ (ranges - distances) / len(ranges)
        step = np.linalg.solve(information + 1e-4 * np.eye(2), pull)
        point = point + step
        if step @ step < 1e-6:
            break
    return float(np.mean((np.hypot(*(point - sensors).T) - ranges) ** 2)), point, information
