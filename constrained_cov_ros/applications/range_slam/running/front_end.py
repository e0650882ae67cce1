"""From sensor messages to estimates, for the nodes and for `report` alike."""

import math
from collections.abc import Callable, Collection, Iterator
from typing import Any

from constrained_cov_ros.applications.range_slam.sensors import TABLE, read_message, read_survey
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.smoother.sliding import SlidingWindow
from constrained_cov_ros.estimators.smoother.steps.builder import StepBuilder
from constrained_cov_ros.estimators.smoother.steps.readings import SURVEY, TRUTH, NoHeadingError
from constrained_cov_ros.posterior.estimate import Estimate


class FrontEnd:
    def __init__(self, slam: SlidingWindow, fault: Callable[[str, str], None]) -> None:
        """`fault` hears what went wrong, and the particulars."""
        self._slam, self._fault = slam, fault
        self.builder = StepBuilder(slam.settings, TABLE, fault)
        self._unsurveyed: set[int] = set()
        self._has_started = False
        self.heading_request = ""  # what to tell the user, while truth gives no first pose

    def take(self, role: str, message: Any) -> None:
        """Raises ConstrainedCovError for a bad message, and can go on after it."""
        if role == TRUTH:
            self._take_truth(message)
        elif role != SURVEY:
            self.builder.add(read_message(role, message))
        elif self._slam.settings.known_landmarks:
            if not (survey := read_survey(message)):
                raise ConstrainedCovError("no landmark is named by its id, as l0, l1, ...")
            self.builder.survey = survey

    def estimates(
        self, complete_until: float = -math.inf, silent: Collection[str] = ()
    ) -> Iterator[Estimate]:
        """Yield the estimates that are due. The arguments are those of `StepBuilder.steps`."""
        for step in self.builder.steps(complete_until, silent):
            self._has_started, self.heading_request = True, ""
            if self.builder.survey is not None:
                self._note_unsurveyed(set(step.tables["ranges"]["id"].tolist()))
            try:
                estimate = self._slam.add(step, self.builder.frame_id)
            except ConstrainedCovError as error:
                when = f"{step.stamp / SECOND:.3f} s"
                self._fault("the estimator gave no estimate", f"at {when}, {error}")
                continue
            if estimate:
                yield estimate

    def _take_truth(self, message: Any) -> None:
        if not self._slam.settings.start_from_truth:
            return
        try:
            self.builder.add(read_message(TRUTH, message))
        except NoHeadingError as error:
            if self._has_started:
                raise
            self.heading_request = (
                f"{error}. The estimator needs one to start, so give it the first pose, with "
                "-p start_from_truth:=false -p 'initial_pose:=[X, Y, YAW]'"
            )
            raise NoHeadingError(self.heading_request) from None

    def _note_unsurveyed(self, ids: set[int]) -> None:
        for landmark_id in sorted(ids.difference(self.builder.survey or (), self._unsurveyed)):
            self._unsurveyed.add(landmark_id)
            self._fault("landmarks that the survey lacks are not used", f"id {landmark_id}")
