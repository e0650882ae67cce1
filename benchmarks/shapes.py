"""The paper's shape, and how time and memory grow with size."""

import multiprocessing
import re
import tempfile
from pathlib import Path

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from benchmarks.pose_graphs import disagreement, linearised
from benchmarks.problems import Problem, lifted, no_slip_chain
from benchmarks.table import Table, medians, seconds
from constrained_cov_ros import Conditioner

_FAMILIES = {"lifted": (lifted, 2000, 40_000), "no-slip chain": (no_slip_chain, 33_334, 333_334)}


def papers_shape(table: Table) -> None:
    problem, conditioner = lifted(2000), Conditioner(warn=False)
    vector = np.ones(problem.information.shape[0])
    # On its own, with the matrix in cache: the product's best case.
    (product,) = medians(lambda: problem.information @ vector, rounds=51)
    cold, warm = medians(problem.cold, lambda: problem.warm(conditioner))
    for name, took, bound in (("cold", cold, 60), ("warm", warm, 25)):
        detail = f"{seconds(took)} / {seconds(product)}"
        table.row(f"2,000 x 25 states: {name} / one product", took / product, detail, at_most=bound)
    for name, small in (("lifted", lifted(40)), ("no-slip chain", no_slip_chain(300))):
        difference = disagreement(small.cold()[1:], _dense_blocks(small)[1:])
        table.row(f"short {name}: difference from dense", difference, at_most=1e-8)


def _dense_blocks(problem: Problem) -> np.ndarray:
    basis = scipy.linalg.null_space(problem.jacobian.toarray())
    covariance = basis @ np.linalg.solve(basis.T @ (problem.information @ basis), basis.T)
    count, size = len(problem.sizes), problem.sizes[0]
    return np.einsum("iaib->iab", covariance.reshape(count, size, count, size))


def scaling(table: Table) -> None:
    for name, (make, steps, million) in _FAMILIES.items():
        small, large = make(steps), make(10 * steps)
        short, long = medians(small.cold, large.cold, rounds=5)
        detail = f"{seconds(long)} / {seconds(short)}"
        table.row(f"{name}: time at ten times the size", long / short, detail, at_most=13)
        little, much = (memory_row(table, f"{name}, {p.sizes.sum():,}", p) for p in (small, large))
        table.row(f"{name}: memory at ten times the size", much / little, at_most=11)
        huge = large if million == 10 * steps else make(million)
        table.row(f"{name}: seconds for {huge.sizes.sum():,} states", *medians(huge.cold, rounds=1))
    memory_row(table, "w10000.graph", linearised("w10000.graph")[3])


def memory_row(table: Table, name: str, problem: Problem) -> int:
    with tempfile.TemporaryDirectory() as folder:
        for part in ("information", "jacobian"):
            if (matrix := getattr(problem, part)) is not None:
                sp.save_npz(Path(folder) / part, matrix, compressed=False)
        with multiprocessing.get_context("spawn").Pool(1) as fresh:
            peak, factor = fresh.apply(_peak_bytes, (Path(folder), problem.sizes))
    detail = f"{peak / 1e6:.0f} MB / ({problem.bytes / 1e6:.0f} + {factor / 1e6:.0f}) MB"
    table.row(
        f"{name}: peak / (input + factor)", peak / (problem.bytes + factor), detail, at_most=3
    )
    return peak


def _peak_bytes(folder: Path, sizes: np.ndarray) -> tuple[int, int]:
    """How far resident memory rises during one cold call, and the size of the factor."""
    matrices = {path.stem: sp.load_npz(path) for path in folder.iterdir()}
    lifted(4).cold()
    Path("/proc/self/clear_refs").write_text("5")  # resets the high-water mark
    before = _status("VmRSS")
    result = Conditioner(warn=False).condition(**matrices, block_sizes=sizes)
    result.blocks()
    return _status("VmHWM") - before, 8 * result.factor_size


def _status(key: str) -> int:
    return 1024 * int(re.findall(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[0])
