"""The hand-written baseline: a unicycle whose sideways noise equals its forward noise."""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.applications.range_slam.model import sensor_levers
from constrained_cov_ros.arrays import Floats


@dataclass(frozen=True)
class ClassicModel:
    range_variance: float
    wheel_axis: float = 0.0

    def process_rows(self, poses: Floats, motions: np.ndarray) -> tuple[Floats, Floats]:
        change = np.diff(poses, axis=0)
        own_from_world = np.exp(-1j * poses[:-1, 2])
        moved = change[:, :2] @ [1, 1j] * own_from_world
        by_earlier = np.column_stack([-own_from_world, -1j * own_from_world, -1j * moved])
        jacobian = np.zeros((len(motions), 3, 6))
        jacobian[:, 0, :3], jacobian[:, 1, :3] = by_earlier.real, by_earlier.imag
        jacobian[:, :2, 3:5] = -jacobian[:, :2, :2]
        jacobian[:, 2, [2, 5]] = -1, 1
        misfit = np.column_stack([moved.real, moved.imag, change[:, 2]]) - self.increments(motions)
        sigmas = motions["sigmas"][:, [0, 0, 1]]
        return misfit / sigmas, jacobian / sigmas[:, :, None]

    def range_rows(
        self, poses: Floats, landmarks: Floats, sightings: np.ndarray
    ) -> tuple[Floats, Floats]:
        levers = sensor_levers(poses, sightings["offset"])
        lines = (landmarks - poses[:, :2] - levers) @ [1, 1j]
        towards = np.exp(1j * np.angle(lines))
        by_yaw = (levers @ [1, 1j] / towards).imag
        jacobian = np.column_stack(
            [-towards.real, -towards.imag, by_yaw, towards.real, towards.imag]
        )
        sigma = np.sqrt(self.range_variance)
        return (np.abs(lines) - sightings["range"]) / sigma, jacobian / sigma

    def increments(self, motions: np.ndarray) -> Floats:
        distance, turn = motions["input"].T
        axis = self.wheel_axis
        return np.column_stack([distance * np.cos(axis), distance * np.sin(axis), turn])

    def sensor_offsets(self, sightings: np.ndarray) -> Floats:
        return sightings["offset"]
