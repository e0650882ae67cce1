"""Lays satellite fixes out on a map. The estimate and truth of one run share the same one."""

from dataclasses import replace

import numpy as np
from pymap3d import geodetic2enu

from constrained_cov_ros.arrays import Bools, Floats
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.posterior.poses import FARTHEST, Poses

OFF_THE_MAP = "its position is not finite, or out of range"
_UTM_LATITUDES = (-80, 84)


class Projection:
    """Covariances stay on each fix's own east, north and up, which turn by 0.01 degrees a km."""

    def __init__(self, settings: MonitorSettings) -> None:
        self.kind, self.zone = settings.truth_projection or "enu", settings.truth_utm_zone
        self.origin = np.array(settings.truth_origin) if settings.truth_origin else None

    def covers(self, fixes: Floats) -> Bools:
        """Flag the fixes that have a place on the map. An altitude may be missing."""
        south, north = (-90, 90) if self.kind == "enu" else _UTM_LATITUDES
        is_level = ~(np.abs(fixes[:, 2]) >= FARTHEST)
        return (
            (fixes[:, 0] >= south) & (fixes[:, 0] <= north) & (abs(fixes[:, 1]) <= 360) & is_level
        )

    def local(self, fixes: Floats) -> Floats:
        """Return x, y and z of fixes that it covers. Without an altitude, z is zero."""
        if self.origin is None:
            self.origin = np.nan_to_num(fixes[0])
        is_flat = np.isnan(fixes[:, 2])
        altitudes = np.where(is_flat, self.origin[2], fixes[:, 2])
        if self.kind == "enu":
            places = np.column_stack(geodetic2enu(*fixes.T[:2], altitudes, *self.origin))
        else:
            places = self._utm(np.vstack([self.origin, np.column_stack([fixes[:, :2], altitudes])]))
            places = places[1:] - places[0] * (self.kind == "local_utm")
        places[is_flat, 2] = 0
        return places

    def estimates(self, fixes: Poses) -> Poses:
        """Turn a receiver's fixes into plain poses. A fix names only its antenna's frame."""
        values, covariances = fixes.xyz_xyzw.copy(), fixes.covariances.copy()
        faults = np.where((fixes.faults == "") & ~self.covers(values), OFF_THE_MAP, fixes.faults)
        is_flat, usable = np.isnan(values[:, 2]), faults == ""
        if usable.any():
            values[usable, :3] = self.local(values[usable, :3])
        is_spatial = bool((usable & ~is_flat).any())
        covariances[is_flat, 2, 2] = np.inf if is_spatial else 0
        poses = replace(fixes, xyz_xyzw=values, covariances=covariances, faults=faults)
        poses = replace(poses, frame_id="", child_frame_id=fixes.frame_id, geodetic=False)
        poses = replace(poses, spatial=is_spatial)
        return poses.as_positions() if np.isnan(values[:, 3:]).all() else poses

    def _utm(self, fixes: Floats) -> Floats:
        """Project fixes onto UTM. The first gives the hemisphere, and the zone if it is unset."""
        import utm  # rosdep has no key for it, and few robots need it.

        latitudes, longitudes = (
            np.clip(fixes[:, 0], *_UTM_LATITUDES),
            (fixes[:, 1] + 180) % 360 - 180,
        )
        self.zone = self.zone or utm.latlon_to_zone_number(latitudes[0], longitudes[0])
        found = utm.from_latlon(latitudes, longitudes, self.zone, force_northern=latitudes[0] >= 0)
        return np.column_stack([*found[:2], fixes[:, 2]])
