from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.sparse.sums import RoundOff

SLOW_COST: int

class Matrix:
    canonical: bool
    def __init__(self, indptr: Ints, indices: Ints, data: Floats, columns: int) -> None: ...

class Symmetric:
    whole: bool
    upper: bool
    asymmetry: float
    def __init__(
        self, matrix: Matrix, semidefinite: bool, tolerance: float, threads: int
    ) -> None: ...

class Information:
    magnitudes: Floats
    def __init__(
        self,
        matrix: Symmetric | None,
        root: Matrix | None,
        sizes: Ints,
        diagonal: Floats | None,
        max_fill: float,
        threads: int,
    ) -> None: ...

class RowGroups:
    def __init__(self, matrix: Matrix, sizes: Ints, information: Information) -> None: ...

class Reduction:
    scale: Floats
    row_size: Floats
    shift: Floats
    free_offset: Ints
    empty_rows: Ints
    link_rows: Ints
    weakest_pivot: float
    weakest_state: float
    imbalance: float
    def __init__(
        self,
        information: Information,
        jacobian: Matrix,
        residual: Floats,
        ceilings: Floats | None,
        extended: bool,
        tolerance: float,
        stiffness: float,
        max_fill: float,
        max_work: float,
    ) -> None: ...

class Analysis:
    count: int

class Plan:
    factor_size: int
    work: float
    border_size: int
    def __init__(
        self,
        reduction: Reduction,
        previous: Analysis,
        cliques: RowGroups | None,
        both_ends: bool,
        max_fill: float,
    ) -> None: ...

class Factor:
    plan: Plan
    boost: Floats
    weakest_multiplier: float
    weakest_border_multiplier: float
    independent_links: int
    def __init__(
        self,
        plan: Plan,
        anchors: Sequence[int],
        coordinate_pivot: float,
        multiplier_pivot: float,
        max_fill: float,
        threads: int,
    ) -> None: ...
    def solve(
        self,
        state_force: Floats | None = None,
        free_force: Floats | None = None,
        link_target: Floats | None = None,
        with_border: bool = True,
        free_low: Floats | None = None,
    ) -> tuple[Floats, Floats, float]: ...
    def blocks(
        self, wanted: NDArray[np.uint8], gross: Floats | None = None, least_gross: float = 1
    ) -> Floats: ...
    def covariance_of(
        self, matrix: Matrix, everywhere: bool, least_gross: float, max_work: float
    ) -> tuple[Floats, Floats]: ...
    def leverages(self, groups: RowGroups) -> Floats | None: ...

def modes(matrices: Floats) -> tuple[Floats, Floats]: ...
def difference(before: Matrix, after: Matrix, most: int) -> tuple[Ints, Ints, Floats] | None: ...

class Snapshot:
    trace: float
    weakest_multiplier: float
    factor_size: int
    links: int
    pins: tuple[Ints, Ints]
    def marginals(self, variables: Ints) -> tuple[Floats, Floats | None]: ...
    def move_marginals(self, before: Snapshot, blocks: Floats, threads: int) -> bool: ...
    def solve(self, force: Floats, target: Floats) -> Floats: ...

class GrowingTree:
    def add(
        self,
        information: Matrix,
        jacobian: Matrix,
        sizes: Ints,
        tolerance: float,
        round_off: RoundOff | None = None,
    ) -> tuple[Any, tuple[bool, bool], float] | None: ...
    def factor(self, max_fill: float, max_work: float) -> Snapshot | None: ...
