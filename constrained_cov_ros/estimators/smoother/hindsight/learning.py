"""Smooths a stretch of a robot's sensors, and learns their noise on the way.

It starts from the simplest robot: each sensor has the white noise that its jitter shows, and the
wheels do not slip. A drift, a slip or more noise is added only if it makes the readings much
likelier, since one that they cannot tell from none would only widen the smoother's covariance.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.sensors.signals import (
    FINEST,
    POSITION,
    RATES,
    DeadReckoning,
    Signal,
    measuring,
)
from constrained_cov_ros.consistency.truth.jitter import MEDIAN_SIZE
from constrained_cov_ros.estimators.smoother.evidence import deviance
from constrained_cov_ros.estimators.smoother.hindsight.first_guess import first_guess
from constrained_cov_ros.estimators.smoother.hindsight.robot import (
    STEP,
    Noise,
    Robot,
    fix_source,
    rate_source,
)
from constrained_cov_ros.estimators.smoother.measurements import MOTION, Measurements
from constrained_cov_ros.estimators.smoother.noise import likeliest
from constrained_cov_ros.estimators.smoother.window import Model, Window
from constrained_cov_ros.sparse import Conditioner

# By chance, an added part lowers -2 log p by this much in about one stretch of a hundred.
DECISIVE = 7.0
_OVERWHELMING = 2 * DECISIVE  # One explanation must be this much better, for the other to go.
_DRAG, _LEFT_OUT = 3 * SECOND, 1e3  # how far a fault bends the path; and its discount on trial
OUTLIER = 4.0  # sigmas
NO_SLIP = 1e-7  # m^2/s; while the noise is learnt, this stands in for the hard constraint
_FREE_SLIP = 1.0  # m^2/s
_MOST_PARTS, _MOST_REWEIGHTINGS = 6, 5
# The parts that are tried, and then refined: a rate's added variance per second, and a drift's
# variance, in units of what the jitter leaves unexplained, with its time.
_EXCESSES, _DRIFTS = (3e-6, 5e-5, 1e-3), ((1, 3), (1, 30), (8, 3), (8, 30))
_FAINTEST_DRIFT = 0.15  # of the jitter's variance
_SHORTEST_DRIFT, _LONGEST_DRIFT, _LARGEST_VARIANCE = 1.0, 1e3, 1e6
_MEDIAN_SIZE = {1: MEDIAN_SIZE, 2: 0.8326}  # of the RMS of so many standard normal values


@dataclass(frozen=True)
class Smoothed:
    """Attributes:
    window: At its optimum, with its `robot` as the model.
    covariances: Of each pose's x, y and yaw.
    spreads: The standard error of the logarithm of each source's variance, unless that is
        its jitter's.
    rivals: Other explanations of the readings, which are nearly as likely.
    """

    window: Window
    robot: Robot
    reckoning: DeadReckoning
    covariances: Floats
    spreads: dict[int, float]
    calibration: dict[str, tuple[float, float]]  # each parameter's value and sigma
    rivals: Sequence["Smoothed"] = ()


def smooth(
    signals: Sequence[Signal],
    reckoning: DeadReckoning,
    side_slip: str = "auto",
    *,
    calibrates: bool = True,
) -> Smoothed:
    """Smooth and learn the noise. `side_slip` is "never", "free", or "auto" to learn it too."""
    first, last = reckoning.forward.stamps[[0, -1]].tolist()
    stamps = first + np.linspace(0, last - first, (last - first) // STEP + 2).astype(np.int64)
    guess = first_guess(stamps, reckoning, next(iter(measuring(POSITION, signals)), None))
    sources = [
        rate_source(signal, stamps, reckoning)
        if signal.quantity in RATES
        else fix_source(signal, stamps, reckoning, guess)
        for signal in signals
    ]
    jitters = [Noise(_jitter(signal, stamps, guess) ** 2) for signal in signals]
    if reckoning.sideways is None:
        sources.append(rate_source(None, stamps, reckoning))
        jitters.append(Noise(_FREE_SLIP if side_slip == "free" else NO_SLIP))
    discounts = [np.ones(len(source.stamps)) for source in sources]
    held = len(signals) if side_slip != "auto" else -1
    learner = Learner(Robot(sources, jitters, discounts, calibrates), stamps, guess, held)
    simplest = copy.copy(learner)
    learner.grow()
    # Noisy odometry and a drifting fix look alike, and whichever is added first hides the other.
    found = [learner]
    if learner.has_parts and (rival := simplest.with_other_kind(learner.has_drift)):
        rival.grow()
        best, other = sorted((learner, rival), key=lambda own: own.score)
        is_open = best.has_drift != other.has_drift and other.score < best.score + _OVERWHELMING
        found = [best, other] if is_open else [best]
    first, *others = (own.finished(reckoning) for own in found)
    return replace(first, rivals=others)


def _jitter(signal: Signal, stamps: Ints, guess: Floats) -> float:
    if signal.quantity in RATES:
        return signal.jitter()
    seconds = ((own - stamps[0]) / SECOND for own in (signal.stamps, stamps))
    wanted, known = seconds
    path = np.column_stack([np.interp(wanted, known, column) for column in guess.T])
    if signal.quantity == POSITION:
        return signal.jitter(path[:, :2])
    return replace(signal, values=np.unwrap(signal.values, axis=0)).jitter(path[:, 2:])


def misfits(window: Window, robot: Robot, number: int) -> Floats:
    """Return a source's predicted minus measured values, with a column for each axis."""
    factors = robot.factors_of(number, window)[: len(robot.sources[number].factors)]
    return np.column_stack([factor.rows(window.state).misfits for factor in factors])


def posed(robot: Robot, stamps: Ints, poses: Floats, earlier: Window | None = None) -> Window:
    """Make a window for this robot. Its extras start where the `earlier` window had them."""
    motions = np.zeros(len(stamps) - 1, MOTION)
    motions["seconds"] = np.diff(stamps) / SECOND
    window = Window(cast(Model, robot), poses[0], Measurements(stamps, motions, {}))
    window.poses = poses
    window.factors()
    if earlier:
        for name, entry in window.extras.entry_of.items():
            if name in earlier.extras.entry_of:
                window.extras.values[entry] = earlier.extras.values[earlier.extras.entry_of[name]]
    return window


def deviance_of(robot: Robot, window: Window) -> float:
    """Return -2 log p of the readings under this robot, linearised where the window lies.

    The steps have no prior, so smaller scales would make any readings likelier. That is taken out.
    """
    window = posed(robot, window.measurements.stamps, window.poses, window)
    first: dict[str, float] = {}
    for name, entry in window.extras.entry_of.items():
        if name.endswith("_scale"):
            first.setdefault(name.partition(" ")[2], abs(window.extras.values[entry]))
    return deviance(window) - 2 * (len(window.poses) - 1) * float(np.log([*first.values()]).sum())


class Learner:
    def __init__(self, robot: Robot, stamps: Ints, guess: Floats, held: int) -> None:
        """The noise of the source with the number `held` is not learnt."""
        self.robot, self.window, self._jitters = robot, posed(robot, stamps, guess), robot.noises
        self._learnt = [number for number in range(len(robot.sources)) if number != held]
        self._spreads: dict[int, float] = {}
        self.solve_robustly()

    @property
    def has_drift(self) -> bool:
        return any(noise.drift_variance for noise in self.robot.noises)

    @property
    def has_parts(self) -> bool:
        return any(map(self._has_part, self._learnt))

    @property
    def score(self) -> float:
        """Its -2 log p, and a price for each part and each outlier. Lower is better."""
        outliers = sum(np.count_nonzero(own > 1) for own in self.robot.discounts)
        parts = sum(map(self._has_part, self._learnt))
        return deviance_of(self.robot, self.window) + DECISIVE * (parts + outliers)

    def grow(self) -> None:
        for _ in range(_MOST_PARTS):
            self.refine()
            if not self.add_part():
                break
            self.solve_robustly()
        self.drop_needless_parts()

    def with_other_kind(self, is_odometry: bool) -> "Learner | None":
        """Start afresh with more noise on all rates, or else with a drift on all fixes."""
        robot, rival = self.robot, copy.copy(self)
        numbers = [n for n in self._learnt if robot.sources[n].is_rate == is_odometry]
        trials = [robot for _ in range(len(_EXCESSES if is_odometry else _DRIFTS))]
        for number in numbers:
            richer = zip(trials, self._richer(number), strict=True)
            trials = [_with(trial, number, noise) for trial, noise in richer]
        if not numbers:
            return None
        rival._take(min(trials, key=lambda trial: deviance_of(trial, self.window)))
        rival.solve_robustly()
        return rival

    def solve_robustly(self) -> None:
        """Solve with outliers. One source's fault drags the path, and makes others look wrong too.

        So where several have outliers at one time, each is tried as the only one at fault.
        """
        self._reweigh()
        for number in self._numbers:
            sources, discounts = self.robot.sources, self.robot.discounts
            times = sources[number].stamps[discounts[number] > 1]
            near = [
                np.searchsorted(times, own.stamps + _DRAG)
                > np.searchsorted(times, own.stamps - _DRAG)
                for own in sources
            ]
            alone = [np.where(rows, 1, own) for rows, own in zip(near, discounts, strict=True)]
            alone[number] = discounts[number]
            if not all(map(np.array_equal, alone, discounts)):
                alone[number] = np.where(alone[number] > 1, _LEFT_OUT, 1)
                (trial := copy.copy(self))._take(replace(self.robot, discounts=alone))
                trial._reweigh()
                if trial.score < self.score:
                    self.robot, self.window = trial.robot, trial.window

    def _reweigh(self) -> None:
        """Optimise, and widen each outlier's sigma to its own size, until the same ones remain."""
        for _ in range(_MOST_REWEIGHTINGS):
            self.window.optimise(max_iterations=20, tolerance=0.3)
            before, after = self.robot.discounts, list(map(self._discounts, self._numbers))
            if all(np.allclose(a, b, rtol=0.3) for a, b in zip(before, after, strict=True)):
                break
            self._take(replace(self.robot, discounts=after))

    def refine(self) -> None:
        """Fit the noise of every fix, and of the rates that have more than their jitter."""
        robot = self.robot
        free = [
            (number, field)
            for number, (source, noise) in enumerate(zip(robot.sources, robot.noises, strict=True))
            if not source.is_rate or noise != self._jitters[number]
            for field in np.flatnonzero(noise).tolist()
        ]
        if not free:
            self._spreads = {}
            return

        def robot_with(values: Floats) -> Robot:
            table = np.array(robot.noises)
            table[tuple(np.transpose(free))] = values
            return replace(robot, noises=[Noise(*row) for row in table.tolist()])

        def limits(number: int, field: int) -> tuple[float, float]:
            least = self._jitters[number].variance if robot.sources[number].is_rate else FINEST**2
            return (_SHORTEST_DRIFT, _LONGEST_DRIFT) if field == 2 else (least, _LARGEST_VARIANCE)

        low, high = np.transpose([limits(*entry) for entry in free])
        start = np.clip([robot.noises[number][field] for number, field in free], low, high)
        values, covariance = likeliest(
            [self.window], lambda at: [cast(Model, robot_with(at))], start, start, low, high
        )
        spreads = zip(free, np.sqrt(np.diag(covariance)).tolist(), strict=True)
        self._spreads = {number: spread for (number, field), spread in spreads if field == 0}
        self._take(robot_with(values))

    def add_part(self) -> bool:
        """Add the part that makes the readings likeliest, and say whether one did so decisively."""
        simple = [number for number in self._learnt if not self._has_part(number)]
        trials = [_with(self.robot, n, noise) for n in simple for noise in self._richer(n)]
        values = [deviance_of(robot, self.window) for robot in (self.robot, *trials)]
        if is_better := values[0] - min(values) > DECISIVE:
            self._take(trials[int(np.argmin(values)) - 1])
        return is_better

    def drop_needless_parts(self) -> None:
        """Drop each part that no longer helps, since it only stood in for a later one."""
        for number in filter(self._has_part, self._learnt):
            robot = _with(self.robot, number, self._simple(number))
            if deviance_of(robot, self.window) < deviance_of(self.robot, self.window) + DECISIVE:
                self._take(robot)
                self.refine()

    def finished(self, reckoning: DeadReckoning) -> Smoothed:
        """Solve once more, with no side slip as a hard constraint if the readings allow that."""
        self.solve_robustly()
        robot = self.robot
        if robot.sources[-1].signal is None and robot.noises[-1].variance == NO_SLIP:
            self._take(_with(robot, -1, Noise(0.0)))
        window = self.window
        linear = window.optimise(max_iterations=20, tolerance=0.3).linearization
        result = Conditioner(allow_unobservable=True, warn=False).condition_least_squares(
            linear.jacobian, linear.constraint_jacobian, window.block_sizes
        )
        blocks, count = result.blocks(), len(window.poses)
        calibration = {
            name: (float(window.extras.values[entry]), float(np.sqrt(blocks[count + entry][0, 0])))
            for name, entry in window.extras.entry_of.items()
            if "@" not in name
        }
        covariances = blocks.corners(np.arange(count), 3)
        self._take(robot)
        return Smoothed(self.window, robot, reckoning, covariances, self._spreads, calibration)

    @property
    def _numbers(self) -> range:
        return range(len(self.robot.sources))

    def _take(self, robot: Robot) -> None:
        old = self.window
        self.robot, self.window = robot, posed(robot, old.measurements.stamps, old.poses, old)

    def _simple(self, number: int) -> Noise:
        is_rate = self.robot.sources[number].is_rate
        return self._jitters[number] if is_rate else Noise(self.robot.noises[number].variance)

    def _has_part(self, number: int) -> bool:
        return self.robot.noises[number] != self._simple(number)

    def _richer(self, number: int) -> list[Noise]:
        source, jitter = self.robot.sources[number], self._jitters[number].variance
        if source.is_rate:
            period = source.signal.period if source.signal else 1.0
            return [Noise(jitter + excess / period) for excess in _EXCESSES]
        errors = misfits(self.window, self.robot, number) / self.robot.discounts[number][:, None]
        drift = max(float(np.mean(errors**2 / source.shares)) - jitter, _FAINTEST_DRIFT * jitter)
        return [Noise(jitter, size * drift, time) for size, time in _DRIFTS]

    def _discounts(self, number: int) -> Floats:
        """Return the factors on outliers' sigmas. An outlier stands out from its own source."""
        source, noise = self.robot.sources[number], self.robot.noises[number]
        errors = misfits(self.window, self.robot, number) / source.sigmas(noise)
        sizes = np.sqrt(np.mean(errors**2, axis=1))
        sizes /= max(float(np.median(sizes)) / _MEDIAN_SIZE[errors.shape[1]], 1)
        return np.where(sizes > OUTLIER, sizes, 1)


def _with(robot: Robot, number: int, noise: Noise) -> Robot:
    noises = list(robot.noises)
    noises[number] = noise
    return replace(robot, noises=noises)
