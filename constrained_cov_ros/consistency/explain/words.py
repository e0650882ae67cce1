"""Small pieces of the sentences that users read."""

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.statistics.bursts import Burst
from constrained_cov_ros.consistency.statistics.finding import Finding


def clauses(*parts: str) -> str:
    return "; ".join(part for part in parts if part)


def figure(value: float) -> str:
    """Return two digits, with no exponent for everyday sizes."""
    return f"{value:.0f}" if 10 <= abs(value) < 1e6 else f"{value:.2g}"


def percent(share: float) -> str:
    return f"{100 * share:.9g} %"


def times_sigma(finding: Finding, sigma: str = "their sigma") -> str:
    """Word a finding, as in "0.9 times their sigma (0.7 to 1.2)"."""
    factor, low, high = (
        f"{value:.1f}" if 0.995 <= value < 9.95 else figure(value)
        for value in (finding.factor, *finding.interval)
    )
    return f"{factor} times {sigma} ({low} to {high})"


def episode_text(episode: Burst) -> str:
    count = f"{episode.poses} poses" if episode.poses > 1 else "one pose"
    return (
        f"errors reach {figure(episode.peak)} sigma at {episode.start / SECOND:.1f} s, for "
        f"{(episode.end - episode.start) / SECOND:.1f} s ({count})"
    )
