"""Blames truth's clock, frame or marker, where that holds on stretches it was not fitted to."""

from constrained_cov_ros.advice.item import Advice
from constrained_cov_ros.calibration.offsets import Explanation, as_parameter, explain_by_offsets
from constrained_cov_ros.calibration.trial import Trial
from constrained_cov_ros.clock import SECOND

_LOOKS_THE_SAME = {
    "time": "an estimator that lags or leads by as much looks the same, so if it is truth's clock",
    "frame": "a bias of the estimator, or of its map, looks the same, so if it is truth's frame",
    "marker": "a sensor that is not where the estimator takes it to be looks the same, so if it "
    "is truth's marker",
}


def fitted(trial: Trial) -> list[Advice]:
    if (found := explain_by_offsets(trial)) is None:
        return []
    causes = [cause for cause in found.offsets.fitted if cause not in trial.offsets.fitted]
    advice = [_advice(trial, cause, found, is_alone=len(causes) == 1) for cause in causes]
    if "frame" in causes:
        trial.source = trial.matcher.source_before_frames
    trial.offsets, trial.ratio = found.offsets, found.nees_per_dof
    return advice


def _advice(trial: Trial, cause: str, found: Explanation, *, is_alone: bool) -> Advice:
    offsets, gain = found.offsets, trial.gain(found.nees_per_dof)
    value: float | list[float]
    if cause == "time":
        change = (offsets.time - trial.offsets.time) / SECOND
        finding = f"truth's stamps look {abs(change):.3f} s {'early' if change > 0 else 'late'}"
        value = round(offsets.time / SECOND, 4)
    elif cause == "frame":
        finding, value = "truth's world frame looks shifted or turned", as_parameter(offsets.frame)
    else:
        finding = "truth's marker looks shifted or turned on the body"
        value = as_parameter(offsets.marker)
    if cause in found.needed:
        finding = (
            f"no pose can be compared until truth's {'clock' if cause == 'time' else cause} is "
            "placed; this fit to the estimate hides any lag or bias that looks the same, so "
            "prefer a measured value"
        )
    else:
        gain = gain if is_alone else gain.replace("which", "which together")
        finding = f"{finding}, {gain}; {_LOOKS_THE_SAME[cause]}"
    return Advice.to_set(cause, finding, f"truth_{cause}_offset", value)
