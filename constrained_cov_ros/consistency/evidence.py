"""The sums that a verdict rests on. Those of several runs add up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtr, chdtrc

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.consistency.comparison import Comparison
from constrained_cov_ros.consistency.series import effective_dof

_LARGEST = 1e50  # so that fourth powers do not overflow
# Correlation, shape and "good enough" are judged on errors clipped to this many sigmas, so that
# a few wild poses cannot pass for many samples. Errors of twice the sigma keep this share of
# their mean square.
_CLIP, _KEPT_BY_CLIP = 4.0, 0.92
_UPPER = np.triu_indices(6)

# Columns. Z is an error over its sigma. WORLD and BODY are the whitened errors on those axes.
NEES, DOF, COUNT, OFFERED, NEES_SQUARED = range(5)
WORLD, BODY, CLIPPED_Z, CLIPPED_Z2, Z, Z2, Z4, USED, ERROR, OWN_SHARE = (
    slice(5 + 6 * k, 11 + 6 * k) for k in range(10)
)
WORLD_MOMENTS, BODY_MOMENTS = slice(65, 86), slice(86, 107)
COLUMNS = 107
MODAL = slice(WORLD.start, CLIPPED_Z.stop)  # the columns whose correlation in time is measured


def evidence_rows(comparison: Comparison, offered: Floats) -> Floats:
    """`offered` is the number of poses that each stands for: itself and the unscored before it."""
    used = comparison.sigmas > 0
    z = np.zeros_like(comparison.sigmas)
    with np.errstate(over="ignore"):
        np.divide(comparison.scored_errors, comparison.sigmas, out=z, where=used)
    z = np.clip(z, -_LARGEST, _LARGEST)
    # Errors that overflow can whiten to NaN.
    whitened = np.clip(np.nan_to_num(comparison.whitened, nan=_LARGEST), -_LARGEST, _LARGEST)
    nees = np.sum(whitened**2, axis=1)
    to_body = comparison.world.poses.rotation.inverse()[:, None]
    on_body = to_body.apply(whitened.reshape(-1, 2, 3)).reshape(-1, 6)
    world, body, clipped = (np.clip(part, -_CLIP, _CLIP) for part in (whitened, on_body, z))
    return np.column_stack(
        [
            *(nees, comparison.dof, np.ones(len(z)), offered, nees**2),
            *(world, body, clipped, clipped**2, z, z**2, (z**2) ** 2, used),
            *(comparison.scored_errors * used, comparison.own_share),
            *(part[:, _UPPER[0]] * part[:, _UPPER[1]] for part in (world, body)),
        ]
    )


@dataclass(frozen=True)
class MeanSquare:
    """Of errors in sigmas. It should be 1, and is then about chi-square over its `dof`."""

    ratio: float
    clipped_ratio: float
    dof: float  # allowing for correlation in time
    rank: float  # degrees of freedom of one pose
    count: float
    excess: float = 0.0  # how much more the squares vary than Gaussian ones; 3 for Student's t, 5
    own_share: float = 1.0
    constant: float = 0.0  # the part of `ratio` times `rank` that never changes

    @property
    def samples(self) -> float:
        return self.dof / self.rank

    @property
    def robust_dof(self) -> float:
        """Heavy tails make a large mean square more likely, as fewer samples would."""
        return max(1 / (1 / self.dof + max(self.excess, 0) / (self.count * self.rank)), 1)

    @property
    def chance_of_more(self) -> float:
        return float(chdtrc(self.robust_dof, self.ratio * self.robust_dof))

    @property
    def chance_if_doubled(self) -> float:
        """Of errors this small, if the estimator's were twice its sigma."""
        expected = _KEPT_BY_CLIP * (1 + 3 * self.own_share)
        return float(chdtr(self.dof, self.dof * self.clipped_ratio / expected))


@dataclass(frozen=True)
class Direction:
    """The one in which the whitened errors are largest."""

    axes: str  # "world" or "body"
    weights: Floats
    size: MeanSquare
    across: float  # the smallest mean square
    rank: int

    @property
    def chance_of_more(self) -> float:
        """Choosing the worst direction adds about two degrees of freedom for each other one."""
        dof = self.size.robust_dof
        return self.rank * float(chdtrc(dof + 2 * (self.rank - 1), self.size.ratio * dof))


@dataclass(frozen=True)
class Evidence:
    totals: Floats
    modes: Floats  # amplitudes of the MODAL columns, a row for each cosine mode
    unscored: float = 0.0  # poses since the last that was scored

    @classmethod
    def pooled(cls, runs: Sequence["Evidence"]) -> "Evidence":
        """Independent runs have independent modes."""
        totals = np.sum([run.totals for run in runs], axis=0)
        return cls(totals, np.vstack([run.modes for run in runs]), sum(r.unscored for r in runs))

    @property
    def count(self) -> float:
        return float(self.totals[COUNT])

    @property
    def coverage(self) -> float:
        return self.count / max(self.totals[OFFERED] + self.unscored, 1)

    @property
    def used_axes(self) -> list[int]:
        return np.flatnonzero(self.totals[USED]).tolist()

    def mean(self, columns: slice, axis: int) -> float:
        return float(self.totals[columns][axis] / self.totals[USED][axis])

    def overall(self) -> MeanSquare:
        totals, count = self.totals, self.count
        rank, ratio = float(totals[DOF] / count), float(totals[NEES] / totals[DOF])
        energy = float(np.trace(self._moments(WORLD_MOMENTS)))
        modes = np.sum(self._modes(WORLD) ** 2, axis=1)
        variance = totals[NEES_SQUARED] / count - (ratio * rank) ** 2
        return MeanSquare(
            ratio,
            energy / totals[DOF],
            _bounded(effective_dof(modes, energy), rank, count),
            rank,
            count,
            float(variance / (2 * rank * ratio**2) - 1) if ratio > 1e-50 else 0.0,
            float(totals[OWN_SHARE].sum() / totals[USED].sum()),
            float(modes[0] / count),
        )

    def axis(self, axis: int, most_samples: float = math.inf) -> MeanSquare:
        count, ratio = float(self.totals[USED][axis]), self.mean(Z2, axis)
        modes = self._modes(CLIPPED_Z)[:, axis] ** 2
        dof = effective_dof(modes, self.totals[CLIPPED_Z2][axis])
        return MeanSquare(
            ratio,
            self.mean(CLIPPED_Z2, axis),
            _bounded(dof, 1, min(count, most_samples)),
            1,
            count,
            (self.mean(Z4, axis) / ratio**2 - 3) / 2 if ratio > 1e-50 else 0.0,
            self.mean(OWN_SHARE, axis),
            float(modes[0] / count),
        )

    def directions(self, excess: float, most_samples: float, above: float) -> list[Direction]:
        """On the world's axes and on the body's, those whose mean square is `above` this."""
        found, count = [], self.count
        rank = min(math.ceil(self.totals[DOF] / count), 6)
        moments = np.stack([self._moments(WORLD_MOMENTS), self._moments(BODY_MOMENTS)])
        modes = zip(("world", "body"), (WORLD, BODY), *np.linalg.eigh(moments), strict=True)
        for axes, columns, values, vectors in modes:
            weights, ratio = vectors[:, -1], float(values[-1] / count)
            if ratio > above:
                dof = effective_dof((self._modes(columns) @ weights) ** 2, values[-1])
                dof = _bounded(dof, 1, min(count, most_samples))
                size = MeanSquare(ratio, ratio, dof, 1, count, excess)
                found.append(Direction(axes, weights, size, max(values[-rank] / count, 0), rank))
        return found

    def _modes(self, columns: slice) -> Floats:
        return self.modes[:, columns.start - MODAL.start : columns.stop - MODAL.start]

    def _moments(self, columns: slice) -> Floats:
        moments = np.zeros((6, 6))
        moments[_UPPER] = moments[_UPPER[::-1]] = self.totals[columns]
        return moments


def _bounded(dof: float, rank: float, samples: float) -> float:
    return float(min(max(dof, rank), max(samples, 1) * rank))
