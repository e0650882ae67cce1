"""`constrained-cov report` beside evo_ape, with truth and by sensors, on half an hour of poses."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer

from benchmarks.simulated_robots import localiser
from benchmarks.simulated_runs import Recording, correlated
from benchmarks.table import Table, seconds
from constrained_cov_ros.applications.simulated_robot.drive import Sensors
from constrained_cov_ros.applications.simulated_robot.topics import ESTIMATE, TYPES, WHEELS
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
    """Fill one serialised message again and again, which is a hundred times quicker."""
    count, fields = len(poses), {"header": messages.header_fields(0, poses.frame_id)}
    if type_name == messages.ODOMETRY:
        fields["child_frame_id"] = poses.child_frame_id
    rows = np.tile(np.frombuffer(serialize(type_name, fields), np.uint8), (count, 1))
    stamps = np.column_stack(np.divmod(poses.stamps, 10**9)).astype("<u4")
    twists = np.zeros((count, 6)) if poses.twists is None else poses.twists
    spreads = np.zeros((count, 6, 6)) if poses.twists is None else poses.twist_covariances
    parts = {
        messages.POSE: [poses.xyz_xyzw],
        messages.POSE_WITH_COVARIANCE: [poses.xyz_xyzw, poses.covariances],
        messages.ODOMETRY: [poses.xyz_xyzw, poses.covariances, twists, spreads],
        messages.IMU: [
            -np.ones((count, 13)),
            twists[:, 3:],
            spreads[:, 3:, 3:],
            np.zeros((count, 12)),
        ],
    }[type_name]
    numbers = np.hstack([part.reshape(count, -1) for part in parts])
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
    _write(path, streams)


def write_sensor_bag(path: Path, minutes: float) -> None:
    """Write wheels and an estimate at 50 Hz, a gyro and truth at 100 Hz, and fixes at 5 Hz."""
    topics = localiser(np.random.default_rng(0), 60 * minutes, Sensors(rate=100, fix_every=20))[1]
    topics |= {topic: topics[topic][::2] for topic in (WHEELS, ESTIMATE)}
    _write(path, {topic: (poses, TYPES[topic]) for topic, poses in topics.items()})


def _write(path: Path, streams: dict[str, tuple[Poses, str]]) -> None:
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


def report_cost(bag: Path, *options: str) -> tuple[Cost, dict[str, Any]]:
    out = bag.with_name("out")
    line = "report", bag, *options, "--out", out
    cost = cost_of("constrained_cov_ros.cli.main", "main", *line, home=bag.parent)
    summary = json.loads((out / "summary.json").read_text())
    shutil.rmtree(out)
    return cost, summary


def with_truth(bag: Path) -> Cost:
    cost, summary = report_cost(bag)
    assert (summary["verdict"], summary["matched"]) == ("consistent", summary["estimates"]), summary
    return cost


def by_sensors(bag: Path) -> Cost:
    cost, summary = report_cost(bag, "--truth", "none")
    assert (summary["agreement"], len(summary["sensors"])) == ("agrees", 5), summary
    return cost


def evo_cost(bag: Path, estimate: str) -> Cost:
    line = "bag2", bag, "/ground_truth", estimate
    return cost_of("evo.cli.entry_points", "ape", *line, home=bag.parent)


def _median(costs: list[Cost]) -> Cost:
    return Cost(
        *(
            statistics.median(values)
            for values in zip(*(vars(c).values() for c in costs), strict=True)
        )
    )


def against_evo(table: Table) -> None:
    _compare(table, "report", write_bag, with_truth, "/odom", most=(1, 1.3))


def sensors_against_evo(table: Table) -> None:
    _compare(table, "by sensors", write_sensor_bag, by_sensors, ESTIMATE, most=(5, 1.5))


def _compare(
    table: Table,
    name: str,
    write: Callable[[Path, float], None],
    cost: Callable[[Path], Cost],
    estimate: str,
    most: tuple[float, float],
) -> None:
    """`most` bounds the time beside evo's, and the memory at ten times the length."""
    with tempfile.TemporaryDirectory() as scratch:
        write(bag := Path(scratch) / "run", _MINUTES)
        rounds = [(cost(bag), evo_cost(bag, estimate)) for _ in range(_ROUNDS)]
        ours, evo = (_median(list(costs)) for costs in zip(*rounds, strict=True))
        detail = (
            f"{seconds(ours.seconds)} / {seconds(evo.seconds)}; "
            f"CPU {seconds(ours.cpu_seconds)} / {seconds(evo.cpu_seconds)}"
        )
        ratio = ours.seconds / evo.seconds
        table.row(f"{name} / evo_ape, {_MINUTES} minutes", ratio, detail, at_most=most[0])
        write(longer := Path(scratch) / "longer", 10 * _MINUTES)
        long = cost(longer)
    detail = f"{seconds(long.seconds)}; CPU {seconds(long.cpu_seconds)}"
    table.row("ten times the length: time", long.seconds / ours.seconds, detail, at_most=11)
    detail, ratio = (
        f"{long.megabytes:.0f} MB / {ours.megabytes:.0f} MB",
        long.megabytes / ours.megabytes,
    )
    table.row("ten times the length: memory", ratio, detail, at_most=most[1])
