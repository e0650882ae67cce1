"""What `calibrate` has found: the parameters, each with its comment, and what to tell the user."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.calibration.against_truth import Calibration, listed
from constrained_cov_ros.calibration.correction import rounded
from constrained_cov_ros.calibration.drift import DriftCalibration
from constrained_cov_ros.calibration.offsets import as_parameter
from constrained_cov_ros.calibration.tails import TailFit
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.explain.words import figure
from constrained_cov_ros.consistency.truth.offsets import Offsets
from constrained_cov_ros.geometry import AXES
from constrained_cov_ros.io.files import staged
from constrained_cov_ros.io.parameters.file import write_parameter_file

MONITOR, ESTIMATOR = "/**/constrained_cov", "/**/estimator"
WRITTEN_BY = "Written by constrained-cov calibrate."
_DRIFT = {
    "constant_sigmas": "In place of the estimator's covariance: the error that does not add up.",
    "start_sigmas": "The error of the first pose, from which the covariance grows.",
    "step_noise": "What it grows by: six sigmas per root second, per root metre, per root radian.",
    "step_bias": "The steps' bias: six sigmas per second, per metre forward, per radian of yaw.",
}


@dataclass
class Sheet:
    findings: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    sections: dict[str, dict[str, Any]] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)
    fitted: dict[str, Any] = field(default_factory=dict)  # the values worth showing

    def carry(self, node: str, given: Mapping[str, Any]) -> None:
        """Parameters that the calibration was made under, and so holds under."""
        for name, value in given.items():
            self.set(node, name, value, "As given.", shown=False)

    def set(self, node: str, name: str, value: Any, comment: str, *, shown: bool = True) -> None:
        if isinstance(value, tuple | list):  # ROS takes no integers in a list of numbers
            value = tuple(item if isinstance(item, str) else float(item) for item in value)
        elif hasattr(value, "item"):
            value = value.item()
        self.sections.setdefault(node, {})[name] = value
        self.comments[name] = comment
        if shown:
            self.fitted[name] = value

    def _add_offsets(self, offsets: Offsets) -> None:
        values = {
            "time": (round(offsets.time / SECOND, 4), "Added to truth's stamps (s)."),
            "frame": (
                as_parameter(offsets.frame),
                "Truth's world frame in the estimate's. It holds while both keep their origins.",
            ),
            "marker": (as_parameter(offsets.marker), "Truth's marker on the estimated body."),
        }
        for name in offsets.fitted:
            self.set(MONITOR, f"truth_{name}_offset", *values[name])

    def add_drift(self, drift: DriftCalibration) -> None:
        self._add_offsets(drift.offsets)
        for name, value in vars(drift.model).items():
            self.set(
                MONITOR, name, value, _DRIFT[name], shown=name.startswith("step") and any(value)
            )
        worth = ", ".join(f"{axis} {count}" for axis, count in drift.samples.items())
        self.findings.append(
            f"The estimate drifts, so the noise of its steps was learnt ({worth} samples). On "
            f"held-out stretches their NEES per dof is {', '.join(map(figure, drift.held_out))}."
        )
        self.warnings += drift.warnings

    def add(self, calibration: Calibration, in_place_of: Floats | None = None) -> None:
        """For an estimator that states no sigmas, the scales are of those `in_place_of` them."""
        correction, held_out = calibration.correction, calibration.held_out
        self._add_offsets(calibration.offsets)
        worth = ", ".join(f"{axis} {count:.0f}" for axis, count in calibration.samples.items())
        axes = f"the sigmas of {' '.join(AXES)}. Independent samples: {worth}."
        if in_place_of is None:
            self.set(MONITOR, "sigma_scales", correction.scales, f"Multiply {axes}")
            comment = "Then added in quadrature (m, rad), if held-out stretches gain by it."
            self.set(MONITOR, "sigma_floors", correction.floors, comment)
        else:
            sigmas = np.hypot(in_place_of * correction.scales, correction.floors)
            sigmas *= np.isin(AXES, list(calibration.samples))
            self.set(MONITOR, "constant_sigmas", rounded(sigmas), f"These are {axes}")
        self.findings.append(
            f"After, on held-out stretches: NEES per dof {figure(held_out.nees_per_dof)} "
            f"({listed(calibration.by_stretch)}), verdict {held_out.verdict}."
        )
        self.warnings += calibration.warnings
        self.add_tails(calibration.tails)

    def add_tails(self, tails: TailFit) -> None:
        comment = "Multiply the Gaussian horizontal, vertical and heading bounds."
        self.set(MONITOR, "bound_scales", tails.scales, comment)
        supported = 0.0 if tails.shortage else tails.probability
        comment = "The probability for which there was enough data to fit those; 0 for none."
        self.set(MONITOR, "bound_scales_probability", supported, comment, shown=False)
        self.warnings += [tails.shortage] if tails.shortage else []

    def write(self, path: Path) -> None:
        heading = [
            f"{WRITTEN_BY} Use it with --params-file, or as params_file.",
            *self.findings,
            *(f"Warning: {warning}." for warning in dict.fromkeys(self.warnings)),
        ]
        with staged(path) as draft:
            write_parameter_file(draft, self.sections, heading, self.comments)
