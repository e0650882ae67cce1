"""What the motion over several spans adds to a verdict that the absolute errors leave open."""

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
        if absolute.verdict != Verdict.UNKNOWN or len(self.spans) < 2:
            return absolute
        verdict = self._verdict(absolute)
        if verdict == Verdict.UNKNOWN:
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
        verdicts = [span.verdict for span in spans]
        if not (self.is_joint or self._adds_up(absolute)):
            return Verdict.UNKNOWN
        if verdicts.count(Verdict.OVERCONFIDENT) >= 2:
            return Verdict.OVERCONFIDENT
        if not absolute.lacks_only_samples:
            return Verdict.UNKNOWN
        if verdicts.count(Verdict.UNDERCONFIDENT) >= 2 and absolute.nees_per_dof < 1:
            return Verdict.UNDERCONFIDENT
        sound = all(span.verdict == Verdict.CONSISTENT or span.lacks_only_samples for span in spans)
        return Verdict.CONSISTENT if sound and Verdict.CONSISTENT in verdicts else Verdict.UNKNOWN

    def _adds_up(self, absolute: Judgement) -> bool:
        """Whether errors accumulate as assumed: alike over every span, and over the whole run."""
        ratios = [span.nees_per_dof for span in self.spans.values()]
        if max(ratios) > _AGREEING * min(ratios):
            return False
        if absolute.basis != "truth":
            return True
        dof = absolute.effective_samples * len(absolute.axes)
        return bool(chdtr(dof, dof * absolute.nees_per_dof / max(min(ratios), 1e-300)) > _UNLIKELY)
