"""Prints each ratio with its target, and fails if one is missed."""

import argparse
import importlib
import sys

from benchmarks.table import Table

GROUPS = {
    "gtsam": "pose_graphs.against_gtsam",
    "splu": "pose_graphs.against_splu",
    "newest": "pose_graphs.newest_only",
    "cholmod": "cholmod.against_cholmod",
    "gnc": "outliers.against_gnc",
    "adapter": "pose_graphs.adapter",
    "isam2": "incremental.against_isam2",
    "paper": "shapes.papers_shape",
    "scaling": "shapes.scaling",
    "square-root": "hard_problems.square_root",
    "leverages": "hard_problems.leverages",
    "bundles": "hard_problems.bundles",
    "wide-rows": "hard_problems.wide_rows",
    "manifolds": "manifolds.against_by_hand",
    "joint": "long_calls.joint",
    "interrupt": "long_calls.interrupt",
    "work": "long_calls.dense_work",
    "slam": "slam_graphs.against_deserialising",
    "live": "live.live_node",
    "odometry": "plain_poses_live.against_echo",
    "evo": "offline_report.against_evo",
    "sensors": "offline_report.sensors_against_evo",
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"of {', '.join(GROUPS)}; default: all")
    parser.add_argument("--ceres", action="store_true", help="also time Ceres (needs pyceres)")
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - set(GROUPS):
        parser.error(f"there is no group {unknown.pop()}")
    chosen = {name: GROUPS[name] for name in arguments.groups or GROUPS}
    if arguments.ceres:
        chosen["ceres"] = "ceres.against_ceres"
    table = Table()
    for name, target in chosen.items():
        print(name, flush=True)
        module, function = target.split(".")
        getattr(importlib.import_module(f"benchmarks.{module}"), function)(table)
    print(f"Missed: {'; '.join(table.missed)}" if table.missed else "Every target is met.")
    return bool(table.missed)


if __name__ == "__main__":
    sys.exit(main())
