"""What a run's figures and advice are drawn from, thinned so that memory stays bounded."""

from typing import Any

import numpy as np

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.record.samples import Samples
from constrained_cov_ros.consistency.record.thinning import EvenSample, PeakSample

_MOST_EVEN, _MOST_PEAKS, _WORST_MOMENTS = 2000, 500, 5


class RunRecord:
    def __init__(self) -> None:
        self.even: EvenSample[Samples] = EvenSample(_MOST_EVEN)
        self._worst: PeakSample[Samples] = PeakSample(_MOST_PEAKS)
        self._farthest: PeakSample[Samples] = PeakSample(_MOST_PEAKS)
        self._most_turned: PeakSample[Samples] = PeakSample(_MOST_PEAKS)
        self._last: Samples | None = None

    def __bool__(self) -> bool:
        return self._last is not None

    def add(self, samples: Samples) -> None:
        if len(samples):
            self.even.add(samples)
            self._worst.add(samples, samples.nees)
            self._farthest.add(samples, samples.position_errors)
            self._most_turned.add(samples, samples.rotation_errors)
            self._last = samples[[-1]] if len(samples) > 1 else samples

    def with_peaks(self) -> Samples:
        """Return the even sample and the worst poses between, in the order of the run."""
        assert self._last is not None
        peaks = [sample.rows() for sample in (self._worst, self._farthest, self._most_turned)]
        rows = Samples.joined([self.even.rows(), *peaks, self._last])
        # Last first: a pose whose truth came late is there again, with it.
        order = np.lexsort((np.isnan(rows.errors).all(axis=1), rows.times))
        return rows[order[np.unique(rows.times[order], return_index=True)[1]]]

    def worst_moments(self) -> list[dict[str, Any]]:
        """List the worst poses, a second or more apart: by NEES, or failing that by distance."""
        if not self:
            return []
        rows = self._worst.rows()
        scores = rows.nees
        if np.isnan(scores).all():
            rows = self._farthest.rows()
            scores = rows.position_errors
        chosen: list[int] = []
        for row in np.argsort(-scores, kind="stable")[: np.count_nonzero(~np.isnan(scores))]:
            if len(chosen) < _WORST_MOMENTS and all(
                abs(rows.times[chosen] - rows.times[row]) >= SECOND
            ):
                chosen.append(row)
        return [
            {
                "time": int(rows.times[row]) / SECOND,
                "stamp": int(rows.stamps[row]) / SECOND,
                "sigmas": float(np.sqrt(rows.nees[row])),
                "position_error": float(rows.position_errors[row]),
                "rotation_error": float(rows.rotation_errors[row]),
            }
            for row in chosen
        ]
