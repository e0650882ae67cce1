"""--align: a first pass fits truth's frame, and perhaps the estimate's scale, to the whole run."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar

import numpy as np

from constrained_cov_ros.arrays import Ints, outer
from constrained_cov_ros.consistency.assessment import Assessment
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.truth.alignment import Alignment
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.io.inputs import Input, Message
from constrained_cov_ros.posterior.plain_covariance import read_covariances
from constrained_cov_ros.posterior.poses import Poses

ALIGNMENTS = ("se3", "sim3", "yaw")
_FEWEST_POSES = 3


class _WithFittedFrame(MonitorSettings):
    fitted_beforehand: ClassVar[tuple[str, ...]] = ("frame",)


class _WithFittedScale(MonitorSettings):
    fitted_beforehand: ClassVar[tuple[str, ...]] = ("frame", "scale")


@dataclass(frozen=True)
class Aligned:
    kind: str
    frame: SE3  # the estimate's world from truth's
    scale: float  # of the estimate
    poses: int
    is_straight: bool  # so that the turn about the path could not be fitted

    def settings(self, given: MonitorSettings) -> MonitorSettings:
        marked = _WithFittedScale if self.kind == "sim3" else _WithFittedFrame
        return marked(**{**vars(given), "truth_frame_offset": tuple(self.frame.xyz_xyzw.tolist())})

    @property
    def note(self) -> str:
        text = f"Aligned ({self.kind}) by a least-squares fit of {self.poses} positions."
        if self.kind == "sim3":
            text += f" The estimate and its covariance are scaled by {self.scale:.6g}."
        if self.is_straight:
            text += " The path is too straight to show a roll about it, so none was fitted."
        return text

    def as_dict(self) -> dict[str, Any]:
        return {"kind": self.kind, "scale": self.scale, "poses": self.poses}


def unaligned(settings: MonitorSettings) -> MonitorSettings:
    """Return the settings of the first pass, in which truth stays in its own frame."""
    if settings.truth_fit:
        raise ConstrainedCovError("use either --align or truth_fit, which can fit the frame too")
    return replace(settings, truth_frame_offset=settings.truth_frame_offset or (0.0, 0.0, 0.0))


def align(kind: str, assessments: Iterable[Assessment], given: MonitorSettings) -> Aligned | None:
    """Fit on top of any given truth_frame_offset. Return None if too few poses have truth."""
    sums = Alignment()
    for assessment in assessments:
        samples = assessment.samples
        known = ~np.isnan(samples.position_errors)
        estimated, true = samples.world.poses.position[known], samples.truth[known, :3]
        # Heights say nothing unless both have them.
        has_height = ~np.isnan(samples.errors[known, 2])
        true[~has_height, 2] = estimated[~has_height, 2]
        sums.add(estimated, true)
    if sums.count < _FEWEST_POSES:
        return None
    frame, scale = sums.fit(yaw_only=kind == "yaw", scaled=kind == "sim3")
    if not scale > 0:
        raise ConstrainedCovError("--align sim3 finds no scale: truth does not move")
    frame = frame @ SE3.from_numbers(given.truth_frame_offset)
    return Aligned(kind, frame, scale, sums.count, kind != "yaw" and sums.is_straight)


def scaled(messages: Iterable[Message], scale: float, unused_variance: float) -> Iterator[Message]:
    """Return the messages with the estimates' positions and their sigmas times `scale`."""

    @cache
    def scaling(source: Input) -> Input:
        if source.role != "estimate":
            return source
        if (read := source.read_many) is None:
            raise ConstrainedCovError("--align sim3 scales only plain poses; use se3 or yaw")

        def read_scaled(arrivals: Ints, data: Sequence[Any]) -> list[Poses]:
            return [_scaled(poses, scale, unused_variance) for poses in read(arrivals, data)]

        return replace(source, read_many=read_scaled)

    return ((scaling(source), arrival, data) for source, arrival, data in messages)


def _scaled(poses: Poses, scale: float, unused_variance: float) -> Poses:
    """Scale the positions and their sigmas, but not a variance that marks an unused axis."""
    stated = read_covariances(poses.covariances, unused_variance).stated
    factors = np.where(stated & (np.arange(6) < 3), scale, 1.0)
    return replace(
        poses,
        xyz_xyzw=poses.xyz_xyzw * ([scale] * 3 + [1.0] * 4),
        covariances=poses.covariances * outer(factors),
    )
