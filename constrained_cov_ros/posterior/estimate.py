"""What an estimator hands over: the Python form of constrained_cov_msgs/Estimate."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from constrained_cov_ros.arrays import (
    Bools,
    Floats,
    Ints,
    MatrixLike,
    finite_vector,
    integer_vector,
    offsets_of,
    ranges,
    real_array,
)
from constrained_cov_ros.clock import NO_STAMP
from constrained_cov_ros.errors import ConstrainedCovError, listing
from constrained_cov_ros.geometry.kinds import (
    CORE_SIZE,
    EXTRA_STORED,
    GEOMETRY,
    HAS_POSITION,
    HAS_ROTATION,
    Geometry,
    Kind,
)
from constrained_cov_ros.posterior.factors import Factors


class Estimate:
    """A mean, its information matrix and its constraints, with what the variables mean.

    The variables' description is checked here, and the matrices when they are conditioned.

    Args:
        mean: All variables, one after another, each stored as its kind says.
        information: Symmetric or one triangle, in any SciPy format or dense. Or the Factors
            that it is made of, which keep more digits and supply cost, residual_count and gradient.
        jacobian: Of the constraints f(x) = 0, a row each.
        kinds: One per variable, or one for all.
        sizes: Each variable's matrix coordinates, or one size for all. By default its kind's.
        names: Unique. By default the variables' numbers.
        stamps: Each variable's time in nanoseconds, or NO_STAMP. By default the last pose has
            `stamp` (or a lone point has), and no other variable has a time.
        stamp: The estimate's time in nanoseconds. By default the newest of `stamps`.
        residual: f(mean).
        curvature: The sum over constraints of multiplier times Hessian.
        cost, residual_count, gradient: r'r, len(r) and J'r of the whitened residuals r.
        sequence: Counts estimates from 1, so that losses show.
        estimated_axes: Six flags, x to yaw. The other axes are left out of every comparison.
        child_frame_id: The frame of the body that the poses are of.
        unknown_covariance: Why the matrices say nothing of the uncertainty, if they do not.
        parts: For each variable, 0 if it is placed in `frame_id`. Others are placed only among
            those with the same number, and are not compared with truth.
        notes: Warnings about how the estimate was made.
    """

    factors: Factors | None
    _information: MatrixLike

    def __init__(
        self,
        mean: ArrayLike,
        information: MatrixLike | Factors,
        jacobian: MatrixLike | None = None,
        *,
        kinds: ArrayLike = Kind.VECTOR,
        sizes: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        stamps: ArrayLike | None = None,
        stamp: int | None = None,
        frame_id: str = "map",
        residual: ArrayLike | None = None,
        constraint_names: Sequence[str] = (),
        curvature: MatrixLike | None = None,
        cost: float = 0.0,
        residual_count: int = 0,
        gradient: ArrayLike | None = None,
        sequence: int = 0,
        estimated_axes: Bools | None = None,
        child_frame_id: str = "",
        unknown_covariance: str = "",
        parts: Ints | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        values = real_array("mean", mean).ravel()
        self.kinds, self.sizes = _layout(kinds, sizes, len(values))
        self.offsets = offsets_of(self.sizes)
        self.mean_offsets = offsets_of(self.sizes + EXTRA_STORED[self.kinds])
        self.mean = finite_vector("mean", values, int(self.mean_offsets[-1]))
        self.names = _names(names, len(self.kinds))
        self.pose_variables: Ints = np.flatnonzero((HAS_POSITION & HAS_ROTATION)[self.kinds])
        self.stamps, self.stamp = self._times(stamps, stamp)
        self.timed = stamp is not None or stamps is not None
        self.frame_id = frame_id
        self.information, self.jacobian, self.curvature = information, jacobian, curvature
        self.residual, self.constraint_names = residual, list(constraint_names)
        self.cost, self.residual_count, self.gradient = cost, residual_count, gradient
        if self.factors:
            if (columns := self.factors.whitened_jacobian.shape[1]) != self.offsets[-1]:
                raise ConstrainedCovError(
                    f"whitened_jacobian has {columns} columns, not {self.offsets[-1]}"
                )
            if gradient is None and not residual_count:
                self.cost, self.residual_count, self.gradient = self.factors.summary()
        self.sequence = sequence
        self.estimated_axes = np.ones(6, dtype=bool) if estimated_axes is None else estimated_axes
        self.child_frame_id, self.unknown_covariance = child_frame_id, unknown_covariance
        self.parts = np.zeros(len(self.kinds), np.int64) if parts is None else parts
        self.notes = list(notes)
        self._require_directions()

    @property
    def information(self) -> MatrixLike:
        """From factors, it is formed only if asked for."""
        if self._information is None and self.factors:
            self._information = self.factors.information()
        return self._information

    @information.setter
    def information(self, given: MatrixLike | Factors) -> None:
        self.factors = given if isinstance(given, Factors) else None
        self._information = None if self.factors else given

    def _times(self, stamps: ArrayLike | None, stamp: int | None) -> tuple[Ints, int]:
        if isinstance(stamp, float) or (
            stamps is not None and np.asarray(stamps).dtype.kind == "f"
        ):
            raise ConstrainedCovError("stamp and stamps must be integer nanoseconds")
        if stamps is None:
            times: Ints = np.full(len(self.kinds), NO_STAMP, dtype=np.int64)
            located = np.flatnonzero(HAS_POSITION[self.kinds])
            times[located if len(located) == 1 else self.pose_variables[-1:]] = stamp or 0
        else:
            times = integer_vector("stamps", stamps)
        if len(times) != len(self.kinds):
            raise ConstrainedCovError(
                f"stamps has {len(times)} entries for {len(self.kinds)} kinds"
            )
        return times, int(times.max(initial=0) if stamp is None else stamp)

    def _require_directions(self) -> None:
        for geometry, variables in self.groups():
            if geometry.unit_part is not None:
                part = self.core(self.mean, geometry, variables)[:, geometry.unit_part]
                length = np.abs(part).max(axis=1)
                if len(bad := variables[(length < 1e-6) | (length > 1e6)]):
                    raise ConstrainedCovError(
                        f"mean holds no rotation for {self.describe(bad)}: its quaternion or "
                        "(cos, sin) is nowhere near unit length"
                    )

    @cached_property
    def track_variables(self) -> Ints:
        """The variables that the true pose is compared with.

        Points count where there is no pose, if they have times and no two have the same. But a
        plain vector that is large enough to hold a body's whole state may be the body itself.
        """
        tracked = HAS_ROTATION[self.kinds]
        states = (self.kinds == Kind.VECTOR) & (self.sizes >= CORE_SIZE[Kind.NAV_STATE])
        if len(self.pose_variables) == 0 and not states.any():
            points = HAS_POSITION[self.kinds] & (self.stamps >= 0)
            if len(np.unique(self.stamps[points])) == np.count_nonzero(points):
                tracked = tracked | points
        return np.flatnonzero(tracked & (self.parts == 0))

    def describe(self, variables: Sequence[int] | Ints) -> str:
        return listing("variable", (self.names[v] for v in variables))

    def numbers(self, names: Sequence[str]) -> Ints:
        number_of = dict(zip(self.names, range(len(self.names)), strict=True))
        if unknown := [name for name in names if name not in number_of]:
            raise ConstrainedCovError(f"the estimate has no {listing('variable', unknown)}")
        return np.array([number_of[name] for name in names], dtype=np.int64)

    def newest_pose(self) -> int | None:
        """Return the number of the pose with the latest stamp; among equals, the last."""
        latest_first = self.pose_variables[::-1]
        return (
            int(latest_first[np.argmax(self.stamps[latest_first])]) if len(latest_first) else None
        )

    def groups(self, among: Ints | None = None) -> Iterator[tuple[Geometry, Ints]]:
        """Yield the variables that have a geometry, kind by kind."""
        variables = np.arange(len(self.kinds)) if among is None else among
        kinds = self.kinds[variables]
        for kind in np.flatnonzero(np.bincount(kinds)).tolist():
            if kind != Kind.VECTOR:
                yield GEOMETRY[Kind(kind)], variables[kinds == kind]

    def core(self, mean: Floats, geometry: Geometry, variables: Ints) -> Floats:
        """Return these variables' stored means, one per row, without lifted features."""
        return mean[self.mean_offsets[variables, None] + np.arange(geometry.stored)]

    def moved(self, step: Floats) -> Floats:
        """Return the mean after a step in matrix coordinates."""
        if not step.any():
            return self.mean
        mean = self.mean.copy()
        mean[ranges(self.mean_offsets[1:] - self.sizes, self.sizes)] += step
        for geometry, variables in self.groups():
            own_step = step[self.offsets[variables, None] + np.arange(geometry.size)]
            entries = self.mean_offsets[variables, None] + np.arange(geometry.stored)
            mean[entries] = geometry.moved(self.mean[entries], own_step)
        return mean


def _layout(kinds: ArrayLike, sizes: ArrayLike | None, stored: int) -> tuple[Ints, Ints]:
    codes = integer_vector("kinds", np.atleast_1d(kinds))
    if len(unknown := codes[(codes < 0) | (codes >= len(Kind))]):
        raise ConstrainedCovError(f"kinds has {unknown[0]}, which is not a known kind")
    if sizes is None:
        if np.ndim(kinds) and Kind.VECTOR in codes:
            raise ConstrainedCovError("sizes must be given for variables of kind VECTOR")
        counts = np.maximum(CORE_SIZE[codes], 1)
    else:
        counts = integer_vector("sizes", np.atleast_1d(sizes))
    if np.ndim(kinds) == 0 and (sizes is None or np.ndim(sizes) == 0):
        each = max(int(counts[0] + EXTRA_STORED[codes[0]]), 1)
        counts = np.repeat(counts, max(stored // each, 1))
    if np.ndim(kinds) == 0:
        codes = np.repeat(codes, len(counts))
    elif sizes is not None and np.ndim(sizes) == 0:
        counts = np.repeat(counts, len(codes))
    if len(codes) == 0:
        raise ConstrainedCovError("kinds is empty: the estimate has no variables")
    if len(counts) != len(codes):
        raise ConstrainedCovError(f"sizes has {len(counts)} entries, but kinds has {len(codes)}")
    if len(small := np.flatnonzero(counts < np.maximum(CORE_SIZE[codes], 1))):
        raise ConstrainedCovError(
            f"sizes has {counts[small[0]]} at variable {small[0]}, too few for its kind "
            f"{Kind(codes[small[0]]).name}"
        )
    return codes, counts


def _names(names: Sequence[str] | None, count: int) -> list[str]:
    if names is None:
        return list(map(str, range(count)))
    if len(names) != count:
        raise ConstrainedCovError(f"names has {len(names)} entries for {count} variables")
    if len(set(names)) != count:
        raise ConstrainedCovError(f"names repeats {Counter(names).most_common(1)[0][0]!r}")
    return list(names)
