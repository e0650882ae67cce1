"""An information matrix, given as such or as the whitened Jacobian J of J'J."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.arrays import Floats, MatrixLike, dot
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.sparse import _kernel
from constrained_cov_ros.sparse.limits import Limits
from constrained_cov_ros.sparse.matrices import Checked, checked, kernel_errors, without_view
from constrained_cov_ros.sparse.sums import NO_ROUND_OFF, Entries, RoundOff, summed

# Relative to the diagonal; wide enough for a matrix that was built in single precision.
ASYMMETRY_TOLERANCE = 2e-6


class Symmetric:
    """Stored whole or as one triangle. Its symmetry is checked when `view` is first used."""

    def __init__(self, name: str, matrix: MatrixLike, limits: Limits, semidefinite: bool) -> None:
        self._name, self._semidefinite, self._threads = name, semidefinite, limits.threads
        self.stored = checked(name, matrix, limits, symmetric=True)
        self.size = int(self.stored.raw.shape[0])

    @classmethod
    def of(cls, name: str, matrix: MatrixLike, limits: Limits, semidefinite: bool) -> "Symmetric":
        symmetric = cls(name, matrix, limits, semidefinite)
        _ = symmetric.view
        return symmetric

    def __getstate__(self) -> dict[str, Any]:
        return without_view(self)

    @cached_property
    def view(self) -> _kernel.Symmetric:
        with kernel_errors(self._name):
            return _kernel.Symmetric(
                self.stored.view, self._semidefinite, ASYMMETRY_TOLERANCE, self._threads
            )

    @property
    def sides(self) -> tuple[bool, bool]:
        """Whether it is stored below its diagonal, and above."""
        return not self.view.upper, self.view.whole or self.view.upper

    @property
    def epsilon(self) -> float:
        """How well its entries are known."""
        return max(self.stored.epsilon, self.view.asymmetry)

    def __matmul__(self, vector: Floats) -> Floats:
        csr = self.stored.csr
        if self.view.whole:
            return csr @ vector
        return csr @ vector + csr.T @ vector - csr.diagonal() * vector

    def energy(self, state: Floats) -> float:
        csr = self.stored.csr
        half = csr @ state
        return dot(state, half if self.view.whole else 2 * half - csr.diagonal() * state)

    def whole(self) -> sp.csr_matrix:
        csr = self.stored.csr
        return csr if self.view.whole else csr + csr.T - sp.diags(csr.diagonal())


@dataclass(frozen=True)
class Information:
    """matrix + root' root."""

    size: int
    matrix: Symmetric | None = None
    root: Checked | None = None
    gross_diagonal: Floats | None = None  # stands in for the matrix's when curvature may cancel it
    round_off: RoundOff | None = None  # of the updates that made the matrix

    @classmethod
    def of(cls, name: str, matrix: MatrixLike, limits: Limits) -> "Information":
        symmetric = Symmetric(name, matrix, limits, semidefinite=True)
        return cls(symmetric.size, symmetric)

    @classmethod
    def of_root(cls, whitened_jacobian: MatrixLike, limits: Limits) -> "Information":
        root = checked("whitened_jacobian", whitened_jacobian, limits)
        return cls(int(root.csr.shape[1]), root=root)

    @property
    def name(self) -> str:
        return "whitened_jacobian" if self.root else "information"

    @property
    def is_curved(self) -> bool:
        return self.gross_diagonal is not None

    @property
    def is_plain(self) -> bool:
        """Whether it is one semidefinite matrix."""
        return not (self.root or self.is_curved)

    @property
    def root_products(self) -> float:
        """About how many multiplications form root' root."""
        entries = np.diff(self.root.raw.indptr).astype(float) if self.root else np.zeros(0)
        return dot(entries, entries) / 2

    def __matmul__(self, vector: Floats) -> Floats:
        product = self.matrix @ vector if self.matrix else np.zeros(self.size)
        if self.root:
            product += self.root.csr.T @ (self.root.csr @ vector)
        return product

    def energy(self, state: Floats) -> float:
        """state' information state."""
        energy = self.matrix.energy(state) if self.matrix else 0.0
        if self.root:
            errors = self.root.csr @ state
            energy += dot(errors, errors)
        return energy

    def plus(self, curvature: MatrixLike, limits: Limits) -> "Information":
        term = Symmetric.of("curvature", curvature, limits, semidefinite=False)
        if (rows := term.size) != self.size:
            raise ConstrainedCovError(
                f"curvature has {rows} rows, but {self.name} {self.size} states"
            )
        total, gross = term.whole(), np.abs(term.stored.csr.diagonal())
        if self.matrix:
            total = total + self.matrix.whole()
            gross += np.abs(self.matrix.stored.csr.diagonal())
        name = f"{self.name} plus curvature"
        matrix = Symmetric.of(name, sp.tril(total), limits, semidefinite=False)
        return Information(self.size, matrix, self.root, gross)

    def grown(
        self, size: int, changes: Sequence[Entries], epsilon: float, limits: Limits
    ) -> "Information":
        """Return one matrix of this size, with the changes, which are known to `epsilon`."""
        total = sp.csr_matrix((self.size, self.size))
        if self.matrix:
            total, epsilon = self.matrix.whole(), max(epsilon, self.matrix.epsilon)
        if self.root:
            total, epsilon = (
                total + self.root.csr.T @ self.root.csr,
                max(epsilon, self.root.epsilon),
            )
        total = sp.tril(total, format="csr")
        total.resize(size, size)
        round_off = (self.round_off or NO_ROUND_OFF).after(total.diagonal(), changes)
        matrix = Symmetric.of("information", summed(total, changes), limits, not self.is_curved)
        matrix.stored = replace(matrix.stored, epsilon=epsilon)
        if self.gross_diagonal is None:
            return Information(size, matrix, round_off=round_off)
        gross = np.abs(matrix.stored.csr.diagonal() - total.diagonal())
        gross[: self.size] += self.gross_diagonal
        if self.root:
            gross[: self.size] += np.ravel(self.root.csr.power(2).sum(axis=0))
        return Information(size, matrix, None, gross, round_off)
