"""GTSAM's keys and values as an Estimate's names, kinds and mean."""

from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints, offsets_of, ranges
from constrained_cov_ros.errors import ConstrainedCovError, listing
from constrained_cov_ros.estimators.gtsam_adapter.library import require_gtsam
from constrained_cov_ros.geometry.kinds import Kind


def _pose2(pose: Any) -> Floats:
    return np.array([pose.x(), pose.y(), pose.theta()])


def _rotation3(rotation: Any) -> Floats:
    quaternion = rotation.toQuaternion()
    return np.array([quaternion.x(), quaternion.y(), quaternion.z(), quaternion.w()])


def _pose3(pose: Any) -> Floats:
    return np.concatenate([pose.translation(), _rotation3(pose.rotation())])


# Values does not tell a variable's type, so the getters that fit its size are tried in turn.
# Each row is a getter, that size or None for any, the kind, and the mean as the kind stores it.
_GETTERS: tuple[tuple[str, int | None, Kind, Callable[[Any], Floats]], ...] = (
    ("atPose2", 3, Kind.POSE2_BODY, _pose2),
    ("atPose3", 6, Kind.POSE3_GTSAM, _pose3),
    ("atPoint2", 2, Kind.POINT2, np.ravel),
    ("atPoint3", 3, Kind.POINT3, np.ravel),
    ("atRot2", 1, Kind.ROTATION2, lambda rotation: np.array([rotation.theta()])),
    ("atRot3", 3, Kind.ROTATION3, _rotation3),
    ("atVector", None, Kind.VECTOR, np.ravel),
    ("atVector6", 6, Kind.VECTOR, np.ravel),
    ("atDouble", 1, Kind.VECTOR, np.ravel),
    ("atMatrix", None, Kind.VECTOR, lambda matrix: np.ravel(matrix, "F")),
    ("atConstantBias", 6, Kind.VECTOR, lambda bias: bias.vector()),
)
_FLAT_GETTERS = ("atPoint2", "atPoint3", "atVector", "atVector6", "atDouble", "atMatrix")


def name_of(key: int) -> str:
    """As GTSAM prints it: "x3" for a symbol, else the number."""
    return str(require_gtsam().DefaultKeyFormatter(key))


class Variables:
    """The variables with these keys, by rising key."""

    def __init__(
        self, values: Any, keys: Iterable[int], vectors: Collection[int | str] = ()
    ) -> None:
        self.keys = sorted(set(keys))
        self.names = [name_of(key) for key in self.keys]
        self.number_of = {key: number for number, key in enumerate(self.keys)}
        size_of = values.dims()
        if missing := [name_of(key) for key in self.keys if key not in size_of]:
            raise ConstrainedCovError(f"the values lack {listing('variable', missing)}")
        self.sizes: Ints = np.array([size_of[key] for key in self.keys], dtype=np.int64)
        self.offsets = offsets_of(self.sizes)
        self.kinds: list[Kind] = []
        self.means: list[Floats] = []
        self._flat: set[int] = set()
        for key, name in zip(self.keys, self.names, strict=True):
            kind, mean = self._read(values, key, size_of[key])
            if not np.isfinite(mean).all():
                raise ConstrainedCovError(f"the value of {name} is not finite")
            plain = key in self._flat and (key in vectors or name[0] in vectors)
            self.kinds.append(Kind.VECTOR if plain else kind)
            self.means.append(mean)

    def _read(self, values: Any, key: int, size: int) -> tuple[Kind, Floats]:
        for getter, fitting_size, kind, stored in _GETTERS:
            if fitting_size in (size, None):
                try:
                    value = getattr(values, getter)(key)
                except RuntimeError:
                    continue
                if getter in _FLAT_GETTERS:
                    self._flat.add(key)
                return kind, stored(value)
        return Kind.VECTOR, np.zeros(size)  # the origin of its own local coordinates

    def columns(self, keys: Iterable[int]) -> Ints:
        """The matrix coordinates of these variables, joined."""
        numbers = np.array([self.number_of[key] for key in keys], dtype=np.int64)
        return ranges(self.offsets[numbers], self.sizes[numbers])

    def flat_value(self, key: int) -> Floats:
        """Of a point, vector or matrix (column by column)."""
        if key not in self._flat:
            raise ConstrainedCovError(f"{name_of(key)} is not a point, vector or matrix")
        return self.means[self.number_of[key]]
