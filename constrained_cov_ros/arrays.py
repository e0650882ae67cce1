"""Array types, and the checks that user input goes through to become one."""

from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from constrained_cov_ros.errors import ConstrainedCovError

Floats: TypeAlias = NDArray[np.floating]
Ints: TypeAlias = NDArray[np.signedinteger]
Bools: TypeAlias = NDArray[np.bool_]
MatrixLike: TypeAlias = Any  # a SciPy sparse matrix or array of any format, or a dense array

EPSILON = float(np.finfo(float).eps)


def real_array(name: str, values: ArrayLike) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise ConstrainedCovError(f"{name} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise ConstrainedCovError(f"{name} must hold real numbers, not {array.dtype}")
    return array


def finite_vector(name: str, values: ArrayLike, length: int) -> Floats:
    """A float64 copy. A single row or column passes as a vector."""
    array = real_array(name, values)
    if array.size != length or np.squeeze(array).ndim > 1:
        raise ConstrainedCovError(f"{name} must have {length} entries, but has shape {array.shape}")
    vector = array.astype(np.float64).ravel()
    finite = np.isfinite(vector)
    if not finite.all():
        entry = int(np.argmin(finite))
        raise ConstrainedCovError(f"{name} is not finite: {vector[entry]} at entry {entry}")
    return vector


def integer_vector(name: str, values: ArrayLike) -> Ints:
    array = real_array(name, values)
    whole = array.dtype.kind in "iu" or (
        array.dtype.kind == "f" and np.all((array == np.round(array)) & (np.abs(array) < 2**62))
    )
    if array.ndim != 1 or not whole:
        raise ConstrainedCovError(f"{name} must be a list of integers")
    return array.astype(np.int64)


def index_vector(name: str, values: ArrayLike, count: int) -> Ints:
    """Indices into `count` items; negative ones count from the end."""
    indices = integer_vector(name, values)
    outside = (indices < -count) | (indices >= count)
    if outside.any():
        raise ConstrainedCovError(f"{name} has {indices[outside][0]}, outside 0 to {count - 1}")
    return np.where(indices < 0, indices + count, indices)


def offsets_of(sizes: Ints) -> Ints:
    """Where each item starts, and at the end their total."""
    offsets = np.zeros(len(sizes) + 1, dtype=np.int64)
    np.add.accumulate(sizes, out=offsets[1:], dtype=np.int64)
    return offsets


def ranges(starts: Ints, sizes: Ints) -> Ints:
    """start, start + 1, ... for each size, joined."""
    offsets = offsets_of(sizes)
    return np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], sizes)


def taken(array: NDArray[Any], rows: Any) -> NDArray[Any]:
    """array[rows]. By numbers, `take` is several times faster for more than one axis."""
    is_numbers = isinstance(rows, np.ndarray) and rows.dtype.kind == "i"
    return array.take(rows, axis=0) if is_numbers else array[rows]


def runs(labels: NDArray[Any]) -> list[slice]:
    """The stretches over which `labels` stays the same."""
    cuts = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist(), len(labels)]
    return [slice(start, stop) for start, stop in pairwise(cuts) if stop > start]


def thinned(count: int, most: int) -> Ints:
    """Return at most `most` evenly spread positions below `count`, always with the last."""
    return np.unique(np.linspace(count - 1, 0, min(count, most)).round().astype(np.int64))


def diagonals(matrices: Floats) -> Floats:
    return matrices.diagonal(0, -2, -1)


def outer(vectors: NDArray[Any]) -> NDArray[Any]:
    """Of each vector with itself. Of flags, it marks the entries whose row and column are set."""
    return np.einsum("...i,...j->...ij", vectors, vectors)


def dot(first: Floats, second: Floats) -> float:
    """For long vectors `@` wakes BLAS threads, which then spin on the cores that we need."""
    return float(np.einsum("i,i", first, second))
