"""Chains whose information matrix has no digit left, as GTSAM graphs. The tests use them too."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import gtsam
import numpy as np
import scipy.sparse as sp


def whitened_jacobian(linear: Any, states: int) -> sp.csr_matrix:
    """Of a GaussianFactorGraph, with its keys rising."""
    rows, columns, entries = linear.sparseJacobian_()
    augmented = sp.csr_matrix((entries, (rows.astype(int) - 1, columns.astype(int) - 1)))
    return augmented[:, :states]


@dataclass(frozen=True)
class Chain:
    """A prior on the first step's variables, then as many rows as states for each further step."""

    graph: Any
    values: Any
    step_sizes: list[int]  # of the variables in one step; keys rise step by step

    @cached_property
    def linear(self) -> Any:
        return self.graph.linearize(self.values)

    @cached_property
    def root(self) -> sp.csr_matrix:
        return whitened_jacobian(self.linear, self.values.dim())

    @property
    def sizes(self) -> np.ndarray:
        return np.resize(self.step_sizes, self.values.size())

    def propagated(self) -> list[np.ndarray]:
        """Every variable's covariance by forward propagation, which subtracts nothing."""
        size, ends = sum(self.step_sizes), np.cumsum(self.step_sizes)
        steps, entries = self.root.shape[0] // size, self.root.tocoo()
        pairs = np.zeros((steps, size, 2 * size))
        step = entries.row // size
        pairs[step, entries.row % size, entries.col - size * (step - 1)] = entries.data
        noises = np.linalg.inv(pairs[:, :, size:])
        covariance, found = np.zeros((size, size)), []
        for motion, noise in zip(noises @ pairs[:, :, :size], noises, strict=True):
            covariance = motion @ covariance @ motion.T + noise @ noise.T
            found += [
                covariance[a:b, a:b] for a, b in zip(ends - self.step_sizes, ends, strict=True)
            ]
        return found


def odometry(count: int, prior_variances: list[float], step_variances: list[float]) -> Chain:
    """Poses 1 m apart on a winding road, in the plane or in space by the number of variances."""
    size, rng = len(step_variances), np.random.default_rng(0)
    if size == 3:
        pose, prior, between = gtsam.Pose2(), gtsam.PriorFactorPose2, gtsam.BetweenFactorPose2
        steps = [gtsam.Pose2(1, 0, turn) for turn in rng.normal(0, 0.02, count - 1)]
    else:
        pose, prior, between = gtsam.Pose3(), gtsam.PriorFactorPose3, gtsam.BetweenFactorPose3
        turns = rng.normal(0, [0.002, 0.002, 0.02], (count - 1, 3))
        steps = [gtsam.Pose3(gtsam.Rot3.Expmap(turn), [1, 0, 0]) for turn in turns]
    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    noise = gtsam.noiseModel.Diagonal.Variances(np.array(step_variances))
    graph.add(prior(0, pose, gtsam.noiseModel.Diagonal.Variances(np.array(prior_variances))))
    values.insert(0, pose)
    for key, step in enumerate(steps, 1):
        pose = pose.compose(step)
        graph.add(between(key - 1, key, step, noise))
        values.insert(key, pose)
    return Chain(graph, values, [size])


def lidar_keyframes(count: int = 2000) -> Chain:
    """With the noise that LIO-SAM gives its first pose and its odometry."""
    return odometry(count, [1e-2, 1e-2, 9.9, 1e8, 1e8, 1e8], [1e-6] * 3 + [1e-4] * 3)


def unaided_imu(seconds: int = 60) -> Chain:
    """Pose, velocity and bias at 10 Hz, from a 200 Hz IMU that drives a gentle curve."""
    parameters = gtsam.PreintegrationParams.MakeSharedU(9.81)
    parameters.setAccelerometerCovariance(2e-3**2 * np.eye(3))
    parameters.setGyroscopeCovariance(1.7e-4**2 * np.eye(3))
    parameters.setIntegrationCovariance(1e-8 * np.eye(3))
    sigmas = gtsam.noiseModel.Diagonal.Sigmas
    bias, state = gtsam.imuBias.ConstantBias(), gtsam.NavState(gtsam.Pose3(), np.eye(3)[0])
    readings = gtsam.PreintegratedImuMeasurements(parameters, bias)
    for _ in range(20):
        readings.integrateMeasurement(np.array([0, 0.05, 9.81]), np.array([0, 0, 0.05]), 0.005)
    drift = sigmas(np.sqrt(0.1) * np.repeat([3e-3, 2e-5], 3))
    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    graph.add(gtsam.PriorFactorPose3(0, state.pose(), sigmas(np.repeat([0.01, 0.1], 3))))
    graph.add(gtsam.PriorFactorVector(1, state.velocity(), sigmas(np.full(3, 0.1))))
    graph.add(gtsam.PriorFactorConstantBias(2, bias, sigmas(np.repeat([0.1, 0.01], 3))))
    for key in range(0, 30 * seconds + 1, 3):
        if key:
            state = readings.predict(state, bias)
            graph.add(gtsam.ImuFactor(key - 3, key - 2, key, key + 1, key - 1, readings))
            graph.add(gtsam.BetweenFactorConstantBias(key - 1, key + 2, bias, drift))
        values.insert(key, state.pose())
        values.insert(key + 1, state.velocity())
        values.insert(key + 2, bias)
    return Chain(graph, values, [6, 3, 6])
