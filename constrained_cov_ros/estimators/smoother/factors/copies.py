"""Local copies of a calibration state, for hard constraints to use.

The engine eliminates a constraint after the last of its variables. If every step's constraint
touched one shared state, all of them would be left to the end, as one dense block.
"""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Ints
from constrained_cov_ros.estimators.smoother.extras import local_name
from constrained_cov_ros.estimators.smoother.factor import Factor, Rows, State
from constrained_cov_ros.estimators.smoother.window import Window

_STEPS_PER_COPY = 10


@dataclass(frozen=True)
class Equal(Factor):
    """Each extra = the next, exactly"""

    entries: Ints
    names: list[str]  # of all but the last

    def rows(self, state: State) -> Rows:
        columns = np.column_stack([self.entries[:-1], self.entries[1:]])
        slopes = np.tile([-1.0, 1.0], (len(columns), 1))
        return Rows(np.diff(state.extras[self.entries]), [state.by_extras(columns, slopes)], None)

    def constraint_names(self) -> list[str]:
        return [f"constant {name}" for name in self.names]


def local_copies(window: Window, name: str) -> tuple[Ints, Equal]:
    """Return each step's copy among the extras, and the constraints that tie the copies."""
    steps = window.retired + np.arange(len(window.poses) - 1)
    groups, group_of = np.unique(steps // _STEPS_PER_COPY, return_inverse=True)
    lasts, own = (groups + 1) * _STEPS_PER_COPY - 1, window.extras.entry_of[name]
    entries = window.extras.at_poses([name], lasts, initial=window.extras.values[own])
    names = [local_name(name, last) for last in lasts.tolist()]
    return entries[group_of], Equal(np.append(entries, own), names)
