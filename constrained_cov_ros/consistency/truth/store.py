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
        self.geodetic = False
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
        for arrival, fault in refused:
            self._faults.note(f"{self.name} has bad messages", arrival, fault)
        return samples

    def _on_disorder(self, arrival: int) -> None:
        self._faults.note(f"{self.name} has stamps out of order, which were set aside", arrival)
