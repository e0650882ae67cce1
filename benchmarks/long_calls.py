"""Calls that could take long: a large joint covariance, Ctrl-C, and dense input."""

import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import psutil

from benchmarks.problems import no_slip_chain, space_grid, tangle
from benchmarks.table import Table, medians, seconds, timed
from constrained_cov_ros import LimitError, condition_sparse

_STATES, _CHOSEN = 400_000, 4000


def joint(table: Table) -> None:
    chain = no_slip_chain(_STATES // 3)
    plain = condition_sparse(chain.information + chain.jacobian.T @ chain.jacobian)
    linked = condition_sparse(chain.information, chain.jacobian)
    size = len(plain.mean)
    chosen, force = np.linspace(3, size - 1, _CHOSEN).astype(int), np.eye(1, size, size - 1)[0]
    for name, result in (("chain", plain), ("no-slip chain", linked)):
        ours, solve = medians(
            partial(result.joint, chosen),
            partial(result.times_covariance, np.ones(size)),
            rounds=5,
            clock=time.process_time,
        )
        what, whole = f"{name}: a solve for each / joint of {_CHOSEN:,}", _CHOSEN * solve
        table.row(what, whole / ours, f"{seconds(whole)} / {seconds(ours)}", at_least=20)
        expected = result.times_covariance(force)[chosen]
        difference = np.abs(result.joint(chosen)[-1] - expected).max() / expected[-1]
        table.row(f"{name}: difference from a solve", difference, at_most=1e-9)


def interrupt(table: Table) -> None:
    grid, process = space_grid(47), psutil.Process()
    factoring, result = timed(lambda: condition_sparse(grid))
    calls = {
        "factoring": partial(condition_sparse, grid),
        "inverting": result.blocks,
        "joint": partial(result.joint, np.arange(1000) * 100),
    }
    for name, call in calls.items():
        _wait_after_ctrl_c(call, factoring / 3)
        threads, memory = process.num_threads(), process.memory_info().rss
        waits = [_wait_after_ctrl_c(call, share * factoring) for share in (0.02, 0.1, 0.3, 0.5)]
        table.row(f"3D grid, {name}: seconds after Ctrl-C", max(waits), at_most=1)
        kept = (process.memory_info().rss - memory) / (8 * result.factor_size)
        table.row(f"3D grid, {name}: memory kept / factor", kept, at_most=0.1)
        table.row(f"3D grid, {name}: threads kept", process.num_threads() - threads, at_most=0)


def _wait_after_ctrl_c(call: Callable[[], object], delay: float) -> float:
    timer = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT))
    due = time.perf_counter() + delay
    with suppress(KeyboardInterrupt):
        timer.start()
        while True:
            call()
    wait = time.perf_counter() - due
    timer.join()
    time.sleep(0.1)  # a thread is still listed just after it has been joined
    return wait


def dense_work(table: Table) -> None:
    under, over = tangle(28_000), tangle(40_000)
    took, _ = timed(lambda: condition_sparse(under).blocks(), time.process_time)
    table.row("just under max_work: CPU seconds for all marginals", took, at_most=60)

    def refused() -> None:
        try:
            condition_sparse(over)
        except LimitError:
            return
        raise AssertionError("the problem is within the limits")

    table.row(
        "over max_work: CPU seconds to refuse", timed(refused, time.process_time)[0], at_most=2
    )
