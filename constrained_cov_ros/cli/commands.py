"""The table of commands: the one place that names the applications.

A module has add_arguments(parser) and run(arguments). It is imported only when it is used.
"""

import importlib
from typing import Any, TypeAlias

# A name, and its purpose with either its module or a table of its own.
Commands: TypeAlias = dict[str, tuple["str | Commands", str]]

_EXPERIMENTS: Commands = {
    "projected-normal": (
        "applications.projected_normal.reproduce_command",
        "a Gaussian marginalised onto the circle",
    ),
    "koopman-slam": (
        "applications.koopman.reproduce_command",
        "Koopman SLAM beside classic SLAM, over six folds",
    ),
    "planar-pushing": (
        "applications.pushing.reproduce_command",
        "a box pushed by a probe that stays in contact",
    ),
}
COMMANDS: Commands = {
    "import": (
        "applications.range_slam.recordings.import_command",
        "turn a public data set into a rosbag2",
    ),
    "replay": (
        "applications.replay.command",
        "run a bag through the estimator and the node, as live ROS 2 processes",
    ),
    "report": ("cli.report.command", "check the consistency of bags offline, with no ROS"),
    "calibrate": (
        "cli.calibrate.command",
        "fit a correction of the covariance, and write it as ROS parameters",
    ),
    "tune": (
        "cli.tune.command",
        "learn the sensors' noise, for their drivers and for robot_localization",
    ),
    "covariances": (
        "cli.covariances",
        "optimise a pose-graph file and write every pose's covariance",
    ),
    "train": (
        "applications.koopman.train_command",
        "learn a Koopman SLAM model from a recording with truth",
    ),
    "reproduce": (_EXPERIMENTS, "run one of the paper's experiments"),
}
# The executables of setup.py, and their modules.
NODES = {
    "covariance_node": "ros.covariance_node",
    "koopman_slam_node": "applications.koopman.koopman_slam_node",
    "player_node": "applications.replay.player_node",
    "pushing_node": "applications.pushing.pushing_node",
    "range_slam_node": "applications.range_slam.range_slam_node",
}
# What `report` runs on a bag that has sensors and no estimates; see io/bags/sensors.py.
SENSOR_ESTIMATOR = "applications.range_slam.running.offline"


def load(module: str) -> Any:
    return importlib.import_module(f"constrained_cov_ros.{module}")
