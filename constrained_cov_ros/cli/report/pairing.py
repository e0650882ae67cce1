"""Brings an estimate and its truth onto one clock and one map, where formats leave that open."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.truth.alignment import Alignment
from constrained_cov_ros.consistency.truth.projection import Projection
from constrained_cov_ros.consistency.truth.running_fit import FEWEST_POSES
from constrained_cov_ros.geometry import SE3, SO3
from constrained_cov_ros.io.pose_sources import FilePoses, TopicPoses
from constrained_cov_ros.io.trajectories.dates import DAY, leap_seconds
from constrained_cov_ros.io.trajectories.px4 import OWN_ORIGIN, on_earth
from constrained_cov_ros.posterior.poses import FARTHEST, Poses

Source = FilePoses | TopicPoses
_MOST_LOOKED_AT = 20_000  # poses of each
_FAR_BETTER, _FINEST = 3, 0.01  # A clock must fit this many times better, than at least 1 cm.
_NEAR = 1000.0  # metres; no other frame comes this near to UTM's coordinates by chance
_NAMES = {
    "enu": "east, north and up on a tangent plane",
    "utm": "UTM's eastings and northings, in zone {zone}",
    "local_utm": "UTM's grid of zone {zone}, from a local origin",
}


@dataclass
class Pairing:
    """What the two sources imply: settings, and what the reader should be told."""

    implied: dict[str, Any] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def pair(estimate: Source, truth: Source | None, settings: MonitorSettings) -> Pairing:
    """Work out what the two sources imply. This may change a file's stamps or coordinates."""
    found, both = Pairing(), [estimate, *([truth] if truth else [])]
    _lend_times(both, found)
    if truth:
        _share_origins(both, found)
        _compare_heights(estimate, truth, settings, found)
        if estimate.geodetic or truth.geodetic:
            _place_fixes(estimate, truth, settings, found)
    return found


def _files(both: list[Source]) -> list[FilePoses]:
    return [poses for poses in both if isinstance(poses, FilePoses)]


def _lend_times(both: list[Source], found: Pairing) -> None:
    untimed = [poses for poses in _files(both) if not poses.trajectory.is_timed]
    undated = [poses for poses in _files(both) if not poses.trajectory.is_dated]
    for own, other in zip(both, reversed(both), strict=True) if len(both) == 2 else ():
        if untimed and own is untimed[0]:
            found.remarks.append(untimed[0].take_times(other))
        elif undated and own is undated[0] and len(stamps := other.stamps):
            days = round((np.median(stamps) - np.median(own.stamps)) / DAY)
            undated[0].trajectory = replace(undated[0].trajectory, stamps=own.stamps + days * DAY)
            found.remarks.append(f"{own.name} has no dates, so it takes the day of {other.name}.")
    if len(untimed) == len(both):
        found.remarks.append("Times are those of 10 poses a second, as in KITTI.")


def _share_origins(both: list[Source], found: Pairing) -> None:
    """Place PX4's local positions on the Earth, since each source has an origin of its own."""
    local = [poses for poses in _files(both) if poses.trajectory.origins is not None]
    if not local or len(local) + sum(poses.geodetic for poses in both) < 2:
        return
    altitudes = np.concatenate([np.asarray(poses.trajectory.origins)[:, 2] for poses in local])
    with_altitude = bool(np.all(np.abs(altitudes) > 0))  # Some simulators leave it at zero.
    for poses in local:
        poses.trajectory = on_earth(poses.trajectory, with_altitude=with_altitude)
    found.remarks.append(
        "PX4's local positions are placed by the latitude and longitude of their origin"
        + (", and by its altitude." if with_altitude else ", which has no altitude.")
    )


def _compare_heights(
    estimate: Source, truth: Source, settings: MonitorSettings, found: Pairing
) -> None:
    # Altitudes that name no surface are taken to be like the other's.
    own, true = (poses.heights or "the Earth" for poses in (estimate, truth))
    differ = own != true and (bool(estimate.heights and truth.heights) or OWN_ORIGIN in (own, true))
    if differ and not settings.truth_axes:
        found.implied["truth_axes"] = ("x", "y", "yaw")
        found.warnings.append(
            f"heights are not judged, since the estimate's are above {own} and "
            f"truth's above {true}; truth_axes overrides that"
        )


def _place_fixes(
    estimate: Source, truth: Source, settings: MonitorSettings, found: Pairing
) -> None:
    look = _Look(estimate.sample(_MOST_LOOKED_AT), truth.sample(_MOST_LOOKED_AT), settings)
    if not settings.truth_time_offset and (leap := look.leap()):
        found.implied["truth_time_offset"] = float(leap)
        found.warnings.append(
            f"truth fits the estimate only with {leap:+d} s added to its stamps, so "
            f"{'the estimate' if leap > 0 else 'truth'} seems to be on GPS time and the other on "
            "UTC; that truth_time_offset is used"
        )
        look = replace(look, settings=replace(settings, **found.implied))
    if estimate.geodetic == truth.geodetic:
        return
    why = "truth_projection chooses enu, utm or local_utm"
    if not settings.truth_projection and (chosen := look.utm()):
        found.implied |= chosen
        why = f"the other source fits that; {why}"
    projection = Projection(replace(settings, **found.implied))
    if len(look.fixes):
        projection.local(look.fixes[:1])  # which finds the zone
    named = _NAMES[projection.kind].format(zone=projection.zone)
    found.remarks.append(f"The projection of the fixes is {named}: {why}.")


@dataclass(frozen=True)
class _Look:
    """Some poses of the estimate and of truth, to try clocks and projections on."""

    estimate: Poses | None
    truth: Poses | None
    settings: MonitorSettings

    @property
    def fixes(self) -> Floats:
        own = self.truth if self.truth and self.truth.geodetic else self.estimate
        values = own.xyz_xyzw[:, :3] if own and own.geodetic else np.zeros((0, 3))
        return values[Projection(self.settings).covers(values)]

    def leap(self) -> int:
        """Return the leap seconds, with their sign, if truth fits far better when moved by them."""
        if not self.estimate or not (leap := leap_seconds(max(int(self.estimate.stamps[0]), 0))):
            return 0
        for shift in (leap, -leap):
            tries = self._pairs(Projection(self.settings), [0, shift * SECOND])
            misfits = [_misfit(*pairs) for pairs in tries]
            if misfits and misfits[0] > _FAR_BETTER * max(misfits[1], _FINEST):
                return shift
        return 0

    def utm(self) -> dict[str, Any]:
        """Return the settings of UTM if the map has its coordinates, or else its scale."""
        settings = self.settings
        local = Projection(replace(settings, truth_projection="local_utm"))
        if not (on_grid := self._pairs(local, [0])):
            return {}
        zones = [(local.zone + step - 1) % 60 + 1 for step in (0, -1, 1)]
        for zone in [] if settings.truth_frame_offset else zones:
            whole: dict[str, Any] = {"truth_projection": "utm"}
            whole["truth_utm_zone"] = settings.truth_utm_zone or zone
            (pairs,) = self._pairs(Projection(replace(settings, **whole)), [0])
            if np.median(np.linalg.norm(np.subtract(*pairs), axis=1)) < _NEAR:
                return whole
        if settings.truth_origin or settings.truth_frame_offset:  # They place a tangent plane.
            return {}
        (on_plane,) = self._pairs(Projection(settings), [0])
        grid, plane = (
            _aligned(*pairs).fit(yaw_only=True, scaled=True)[1] for pairs in (on_grid[0], on_plane)
        )
        # A scale that neither explains is the estimator's own.
        return {"truth_projection": "local_utm"} if abs(grid - 1) < abs(grid - plane) / 2 else {}

    def _pairs(self, projection: Projection, shifts: list[int]) -> list[tuple[Floats, Floats]]:
        """Return the level places of both for each shift of truth's stamps, or [] if too few."""
        if not (self.estimate and self.truth):
            return []
        true_stamps, true = _places(self.truth, projection, ())
        stamps, estimated = _places(self.estimate, projection, self.settings.truth_marker_offset)
        if len(true) == 0:
            return []
        stamps = stamps - round(self.settings.truth_time_offset * SECOND) - true_stamps[0]
        true_stamps = true_stamps - true_stamps[0]
        shared = (stamps >= max(shifts)) & (stamps <= true_stamps[-1] + min(shifts))
        if np.count_nonzero(shared) < FEWEST_POSES:
            return []
        return [
            (
                estimated[shared],
                np.column_stack(
                    [np.interp(stamps[shared] - s, true_stamps, own) for own in true.T]
                ),
            )
            for s in shifts
        ]


def _places(poses: Poses, projection: Projection, marker: tuple[float, ...]) -> tuple[Ints, Floats]:
    poses = poses[np.argsort(poses.stamps, kind="stable")]
    values = poses.xyz_xyzw
    usable = (
        projection.covers(values) if poses.geodetic else abs(values[:, :2]).max(axis=1) < FARTHEST
    )
    values = values[usable]
    places = projection.local(values[:, :3]) if poses.geodetic and len(values) else values[:, :3]
    if marker:
        with np.errstate(all="ignore"):
            lever = SO3.normalised(values[:, 3:]).apply(SE3.from_numbers(marker).position)
        places = places + np.nan_to_num(lever)
    return poses.stamps[usable], np.pad(places[:, :2], ((0, 0), (0, 1)))


def _aligned(estimated: Floats, true: Floats) -> Alignment:
    (sums := Alignment()).add(estimated, true)
    return sums


def _misfit(estimated: Floats, true: Floats) -> float:
    frame, _ = _aligned(estimated, true).fit(yaw_only=True)
    return float(np.median(np.linalg.norm(estimated - frame.apply(true), axis=1)))
