"""Turns whatever matrix a user has into a checked, private CSR copy."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.arrays import EPSILON, Floats, Ints, MatrixLike, real_array
from constrained_cov_ros.errors import ConstrainedCovError, IndefiniteError, LimitError
from constrained_cov_ros.sparse import _kernel
from constrained_cov_ros.sparse.limits import Limits


@dataclass(frozen=True)
class RawCsr:
    """CSR arrays that nothing has checked, as they come off a topic."""

    shape: tuple[int, int]
    indptr: Ints
    indices: Ints
    data: Floats

    def as_scipy(self) -> sp.csr_matrix:
        """SciPy trusts the indices, so it may get them only after the kernel has checked them."""
        return sp.csr_matrix((self.data, self.indices, self.indptr), shape=self.shape)


@dataclass(frozen=True)
class Checked:
    raw: RawCsr
    view: _kernel.Matrix
    epsilon: float  # of the number type that the user gave

    def __reduce__(self) -> tuple[Any, ...]:
        return _viewed, (self.raw, self.epsilon)

    @cached_property
    def csr(self) -> sp.csr_matrix:
        return self.raw.as_scipy()

    def as_precise_as_given(self) -> sp.csr_matrix:
        return self.csr.astype(np.float32) if self.epsilon > EPSILON else self.csr


def _viewed(raw: RawCsr, epsilon: float) -> Checked:
    return Checked(raw, _kernel.Matrix(raw.indptr, raw.indices, raw.data, raw.shape[1]), epsilon)


def without_view(owner: object) -> dict[str, Any]:
    """Return what to pickle of an object that makes its kernel's `view` when that is first used."""
    return {name: value for name, value in vars(owner).items() if name != "view"}


@contextmanager
def kernel_errors(subject: str = "") -> Iterator[None]:
    """The kernel's messages are predicates, such as "is not finite"."""
    try:
        yield
    except ConstrainedCovError:
        raise
    except OverflowError as error:
        raise LimitError(str(error)) from None
    except MemoryError:
        raise LimitError(
            "the problem does not fit in memory; lower max_fill to refuse it"
        ) from None
    except ValueError as error:
        kind = IndefiniteError if "indefinite" in str(error) else ConstrainedCovError
        raise kind(f"{subject} {error}".strip()) from None


def checked(name: str, matrix: MatrixLike, limits: Limits, *, symmetric: bool = False) -> Checked:
    with kernel_errors(name):
        raw = _as_raw(name, matrix, limits, symmetric)
        rows, columns = raw.shape
        if len(raw.indptr) != rows + 1:
            raise ValueError(f"has {len(raw.indptr)} row offsets (indptr) for {rows} rows")
        narrow = raw.data.dtype.kind == "f" and raw.data.dtype.itemsize < 8
        epsilon = float(np.finfo(raw.data.dtype).eps) if narrow else EPSILON
        data = np.array(raw.data, dtype=np.float64)
        raw = RawCsr((rows, columns), _int32_copy(raw.indptr), _int32_copy(raw.indices), data)
        found = _viewed(raw, epsilon)
        if not found.view.canonical:
            csr = raw.as_scipy()
            csr.sum_duplicates()
            found = _viewed(RawCsr(raw.shape, csr.indptr, csr.indices, csr.data), epsilon)
    return found


def _as_raw(name: str, matrix: MatrixLike, limits: Limits, symmetric: bool) -> RawCsr:
    if not (sp.issparse(matrix) or isinstance(matrix, RawCsr)):
        matrix = np.atleast_2d(real_array(name, matrix))
    elif len(matrix.shape) == 1:
        matrix = matrix.reshape(1, -1)
    if len(matrix.shape) != 2 or (symmetric and matrix.shape[0] != matrix.shape[1]):
        kind = "square matrix" if symmetric else "matrix"
        raise ValueError(f"must be a {kind}, but has shape {matrix.shape}")
    limits.require("max_states", max(matrix.shape), f"the size of {name}")
    if isinstance(matrix, RawCsr):
        limits.require("max_nonzeros", len(matrix.data), f"the number of entries in {name}")
        return matrix
    entries = matrix.nnz if sp.issparse(matrix) else np.count_nonzero(matrix)
    limits.require("max_nonzeros", int(entries), f"the number of entries in {name}")
    if matrix.dtype.kind not in "biuf":
        raise ValueError(f"must hold real numbers, not {matrix.dtype}")
    if not sp.issparse(matrix):
        matrix = sp.csr_matrix(
            matrix.astype(np.promote_types(matrix.dtype, np.float32), copy=False)
        )
    elif matrix.format == "csc":
        matrix = (
            matrix.T if symmetric else checked(name, matrix.T, limits).csr.T.astype(matrix.dtype)
        )
    matrix = matrix.tocsr()
    used = max(matrix.nnz, 0)
    return RawCsr(matrix.shape, matrix.indptr, matrix.indices[:used], matrix.data[:used])


def _int32_copy(indices: Ints) -> Ints:
    if indices.dtype != np.int32:
        indices = np.clip(indices.astype(np.int64, copy=False), -1, 2**31 - 1)
    return np.array(indices, dtype=np.int32)
