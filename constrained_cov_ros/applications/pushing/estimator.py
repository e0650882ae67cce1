"""iSAM2 over the box's poses, with contact as a hard constraint."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.applications.pushing.box import Box
from constrained_cov_ros.applications.pushing.chart import pose_at
from constrained_cov_ros.applications.pushing.contact import contact_point, gap, gap_hessian
from constrained_cov_ros.applications.pushing.scene import Noise, Reading
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.estimators.gtsam_adapter import to_estimate
from constrained_cov_ros.estimators.gtsam_adapter.library import require_gtsam
from constrained_cov_ros.estimators.gtsam_adapter.linear_graph import LinearGraph
from constrained_cov_ros.geometry import SE2
from constrained_cov_ros.posterior.estimate import Estimate
from constrained_cov_ros.sparse.gauss_newton import Linearization, minimise

_RELINEARIZE_BEYOND = 0.01  # m and rad


@dataclass(frozen=True)
class Smoothed:
    estimate: Estimate
    curvature: sp.csr_matrix  # not part of `estimate`
    converged: bool

    @property
    def poses(self) -> Floats:
        return self.estimate.mean.reshape(-1, 3)


class PushingEstimator:
    def __init__(self, box: Box, noise: Noise) -> None:
        self._gtsam = gtsam = require_gtsam()
        self._box = box
        self._odometry_model = gtsam.noiseModel.Diagonal.Sigmas(noise.odometry)
        self._contact_model = gtsam.noiseModel.Isotropic.Sigma(2, noise.contact)
        parameters = gtsam.ISAM2Params()
        parameters.setFactorization("QR")  # Cholesky cannot eliminate a hard constraint
        parameters.setRelinearizeThreshold(_RELINEARIZE_BEYOND)
        parameters.relinearizeSkip = 1
        self.isam = gtsam.ISAM2(parameters)
        self._readings: list[Reading] = []
        self._keys: list[int] = []

    def add(self, reading: Reading) -> None:
        gtsam = self._gtsam
        key, move = gtsam.symbol("x", len(self._keys)), gtsam.Pose2(*reading.odometry)
        factors, guess = gtsam.NonlinearFactorGraph(), gtsam.Values()
        if self._keys:
            factors.add(gtsam.BetweenFactorPose2(self._keys[-1], key, move, self._odometry_model))
            previous = self.isam.calculateEstimatePose2(self._keys[-1])
        else:
            factors.add(gtsam.PriorFactorPose2(key, move, self._odometry_model))
            previous = gtsam.Pose2()
        pose = _array(previous.compose(move))
        if reading.contact is not None:
            hard = gtsam.noiseModel.Constrained.All(1)
            factors.add(self._factor(key, gap, reading.probe, np.zeros(1), hard))
            factors.add(
                self._factor(
                    key, contact_point, reading.probe, reading.contact, self._contact_model
                )
            )
            pose = self._in_contact(pose, reading.probe, _array(previous))
        guess.insert(key, gtsam.Pose2(*pose))
        self.isam.update(factors, guess)
        self._keys.append(key)
        self._readings.append(reading)

    def smoothed(self, stamps: Sequence[int] | None = None, frame_id: str = "map") -> Smoothed:
        """Every pose so far, at the constrained optimum.

        iSAM2 takes one undamped step per reading, which leaves it near the optimum and near
        contact. A covariance belongs at the optimum, so steps with a line search finish the job.
        """
        graph = self.isam.getFactorsUnsafe()

        def linearize(poses: Floats) -> Linearization:
            linear = LinearGraph(graph, self._values(poses))
            normals, gaps = linear.hard.stacked()
            return Linearization(linear.soft.residuals, linear.soft.jacobian, gaps, normals)

        start = self._gtsam.utilities.extractPose2(self.isam.calculateEstimate())
        optimum = minimise(linearize, start, np.full(len(start), 3), retract=self._retract)
        estimate = to_estimate(
            graph,
            self._values(optimum.state),
            stamps=None if stamps is None else dict(zip(self._keys, stamps, strict=True)),
            frame_id=frame_id,
        )
        curvature = self._curvature(optimum.state, optimum.linearization.gradient)
        return Smoothed(estimate, curvature, optimum.converged)

    def _in_contact(self, pose: Floats, probe: Floats, previous: Floats) -> Floats:
        """A first guess. It keeps to the last face, though noise may put the probe past it."""
        box, centre = self._box, SE2(pose).seen(probe)
        if not self._readings or self._readings[-1].contact is None:
            return pose_at(box, probe, pose[2], box.touch(centre).slide)
        earlier = SE2(previous).seen(self._readings[-1].probe)
        touch = box.touch(earlier)
        return pose_at(box, probe, pose[2], touch.slide + float(touch.tangent @ (centre - earlier)))

    def _factor(
        self,
        key: int,
        model: Callable[[Box, Floats, Floats], tuple[Floats, Floats]],
        probe: Floats,
        measured: Floats,
        noise: Any,
    ) -> Any:
        box = self._box  # not self: the collector cannot see a cycle that runs through C++

        def error(_: Any, values: Any, jacobians: Any) -> Floats:
            predicted, jacobian = model(box, probe, _array(values.atPose2(key)))
            if jacobians is not None:
                jacobians[0] = jacobian
            return predicted - measured

        return self._gtsam.CustomFactor(noise, [key], error)

    def _values(self, poses: Floats) -> Any:
        values = self._gtsam.Values()
        for key, pose in zip(self._keys, poses.tolist(), strict=True):
            values.insert(key, self._gtsam.Pose2(*pose))
        return values

    def _retract(self, poses: Floats, step: Floats) -> Floats:
        """Back into contact too, or the line search would reject long steps for their gaps."""
        moved = np.array(
            [
                _array(self._gtsam.Pose2(*pose).retract(own))
                for pose, own in zip(poses, step.reshape(-1, 3), strict=True)
            ]
        )
        for pose, reading in zip(moved, self._readings, strict=True):
            if reading.contact is not None:
                slide = self._box.touch(SE2(pose).seen(reading.probe)).slide
                pose[:] = pose_at(self._box, reading.probe, pose[2], slide)
        return moved

    def _curvature(self, poses: Floats, gradient: Floats) -> sp.csr_matrix:
        """Multiplier times Hessian. At the optimum, gradient + multiplier * normal = 0."""
        blocks = np.zeros((len(poses), 3, 3))
        for i, (reading, slope) in enumerate(
            zip(self._readings, gradient.reshape(-1, 3), strict=True)
        ):
            if reading.contact is not None:
                (normal,) = gap(self._box, reading.probe, poses[i])[1]
                multiplier = -(normal @ slope) / (normal @ normal)
                blocks[i] = multiplier * gap_hessian(self._box, reading.probe, poses[i])
        return sp.block_diag(list(blocks), format="csr")


def _array(pose: Any) -> Floats:
    return np.array([pose.x(), pose.y(), pose.theta()])
