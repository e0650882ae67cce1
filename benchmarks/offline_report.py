"""`constrained-cov report` beside evo_ape, on a bag of 50 Hz odometry and 100 Hz truth."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer

from benchmarks.simulated_runs import Recording, correlated
from benchmarks.table import Table, seconds
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.typestore import serialize, typestore
from constrained_cov_ros.posterior.poses import Poses

_MINUTES, _ROUNDS = 30, 3
# A command reads its own peak: the kernel's count for a child starts at its parent's.
_MEASURED = """
import atexit, importlib, sys
module, name, sys.argv = sys.argv[1], sys.argv[2], sys.argv[2:]
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
sys.exit(getattr(importlib.import_module(module), name)())
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    megabytes: float


def serialised(poses: Poses, type_name: str) -> list[bytes]:
    """By filling one serialised message again and again, which is a hundred times quicker."""
    is_odometry = type_name == messages.ODOMETRY
    template = serialize(type_name, {"header": messages.header_fields(0, "map")})
    rows = np.tile(np.frombuffer(template, np.uint8), (len(poses), 1))
    stamps = np.column_stack(np.divmod(poses.stamps, 10**9)).astype("<u4")
    numbers = poses.xyz_xyzw
    if is_odometry:
        numbers = np.hstack(
            [numbers, poses.covariances.reshape(-1, 36), np.zeros((len(poses), 42))]
        )
    rows[:, 4:12], rows[:, -8 * numbers.shape[1] :] = stamps.view(np.uint8), numbers.view(np.uint8)
    return [row.tobytes() for row in rows]


def write_bag(path: Path, minutes: float) -> None:
    """An honest filter, whose covariance is correlated and changes from pose to pose."""
    count = round(minutes * 60 * 50)
    sigmas = np.outer(1 + 0.3 * np.sin(np.arange(count) / 500), [0.05, 0.05, 0.02])
    errors = correlated(np.random.default_rng(0), count, 0.9)
    errors[:, 1] = 0.6 * errors[:, 0] + 0.8 * errors[:, 1]
    run = Recording.of(errors, sigmas, rate=50, truth_rate=100)
    run.estimates.covariances[:, [0, 1], [1, 0]] = 0.6 * sigmas[:, :1] ** 2
    assert run.truth is not None
    run.truth.stamps[1:-1] += 3_000_000  # so that every pose is interpolated
    streams = {
        "/ground_truth": (run.truth, messages.POSE),
        "/odom": (run.estimates, messages.ODOMETRY),
    }
    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        records = []
        for topic, (poses, type_name) in streams.items():
            connection = writer.add_connection(topic, type_name, typestore=typestore())
            timed = zip(poses.stamps.tolist(), serialised(poses, type_name), strict=True)
            records += [(connection, stamp, data) for stamp, data in timed]
        for record in sorted(records, key=lambda record: record[1]):
            writer.write(*record)


def cost_of(module: str, function: str, *arguments: object, home: Path) -> Cost:
    line = [sys.executable, "-c", _MEASURED, module, function, *map(str, arguments)]
    before, started = os.times(), time.perf_counter()
    environment = {**os.environ, "HOME": str(home)}  # evo keeps its settings there
    printed = subprocess.run(
        line, capture_output=True, text=True, check=True, env=environment
    ).stdout
    elapsed, after = time.perf_counter() - started, os.times()
    cpu = (
        after.children_user + after.children_system - before.children_user - before.children_system
    )
    return Cost(elapsed, cpu, float(printed.split()[-1]) / 1024)


def report_cost(bag: Path) -> Cost:
    out = bag.with_name("out")
    cost = cost_of(
        "constrained_cov_ros.cli.main", "main", "report", bag, "--out", out, home=bag.parent
    )
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["verdict"], summary["matched"]) == ("consistent", summary["estimates"]), summary
    shutil.rmtree(out)
    return cost


def evo_cost(bag: Path) -> Cost:
    return cost_of(
        "evo.cli.entry_points", "ape", "bag2", bag, "/ground_truth", "/odom", home=bag.parent
    )


def _median(costs: list[Cost]) -> Cost:
    return Cost(
        *(
            statistics.median(values)
            for values in zip(*(vars(c).values() for c in costs), strict=True)
        )
    )


def against_evo(table: Table) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        write_bag(bag := Path(scratch) / "run", _MINUTES)
        rounds = [(report_cost(bag), evo_cost(bag)) for _ in range(_ROUNDS)]
        ours, evo = (_median(list(costs)) for costs in zip(*rounds, strict=True))
        detail = (
            f"{seconds(ours.seconds)} / {seconds(evo.seconds)}; "
            f"CPU {seconds(ours.cpu_seconds)} / {seconds(evo.cpu_seconds)}"
        )
        table.row(
            f"report / evo_ape, {_MINUTES} minutes", ours.seconds / evo.seconds, detail, at_most=1
        )
        write_bag(longer := Path(scratch) / "longer", 10 * _MINUTES)
        long = report_cost(longer)
    detail = f"{seconds(long.seconds)}; CPU {seconds(long.cpu_seconds)}"
    table.row("ten times the length: time", long.seconds / ours.seconds, detail, at_most=11)
    detail = f"{long.megabytes:.0f} MB / {ours.megabytes:.0f} MB"
    table.row("ten times the length: memory", long.megabytes / ours.megabytes, detail, at_most=1.3)
