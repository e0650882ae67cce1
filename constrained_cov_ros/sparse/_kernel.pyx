# cython: language_level=3, boundscheck=False, wraparound=False
"""Binding of the C++ kernel. It checks every length, and releases the GIL for all real work."""

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from cython.operator cimport dereference as deref
from libc.stdint cimport int64_t
from libc.string cimport memcpy
from libcpp cimport bool as flag
from libcpp.memory cimport shared_ptr, unique_ptr
from libcpp.vector cimport vector

import threading

import numpy as np
from scipy.linalg import cython_blas


cdef extern from "kernel/python_signals.hpp" namespace "ccov":
    void watch_signals(unsigned long)


cdef extern from "kernel/engine.hpp" namespace "ccov" nogil:
    cdef cppclass Csr:
        int rows, columns
        const int* start
        const int* index
        const double* value

    cdef cppclass Lists:
        pass

    cdef cppclass Layout:
        Layout(const int*, int) except +
        int variables()
        int states()
        int size(int)

    cdef cppclass CSymmetric "ccov::Symmetric":
        CSymmetric(const Csr&, flag, double, int) except +
        flag whole, upper
        double asymmetry

    cdef cppclass CInformation "ccov::Information":
        CInformation(const CSymmetric*, const Csr*, Layout, const double*, double, int) except +
        Layout layout
        Lists pattern
        vector[double] magnitudes

    cdef cppclass CRowGroups "ccov::RowGroups":
        CRowGroups(const Csr&, const int*, int, const Layout&) except +
        Lists variables

    cdef cppclass RowRule:
        double tolerance, stiffness

    cdef cppclass Coordinates:
        vector[double] scale, row_size, shift
        vector[int] free_offset, empty_rows, link_rows
        double weakest_pivot, weakest_state, imbalance
        int free_states()

    cdef cppclass CPlan "ccov::Plan":
        CPlan(const Lists&, const Lists&, const Coordinates&, flag, double) except +
        flag fits(const Lists&, const Lists&, const Coordinates&, flag)
        int64_t factor_size
        double work "schedule.work"
        vector[int] border_links

    cdef cppclass PivotRule:
        double coordinate, multiplier

    cdef cppclass Solve:
        const double* state_force
        const double* free_force
        const double* link_target
        flag with_border
        double* state
        double* free
        double* free_low

    cdef cppclass AnyFactor:
        vector[double] boost
        double weakest_multiplier, weakest_border_multiplier
        int independent_links
        double solve(const Solve&) except +

    const int kLargestSmall, kSlowCost
    void small_modes(const double*, int64_t, int, double*, double*)
    void use_dgemm(void*)
    flag scan(const Csr&, int64_t) except +
    Coordinates* new_reduction(flag, const CInformation&, const Csr&, const double*, const double*,
                               RowRule, double, double) except +
    AnyFactor* new_factor(const CInformation&, const Coordinates&, const CPlan&, const vector[int]&,
                          PivotRule, double, int) except +
    void blocks_of(const AnyFactor&, const int64_t*, double*, double*, double) except +
    flag leverages_of(const AnyFactor&, const CRowGroups&, double*) except +
    void covariance_of(const AnyFactor&, const Csr&, flag, double, double, double*,
                       double*) except +


# Looked up at import, so that one build works with every SciPy release.
_dgemm = cython_blas.__pyx_capi__["dgemm"]
if b"char *, char *, int *" not in <bytes>PyCapsule_GetName(_dgemm):
    raise ImportError("constrained_cov_ros needs a SciPy whose BLAS takes 32-bit integers")
use_dgemm(PyCapsule_GetPointer(_dgemm, PyCapsule_GetName(_dgemm)))


SLOW_COST = kSlowCost
watch_signals(threading.main_thread().ident)


cdef _reals(const vector[double]& source):
    array = np.empty(source.size())
    cdef double[::1] view = array
    if source.size():
        memcpy(&view[0], source.data(), source.size() * sizeof(double))
    return array


cdef _ints(const vector[int]& source):
    array = np.empty(source.size(), dtype=np.intc)
    cdef int[::1] view = array
    if source.size():
        memcpy(&view[0], source.data(), source.size() * sizeof(int))
    return array


cdef _require(condition, what):
    if not condition:
        raise ValueError(what)


cdef const double* _optional(const double[::1] vector, size_t length, what) except? NULL:
    if vector is None:
        return NULL
    _require(<size_t>vector.shape[0] == length, f"{what} has the wrong length")
    return &vector[0]


cdef _require_sizes(sizes, total, what):
    _require(np.min(sizes, initial=1) > 0 and np.sum(sizes, dtype=np.int64) == total,
             f"{what} do not fit")


cdef class Matrix:
    """A checked view of CSR arrays, which must not change while it lives."""

    cdef Csr csr
    cdef object arrays
    cdef readonly bint canonical

    def __cinit__(self, const int[::1] indptr not None, const int[::1] indices not None,
                  const double[::1] data not None, int columns):
        _require(indptr.shape[0] >= 1 and columns >= 0, "has no row offsets (indptr)")
        _require(indices.shape[0] == data.shape[0], "has unequal numbers of indices and values")
        self.arrays = (indptr, indices, data)
        self.csr.rows = indptr.shape[0] - 1
        self.csr.columns = columns
        self.csr.start = &indptr[0]
        self.csr.index = &indices[0]
        self.csr.value = &data[0]
        with nogil:
            self.canonical = scan(self.csr, data.shape[0])


cdef class Symmetric:
    cdef unique_ptr[CSymmetric] own
    cdef Matrix matrix

    def __cinit__(self, Matrix matrix not None, flag semidefinite, double tolerance, int threads):
        _require(matrix.canonical and matrix.csr.rows == matrix.csr.columns,
                 "must be square, with sorted rows")
        self.matrix = matrix
        with nogil:
            self.own.reset(new CSymmetric(matrix.csr, semidefinite, tolerance, threads))

    @property
    def whole(self):
        return deref(self.own).whole

    @property
    def upper(self):
        return deref(self.own).upper

    @property
    def asymmetry(self):
        return deref(self.own).asymmetry


cdef class Information:
    """matrix + root' root, cut into variables. `diagonal` stands in for the matrix's own."""

    cdef unique_ptr[CInformation] own
    cdef object parts

    def __cinit__(self, Symmetric matrix, Matrix root, const int[::1] sizes not None,
                  const double[::1] diagonal, double max_fill, int threads):
        cdef const CSymmetric* symmetric = NULL
        cdef const Csr* rows = NULL
        _require(matrix is not None or root is not None, "information is empty")
        cdef int states = matrix.matrix.csr.rows if root is None else root.csr.columns
        if root is not None:
            _require(root.canonical, "whitened_jacobian must have sorted rows")
            rows = &root.csr
        if matrix is not None:
            symmetric = matrix.own.get()
            _require(matrix.matrix.csr.rows == states and (root is None or not symmetric.upper),
                     "curvature does not fit")
        _require_sizes(sizes, states, "block_sizes")
        cdef const double* magnitudes = _optional(diagonal, states, "diagonal")
        self.parts = (matrix, root)
        cdef unique_ptr[Layout] layout
        with nogil:
            layout.reset(new Layout(&sizes[0], sizes.shape[0]))
            self.own.reset(
                new CInformation(symmetric, rows, deref(layout), magnitudes, max_fill, threads))

    @property
    def magnitudes(self):
        return _reals(deref(self.own).magnitudes)


cdef class RowGroups:
    """Runs of a matrix's rows, with the variables of `information` that each touches."""

    cdef unique_ptr[CRowGroups] own
    cdef Matrix matrix
    cdef Information information
    cdef int64_t squares

    def __cinit__(self, Matrix matrix not None, const int[::1] sizes not None,
                  Information information not None):
        cdef Layout* layout = &information.own.get().layout
        _require(matrix.canonical and matrix.csr.columns == layout.states(), "rows do not fit")
        _require_sizes(sizes, matrix.csr.rows, "factor_sizes")
        self.matrix, self.information = matrix, information
        self.squares = np.sum(np.square(sizes, dtype=np.int64))
        with nogil:
            self.own.reset(new CRowGroups(matrix.csr, &sizes[0], sizes.shape[0], deref(layout)))


cdef class Reduction:
    """In double-double numbers if `extended`, and so is every factor of it."""

    cdef unique_ptr[Coordinates] own
    cdef Information information
    cdef readonly object scale, row_size, shift, free_offset, empty_rows, link_rows
    cdef readonly double weakest_pivot, weakest_state, imbalance

    def __cinit__(self, Information information not None, Matrix jacobian not None,
                  const double[::1] residual not None, const double[::1] ceilings, flag extended,
                  double tolerance, double stiffness, double max_fill, double max_work):
        cdef int states = deref(information.own).layout.states()
        _require(jacobian.canonical and jacobian.csr.columns == states, "jacobian does not fit")
        _require(residual.shape[0] == jacobian.csr.rows, "residual does not fit")
        cdef const double* largest = _optional(ceilings, states, "ceilings")
        cdef RowRule rule
        rule.tolerance = tolerance
        rule.stiffness = stiffness
        self.information = information
        with nogil:
            self.own.reset(new_reduction(extended, deref(information.own), jacobian.csr,
                                         &residual[0], largest, rule, max_fill, max_work))
        cdef Coordinates* own = self.own.get()
        self.scale = _reals(own.scale)
        self.row_size = _reals(own.row_size)
        self.shift = _reals(own.shift)
        self.free_offset = _ints(own.free_offset)
        self.empty_rows = _ints(own.empty_rows)
        self.link_rows = _ints(own.link_rows)
        self.weakest_pivot = own.weakest_pivot
        self.weakest_state = own.weakest_state
        self.imbalance = own.imbalance


cdef class Analysis:
    """Keeps the last symbolic analysis, and counts how many were made."""

    cdef shared_ptr[CPlan] own
    cdef readonly int count

    def __reduce__(self):
        """A copy starts afresh."""
        return Analysis, ()


cdef class Plan:
    """The analysis in `previous` if the pattern is still the same, else a new one, left there.

    The variables of each of `cliques` share a front. With `both_ends`, a long chain is eliminated
    towards its middle.
    """

    cdef shared_ptr[CPlan] own
    cdef Reduction reduction

    def __cinit__(self, Reduction reduction not None, Analysis previous not None, RowGroups cliques,
                  flag both_ends, double max_fill):
        cdef flag reused
        cdef Lists none
        cdef const Lists* sets = &none
        if cliques is not None:
            _require(cliques.information is reduction.information, "cliques do not fit")
            sets = &cliques.own.get().variables
        cdef const Lists* pattern = &reduction.information.own.get().pattern
        self.reduction = reduction
        self.own = previous.own
        with nogil:
            reused = (self.own.get() != NULL
                      and deref(self.own).fits(pattern[0], sets[0], deref(reduction.own), both_ends))
            if not reused:
                self.own.reset(
                    new CPlan(pattern[0], sets[0], deref(reduction.own), both_ends, max_fill))
        previous.own = self.own
        previous.count += not reused

    @property
    def factor_size(self):
        return deref(self.own).factor_size

    @property
    def work(self):
        return deref(self.own).work

    @property
    def border_size(self):
        return deref(self.own).border_links.size()


cdef class Factor:
    cdef unique_ptr[AnyFactor] own
    cdef Reduction reduction
    cdef readonly Plan plan
    cdef readonly object boost
    cdef readonly double weakest_multiplier, weakest_border_multiplier
    cdef readonly int independent_links

    def __cinit__(self, Plan plan not None, vector[int] anchors, double coordinate_pivot,
                  double multiplier_pivot, double max_fill, int threads):
        cdef PivotRule rule
        rule.coordinate = coordinate_pivot
        rule.multiplier = multiplier_pivot
        self.plan, self.reduction = plan, plan.reduction
        with nogil:
            self.own.reset(new_factor(deref(self.reduction.information.own),
                                      deref(self.reduction.own), deref(plan.own), anchors, rule,
                                      max_fill, threads))
        self.boost = _reals(deref(self.own).boost)
        self.weakest_multiplier = deref(self.own).weakest_multiplier
        self.weakest_border_multiplier = deref(self.own).weakest_border_multiplier
        self.independent_links = deref(self.own).independent_links

    def solve(self, const double[::1] state_force=None, const double[::1] free_force=None,
              const double[::1] link_target=None, flag with_border=True, double[::1] free_low=None):
        """The minimiser as states and in free coordinates, and its largest multiplier.

        `free_low` gets what rounding took from the free coordinates.
        """
        cdef Coordinates* coordinates = self.reduction.own.get()
        cdef int states = deref(self.reduction.information.own).layout.states()
        state, free = np.zeros(states), np.empty(coordinates.free_states())
        cdef double[::1] state_view = state, free_view = free
        cdef Solve task
        cdef double multiplier
        task.state_force = _optional(state_force, states, "force")
        task.free_force = _optional(free_force, coordinates.free_states(), "force")
        task.link_target = _optional(link_target, coordinates.link_rows.size(), "target")
        task.free_low = <double*>_optional(free_low, coordinates.free_states(), "round-off")
        task.with_border = with_border
        task.state = &state_view[0]
        task.free = &free_view[0]
        with nogil:
            multiplier = deref(self.own).solve(task)
        return state, free, multiplier

    def blocks(self, const unsigned char[::1] wanted not None, double[::1] gross=None,
               double least_gross=1):
        """The wanted variables' covariances, one after another in variable order.

        Their states' variances, as they would be if nothing cancelled, are added to `gross`.
        No free coordinate counts for less than `least_gross`.
        """
        cdef Layout* layout = &self.reduction.information.own.get().layout
        _require(wanted.shape[0] == layout.variables(), "wrong number of variables")
        cdef double* sums = <double*>_optional(gross, layout.states(), "gross")
        cdef vector[int64_t] address = vector[int64_t](wanted.shape[0], -1)
        cdef int64_t total = 0
        cdef int v
        for v in range(wanted.shape[0]):
            if wanted[v]:
                address[v] = total
                total += <int64_t>layout.size(v) * layout.size(v)
        result = np.zeros(total)
        cdef double[::1] out = result
        with nogil:
            blocks_of(deref(self.own), address.data(), &out[0], sums, least_gross)
        return result

    def covariance_of(self, Matrix matrix not None, flag everywhere, double least_gross,
                      double max_work):
        """Of matrix @ x, and its diagonal as it would be if nothing cancelled.

        It visits the paths from the matrix's columns to the roots, or with `everywhere` all fronts.
        No free coordinate counts for less than `least_gross`.
        """
        _require(matrix.csr.columns == deref(self.reduction.information.own).layout.states(),
                 "matrix does not fit")
        cdef int64_t rows = matrix.csr.rows
        result, gross = np.empty(rows * rows), np.empty(rows)
        cdef double[::1] out = result, sums = gross
        with nogil:
            covariance_of(deref(self.own), matrix.csr, everywhere, least_gross, max_work, &out[0],
                          &sums[0])
        return result.reshape(rows, rows), gross

    def leverages(self, RowGroups groups not None):
        """G covariance G' of each group, or None if the variables of one share no front."""
        _require(groups.information is self.reduction.information, "rows do not fit")
        result = np.zeros(groups.squares)
        cdef double[::1] out = result
        cdef flag complete
        with nogil:
            complete = leverages_of(deref(self.own), deref(groups.own), &out[0])
        return result if complete else None


def modes(const double[:, :, ::1] matrices not None):
    """As eigh of each, in no order."""
    cdef int64_t count = matrices.shape[0], size = matrices.shape[1]
    _require(size == matrices.shape[2] <= kLargestSmall, "the matrices must be small and square")
    values, vectors = np.empty((count, size)), np.empty((count, size, size))
    cdef double[:, ::1] value_view = values
    cdef double[:, :, ::1] vector_view = vectors
    small_modes(&matrices[0, 0, 0], count, size, &value_view[0, 0], &vector_view[0, 0, 0])
    return values, vectors


include "_growing.pxi"
