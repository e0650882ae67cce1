"""An extended Kalman filter of constant velocity in the plane, as robot_localization's is."""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.applications.simulated_robot.drive import Drive, Sensors
from constrained_cov_ros.arrays import Floats

_X, _Y, _YAW, _VX, _VY, _WZ, _BIAS, _SCALE, _DRIFT_X, _DRIFT_Y = range(10)
_FIRST_VARIANCE = 1e-9


@dataclass(frozen=True)
class Tuning:
    """Attributes:
    believed: The noise that the filter is told. With a drift, a bias or a scale, it has a state
        for each, and takes the given value for that state's sigma.
    sideways: The sigma with which a sideways speed of zero is fused.
    process_noise: Of x, y, yaw, vx, vy and wz, per second.
    """

    believed: Sensors
    sideways: float = 0.002
    process_noise: tuple[float, ...] = (1e-8, 1e-8, 1e-8, 0.05, 0.05, 0.05)


def filtered(drive: Drive, tuning: Tuning) -> tuple[Floats, Floats]:
    """Return x, y and yaw after each reading, and their covariance. It starts at the origin."""
    told, step = tuning.believed, float(drive.seconds[1] - drive.seconds[0])
    kept = np.exp(-step / told.fix_drift_time)
    added = np.diag(
        [*np.multiply(tuning.process_noise, step), 0, 0, *[told.fix_drift**2 * (1 - kept**2)] * 2]
    )
    sigmas = [1, 1, 1, told.gyro_bias, told.wheel_scale - 1, told.fix_drift, told.fix_drift]
    state, covariance = np.zeros(10), np.diag([*[_FIRST_VARIANCE] * 3, *np.square(sigmas)])
    noise = np.diag(
        np.square([told.speed, tuning.sideways, told.wheel_yaw_rate, told.gyro, told.fix, told.fix])
    )
    moves, reads = np.diag([*np.ones(8), kept, kept]), np.zeros((6, 10))
    reads[[0, 1, 2, 3, 3, 4, 4, 5, 5], [_VX, _VY, _WZ, _WZ, _BIAS, _X, _DRIFT_X, _Y, _DRIFT_Y]] = 1
    readings = np.column_stack([np.insert(drive.rates, 1, 0, axis=1), drive.fixes])
    means, covariances = np.empty((len(readings), 3)), np.empty((len(readings), 3, 3))
    for row, reading in enumerate(readings):
        reads[0, _SCALE] = reading[0]
        rows = slice(4 if np.isnan(reading[4]) else 6)
        shared = covariance @ reads[rows].T
        gain = np.linalg.solve(reads[rows] @ shared + noise[rows, rows], shared.T).T
        state = state + gain @ (reading[rows] - reads[rows] @ state)
        covariance = covariance - gain @ shared.T
        covariance = (covariance + covariance.T) / 2
        means[row], covariances[row] = state[:3], covariance[:3, :3]

        course = state[_YAW] + state[_WZ] * step / 2
        cos, sin = np.cos(course) * step, np.sin(course) * step
        moves[:3, _VX : _WZ + 1], moves[:2, _YAW] = ((cos, -sin, 0), (sin, cos, 0), (0, 0, step)), 0
        moved = moves @ state
        moves[:2, _YAW] = state[_Y] - moved[_Y], moved[_X] - state[_X]
        state, covariance = moved, moves @ covariance @ moves.T + added
    return means, covariances
