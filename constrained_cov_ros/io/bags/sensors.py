"""What `report` needs from an estimator, to run it on a bag that has sensors and no estimates."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Protocol

from constrained_cov_ros.posterior.estimate import Estimate


@dataclass(frozen=True)
class SensorTopic:
    type_name: str
    meaning: str


class SensorEstimator(Protocol):
    """`warn` hears of the bag as a whole, and `fault` of what went wrong with one message."""

    name: ClassVar[str]
    settings_type: ClassVar[type]
    sensors: ClassVar[Mapping[str, SensorTopic]]  # by role, which is also the option's name
    settings: Any

    def __init__(
        self,
        bag: Path,
        given: Mapping[str, Any],
        has_truth: bool,
        warn: Callable[[str], None],
        fault: Callable[[str, str], None],
    ) -> None: ...

    @staticmethod
    def description(bag: Path, warn: Callable[[str], None]) -> str:
        """Return what the bag says of itself."""

    @staticmethod
    def calibrate(
        bags: Sequence[Path],
        topics: Sequence[Mapping[str, str]],
        given: Mapping[str, Any],
        start: float,
        duration: float,
        warn: Callable[[str], None],
    ) -> dict[str, tuple[Any, str]]:
        """Learn parameters from these seconds of each bag; `duration` 0 is all that follows.

        `topics` has each bag's topic for each role, with ground_truth only if it is to be used.
        The result has a value and a one-line comment for each parameter.
        """

    def take(self, role: str, message: Any) -> Iterator[Estimate]:
        """Take a decoded message of a sensor or of truth, and yield any new estimates."""

    def finish(self) -> Iterator[Estimate]: ...
