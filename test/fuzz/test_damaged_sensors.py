"""Whatever the sensors send, the run ends with a summary, and never with a green."""

from dataclasses import replace

import fuzzing
import numpy as np
import simulated_robots as robots

from constrained_cov_ros.applications.simulated_robot.drive import Sensors, drive
from constrained_cov_ros.applications.simulated_robot.topics import ESTIMATE, FIX, GYRO, WHEELS

WILD = (np.nan, np.inf, 0.0, -1.0, 1e-300, 1e3, 1e11, 1e300)


def damaged(poses, rng):
    start = rng.integers(len(poses))
    rows = slice(start, start + rng.choice([1, 20, 10**6])) if rng.random() < 0.7 else slice(None)
    kind = rng.integers(6)
    if kind == 0:
        return poses[rows]
    if kind == 1:
        stamps = poses.stamps.copy()
        stamps[rows] = (stamps[start], 0, stamps[rows] + 10**15, stamps[rows][::-1])[
            rng.integers(4)
        ]
        return replace(poses, stamps=stamps)
    name = ("xyz_xyzw", "covariances", "twists", "twist_covariances")[kind - 2]
    if (values := getattr(poses, name)) is None:
        return poses[:: rng.integers(1, 40)]
    values = values.copy()
    values[rows, rng.choice([0, 1, 5, slice(None)])] = rng.choice(WILD)
    return replace(poses, **{name: values})


def test_damaged_sensors():
    sensors, agreements = Sensors(), set()
    clean = robots.honest_filter(drive(np.random.default_rng(0), 30, sensors), sensors)
    for seed, rng in fuzzing.rounds(12, fewest=12):
        topics = dict(clean)
        for topic in rng.choice([WHEELS, GYRO, FIX, ESTIMATE], rng.integers(1, 4)):
            topics[topic] = damaged(topics[topic], rng)
        summary = robots.judged(topics)
        assert summary["verdict"] != "consistent", seed
        agreements.add(summary["agreement"])
    assert "agrees" in agreements
