"""The least-squares problem of a window, as a list of factors.

The state is every pose (x, y, yaw), then every landmark (x, y), then the extras: named unknowns
such as a sensor's bias.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.sparse.gauss_newton import Linearization, sparse_rows

Term: TypeAlias = tuple[Ints, Floats]  # for each row, columns of the state and the slopes by them


@dataclass(frozen=True)
class State:
    poses: Floats
    landmarks: Floats
    extras: Floats
    entry_of: Mapping[str, int]  # where each extra starts in `extras`

    @property
    def vector(self) -> Floats:
        return np.concatenate([self.poses.ravel(), self.landmarks.ravel(), self.extras])

    def like(self, vector: Floats) -> "State":
        """Make a state of other values in the same layout."""
        first, last = self.poses.size, self.poses.size + self.landmarks.size
        poses, landmarks = vector[:first].reshape(-1, 3), vector[first:last].reshape(-1, 2)
        return State(poses, landmarks, vector[last:], self.entry_of)

    def parameter(self, settings: object, name: str) -> float:
        """Return a calibration parameter: its estimate if it is a state, or else the setting."""
        if name in self.entry_of:
            return float(self.extras[self.entry_of[name]])
        return float(getattr(settings, name))

    def by_poses(self, poses: Ints, slopes: Floats, axes: Sequence[int] = (0, 1, 2)) -> Term:
        return 3 * poses[:, None] + np.array(axes), slopes

    def by_landmarks(self, landmarks: Ints, slopes: Floats) -> Term:
        return self.poses.size + 2 * landmarks[:, None] + np.arange(2), slopes

    def by_extras(self, entries: Ints, slopes: Floats) -> Term:
        columns = self.poses.size + self.landmarks.size + entries
        return (columns[:, None], slopes[:, None]) if slopes.ndim == 1 else (columns, slopes)

    def by_parameters(self, **slopes: Floats) -> list[Term]:
        """Make the terms of those calibration parameters that are states."""
        return [
            self.by_extras(np.full(len(slope), self.entry_of[name]), slope)
            for name, slope in slopes.items()
            if name in self.entry_of
        ]


@dataclass(frozen=True)
class Rows:
    misfits: Floats  # predicted minus measured
    terms: Sequence[Term]  # their Jacobian
    sigmas: Floats | float | None  # None makes them hard constraints
    outlier_sigmas: float = 0.0  # the width of a Cauchy loss; 0 is none

    def whitened(self) -> tuple[Floats, Term]:
        columns = np.hstack([columns for columns, _ in self.terms])
        slopes = np.hstack([slopes for _, slopes in self.terms])
        if self.sigmas is None:
            return self.misfits, (columns, slopes)
        residuals, weights = softened(self.misfits / self.sigmas, self.outlier_sigmas)
        return residuals, (columns, slopes * (weights / self.sigmas)[:, None])


class Factor(ABC):
    """All residuals of one kind. Rows that touch a pose are marginalised when it leaves."""

    @abstractmethod
    def rows(self, state: State) -> Rows: ...

    def constraint_names(self) -> list[str]:
        """Name each row, if they are hard constraints."""
        return []


@dataclass(frozen=True)
class ExtraPrior(Factor):
    """extra = mean"""

    entries: Ints
    means: Floats | float
    sigmas: Floats | float

    def rows(self, state: State) -> Rows:
        term = state.by_extras(self.entries, np.ones(len(self.entries)))
        return Rows(state.extras[self.entries] - self.means, [term], self.sigmas)


def stacked(blocks: Sequence[Rows], size: int) -> Linearization:
    costs = [rows.whitened() for rows in blocks if rows.sigmas is not None]
    constraints = [rows.whitened() for rows in blocks if rows.sigmas is None]
    return Linearization(
        np.concatenate([residuals for residuals, _ in costs]),
        sparse_rows([term for _, term in costs], size),
        np.concatenate([values for values, _ in constraints]),
        sparse_rows([term for _, term in constraints], size),
    )


def softened(misfits: Floats, width: float) -> tuple[Floats, Floats]:
    """Return residuals whose squares are the Cauchy loss, and their slopes. Width 0 is no loss."""
    if width == 0:
        return misfits, np.ones_like(misfits)
    squares = np.maximum((misfits / width) ** 2, 1e-30)
    shrink = np.sqrt(np.log1p(squares) / squares)
    return misfits * shrink, 1 / ((1 + squares) * shrink)
