"""Measures the noise of truth that declares none, from its own jitter.

The third difference of white noise has 20 times its variance, however far apart the samples are
taken. That of real motion grows at least eightfold when every second sample is left out, even if
its acceleration is as rough as can be. So what does not grow is noise.
"""

from dataclasses import replace

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.settings import USUAL_MAX_GAP
from constrained_cov_ros.consistency.truth.samples import TruthSamples, packed

_FIRST, _MOST = 32, 2048  # It is measured when the samples have doubled, between these counts.
_FEWEST = 12
_ROUGHEST = 4  # half of that eightfold growth, since few samples measure it roughly
_LONGEST_HOLD = 2 * SECOND
MEDIAN_SIZE = 0.6745  # of a standard normal variable
_ROUND_OFF = 1e-6  # m or rad


class Jitter:
    """Holds a lap's first samples back, since the first poses often claim the least variance."""

    def __init__(self) -> None:
        self.sigmas: Floats = np.zeros(6)
        self._recent = TruthSamples.blank()
        self._due, self._is_measured = _FIRST, False

    @property
    def is_holding(self) -> bool:
        return not self._is_measured and len(self._recent) > 0

    def add(self, samples: TruthSamples, *, last: bool = False) -> TruthSamples:
        """Return the samples that can go on, with their noise. With `last`, none is held."""
        if not self._is_measured:
            samples = TruthSamples.joined([self._recent, samples])
            if len(samples) == 0:
                return samples
            count = min(np.searchsorted(samples.stamps, samples.stamps[0] + _LONGEST_HOLD), _FIRST)
            if count == len(samples) and not last:
                self._recent = samples
                return samples[:0]
            self._recent, self._is_measured = samples[:0], True
            self.sigmas = _measured(samples[:count])
        parts = [samples[:0]]
        while len(samples):
            room = self._due - len(self._recent)
            head, samples = samples[:room], samples[room:]
            parts.append(self._with_noise(head))
            self._recent = TruthSamples.joined([self._recent, head])
            if len(self._recent) == self._due:
                self.sigmas, self._recent = _measured(self._recent), head[:0]
                self._due = min(2 * self._due, _MOST)
        return TruthSamples.joined(parts[1:] or parts)

    def _with_noise(self, samples: TruthSamples) -> TruthSamples:
        if not self.sigmas.any():
            return samples
        noise = packed((self.sigmas**2 * samples.measured)[:, :, None] * np.eye(6))
        declares = samples.packed_noise.any(axis=1, keepdims=True)
        return replace(samples, packed_noise=np.where(declares, samples.packed_noise, noise))


def _measured(samples: TruthSamples) -> Floats:
    """Return the jitter's sigmas, or zeros if truth declares noise, or is too short or slow."""
    seconds = (samples.stamps - samples.stamps[:1]) / SECOND
    if len(samples) < _FEWEST or np.median(np.diff(seconds)) > USUAL_MAX_GAP:
        return np.zeros(6)
    if samples.packed_noise.any():
        return np.zeros(6)
    steps = samples.poses[:-1].step_to(samples.poses[1:]) * samples.measured[1:]
    path = np.cumsum(np.pad(steps, ((1, 0), (0, 0))), axis=0)
    sigmas = white_sigmas(seconds, path)
    return np.where(sigmas > _ROUND_OFF, sigmas, 0)


def white_sigmas(seconds: Floats, values: Floats) -> Floats:
    """Return the sigma of the white noise on each column of a signal that is otherwise smooth."""
    fine, coarse = (
        np.median(differences(seconds, values, 3, stride) ** 2, axis=0) / MEDIAN_SIZE**2
        for stride in (1, 2)
    )
    return np.sqrt(np.clip(fine - (coarse - fine) / (_ROUGHEST - 1), 0, fine))


def differences(seconds: Floats, values: Floats, order: int, stride: int = 1) -> Floats:
    """Return divided differences of this order, scaled so that white noise keeps its variance."""
    rows = np.arange(len(values) - order * stride)[:, None] + stride * np.arange(order + 1)
    gaps = seconds[rows][:, :, None] - seconds[rows][:, None, :] + np.eye(order + 1)
    weights = 1 / gaps.prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return np.einsum("nk,nka->na", weights, values[rows] - values[rows[:, :1]])
