"""The scale of each group's sigmas, by restricted maximum likelihood.

At the optimum each group's sum of squared residuals equals its redundancy. Rescaling by their
ratio gets there slowly where groups check each other, so `likelihood` takes the steps.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

import numpy as np
from scipy.special import chdtri

from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.calibration.components import gram, inverse, simulated_residuals
from constrained_cov_ros.calibration.fit import LEAST_REDUNDANCY, Fit
from constrained_cov_ros.calibration.likelihood import Score, maximise

_MOST_ROUNDS = 60
_DAMPING = 1e-3  # makes groups that cannot be told apart move by one common factor
_DEEPEST_FALL = 0.1  # of a variance in one round, unless its own residuals ask for more
_VANISHED = 0.01  # dof; a falling variance with less is a small part of its own error
_EXACT_FIT = 1e-7  # of the stated sigmas; residuals below it are round-off, not noise
_FEWEST_DOF = 0.9  # one spare measurement, less the error of sampling


class Doubt(Enum):
    """Why a group cannot be judged."""

    NO_REDUNDANCY = "no other measurement checks it"
    EXACT = "its residuals are zero"
    DROWNED = "its noise is lost in that of the other groups"
    CONFOUNDED = "its noise cannot be told from another group's"
    NOT_ASKED = "its noise was taken as stated"


@dataclass(frozen=True)
class GroupScales:
    scales: Floats
    intervals: Floats
    doubts: list[Doubt | None]
    converged: bool

    @classmethod
    def as_stated(cls, count: int) -> "GroupScales":
        intervals = np.tile([0.0, np.inf], (count, 1))
        return cls(np.ones(count), intervals, [Doubt.NOT_ASKED] * count, True)


class _Balance:
    """Each group's squared residuals against its redundancy, in one fit."""

    def __init__(self, fit: Fit, groups: Ints, scales: Floats) -> None:
        self._fit, self._groups, count = fit, groups, len(scales)
        self.squares = np.bincount(groups, fit.errors**2 * fit.counted, count)
        self.redundancy = np.bincount(groups, fit.redundancies, count)
        checked = np.bincount(groups, fit.redundancies > LEAST_REDUNDANCY, count) > 0
        checked[-1] = False
        self.exact = checked & (self.squares * scales**2 < _EXACT_FIT**2 * self.redundancy)
        self.open = np.flatnonzero(checked & ~self.exact)
        self.information = np.zeros((count, count))
        self.sample_information(rough=True)

    def sample_information(self, *, rough: bool) -> None:
        if not len(self.open):
            return
        members = self._groups == self.open[:, None]
        simulated = simulated_residuals(self._fit, rough=rough)
        total = np.sum([gram(self._fit, errors * members) for errors in simulated], axis=0)
        squares = np.bincount(self._groups, np.sum(simulated**2, axis=0))[self.open]
        # The mean of `squares` is known, which removes most of the error of sampling.
        correction = np.sqrt(self.redundancy[self.open] / squares)
        self.information[np.ix_(self.open, self.open)] = total * np.outer(correction, correction)

    def score(self, held: Bools) -> Score:
        """Score the variances, with limits that keep each of them positive."""
        at, own = self.open, np.diag(self.information)
        free, least = np.isin(np.arange(len(held)), at) & ~held, np.ones(len(held))
        plain = np.clip(self.squares[at] / self.redundancy[at], _EXACT_FIT, _DEEPEST_FALL)
        vanishing = np.minimum(np.sqrt(_VANISHED / own[at]), 1)
        least[at] = np.maximum(plain, np.where(own[at] < 0.5 * self.redundancy[at], vanishing, 0))
        damped = self.information + _DAMPING * np.diag(own)
        return Score(np.subtract(self.redundancy, self.squares, dtype=float), damped, free, least)

    def intervals(self, dof: Floats, confidence: float) -> Floats:
        """Return the interval of each scale, relative to that of the fit.

        What a group's residuals show is its own variance plus the others' share, and it is this
        sum that is chi-square. With no such share the interval is the textbook's.
        """
        found = np.tile([0.0, np.inf], (len(dof), 1))
        at = self.open
        samples = np.maximum(self.redundancy[at] ** 2 / np.diag(self.information)[at], 1)[:, None]
        tails = np.array([1 - confidence, 1 + confidence]) / 2
        spread = (samples / chdtri(samples, tails) - 1) * np.sqrt(samples / dof[at, None])
        found[at] = np.sqrt(np.maximum(1 + spread, 0))
        return found


def fit_scales(
    fit_with: Callable[[Floats], Fit],
    groups: Ints,
    start: Floats,
    confidence: float,
    tolerance: float,
) -> GroupScales:
    """`fit_with` takes the scales by group. `tolerance` is of their relative change.

    The last group keeps its scale.
    """
    nothing = np.zeros(len(start), dtype=bool)
    scales, balance, converged = _settled(fit_with, groups, start, nothing, tolerance)
    balance.sample_information(rough=False)
    is_open, dof = nothing.copy(), np.zeros(len(start))
    is_open[balance.open] = True
    dof[is_open] = 1 / np.diag(inverse(balance.information[np.ix_(is_open, is_open)]))
    intervals = scales[:, None] * balance.intervals(dof, confidence)
    own_dof = np.diag(balance.information)
    if_others_known = scales[:, None] * balance.intervals(own_dof, confidence)

    unjudged = (intervals[:, 0] == 0) | (dof < _FEWEST_DOF)
    drowned = is_open & ((if_others_known[:, 0] == 0) | (own_dof < _FEWEST_DOF))
    causes = [
        (balance.exact, Doubt.EXACT),
        (~is_open, Doubt.NO_REDUNDANCY),
        (drowned, Doubt.DROWNED),
        (unjudged, Doubt.CONFOUNDED),
    ]
    doubts = [next((why for has, why in causes if has[g]), None) for g in range(len(start))]
    # Such a scale is mostly chance, and often zero. It moves only as far as the data demand.
    allows_stated = (if_others_known[:, 0] <= 1) & (if_others_known[:, 1] >= 1)
    kept = drowned | (unjudged & allows_stated)
    cautious = np.where(kept, np.clip(1, *if_others_known.T), scales)
    if np.any(cautious != scales):
        scales, _, converged = _settled(fit_with, groups, cautious, kept, tolerance)
    return GroupScales(scales, intervals, doubts, converged)


def _settled(
    fit_with: Callable[[Floats], Fit], groups: Ints, scales: Floats, held: Bools, tolerance: float
) -> tuple[Floats, _Balance, bool]:
    latest: deque[_Balance] = deque(maxlen=1)

    def score_at(variances: Floats) -> Score:
        latest.append(_Balance(fit_with(np.sqrt(variances)), groups, np.sqrt(variances)))
        return latest[0].score(held)

    variances, converged = maximise(score_at, scales**2, 2 * tolerance, _MOST_ROUNDS)
    return np.sqrt(variances), latest[0], converged
