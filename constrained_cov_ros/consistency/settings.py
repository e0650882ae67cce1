"""The monitor's settings: parameters of the node, and options of an offline report."""

import math
from dataclasses import dataclass
from typing import ClassVar

from constrained_cov_ros.consistency.verdict import Bounds
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.geometry import AXES, TWIST_AXES
from constrained_cov_ros.posterior.error_bounds import ErrorBound
from constrained_cov_ros.posterior.error_model import ErrorModel
from constrained_cov_ros.posterior.pose_constraints import PoseConstraints
from constrained_cov_ros.settings import check_settings, setting

FITTABLE = ("frame", "marker", "time")
RTABMAP_OPTIMIZERS = ("toro", "g2o", "gtsam", "ceres")  # in the order of its Optimizer/Strategy
USUAL_MAX_GAP = 0.25
_POSE = "x y yaw, x y z roll pitch yaw, or x y z qx qy qz qw"


@dataclass(frozen=True)
class MonitorSettings:
    fitted_beforehand: ClassVar[tuple[str, ...]] = ()  # offsets that come from a pass over the run

    recover: str = setting(
        "all", "Which variables get a covariance.", choices=("all", "newest", "named")
    )
    recover_names: tuple[str, ...] = setting(
        (), "With recover 'named': the variables' names, or patterns such as l*."
    )
    truth_max_gap: float = setting(
        USUAL_MAX_GAP, "Longest gap in truth to interpolate across (s).", 0, 3600
    )
    truth_buffer_size: int = setting(200_000, "How many truth poses are kept.", 2, 100_000_000)
    verdict_memory: int = setting(2000, "How many recent poses the live verdict rests on.", 20, 1e9)
    sigma_tolerance: float = setting(
        1.25, "A sigma that is right to within this factor raises no alarm.", 1, 100
    )
    min_coverage: float = setting(
        0.8, "Least share of the poses that must be scored for the verdict 'consistent'.", 0, 1
    )
    constraint_test_period: float = setting(
        2.0, "Time between tests of the constraints, by the estimates' stamps (s).", 0, 1e9
    )
    d_maha_period: float = setting(
        0.1, "For over 100 variables: least time between updates of d_maha (s).", 0, 1e9
    )
    examine_factors: bool = setting(
        True, "Learn the noise of an estimate's factors, and look for those that are wrong."
    )

    sensor_window: float = setting(
        300.0, "Length of the stretches over which the sensors are smoothed (s).", 60, 7200
    )
    side_slip: str = setting(
        "auto",
        "Whether the robot can move sideways, for the check by its sensors.",
        choices=("auto", "never", "free"),
    )

    planar: bool = setting(False, "Condition a plain pose, or RTAB-Map's graph, on level motion.")
    fixed_axes: tuple[str, ...] = setting(
        (), "Condition a plain pose on fixed axes: x y z roll pitch yaw, or its twist's vx to wz."
    )
    fixed_values: tuple[float, ...] = setting((), "Where fixed_axes are fixed; zeros by default.")
    constraint_matrix: tuple[float, ...] = setting(
        (), "Condition a plain pose on A (x y z roll pitch yaw) = b: A, six numbers a row."
    )
    constraint_rhs: tuple[float, ...] = setting((), "That b; zeros by default.")
    unused_variance: float = setting(
        99999.0,
        "A plain pose's axis that never had less than this variance is not estimated.",
        1e-12,
        1e308,
    )
    rotation_covariance: str = setting(
        "world",
        "What a plain pose's rotation block is about: fixed axes, the body's, or Euler angles.",
        choices=("world", "body", "euler"),
    )
    rtabmap_optimizer: str = setting(
        "gtsam",
        "The one that RTAB-Map runs: each reads the links its way.",
        choices=RTABMAP_OPTIMIZERS,
    )
    rtabmap_gravity_sigma: float = setting(
        0.3, "RTAB-Map's Optimizer/GravitySigma (rad); 0 ignores its gravity links.", 0, 1e3
    )

    sigma_scales: tuple[float, ...] = setting(
        (), "Calibration: multiplies the sigmas of x y z roll pitch yaw that are judged."
    )
    sigma_floors: tuple[float, ...] = setting(
        (), "Calibration: six sigmas (m, rad) that are then added in quadrature."
    )
    constant_sigmas: tuple[float, ...] = setting(
        (), "Calibration: six sigmas (m, rad) that take the place of a plain pose's covariance."
    )
    start_sigmas: tuple[float, ...] = setting(
        (), "Calibration of a drift: six sigmas of the first pose, on the body's axes."
    )
    step_noise: tuple[float, ...] = setting(
        (), "Calibration of a drift: six sigmas per root second, six per root metre and radian."
    )
    step_bias: tuple[float, ...] = setting(
        (), "Calibration of a drift: six sigmas of a bias per second, six per metre and radian."
    )
    calibration_stamps: tuple[float, ...] = setting(
        (), "The first and last stamp (s) of each stretch that the calibration was fitted to."
    )
    calibration_marks: tuple[float, ...] = setting(
        (), "Stamp, x and y of a few poses of those stretches, for runs that share their stamps."
    )

    bound_probability: float = setting(
        0.99, "The probability with which the error is within its bound.", 0.5, 1 - 1e-9
    )
    bound_scales: tuple[float, ...] = setting(
        (), "Calibration: multiplies the Gaussian horizontal, vertical and heading bounds."
    )
    bound_scales_probability: float = setting(
        0.0, "The probability for which those were fitted to enough data; 0 for none.", 0, 1
    )

    truth_frame: str = setting("", "Take truth from TF: the frame of the true body.")
    truth_parent_frame: str = setting(
        "", "The world frame of that truth, if it is not the estimate's."
    )
    truth_axes: tuple[str, ...] = setting(
        (), "The axes that truth measures, of x y z roll pitch yaw; by default found from the data."
    )
    truth_sigmas: tuple[float, ...] = setting(
        (), "Truth's own noise: six sigmas (m, rad); by default from its covariance or its jitter."
    )
    truth_origin: tuple[float, ...] = setting(
        (), "For satellite fixes: latitude, longitude (degrees) and altitude of the local frame."
    )
    truth_projection: str = setting(
        "",
        "How fixes lie on the map: enu, utm, or local_utm for UTM less the origin's coordinates.",
        choices=("", "enu", "utm", "local_utm"),
    )
    truth_utm_zone: int = setting(0, "The map's UTM zone; by default that of the origin.", 0, 60)
    truth_time_offset: float = setting(0.0, "Added to truth's stamps (s).", -4e9, 4e9)
    truth_frame_offset: tuple[float, ...] = setting(
        (), f"Pose of truth's world frame in the estimate's: {_POSE}."
    )
    truth_marker_offset: tuple[float, ...] = setting(
        (), f"Pose of truth's marker on the estimated body: {_POSE}."
    )
    truth_fit: tuple[str, ...] = setting(
        (), "Offsets of truth to fit to the estimate: any of frame, marker and time."
    )

    @property
    def is_calibrated(self) -> bool:
        scaled = self.sigma_scales or self.sigma_floors or self.calibration_stamps
        return bool(scaled) or any(vars(self.error_model).values())

    @property
    def jitter(self) -> tuple[float, ...]:
        """The sigmas that a calibration of drift adds to what the steps have summed."""
        scales = self.sigma_scales or (1.0,) * 6
        pairs = zip(scales, self.constant_sigmas, strict=False)
        return tuple(scale * sigma for scale, sigma in pairs) if any(self.step_noise) else ()

    @property
    def error_model(self) -> ErrorModel:
        return ErrorModel(self.constant_sigmas, self.start_sigmas, self.step_noise, self.step_bias)

    @property
    def bounds(self) -> Bounds:
        return Bounds(self.sigma_tolerance, self.min_coverage)

    @property
    def calibration(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """The scales and the floors, as `WorldMarginals.calibrated` takes them."""
        return self.sigma_scales, self.sigma_floors

    @property
    def error_bound(self) -> ErrorBound:
        """Scales that are not known to hold at this probability may widen a bound, and no more."""
        scales = self.bound_scales or ErrorBound.scales
        if self.bound_scales and self.bound_scales_probability == self.bound_probability:
            return ErrorBound(self.bound_probability, scales, is_calibrated=True)
        return ErrorBound(self.bound_probability, tuple(max(scale, 1.0) for scale in scales))

    @property
    def pose_constraints(self) -> PoseConstraints:
        fixed = dict.fromkeys(("z", "roll", "pitch") if self.planar else (), 0.0)
        targets = self.fixed_values or [0.0] * len(self.fixed_axes)
        fixed.update(zip(self.fixed_axes, targets, strict=True))
        return PoseConstraints(fixed, self.constraint_matrix, self.constraint_rhs)

    @property
    def gives_frame(self) -> bool:
        """Whether truth's frame is placed without TF."""
        return bool(self.truth_frame_offset) or "frame" in self.truth_fit

    def __post_init__(self) -> None:
        check_settings(self)
        if self.recover == "named" and not any(self.recover_names):
            raise ConstrainedCovError("recover is 'named', but recover_names is empty")
        self._require_among("fixed_axes", (*AXES, *TWIST_AXES))
        self._require_among("truth_axes", AXES)
        self._require_among("truth_fit", FITTABLE)
        self._require_numbers("fixed_values", len(self.fixed_axes))
        rows, spare = divmod(len(self.constraint_matrix), 6)
        if spare:
            raise ConstrainedCovError(
                f"constraint_matrix must have six numbers a row, not {6 * rows + spare} in all"
            )
        self._require_numbers("constraint_matrix", 6 * rows)
        self._require_numbers("constraint_rhs", rows)
        for name in ("truth_frame_offset", "truth_marker_offset"):
            self._require_numbers(name, 3, 6, 7)
            if len(values := getattr(self, name)) == 7 and math.hypot(*values[3:]) < 1e-6:
                raise ConstrainedCovError(f"{name} has a zero quaternion")
        for name in ("truth_sigmas", "sigma_scales", "sigma_floors", *vars(self.error_model)):
            self._require_numbers(name, 18 if name.startswith("step") else 6)
            if min(getattr(self, name), default=0) < 0:
                raise ConstrainedCovError(f"{name} cannot be negative")
        if 0 in self.sigma_scales:
            raise ConstrainedCovError("sigma_scales cannot be zero; 1 leaves an axis as it is")
        self._require_numbers("bound_scales", 3)
        if min(self.bound_scales, default=1) <= 0:
            raise ConstrainedCovError("bound_scales must be positive; 1 leaves a bound as it is")
        for name, width in (("calibration_stamps", 2), ("calibration_marks", 3)):
            self._require_numbers(name, width * math.ceil(len(getattr(self, name)) / width))
        self._require_numbers("truth_origin", 3)
        if self.truth_origin and abs(self.truth_origin[0]) > 90:
            raise ConstrainedCovError("truth_origin must start with a latitude, from -90 to 90")
        if self.truth_parent_frame and not self.truth_frame:
            raise ConstrainedCovError("truth_parent_frame is set, but truth_frame is not")

    def _require_among(self, name: str, choices: tuple[str, ...]) -> None:
        if unknown := [value for value in getattr(self, name) if value not in choices]:
            raise ConstrainedCovError(f"{name} takes {', '.join(choices)}, not {unknown[0]!r}")

    def _require_numbers(self, name: str, *lengths: int) -> None:
        values = getattr(self, name)
        if not all(isinstance(value, int | float) and abs(value) < 1e12 for value in values):
            raise ConstrainedCovError(f"{name} must hold finite numbers, not {list(values)}")
        if len(values) not in (0, *lengths):
            raise ConstrainedCovError(
                f"{name} must have {' or '.join(map(str, lengths))} numbers, not {len(values)}"
            )
