"""What the motion over several spans adds to the verdict on the absolute errors."""

import math
from dataclasses import dataclass, field, replace

from scipy.special import chdtr

from constrained_cov_ros.consistency.verdict import Judgement, Verdict, clauses, figure

_AGREEING = 3  # most that NEES may differ between spans, if errors add up as assumed
_UNLIKELY = 0.01


@dataclass(frozen=True)
class DriftFinding:
    """Empty unless the uncertainty keeps growing."""

    spans: dict[float, Judgement] = field(default_factory=dict)  # by their length in seconds
    is_joint: bool = False

    def applied(self, absolute: Judgement) -> Judgement:
        if absolute.verdict.alarming or len(self.spans) < 2:
            return absolute
        verdict = self._verdict(absolute)
        if verdict == absolute.verdict:
            return absolute
        lengths = ", ".join(f"{length:g}" for length in self.spans)
        factors = ", ".join(figure(math.sqrt(span.nees_per_dof)) for span in self.spans.values())
        basis = "if each step's error is independent of those before"
        reason = clauses(
            f"the motion's errors over {lengths} s are {factors} times their sigma, "
            + ("by the joint covariance" if self.is_joint else basis),
            "the drift itself is one sample" if absolute.lacks_only_samples else absolute.reason,
        )
        return replace(absolute, verdict=verdict, reason=reason, lacks_only_samples=False)

    def _verdict(self, absolute: Judgement) -> Verdict:
        spans = self.spans.values()
        verdicts, ratios = [span.verdict for span in spans], [span.nees_per_dof for span in spans]
        if not self.is_joint and max(ratios) > _AGREEING * min(ratios):
            return absolute.verdict
        adds_up = self.is_joint or _could_add_up(min(ratios), absolute)
        if verdicts.count(Verdict.OVERCONFIDENT) >= 2:  # even if the drift happens to be small
            return Verdict.OVERCONFIDENT if adds_up else Verdict.UNKNOWN
        if not (adds_up and absolute.lacks_only_samples):
            return absolute.verdict
        if verdicts.count(Verdict.UNDERCONFIDENT) >= 2 and absolute.nees_per_dof < 1:
            return Verdict.UNDERCONFIDENT
        sound = all(span.verdict == Verdict.CONSISTENT or span.lacks_only_samples for span in spans)
        return Verdict.CONSISTENT if sound and Verdict.CONSISTENT in verdicts else Verdict.UNKNOWN


def _could_add_up(ratio: float, absolute: Judgement) -> bool:
    """Whether steps with this NEES per dof could leave so small an error over the whole run."""
    if absolute.basis != "truth":
        return True
    dof = absolute.effective_samples * len(absolute.axes)
    return bool(chdtr(dof, dof * absolute.nees_per_dof / max(ratio, 1e-300)) > _UNLIKELY)
