"""All truth that has arrived: a topic, TF, and surveyed landmarks."""

from collections.abc import Sequence

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.consistency.record.faults import Faults
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.truth.history import TruthHistory
from constrained_cov_ros.consistency.truth.reading import TruthReader
from constrained_cov_ros.consistency.truth.samples import TruthSamples
from constrained_cov_ros.consistency.truth.transforms import TransformTree
from constrained_cov_ros.posterior.poses import Poses


class TruthStore:
    def __init__(self, settings: MonitorSettings, faults: Faults) -> None:
        self._true_frame, self._faults = settings.truth_frame.lstrip("/"), faults
        self.reader = TruthReader(settings)
        # The true body's own stream, from the topic or from its link in TF.
        self.body = TruthHistory(
            settings.truth_buffer_size,
            faults.note_glitch,
            self._on_disorder,
            measures_jitter=not settings.truth_sigmas,
        )
        self.transforms = TransformTree(settings.truth_buffer_size)
        self.landmarks: dict[str, Floats] = {}  # x y z in the true poses' frame
        self.name = "ground truth"
        self.child_frame_id = ""
        self.geodetic = self._has_poses = self._estimates_are_fixes = False
        self.expected = bool(settings.truth_frame)
        self._estimates_frame = ""
        self._settings = settings

    @property
    def histories(self) -> list[TruthHistory]:
        return [self.body, *(link for link in self.transforms.histories if link is not self.body)]

    @property
    def wants_transforms(self) -> bool:
        """Whether truth comes from TF, or has to go through it."""
        frames = {self._estimates_frame.lstrip("/"), self.body.frame_id.lstrip("/")} - {""}
        return bool(self._true_frame) or (len(frames) > 1 and not self._settings.gives_frame)

    @property
    def lacks_place(self) -> bool:
        """Whether only one of the two streams is of fixes, and nothing says where those lie."""
        settings = self._settings
        is_placed = settings.truth_origin or settings.truth_frame_offset
        is_mixed = self.geodetic != self._estimates_are_fixes and self._has_poses
        return is_mixed and not (is_placed or settings.truth_projection == "utm")

    def projected(self, estimates: Poses) -> Poses:
        """Put estimates that are fixes on the same map as truth's."""
        self._estimates_are_fixes = estimates.geodetic
        return self.reader.projection.estimates(estimates) if estimates.geodetic else estimates

    def note_frame(self, frame_id: str) -> None:
        """Take note of the frame that the estimates are in."""
        self._estimates_frame = frame_id

    def add(self, poses: Poses, name: str = "ground truth") -> None:
        self.expected, self.name = True, name
        if self._true_frame:
            return
        if len(samples := self._read(poses)):
            self.geodetic = poses.geodetic
            # A fix names its antenna's frame, and no frame of the world.
            self.child_frame_id = poses.frame_id if poses.geodetic else poses.child_frame_id
            self.body.add(samples, "" if poses.geodetic else poses.frame_id)

    def add_link(self, poses: Poses, *, static: bool) -> None:
        if poses.child_frame_id.lstrip("/") == self._true_frame:
            self.transforms.add(poses, static=static, history=self.body, read=self._read)
        else:
            self.transforms.add(poses, static=static)

    def set_landmarks(self, names: Sequence[str], positions: Floats) -> None:
        padded = np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))
        self.landmarks = dict(zip(names, padded, strict=True))

    def _read(self, poses: Poses) -> TruthSamples:
        samples, refused = self.reader.read(poses)
        self._has_poses |= len(samples) > 0
        for arrival, fault in refused:
            self._faults.note(f"{self.name} has bad messages", arrival, fault)
        return samples

    def _on_disorder(self, arrival: int) -> None:
        self._faults.note(f"{self.name} has stamps out of order, which were set aside", arrival)
