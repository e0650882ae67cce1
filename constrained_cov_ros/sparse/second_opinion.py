"""What the constraints say alone, in the user's units, where no sigma can distort it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.arrays import Bools, Floats
from constrained_cov_ros.sparse import _kernel
from constrained_cov_ros.sparse.covariances import Reading
from constrained_cov_ros.sparse.information import Information
from constrained_cov_ros.sparse.system import System

# Sizes that differ by more may hide one row or one variance behind another: squared, it is a third
# of the digits of a double.
WIDE_SPREAD = 1e3


def constrained_sizes(system: System) -> Floats:
    jacobian = system.problem.jacobian.csr
    return system.reduction.scale[jacobian.indices[jacobian.data != 0]]


class SecondOpinion:
    """On the rank of a system's constraints, and on what they fix. It is solved only in doubt."""

    def __init__(self, system: System) -> None:
        self._problem = system.problem
        sizes = constrained_sizes(system)
        self.is_needed = bool(len(sizes) and sizes.max() / WIDE_SPREAD > sizes.min())

    @cached_property
    def _alone(self) -> System:
        problem = self._problem
        unit = Information.of("information", sp.identity(problem.information.size), problem.limits)
        alone = replace(problem, information=unit, cliques=None)
        return System(alone, _kernel.Analysis(), extended=True)

    def hidden_rows(self, system: System) -> int:
        """How many independent rows the system took for redundant."""
        if not (self.is_needed and system.redundant_rows):
            return 0
        return max(system.redundant_rows - self._alone.redundant_rows, 0)

    def fixed(self, reading: Reading, read: Callable[[System], Reading]) -> Bools:
        """Which of the variances that vanished in `reading` are really zero."""
        vanished = reading.vanished()
        if not (self.is_needed and vanished.any()):
            return vanished
        alone = read(self._alone)
        return vanished & (alone.vanished() | np.equal(alone.variances(), 0))
