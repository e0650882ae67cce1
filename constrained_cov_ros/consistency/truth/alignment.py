"""The least-squares fit of one set of positions to another (Umeyama), from running sums."""

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.geometry import SE2, SE3, SO3

# Motion across the path shows a roll about it only if the two agree on that motion.
_AGREEING, _ROUND_OFF = 0.3, 1e-12


class Alignment:
    def __init__(self) -> None:
        self.count = 0
        self._origin = np.zeros(6)  # so that UTM coordinates lose no digits
        self._sums, self._moments = np.zeros(6), np.zeros((6, 6))

    def add(self, estimated: Floats, true: Floats, weights: Floats | None = None) -> None:
        """Add pairs of positions. Their `weights` should have a mean of 1."""
        pairs = np.hstack([estimated, true])
        if self.count == 0 and len(pairs):
            self._origin = pairs[0]
        pairs = pairs - self._origin
        self.count += len(pairs)
        weighted = pairs if weights is None else pairs * weights[:, None]
        self._sums += weighted.sum(axis=0)
        self._moments += weighted.T @ pairs

    @property
    def is_straight(self) -> bool:
        moments = self._centred()
        shared = np.linalg.svd(moments[:3, 3:], compute_uv=False)
        across = [np.linalg.eigvalsh(moments[own, own])[1] for own in (slice(3), slice(3, 6))]
        return bool(
            shared[1] <= max(_AGREEING * abs(np.prod(across)) ** 0.5, _ROUND_OFF * shared[0])
        )

    def _centred(self) -> Floats:
        mean = self._sums / self.count
        return self._moments / self.count - np.outer(mean, mean)

    def fit(self, *, yaw_only: bool = False, scaled: bool = False) -> tuple[SE3, float]:
        """Return the frame and scale that bring frame.apply(true) nearest scale * estimated."""
        mean, moments = self._sums / self.count, self._centred()
        cross = moments[:3, 3:]
        turn = SO3.about_z(np.arctan2(cross[1, 0] - cross[0, 1], cross[0, 0] + cross[1, 1]))
        if not yaw_only:
            left, _, right = np.linalg.svd(cross)
            if self.is_straight:  # of the turns that lay line on line, the nearest to level
                along = np.outer(left[:, 0], right[0]) * cross.any()
                left, _, right = np.linalg.svd(along + _ROUND_OFF**0.5 * turn.as_matrix())
            left[:, 2] *= np.sign(np.linalg.det(left @ right))
            turn = SO3.from_matrix(left @ right)
        spread = np.trace(moments[:3, :3])
        scale = float(np.sum(turn.as_matrix() * cross) / spread) if scaled and spread > 0 else 1.0
        centres = mean + self._origin
        return SE3.of(scale * centres[:3] - turn.apply(centres[3:]), turn), scale


def laid_onto(points: Floats, targets: Floats, weights: Floats | None = None) -> SE2:
    """Return the rigid motion in the plane that brings the points nearest to their targets."""
    alignment, level = Alignment(), ((0, 0), (0, 1))
    shares = None if weights is None else weights / weights.mean()
    alignment.add(np.pad(targets, level), np.pad(points, level), shares)
    return alignment.fit(yaw_only=True)[0].as_planar()
