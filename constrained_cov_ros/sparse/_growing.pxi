# Binding of the growing tree. It is part of _kernel.pyx.

from libcpp.utility cimport move


cdef extern from "kernel/growing/engine.hpp" namespace "ccov" nogil:
    cdef cppclass Totals:
        double trace, weakest_multiplier
        int64_t factor_size, numbers

    cdef cppclass CSnapshot "const ccov::Snapshot":
        int states, constraints
        Totals totals
        vector[int] pinned_states, pinning_rows

    cdef cppclass Entry:
        int row, column
        double value

    cdef cppclass RoundOff:
        const double* gathered
        const double* cancelled

    cdef cppclass Addition:
        vector[Entry] information
        flag has_lower, has_upper
        double asymmetry

    cdef cppclass CGrowingTree "ccov::GrowingTree":
        flag add(const Csr&, RoundOff, const Csr&, const int*, int, double) except +
        shared_ptr[CSnapshot] factor(double, double) except +
        Addition& addition()
        int states()

    cdef cppclass Wanted:
        const int64_t* variables
        const int64_t* block
        const int64_t* state
        int64_t count

    cdef cppclass Difference:
        vector[int] start, index
        vector[double] value
        flag find(const Csr&, const Csr&, int64_t) except +

    void write_marginals(const CSnapshot&, const Wanted&, double*, double*) except +
    void solve_in_place(const CSnapshot&, double*) except +
    flag move_marginals(const CSnapshot&, const int*, int64_t, int, double*) except +


ENTRY = np.dtype([("row", np.intc), ("column", np.intc), ("value", np.double)])


def difference(Matrix before not None, Matrix after not None, int64_t most):
    """The CSR arrays of after - before, or None if it has more than `most` entries."""
    _require(before.canonical and after.canonical and before.csr.rows <= after.csr.rows
             and before.csr.columns <= after.csr.columns, "matrices do not fit")
    cdef Difference found
    cdef flag is_small
    with nogil:
        is_small = found.find(before.csr, after.csr, most)
    return (_ints(found.start), _ints(found.index), _reals(found.value)) if is_small else None


cdef class Snapshot:
    """The factor after one update. It never changes."""

    cdef shared_ptr[CSnapshot] own
    cdef const int[::1] sizes
    cdef object tree, number
    cdef readonly double trace, weakest_multiplier
    cdef readonly int64_t factor_size
    cdef readonly int links

    cdef CSnapshot* get(self) except NULL:
        _require(self.own.get() != NULL, "a snapshot comes from a tree")
        return self.own.get()

    @property
    def pins(self):
        """The states that single rows fix, and those rows."""
        return _ints(self.get().pinned_states), _ints(self.get().pinning_rows)

    def marginals(self, const int64_t[::1] variables not None):
        """Their blocks; and if there are links, their variances as if nothing cancelled."""
        cdef CSnapshot* own = self.get()
        cdef vector[int64_t] block = vector[int64_t](1, 0), state = vector[int64_t](1, 0)
        cdef int64_t k, v, size
        for k in range(variables.shape[0]):
            v = variables[k]
            if not (variables[k - 1] if k else -1) < v < self.sizes.shape[0]:
                raise ValueError("variables must rise")
            size = self.sizes[v]
            block.push_back(block.back() + size * size)
            state.push_back(state.back() + size)
        result, gross = np.zeros(block.back()), np.zeros(state.back()) if self.links else None
        cdef double[::1] out = result
        cdef double* sums = <double*>_optional(gross, state.back(), "gross")
        cdef Wanted wanted
        wanted.variables, wanted.count = &variables[0], variables.shape[0]
        wanted.block, wanted.state = block.data(), state.data()
        with nogil:
            write_marginals(deref(own), wanted, &out[0], sums)
        return result, gross

    def move_marginals(self, Snapshot before not None, double[::1] blocks not None, int threads):
        """Brings all blocks of the snapshot before this one up to date, if that is cheap."""
        if before.tree is not self.tree or before.number + 1 != self.number:
            return False
        cdef CSnapshot* own = self.get()
        _require(blocks.shape[0] == np.square(before.sizes, dtype=np.int64).sum(), "blocks do not fit")
        cdef flag has_moved
        with nogil:
            has_moved = move_marginals(deref(own), &before.sizes[0], before.sizes.shape[0], threads,
                                       &blocks[0])
        return has_moved

    def solve(self, force, target):
        """The minimiser under `force`, with each link at its row's `target` and pinned states 0."""
        cdef CSnapshot* own = self.get()
        _require(len(force) == own.states and len(target) == own.constraints, "force does not fit")
        result = np.concatenate([force, target], dtype=np.double)
        cdef double[::1] x = result
        with nogil:
            solve_in_place(deref(own), &x[0])
        return result[:own.states]


cdef class GrowingTree:
    """Once a call has failed or returned None, every later one returns None."""

    cdef unique_ptr[CGrowingTree] own
    cdef object sizes, identity, factored

    def __cinit__(self):
        self.own.reset(new CGrowingTree())
        self.sizes, self.identity, self.factored = np.zeros(0, np.intc), object(), 0

    def add(self, Matrix information not None, Matrix jacobian not None,
            const int[::1] sizes not None, double tolerance, round_off=None):
        """Returns the lower triangle (not of the first), which sides it had, and its asymmetry.

        `round_off` is that of the sums that made `information`.
        """
        cdef unique_ptr[CGrowingTree] own = move(self.own)
        if own.get() == NULL:
            return None
        cdef int64_t states = deref(own).states(), k
        for k in range(sizes.shape[0]):
            _require(sizes[k] > 0, "block_sizes do not fit")
            states += sizes[k]
        _require(information.canonical and jacobian.canonical and states == information.csr.rows
                 == information.csr.columns == jacobian.csr.columns, "the change does not fit")
        cdef RoundOff earlier
        if round_off is not None:
            earlier.gathered = _optional(round_off.gathered, states, "round-off")
            earlier.cancelled = _optional(round_off.cancelled, states, "round-off")
        cdef flag is_regular
        with nogil:
            is_regular = deref(own).add(information.csr, earlier, jacobian.csr, &sizes[0],
                                        sizes.shape[0], tolerance)
        if not is_regular:
            return None
        cdef Addition* added = &deref(own).addition()
        entries = np.empty(added.information.size() * sizeof(Entry), np.uint8)
        cdef unsigned char[::1] view = entries
        if view.shape[0]:
            memcpy(&view[0], added.information.data(), view.shape[0])
        self.sizes = np.concatenate([self.sizes, sizes])
        self.own = move(own)
        return entries.view(ENTRY), (added.has_lower, added.has_upper), added.asymmetry

    def factor(self, double max_fill, double max_work):
        cdef unique_ptr[CGrowingTree] own = move(self.own)
        if own.get() == NULL:
            return None
        cdef Snapshot snapshot = Snapshot()
        with nogil:
            snapshot.own = deref(own).factor(max_fill, max_work)
        cdef CSnapshot* made = snapshot.own.get()
        if made == NULL:
            return None
        self.own = move(own)
        self.factored += 1
        snapshot.sizes, snapshot.tree, snapshot.number = self.sizes, self.identity, self.factored
        snapshot.trace, snapshot.weakest_multiplier = made.totals.trace, made.totals.weakest_multiplier
        snapshot.factor_size = made.totals.factor_size
        snapshot.links = made.constraints - made.pinned_states.size()
        return snapshot
