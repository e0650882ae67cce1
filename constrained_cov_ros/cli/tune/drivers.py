"""Puts the learnt noise into the forms that drivers and robot_localization take."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from constrained_cov_ros.consistency.explain.reasons import UNITS
from constrained_cov_ros.consistency.explain.words import figure
from constrained_cov_ros.consistency.sensors.hindsight import SensorNoise
from constrained_cov_ros.consistency.sensors.signals import FINEST
from constrained_cov_ros.estimators.smoother.hindsight.tuning import Tuning
from constrained_cov_ros.io import messages

TWIST, GYRO = "twist_covariance_diagonal", "static_covariance_angular_velocity"
UNMEASURED = 1e6  # a variance that keeps a filter from using an axis
_CLEAR = 3.0  # sigmas by which a scale or a bias must be off, to be worth a word
_LEAST_PROCESS_NOISE = 1e-8


class Setting(NamedTuple):
    node: str  # the usual name of the driver's node, or one made from the topic
    name: str
    value: tuple[float, ...]
    comment: str


def driver_settings(tuning: Tuning, types: Mapping[str, str]) -> list[Setting]:
    """Return each driver's settings. The first sensor of a kind gets the usual node name."""
    by_topic: dict[str, dict[str, SensorNoise]] = defaultdict(dict)
    for noise in tuning.noises:
        by_topic[noise.topic][noise.axis] = noise
    found: list[Setting] = []
    for topic, axes in by_topic.items():
        taken, own = {setting.node for setting in found}, _node_name(topic)
        for node, name, values in _forms(types.get(topic, ""), axes):
            node = node if node and node not in taken else own
            found.append(Setting(node, name, tuple(map(_rounded, values)), _comment(topic, axes)))
    return found


def process_variances(tuning: Tuning) -> dict[str, float]:
    """Return the process noise per second. The pose's is only slip; the velocities add the rest."""
    variances = dict.fromkeys("xy", tuning.slip) | {"yaw": _LEAST_PROCESS_NOISE}
    variances |= zip(("vx", "vy", "wz"), tuning.accelerations.tolist(), strict=True)
    return {state: _rounded(variance) for state, variance in variances.items()}


def calibration_advice(tuning: Tuning) -> Iterator[str]:
    """Name the scales and biases that are clearly off. Mending them beats widening the noise."""
    for noise in tuning.noises:
        (scale, scale_sigma), (bias, bias_sigma) = noise.scale, noise.bias
        if abs(scale - 1) > _CLEAR * scale_sigma:
            part = "its wheel radius" if noise.axis == "vx" else "its scale or wheel separation"
            yield f"{noise.topic} reads {scale:.3f} times the real {noise.axis}: check {part}."
        if abs(bias) > _CLEAR * bias_sigma:
            yield f"{noise.topic} has a bias of {bias:+.2g} rad/s on {noise.axis}: subtract it."


def _forms(kind: str, axes: Mapping[str, SensorNoise]) -> Iterator[tuple[str, str, list[float]]]:
    def variance(axis: str, otherwise: float = UNMEASURED) -> float:
        return axes[axis].effective_sigma ** 2 if axis in axes else otherwise

    def square(*diagonal: float) -> list[float]:
        return [value * (i == j) for i, value in enumerate(diagonal) for j in range(len(diagonal))]

    if kind == messages.IMU:
        for axis, name in (("wz", GYRO), ("yaw", "static_covariance_orientation")):
            if axis in axes:  # An IMU's axes are alike, and it may be mounted any way up.
                yield "imu_sensor_broadcaster", name, square(*[variance(axis)] * 3)
    elif "x" not in axes:
        sideways = variance("vy", FINEST**2 if "vx" in axes else UNMEASURED)
        diagonal = [variance("vx"), sideways, *[UNMEASURED] * 3, variance("wz")]
        yield "diff_drive_controller" * (kind != messages.TWIST_WITH_COVARIANCE), TWIST, diagonal
    elif kind == messages.FIX:
        yield "", "position_covariance", square(variance("x"), variance("y"), UNMEASURED)
    else:
        diagonal = [variance("x"), variance("y"), *[UNMEASURED] * 3, variance("yaw")]
        yield "", "pose_covariance_diagonal", diagonal


def _comment(topic: str, axes: Mapping[str, SensorNoise]) -> str:
    parts = []
    for axis, noise in axes.items():
        unit, stated = UNITS.get(axis, "rad"), noise.stated_sigma
        text = f"{axis} has a sigma of {figure(noise.sigma)} {unit}"
        if noise.drift_sigma:
            text += f" and drifts by {figure(noise.drift_sigma)} over {figure(noise.drift_time)} s"
        text += ", states " + ("none" if math.isnan(stated) else figure(stated))
        parts.append(f"{text}, and should state {figure(noise.effective_sigma)}")
    return f"{topic}: {'; '.join(parts)}."


def _node_name(topic: str) -> str:
    letters = (letter if letter.isascii() and letter.isalnum() else " " for letter in topic)
    return "_".join(["driver_of", *"".join(letters).split()])


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
