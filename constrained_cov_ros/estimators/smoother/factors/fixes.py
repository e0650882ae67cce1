"""Positions and headings that are measured at any time between two poses of the window."""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.sensors.signals import DeadReckoning
from constrained_cov_ros.estimators.smoother.factor import Factor, Rows, State, Term
from constrained_cov_ros.geometry import SE2, wrap
from constrained_cov_ros.geometry.se2 import quarter_turned, rotated
from constrained_cov_ros.table import Table

_AROUND = SECOND // 10  # on each side of a time, over which its velocity is taken


@dataclass(frozen=True)
class Between(Table):
    """Times between poses. Each is dead reckoned from both neighbours, and the two are blended."""

    poses: Ints  # the one before, and the one after
    weights: Floats  # of each
    offsets: Floats  # x, y and yaw, as seen from each
    rates: Floats  # of those

    @classmethod
    def of(cls, stamps: Ints, pose_stamps: Ints, reckoning: DeadReckoning) -> "Between":
        before = np.clip(np.searchsorted(pose_stamps, stamps) - 1, 0, len(pose_stamps) - 2)
        poses = before[:, None] + np.arange(2)
        share = (stamps - pose_stamps[before]) / np.diff(pose_stamps)[before]
        ends = reckoning.at(pose_stamps)[poses]
        early, now, late = (
            ends.to(reckoning.at(stamps + shift)[:, None]).xy_yaw
            for shift in (-_AROUND, 0, _AROUND)
        )
        weights = np.clip(np.column_stack([1 - share, share]), 0, 1)
        return cls(poses, weights, now, (late - early) * SECOND / (2 * _AROUND))

    def blended(self, values: Floats) -> Floats:
        """Blend what has a row for each time and a column for each neighbour."""
        return np.einsum("nk,nk...->n...", self.weights, values)

    def of_path(self, path: Floats, lag: float = 0.0) -> SE2:
        return SE2(
            self.blended((SE2(path[self.poses]) @ SE2(self.offsets + lag * self.rates)).xy_yaw)
        )

    def by_drift(self, state: State, chain: Ints) -> tuple[Floats, Term]:
        entries = chain[self.poses]
        return self.blended(state.extras[entries]), state.by_extras(entries, self.weights)


def parameter(state: State, name: str) -> float:
    return float(state.extras[state.entry_of[name]]) if name in state.entry_of else 0.0


@dataclass(frozen=True)
class PositionFix(Factor):
    """One axis of: position + lever arm + lag velocity + drift = the position read

    The parameters `ahead` and `left` add to the lever arm.
    """

    times: Between
    axis: int
    values: Floats
    lever: tuple[float, float]
    drift_of: Ints | None = None  # each pose's entry among the extras

    def rows(self, state: State) -> Rows:
        times, axis = self.times, self.axis
        poses, lever = state.poses[times.poses], np.add(self.lever, _extra_lever(state))
        seen = SE2(times.offsets + parameter(state, "lag") * times.rates).apply(lever)
        arms = rotated(poses[..., 2], seen)
        misfits = times.blended(poses[..., axis] + arms[..., axis]) - self.values
        swings = times.weights * quarter_turned(arms)[..., axis]
        terms = [(3 * times.poses + axis, times.weights), (3 * times.poses + 2, swings)]
        heading = times.blended(poses[..., 2] + times.offsets[..., 2]) - axis * np.pi / 2
        velocities = times.blended(rotated(poses[..., 2], times.rates[..., :2])[..., axis])
        terms += state.by_parameters(lag=velocities, ahead=np.cos(heading), left=-np.sin(heading))
        return _with_drift(state, times, self.drift_of, misfits, terms)


@dataclass(frozen=True)
class HeadingFix(Factor):
    """yaw + offset + lag yaw rate + drift = the heading read"""

    times: Between
    values: Floats
    drift_of: Ints | None = None

    def rows(self, state: State) -> Rows:
        times = self.times
        yaw = times.of_path(state.poses, parameter(state, "lag")).yaw + parameter(state, "offset")
        terms = [(3 * times.poses + 2, times.weights)]
        terms += state.by_parameters(offset=np.ones(len(yaw)), lag=times.rates[:, 0, 2])
        rows = _with_drift(state, times, self.drift_of, yaw - self.values, terms)
        return Rows(wrap(rows.misfits), rows.terms, rows.sigmas)


def _extra_lever(state: State) -> tuple[float, float]:
    return parameter(state, "ahead"), parameter(state, "left")


def _with_drift(
    state: State, times: Between, chain: Ints | None, misfits: Floats, terms: list[Term]
) -> Rows:
    if chain is None:
        return Rows(misfits, terms, 1.0)
    drift, term = times.by_drift(state, chain)
    return Rows(misfits + drift, [*terms, term], 1.0)
