"""The one statistic: the RMS of error over sigma, with its confidence interval."""

import math
from dataclasses import dataclass

from scipy.special import chdtr, chdtri, ndtri

CONFIDENCE = 0.95
TAIL = (1 - CONFIDENCE) / 2
_TO_SHOW_TAILS = 150  # samples; in fewer, heavy tails often look Gaussian


@dataclass(frozen=True)
class Finding:
    """What one channel shows on one axis, on all of them, or along one direction.

    With right sigmas, `mean_square` is about chi-square over its degrees of freedom.

    Attributes:
        axis: Its name, "" for all axes together, or the words for a direction.
        mean_square: Of the errors over their sigmas, which include the reference's noise.
        gaussian_dof: The degrees of freedom, allowing for correlation in time.
        dof: The same, allowing for heavy tails too.
        count, rank: The number of residuals, and the degrees of freedom of each.
        own_share: How much of the variance is the estimator's, and not the reference's.
        tamed: The mean square and its dof with the largest errors cut back.
        lasting: The part of `mean_square` that never changes, if such a part may be honest.
        choices: For a direction, of how many it is the largest, each counted by its size.
        bias, mean_error: The mean of the errors on one axis, in sigmas and in their own unit.
        drifts: Whether its error grows without bound.
        has_steps: Whether the errors of the motion are judged beside it, and vouch for it.
    """

    channel: str
    axis: str
    mean_square: float
    gaussian_dof: float
    dof: float
    count: float
    rank: float = 1.0
    own_share: float = 1.0
    tamed: tuple[float, float] | None = None
    lasting: float | None = None
    choices: float = 1.0
    bias: float = math.nan
    mean_error: float = math.nan
    drifts: bool = False
    has_steps: bool = False

    @classmethod
    def of_chi_square(cls, channel: str, mean_square: float, dof: float) -> "Finding":
        """Make the finding of a statistic whose degrees of freedom are known."""
        return cls(channel, "", mean_square, dof, dof, math.inf, dof)

    @property
    def factor(self) -> float:
        """By how much the estimator's sigma must be multiplied to be right."""
        return math.sqrt(max(self.mean_square, self._own(self.mean_square)))

    @property
    def interval(self) -> tuple[float, float]:
        return self.low(TAIL), self.high(TAIL)

    @property
    def samples(self) -> float:
        return self.gaussian_dof / self.rank

    def low(self, chance: float) -> float:
        """Return the factor that the true one lies below only with this chance.

        Cutting errors back can only lower their mean square, so the tamed errors give a bound
        too. With it, a few wild errors cannot make the others count for less.
        """
        bounds = [(self.mean_square, self.dof), *([self.tamed] if self.tamed else [])]
        least = max(square * dof / float(chdtri(dof, chance)) for square, dof in bounds)
        return math.sqrt(max(self._own(least / self._overstatement), 0))

    def high(self, chance: float) -> float:
        """Return the factor that the true one lies above only with this chance.

        A run whose errors happen to be small also shows lighter tails than they have, so it
        allows for rare large errors that are yet to come. The reference's noise can excuse an
        error, but it may be overstated, so it cannot vouch for one: here it counts as none.
        """
        gaussian = self.gaussian_dof / float(chdtri(self.gaussian_dof, 1 - chance))
        heavy = 1 - float(ndtri(chance)) * math.sqrt(2 / self.dof)
        unseen = self.tamed[0] * self._unseen_share if self.tamed else 0.0
        most = max(self.mean_square * gaussian, self.mean_square * heavy + unseen)
        return max(math.sqrt(most / self._overstatement / self.own_share), self.factor)

    def chance_of_hidden_error(self) -> float:
        """Return the chance that errors this small come with right sigmas, by one lucky draw.

        A map's offset is one error that lasts the whole run, and may hold most of the variance.
        """
        if self.lasting is None:
            return 0.0
        missing = 1 - self.mean_square / self.own_share
        drawn = max(self.lasting, self.mean_square / self.samples) / self.own_share
        return float(chdtr(self.rank, self.rank * drawn / missing)) if missing > 0 else 1.0

    def _own(self, mean_square: float) -> float:
        return 1 + (mean_square - 1) / self.own_share

    @property
    def _overstatement(self) -> float:
        """The largest of several like directions overstates itself by about a standard error."""
        return (1 + math.sqrt((self.choices - 1) / (2 * self.dof))) ** 2

    @property
    def _unseen_share(self) -> float:
        """The share of the variance that so many samples may well have missed.

        Student's t with 5 dof has 4.5 / n^0.6 of its variance in the largest two of n. That fades
        as the samples grow many and their tails stay light.
        """
        doubt = _TO_SHOW_TAILS / self.samples + 2 * (self.gaussian_dof / self.dof - 1)
        return float(4.5 / self.gaussian_dof**0.6) * min(doubt, 1)
