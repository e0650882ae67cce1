"""What a command was told to read."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from constrained_cov_ros.cli.commands import SENSOR_ESTIMATOR, load
from constrained_cov_ros.io.bags.sensors import SensorEstimator


def sensor_estimator() -> type[SensorEstimator]:
    return load(SENSOR_ESTIMATOR).Estimator


@dataclass(frozen=True)
class Sources:
    path: Path  # a bag or a trajectory file
    # By role, those not left to be found. Truth may also be a file, a bag, or BAG:TOPIC.
    topics: dict[str, str] = field(default_factory=dict)
    transforms: tuple[str, ...] = ()  # TF topics, if they are not left to be found
    estimator_settings: dict[str, Any] = field(default_factory=dict)  # those that the user gave
    start: float = 0.0
    duration: float = 0.0  # 0 is all of it
    align: str = ""  # se3, sim3 or yaw
    gives_convention: bool = False  # the user set rotation_covariance, so that no file does
    gives_window: bool = False  # the user set sensor_window
    folder: Path = Path()  # that the path of truth starts from
    sensors: tuple[str, ...] = ("none",)  # topics; if empty, they are found where there is no truth

    @property
    def name(self) -> str:
        return f"{self.path.resolve().name} {self.topics.get('estimate', '')}".strip()


def path_and_topic(text: str, folder: Path = Path()) -> tuple[Path, str] | None:
    """Split PATH or PATH:TOPIC, or return None if there is no such path."""
    path, _, topic = text.rpartition(":")
    for name, named_topic in ((text, ""), (path, topic)):
        if name and os.path.exists(folder / name):  # noqa: PTH110 (Path raises on a long name)
            return folder / name, named_topic
    return None
