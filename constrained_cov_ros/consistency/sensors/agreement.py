"""Gathers what the sensors say of an estimate, and rules on it as on any other findings."""

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.explain.judgement import SENSORS, SelfTest
from constrained_cov_ros.consistency.explain.words import clauses, figure, times_sigma
from constrained_cov_ros.consistency.record.accuracy import Mean
from constrained_cov_ros.consistency.record.thinning import EvenSample
from constrained_cov_ros.consistency.sensors.hindsight import (
    ESTIMATE,
    FLOOR,
    HEADING_FLOOR,
    Disagreement,
    Hindsight,
    SensorNoise,
    Trace,
)
from constrained_cov_ros.consistency.sensors.odometry import AXIS_NAMES, SCATTER, SPANS, Departure
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.statistics.bursts import BurstFinder
from constrained_cov_ros.consistency.statistics.evidence import Evidence
from constrained_cov_ros.consistency.statistics.finding import Finding
from constrained_cov_ros.consistency.statistics.residuals import Residuals
from constrained_cov_ros.consistency.verdict import (
    FEWEST_TO_ACQUIT,
    RULED_OUT,
    Bounds,
    Verdict,
    rule,
)

BLIND_SPOT = (
    "Sensors can convict an estimate, and cannot acquit it: an error that they all share, or one "
    "that is slower than the run, leaves no trace in them."
)
_MOST_KEPT, _MOST_DRAWN = 200, 2000
_RECENT = 60 * SECOND  # for which a disagreement stays a live alarm
_RENEWAL = 5 * SECOND  # of the live ruling, unless there is news


class Agreement:
    """`live` is the finding for someone watching, and `whole_run` that for a report."""

    def __init__(self, settings: MonitorSettings) -> None:
        self._settings = settings
        self._evidence, self._recent = Evidence(), Evidence(settings.verdict_memory)
        self._bursts, self._unseen = BurstFinder(settings.sigma_tolerance), Mean()
        self._departures: deque[Disagreement] = deque(maxlen=_MOST_KEPT)
        self._faults: deque[Disagreement] = deque(maxlen=_MOST_KEPT)  # among the sensors
        self._noises: dict[tuple[str, str], deque[SensorNoise]] = {}
        self.path: EvenSample[Trace] = EvenSample(_MOST_DRAWN)
        self.traces: dict[tuple[str, str], EvenSample[Trace]] = defaultdict(_drawn)
        self.remarks: dict[str, None] = {}
        self.fused: set[str] = set()
        self.silent: list[str] = []  # topics that have no readings at the estimate's latest time
        self.is_spatial = False
        self._now = self._ruled_at = 0
        self.live: SelfTest | None = None

    def add_motion(
        self, topic: str, departures: Sequence[Departure], scatter: Sequence[Residuals], now: int
    ) -> None:
        for residuals in scatter:
            self._evidence.add(residuals, self._recent)
        for one in departures:
            if self._departures and one.start <= (last := self._departures[-1]).end:
                self._departures[-1] = replace(last, end=one.end)
                continue
            detail = (
                f"at first by {figure(one.size)} {'rad' if one.axis == 2 else 'm'} "
                f"{'in ' * (one.axis == 2)}{AXIS_NAMES[one.axis]} within "
                f"{figure((one.end - one.start) / SECOND)} s, which is {figure(one.sigmas)} sigma"
            )
            self._departures.append(Disagreement(one.start, one.end, (ESTIMATE, topic), detail))
        self._now = now
        if departures or self.live is None or now >= self._ruled_at + _RENEWAL:
            self._renew()

    def add(self, hindsight: Hindsight) -> None:
        for residuals in hindsight.residuals:
            self._evidence.add(residuals, self._recent)
            if residuals.channel == FLOOR:
                self._bursts.add(residuals)
        self._unseen.add(hindsight.unseen.sum(), len(hindsight.unseen))
        for noise in hindsight.noises:
            kept = self._noises.setdefault((noise.topic, noise.axis), deque(maxlen=_MOST_KEPT))
            kept.append(noise)
        for fault in hindsight.disagreements:  # A later stretch has seen more of the same one.
            self._faults = deque((f for f in self._faults if not f.overlaps(fault)), _MOST_KEPT)
        self._faults.extend(hindsight.disagreements)
        if hindsight.path is not None:
            self.path.add(hindsight.path)
        for key, trace in hindsight.traces.items():
            self.traces[key].add(trace)
        self.remarks |= dict.fromkeys(hindsight.notes)
        self.fused.update(hindsight.fused)
        self._renew()

    @property
    def noises(self) -> list[SensorNoise]:
        return [SensorNoise.pooled(list(stretches)) for stretches in self._noises.values()]

    def smoothed_path(self) -> Floats:
        """Return x and y in the estimate's frame, thinned."""
        return self.path.rows().values if self.path.seen else np.empty((0, 2))

    def whole_run(self) -> SelfTest | None:
        return self._ruled(self._evidence, self._settings.bounds, since=-math.inf)

    def disagreements(self, risk: float) -> list[Disagreement]:
        """Return them all in time order, each with the fewest suspects that the others allow."""
        floor = self._evidence.findings(FLOOR)
        sizes = (floor.overall.count, floor.independent_share) if floor else (0, 0)
        bursts = [
            Disagreement(
                burst.start, burst.end, (ESTIMATE,), f"by up to {figure(burst.peak)} sigma"
            )
            for burst in self._bursts.found
            if burst.chance(*sizes) < risk
        ]
        told = [fault for fault in (*self._faults, *bursts) if len(fault.suspects) == 1]
        departures = [
            departure
            for departure in self._departures
            if not any(f.overlaps(departure) and f.suspects[0] in departure.suspects for f in told)
        ]
        return sorted([*self._faults, *bursts, *departures], key=lambda one: one.start)

    def warnings(self, *, recent: bool = False) -> list[str]:
        """Tell of sensors that disagree with one another, which is no fault of the estimator."""
        since = self._now - _RECENT - SPANS[-1] if recent else -math.inf
        faults = [fault for fault in self._faults if fault.end >= since]
        more = f" (the latest of {len(faults)} such stretches)" if len(faults) > 1 else ""
        silent = [f"{topic} has no readings at the estimate's time" for topic in self.silent]
        return [fault.text + more for fault in faults[-1:]] + silent

    def notes(self) -> list[str]:
        found = list(self.remarks)
        if self.whole_run():
            found.append(BLIND_SPOT)
            if self.is_spatial:
                found.append("The robot moves in space, but its sensors judge only x, y and yaw.")
        return found

    def summary(self) -> dict[str, Any]:
        test, floor = self.whole_run(), self._floor(self._evidence)
        words = {Verdict.OVERCONFIDENT: "disagrees", Verdict.UNKNOWN: "unknown"}
        whole = self._whole(floor) if floor else None
        return {
            "agreement": words.get(test.verdict, "agrees") if test else "unknown",
            "hindsight": {
                "floor": floor.factor if floor else math.nan,
                "floor_interval": list(floor.interval) if floor else [math.nan] * 2,
                "factor": whole.factor if whole else math.nan,
            },
            "sensors": [noise.as_dict() for noise in self.noises],
            "disagreements": [d.as_dict() for d in self.disagreements(self._settings.bounds.risk)],
        }

    def _renew(self) -> None:
        risk = Bounds.live_risk(self._now / SECOND / self._settings.sensor_window)
        raised = self.live.verdict if self.live else Verdict.UNKNOWN
        bounds = replace(self._settings.bounds, risk=risk, raised=raised)
        self.live, self._ruled_at = (
            self._ruled(self._recent, bounds, self._now - _RECENT),
            self._now,
        )

    def _floor(self, evidence: Evidence) -> Finding | None:
        """Return the highest floor that any channel of the position proves."""
        found = [evidence.findings(channel) for channel in (FLOOR, *SCATTER)]
        if found[0] and self._unseen.weight:
            return found[0].overall
        floors = [own.overall for own in found if own]
        return max(floors, key=lambda floor: floor.interval[0], default=None)

    def _whole(self, floor: Finding) -> Finding | None:
        """Add the smoother's own variance to the floor, where the identity holds."""
        if floor.channel != FLOOR or not self._unseen.weight:
            return None
        square = floor.factor**2 + self._unseen.value
        return replace(floor, mean_square=square, own_share=1.0, tamed=None, lasting=None)

    def _ruled(self, evidence: Evidence, bounds: Bounds, since: float) -> SelfTest | None:
        # Each finding takes a share of the risk, and the smoother's floor covers the odometry's.
        names = [FLOOR, HEADING_FLOOR, *(() if self._unseen.weight else SCATTER)]
        findings = [own.overall for own in map(evidence.findings, names) if own]
        against = [
            one
            for one in self.disagreements(bounds.risk)
            if ESTIMATE in one.suspects and one.end >= since
        ]
        if (floor := self._floor(evidence)) is None and not against:
            return None
        ruling = rule(findings, bounds, bursts=bool(against), can_vouch=False)
        verdict, whole, size = ruling.verdict, floor and self._whole(floor), ""
        if floor and (whole or floor.interval[0] > 1):
            size = f"position errors are at least {times_sigma(floor, 'the reported sigma')}"
            size += f", and about {figure(whole.factor)} times in all" if whole else ""
        if verdict == Verdict.OVERCONFIDENT:
            turned = [finding for finding in ruling.decisive if finding.channel == HEADING_FLOOR]
            axis = f"yaw errors are at least {times_sigma(turned[0])}" if turned else ""
            when = against[-1].text if against and not ruling.decisive else ""
            text = clauses("the estimate disagrees with its sensors", size, axis, when)
        elif floor and floor.factor > bounds.sigma_tolerance and floor.interval[0] > 1:
            text = clauses(size, "that is no proof yet that they are beyond sigma_tolerance")
        elif floor and floor.count >= FEWEST_TO_ACQUIT:
            # The sensors miss some errors, so only sigmas that are far too wide are called so.
            far = replace(bounds, sigma_tolerance=max(RULED_OUT, bounds.sigma_tolerance))
            is_roomy = whole and rule([whole], far).verdict == Verdict.UNDERCONFIDENT
            verdict = Verdict.UNDERCONFIDENT if is_roomy else Verdict.CONSISTENT
            text = clauses("the estimate agrees with its sensors", size)
        else:
            text = "there is too little motion to hold the estimate against its sensors"
        ratio, dof = (floor.factor**2, floor.dof) if floor else (np.nan, np.nan)
        return SelfTest(SENSORS, verdict, ratio, dof, text)


def _drawn() -> EvenSample[Trace]:
    return EvenSample(_MOST_DRAWN)
