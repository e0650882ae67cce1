"""What a channel is given: new poses beside their truth, in time order."""

from dataclasses import dataclass
from typing import Protocol

from constrained_cov_ros.arrays import Bools, Ints
from constrained_cov_ros.consistency.comparison import Comparison
from constrained_cov_ros.consistency.statistics.residuals import Residuals
from constrained_cov_ros.consistency.truth.samples import TruthAt
from constrained_cov_ros.posterior.marginals import Twists, WorldMarginals
from constrained_cov_ros.posterior.solution import Solution
from constrained_cov_ros.table import Table


@dataclass(frozen=True)
class Track(Table):
    """Truth that could not be placed in the estimate's frame still shows how the body moves."""

    stamps: Ints
    times: Ints  # nanoseconds since the run began
    numbers: Ints  # of the variables in their estimates
    comparison: Comparison
    truth: TruthAt
    is_placed: Bools  # whether that truth is in the estimate's frame
    twists: Twists
    jitter: tuple[float, ...] = ()  # sigmas within the covariance that no step has added

    @property
    def world(self) -> WorldMarginals:
        return self.comparison.world

    @property
    def is_oriented(self) -> Bools:
        return self.world.estimated[:, 5] & self.truth.measured[:, 5]


@dataclass(frozen=True)
class Window:
    """All poses of the latest estimate, if it has several, and so knows their joint covariance."""

    solution: Solution
    track: Track


class Channel(Protocol):
    """One check. It may keep the last few poses, to pair them with those of its next call."""

    def add(self, track: Track, window: Window | None) -> list[Residuals]: ...
