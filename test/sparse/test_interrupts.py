"""A signal's handler runs inside the kernel, and what it raises ends the call."""

import signal
from contextlib import contextmanager

import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks.problems import space_grid
from constrained_cov_ros import Conditioner, Limits


@contextmanager
def interrupted():
    """Raises once the handler has run four times within one instruction.

    Signals that wait for the kernel to return would run it only once.
    """
    places = []

    def handler(_, frame):
        places.append((frame.f_code, frame.f_lasti))
        if places[-4:] == 4 * places[-1:]:
            signal.setitimer(signal.ITIMER_PROF, 0)
            raise KeyboardInterrupt

    previous = signal.signal(signal.SIGPROF, handler)
    signal.setitimer(signal.ITIMER_PROF, 0.02, 0.02)
    try:
        with pytest.raises(KeyboardInterrupt):
            yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("method", ["condition", "update"])
def test_an_interrupted_call_changes_nothing(method, threads):
    grid, conditioner = space_grid(47), Conditioner(limits=Limits(max_threads=threads))
    conditioner.condition(np.eye(2))
    with interrupted():
        getattr(conditioner, method)(grid)
    np.testing.assert_allclose(conditioner.update(np.eye(2)).blocks().flat, 0.5)


def test_dense_rows_are_interrupted_too():
    conditioner = Conditioner(limits=Limits(max_work=2**60))
    rows = sp.csr_matrix(np.random.default_rng(0).normal(size=(2999, 3000)))
    with interrupted():
        conditioner.condition(sp.identity(3000), rows, 3000)
    with interrupted():
        conditioner.condition_least_squares(rows, None, 3000)
