"""GTSAM's keys and values as an Estimate's names, kinds and mean."""

from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints, offsets_of, ranges
from constrained_cov_ros.errors import ConstrainedCovError, listing
from constrained_cov_ros.estimators.gtsam_adapter.library import dimensions, require_gtsam
from constrained_cov_ros.geometry import SO3
from constrained_cov_ros.geometry.kinds import Kind


def _rotation3(rotation: Any) -> Floats:
    quaternion = rotation.toQuaternion()
    return np.array([quaternion.x(), quaternion.y(), quaternion.z(), quaternion.w()])


def _nav_state(state: Any) -> Floats:
    return np.concatenate([state.position(), _rotation3(state.attitude()), state.velocity()])


def _poses(values: Any) -> dict[int, tuple[Kind, Floats]]:
    """All at once, as most variables are poses."""
    utilities = require_gtsam().utilities
    planar, spatial = utilities.extractPose2(values), utilities.extractPose3(values)
    matrices, quaternions = spatial[:, :9].reshape(-1, 3, 3), np.full((len(spatial), 4), np.nan)
    is_turn = np.linalg.det(np.nan_to_num(matrices, posinf=0, neginf=0)) > 0
    is_turn &= np.isfinite(spatial).all(axis=1)
    quaternions[is_turn] = SO3.from_matrix(matrices[is_turn]).xyzw
    found = {}
    for kind, own, means in (
        (Kind.POSE2_BODY, utilities.allPose2s, planar),
        (Kind.POSE3_GTSAM, utilities.allPose3s, np.hstack([spatial[:, 9:], quaternions])),
    ):
        if len(means):
            keys = own(values).keys()
            found.update({key: (kind, mean) for key, mean in zip(keys, means, strict=True)})
    return found


# Values does not tell a variable's type, so the getters that fit its size are tried in turn.
# Each row is a getter, that size or None for any, the kind, and the mean as the kind stores it.
_GETTERS: tuple[tuple[str, int | None, Kind, Callable[[Any], Floats]], ...] = (
    ("atPoint2", 2, Kind.POINT2, np.ravel),
    ("atPoint3", 3, Kind.POINT3, np.ravel),
    ("atRot2", 1, Kind.ROTATION2, lambda rotation: np.array([rotation.theta()])),
    ("atRot3", 3, Kind.ROTATION3, _rotation3),
    ("atNavState", 9, Kind.NAV_STATE, _nav_state),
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
        self,
        values: Any,
        graph_keys: list[int],
        other_keys: Iterable[int] = (),
        vectors: Collection[int | str] = (),
    ) -> None:
        self.graph_keys, self.keys = graph_keys, sorted({*graph_keys, *other_keys})
        self.names: list[str] = list(map(require_gtsam().DefaultKeyFormatter, self.keys))
        self.number_of = {key: number for number, key in enumerate(self.keys)}
        size_of = dimensions(values)
        if missing := [name_of(key) for key in self.keys if key not in size_of]:
            raise ConstrainedCovError(f"the values lack {listing('variable', missing)}")
        self.sizes: Ints = np.array([size_of[key] for key in self.keys], dtype=np.int64)
        self.offsets = offsets_of(self.sizes)
        self.kinds: list[Kind] = []
        self.means: list[Floats] = []
        self._flat: set[int] = set()
        poses = _poses(values)
        for key, name in zip(self.keys, self.names, strict=True):
            kind, mean = poses.get(key) or self._read(values, key, size_of[key])
            plain = key in self._flat and (key in vectors or name[0] in vectors)
            self.kinds.append(Kind.VECTOR if plain else kind)
            self.means.append(mean)
        self.mean: Floats = np.concatenate(self.means)
        if not np.isfinite(self.mean).all():
            bad = next(k for k, mean in enumerate(self.means) if not np.isfinite(mean).all())
            raise ConstrainedCovError(f"the value of {self.names[bad]} is not finite")

    def _read(self, values: Any, key: int, size: int) -> tuple[Kind, Floats]:
        for getter, fitting_size, kind, stored in _GETTERS:
            if fitting_size in (size, None):
                try:
                    value = getattr(values, getter)(key)
                except (RuntimeError, AttributeError):  # another type, or an older GTSAM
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
