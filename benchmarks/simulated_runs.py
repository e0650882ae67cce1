"""Seeded runs of a plain-pose filter beside truth, honest or flawed, for tests and benchmarks."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtr, stdtrit

from constrained_cov_ros.advice import advise
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.consistency.assessment import Assessment
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.geometry import SE2, SE3
from constrained_cov_ros.geometry.se2 import rotated
from constrained_cov_ros.io.feed import feed
from constrained_cov_ros.io.inputs import Input
from constrained_cov_ros.posterior.poses import Poses

SECOND = 10**9
START = 1_700_000_000 * SECOND
PLANAR = [0, 1, 5]
SIGMAS = np.array([0.05, 0.05, 0.02])


def path(seconds: Floats, spatial: bool = False) -> SE3:
    """A figure of eight at a changing speed, so that no offset of truth looks like another."""
    phase = 0.2 * seconds + 0.3 * np.sin(0.31 * seconds)
    wobble = spatial * 0.4 * np.sin(np.outer(seconds, [0.5, 0.7, 0.4]))
    heading = np.arctan2(6 * np.cos(2 * phase), 5 * np.cos(phase))
    level = SE3.from_planar(np.column_stack([5 * np.sin(phase), 3 * np.sin(2 * phase), heading]))
    return level @ SE3.exp(np.pad(wobble, ((0, 0), (2, 1))))


def correlated(rng: Any, count: int, correlation: float = 0.0, columns: int = 3) -> Floats:
    """Of unit variance from the first on."""
    shocks = rng.normal(size=(count, columns))
    shocks[1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], shocks, axis=0)


def student(rng: Any, count: int) -> Floats:
    return rng.standard_t(5, (count, 3)) * np.sqrt(3 / 5)


def correlated_student(rng: Any, count: int, correlation: float) -> Floats:
    """Each error is Student's t with 5 dof, and large ones come in runs."""
    return stdtrit(5, ndtr(correlated(rng, count, correlation))) * np.sqrt(3 / 5)


def stamps_at(seconds: Floats) -> Any:
    return START + np.round(seconds * SECOND).astype(np.int64)


def truth_at(seconds: Floats, spatial: bool = False) -> Poses:
    noise = np.zeros((len(seconds), 6, 6))
    return Poses.of(stamps_at(seconds), path(seconds, spatial).xyz_xyzw, noise)


def planar_covariances(matrices: Floats) -> Floats:
    covariances = np.zeros((len(matrices), 6, 6))
    covariances[np.ix_(range(len(matrices)), PLANAR, PLANAR)] = matrices
    return covariances


@dataclass
class Recording:
    estimates: Poses
    truth: Poses | None
    assessments: list[Assessment] = field(default_factory=list)

    @classmethod
    def of(
        cls, errors: Floats, sigmas: Floats = SIGMAS, rate: float = 10, truth_rate: float = 20
    ) -> "Recording":
        """`errors` in x, y and yaw are in sigmas."""
        seconds, steps = np.arange(len(errors)) / rate, np.zeros((len(errors), 6))
        steps[:, PLANAR] = -errors * sigmas
        covariances = planar_covariances(np.ones_like(errors)[:, :, None] * np.eye(3))
        covariances[:, PLANAR, PLANAR] *= sigmas**2
        estimates = Poses.of(stamps_at(seconds), path(seconds).moved(steps).xyz_xyzw, covariances)
        return cls(
            estimates, truth_at(np.arange(np.ceil(seconds[-1] * truth_rate) + 1) / truth_rate)
        )

    @classmethod
    def dead_reckoning(
        cls, rng: Any, count: int, noise: float = 1.0, gyro: float = 0.01, bias: float = 0.0
    ) -> "Recording":
        """Odometry whose steps err by `noise` times what its covariance assumes.

        The `gyro`'s sigma and its `bias` are in rad/s.
        """
        run, sigmas = cls.of(np.zeros((count, 3))), np.array([0.004, 0.002, gyro / 10])
        true = SE3(run.estimates.xyz_xyzw).as_planar()
        steps = (true[:-1].inverse() @ true[1:]).xy_yaw + noise * sigmas * rng.normal(
            size=(count - 1, 3)
        )
        steps[:, 2] += bias / 10
        poses, covariances = (
            [true.xy_yaw[0] + noise * sigmas * rng.normal(size=3)],
            [np.diag(sigmas**2)],
        )
        for step in steps:
            poses.append((SE2(poses[-1]) @ SE2(step)).xy_yaw)
            (dx, dy, _), (cos, sin) = (
                poses[-1] - poses[-2],
                (np.cos(poses[-2][2]), np.sin(poses[-2][2])),
            )
            carry = np.array([[1, 0, -dy], [0, 1, dx], [0, 0, 1]])
            added = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) * sigmas
            covariances.append(carry @ covariances[-1] @ carry.T + added @ added.T)
        values, stated = (
            SE3.from_planar(np.array(poses)).xyz_xyzw,
            planar_covariances(np.array(covariances)),
        )
        return cls(replace(run.estimates, xyz_xyzw=values, covariances=stated), run.truth)

    def played(self, batch: int = 10**9, **settings: Any) -> Pipeline:
        pipeline, messages = Pipeline(MonitorSettings(**settings)), []
        pipeline.truth.expected = self.truth is not None
        for role, poses in (("ground_truth", self.truth), ("estimate", self.estimates)):
            if poses is not None:
                source = Input(role, role, read_many=lambda _, rows, all=poses: [all[list(rows)]])
                messages += [
                    (source, time, row) for row, time in enumerate(poses.arrivals.tolist())
                ]
        messages.sort(key=lambda message: message[1])
        results = [
            result
            for start in range(0, len(messages), batch)
            for result in feed(pipeline, messages[start : start + batch])
        ]
        results += pipeline.assessments(flush=True)
        self.assessments = [result for result in results if isinstance(result, Assessment)]
        return pipeline

    def summary(self, **settings: Any) -> dict[str, Any]:
        run = (pipeline := self.played(**settings)).outcome()
        advice = advise(run, pipeline.matcher)
        return {**run.summary(), "advice": advice, "warnings": run.warnings(), "notes": run.notes()}

    @property
    def live(self) -> list[Any]:
        """The judgement after each estimate, once it has been played."""
        return [judgement for part in self.assessments for judgement in part.judgements]


def white(rng: Any, count: int = 300, scale: float = 1.0) -> Recording:
    return Recording.of(scale * correlated(rng, count))


def random_walk(rng: Any, count: int = 600, scale: float = 1.0) -> Recording:
    growth = np.sqrt(np.arange(1, count + 1))[:, None]
    return Recording.of(
        scale * np.cumsum(correlated(rng, count), axis=0) / growth, growth * SIGMAS / 10
    )


def starting_up(rng: Any, count: int = 600) -> Recording:
    """An honest filter whose variances start at 1e-9, and truth with 1 mm of undeclared noise."""
    growth = np.minimum(4.0 ** np.minimum(np.arange(count), 20)[:, None] * 1e-9, SIGMAS**2)
    run = Recording.of(correlated(rng, count, 0.5), np.sqrt(growth))
    assert run.truth is not None
    noise = np.zeros((len(run.truth), 6))
    noise[:, PLANAR] = [1e-3, 1e-3, 2e-3] * correlated(rng, len(noise))
    run.truth.xyz_xyzw[:] = SE3(run.truth.xyz_xyzw).moved(noise).xyz_xyzw
    return run


def with_faulty_truth(rng: Any, fault: str) -> Recording:
    """An honest filter for 30 s."""
    run = white(rng)
    assert run.truth is not None
    values, row = run.truth.xyz_xyzw, int(rng.integers(40, 500))
    if fault == "frozen for 2 s":
        values[row : row + 40] = values[row]
    elif fault == "five flipped samples":
        rows = row + np.arange(5) * rng.choice([1, 2, 7])
        values[rows] = (SE3(values[rows]) @ SE3.from_planar(np.array([0, 0, np.pi]))).xyz_xyzw
    elif fault == "a sample at the origin":
        values[row] = SE3.identity().xyz_xyzw
    elif fault == "a 1 m spike":
        values[row, rng.integers(2)] += 1
    elif fault == "identity quaternions":
        values[:, 3:] = (0, 0, 0, 1)
    elif fault == "declared noise of one sigma":
        noise = np.zeros((len(values), 6))
        noise[:, PLANAR] = SIGMAS * correlated(rng, len(values))
        values[:] = SE3(values).moved(noise).xyz_xyzw
        run.truth.covariances[:, PLANAR, PLANAR] = SIGMAS**2
    elif fault == "1 Hz":
        run.truth = truth_at(np.arange(-1, 31) + rng.random())
    else:
        raise ValueError(fault)
    return run


TRUTH_FAULTS = (
    *("frozen for 2 s", "five flipped samples", "a sample at the origin", "a 1 m spike"),
    *("identity quaternions", "declared noise of one sigma", "1 Hz"),
)


def truth_stops(rng: Any) -> Recording:
    """At 6 s of 120, and the estimate jumps by 50 m at 60 s."""
    run = white(rng, 1200)
    run.truth = truth_at(np.arange(121) / 20)
    run.estimates.xyz_xyzw[600:, 0] += 50
    return run


def mostly_nan(rng: Any) -> Recording:
    run = white(rng, 1000)
    run.estimates.xyz_xyzw[np.arange(1000) % 10 > 0] = np.nan
    return run


def steady_offset(rng: Any) -> Recording:
    return Recording.of(correlated(rng, 300) * [0.1, 1, 1] + [3.7, 0, 0])


def brief_episode(rng: Any, count: int = 10_000, start: int = 4000) -> Recording:
    errors = correlated(rng, count)
    errors[start : start + 50, 0] += 10
    return Recording.of(errors, rate=50, truth_rate=50)


def wrong_shape(rng: Any, correlation: float = 0.0, on_body: bool = False) -> Recording:
    errors = correlated(rng, 300, correlation) * [1.7, 0.14, 1]
    heading = path(np.arange(300) / 10).rotation.yaw if on_body else np.full(300, np.pi / 4)
    errors[:, :2] = rotated(heading, errors[:, :2])
    return Recording.of(errors)
