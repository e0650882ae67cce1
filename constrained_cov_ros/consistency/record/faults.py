"""What was wrong with the input. One bad message never ends a run, and never goes unmentioned."""

import math
from dataclasses import dataclass, field

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.truth.glitches import Glitch

REJECTIONS = "estimates were rejected"
_MOST_GLITCHES, _NAMED_GLITCHES = 1000, 8


@dataclass
class Faults:
    started: int | None = None  # the arrival that times count from
    kinds: dict[str, tuple[int, int, str]] = field(default_factory=dict)  # count, first, its cause
    glitches: list[Glitch] = field(default_factory=list)  # the first ones
    latest_glitch: Glitch | None = None
    glitch_count: int = 0
    glitch_samples: int = 0
    latest: dict[str, int] = field(default_factory=dict)  # each kind's latest arrival

    def note(self, what: str, arrival: int, cause: str = "") -> None:
        count, first, first_cause = self.kinds.get(what, (0, arrival, cause))
        self.kinds[what] = (count + 1, *min((first, first_cause), (arrival, cause), key=_arrival))
        self.latest[what] = arrival

    def note_glitch(self, glitch: Glitch) -> None:
        self.glitch_count, self.latest_glitch = self.glitch_count + 1, glitch
        self.glitch_samples += glitch.samples
        if len(self.glitches) < _MOST_GLITCHES:
            self.glitches.append(glitch)

    def warnings(self, since: float = -math.inf, without: str = "") -> list[str]:
        """Return a warning for each kind of fault that has happened since this arrival."""
        ordered = sorted(self.kinds.items(), key=lambda item: (item[1][1], item[0]))
        return [
            f"{what} ({count} in all), first at {(first - (self.started or 0)) / SECOND:.1f} s"
            + (f": {cause}" if cause else "")
            for what, (count, first, cause) in ordered
            if self.latest[what] >= since and what != without
        ]

    def glitch_warning(self, origin: int) -> str:
        """Describe truth's glitches, with times from the stamp `origin` on truth's clock."""
        if not self.glitches:
            return ""
        named = [_described(glitch, origin) for glitch in self.glitches[:_NAMED_GLITCHES]]
        if self.latest_glitch and (more := self.glitch_count - len(named)):
            named.append(f"and {more} more, the last {_described(self.latest_glitch, origin)}")
        return (
            f"ground truth has glitches, and {self.glitch_samples} of its samples were set aside: "
            + ", ".join(named)
        )


def _arrival(fault: tuple[int, str]) -> int:
    return fault[0]


def _described(glitch: Glitch, origin: int) -> str:
    start, end = (glitch.start - origin) / SECOND, (glitch.end - origin) / SECOND
    if glitch.samples == 1:
        return f"{glitch.kind} at {start:.1f} s"
    return f"{glitch.kind} from {start:.1f} to {end:.1f} s"
