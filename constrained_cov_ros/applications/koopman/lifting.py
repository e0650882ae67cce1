"""Lifts a pose (x, y, cos, sin) or a landmark (x, y), its core, to a longer vector:

    core, 1, products of two core entries, cos(W p), sin(W p)

p is the position. Poses and landmarks share the random frequencies W, so that products of their
features can express functions of the offset between them.
"""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats

POSE_CORE, LANDMARK_CORE = 4, 2

# sin^2 is left out: it is 1 - cos^2.
_FACTORS = {
    POSE_CORE: np.array(np.triu_indices(POSE_CORE))[:, :-1],
    LANDMARK_CORE: np.array(np.triu_indices(LANDMARK_CORE)),
}


def pose_cores(poses: Floats) -> Floats:
    """From x, y, yaw."""
    return np.column_stack([poses[:, :2], np.cos(poses[:, 2]), np.sin(poses[:, 2])])


def pose_tangents(cores: Floats) -> Floats:
    """Jacobians of the cores by x, y, yaw."""
    tangents = np.zeros((len(cores), POSE_CORE, 3))
    tangents[:, 0, 0] = tangents[:, 1, 1] = 1
    tangents[:, 2, 2], tangents[:, 3, 2] = -cores[:, 3], cores[:, 2]
    return tangents


@dataclass(frozen=True)
class Lifting:
    frequencies: Floats  # one wave vector per row (rad/m)

    def size(self, core: int) -> int:
        return core + 1 + _FACTORS[core].shape[1] + 2 * len(self.frequencies)

    def is_fourier(self, core: int) -> Bools:
        return np.arange(self.size(core)) >= self.size(core) - 2 * len(self.frequencies)

    def lift(self, cores: Floats) -> Floats:
        first, second = _FACTORS[cores.shape[1]]
        phases = cores[:, :2] @ self.frequencies.T
        products = cores[:, first] * cores[:, second]
        return np.hstack(
            [cores, np.ones((len(cores), 1)), products, np.cos(phases), np.sin(phases)]
        )

    def jacobians(self, cores: Floats) -> Floats:
        """Of each lifted vector by its core."""
        count, core = cores.shape
        first, second = _FACTORS[core]
        jacobians = np.zeros((count, self.size(core), core))
        jacobians[:, :core] = np.eye(core)
        products = core + 1 + np.arange(len(first))
        jacobians[:, products, first] = cores[:, second]
        jacobians[:, products, second] += cores[:, first]
        phases = cores[:, :2] @ self.frequencies.T
        slopes = np.hstack([-np.sin(phases), np.cos(phases)])
        jacobians[:, products[-1] + 1 :, :2] = slopes[:, :, None] * np.tile(
            self.frequencies, (2, 1)
        )
        return jacobians
