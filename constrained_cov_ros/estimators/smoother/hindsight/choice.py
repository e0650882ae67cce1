"""Chooses the signals that one smoother can take together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.sensors.check import wheel_odometry
from constrained_cov_ros.consistency.sensors.signals import (
    FEWEST_READINGS,
    POSITION,
    RATES,
    SIDEWAYS,
    TURN,
    DeadReckoning,
    Signal,
    measuring,
)

_SHORTEST = 5 * SECOND
_ALIKE = 0.5  # least correlation of two sensors' turns, in a run that has any
_CLEAR = 3.0  # times its noise that a rate must reach to show any motion


@dataclass(frozen=True)
class Choice:
    signals: list[Signal]
    reckoning: DeadReckoning
    notes: list[str]  # on those that were left out


def choose(signals: Sequence[Signal], frame_id: str, side_slip: str) -> Choice | None:
    """Choose signals, preferring this frame's fixes. Return None without speed and yaw rate."""
    wheels = wheel_odometry(list(signals))
    if wheels is None or np.ptp(wheels.forward.stamps) < _SHORTEST:
        return None
    stamps = wheels.forward.stamps
    marks = np.arange(stamps[0], stamps[-1], SECOND)
    signals = [
        signal[(signal.stamps >= stamps[0]) & (signal.stamps <= stamps[-1])]
        if signal.quantity not in RATES
        else signal
        for signal in signals
    ]
    frames = [signal.frame for signal in measuring(POSITION, signals)]
    frame = frame_id if frame_id in frames or not frames else frames[0]
    sideways = wheels.sideways if side_slip != "never" and _moves(wheels.sideways, marks) else None
    kept, notes = [], []
    for signal in signals:
        if signal.frame not in ("", frame):
            notes.append(f"{signal.topic} was left out, since it is not in the frame '{frame}'.")
        elif signal.quantity == TURN and signal is not wheels.turn and not signal.values.any():
            continue
        elif signal.quantity == TURN and not _turns_alike(signal, wheels.turn, marks):
            notes.append(
                f"{signal.topic} was left out, since it does not turn as {wheels.turn.topic} "
                "does; record the static transform that says how it is mounted."
            )
        elif len(signal) >= FEWEST_READINGS and (signal.quantity != SIDEWAYS or signal is sideways):
            kept.append(signal)

    def quality(turn: Signal) -> tuple[float, float]:
        covered = round(float(np.mean(turn.covers(marks[:-1], marks[1:]))), 1)
        return -covered, turn.jitter() ** 2 * turn.period

    turn = min(measuring(TURN, kept), key=quality)
    return Choice(kept, DeadReckoning(wheels.forward, turn, sideways), notes)


def _moves(rate: Signal | None, marks: np.ndarray) -> bool:
    """Say whether its sums over each second are more than its noise."""
    if rate is None:
        return False
    noise = rate.jitter() * rate.period**0.5
    return bool(np.sqrt(np.mean(np.diff(rate.integral(marks)) ** 2)) > _CLEAR * noise)


def _turns_alike(first: Signal, second: Signal, marks: np.ndarray) -> bool:
    both = first.covers(marks[:-1], marks[1:]) & second.covers(marks[:-1], marks[1:])
    a, b = (np.diff(signal.integral(marks))[both] for signal in (first, second))
    return not _moves(second, marks) or bool(a @ b >= _ALIKE * np.sqrt((a @ a) * (b @ b)))
