"""Landmarks whose positions are known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.estimators.smoother.factor import Factor, Rows, State
from constrained_cov_ros.estimators.smoother.measurements import landmark_name


@dataclass(frozen=True)
class Survey(Factor):
    """landmark = surveyed position; exactly, if `sigma` is 0"""

    ids: Sequence[int]  # of all the window's landmarks
    positions: Floats
    sigma: float

    def rows(self, state: State) -> Rows:
        columns = state.poses.size + np.arange(state.landmarks.size)[:, None]
        misfits = (state.landmarks - self.positions).ravel()
        return Rows(misfits, [(columns, np.ones(columns.shape))], self.sigma or None)

    def constraint_names(self) -> list[str]:
        if self.sigma:
            return []
        return [f"surveyed {landmark_name(i)}" for i in self.ids for _ in range(2)]
