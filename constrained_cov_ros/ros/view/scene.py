"""What there is to draw of the last estimate, as a few sets of lines."""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints, thinned
from constrained_cov_ros.consistency.assessment import Assessment
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.watch import robot_poses
from constrained_cov_ros.geometry.kinds import HAS_POSITION, HAS_ROTATION
from constrained_cov_ros.posterior.display import ellipses
from constrained_cov_ros.ros.node_settings import NodeSettings
from constrained_cov_ros.ros.view.trail import Trail, in_sigmas

_STATES = ("inside", "doubtful", "outside", "unchecked")  # within 2 sigmas, within 3, and beyond
_SUSPECT_WIDTHS = 6  # so that one link stands out in a whole map
_TRAIL_WIDTHS, _CROSS_WIDTHS, _HEADING_WIDTHS = 3, 2, 28
_CROSS = np.array([[[-1, -1, 0], [1, 1, 0]], [[-1, 1, 0], [1, -1, 0]]])
_ROUND = np.linspace(-1, 1, 49)


@dataclass(frozen=True)
class Shape:
    namespace: str
    colour: str
    lines: Floats  # count x points x 3, each row one polyline
    widths: float = 1


class Scene:
    """Its methods take the width of a line, with which crosses and the heading's wedge scale.

    Attributes:
        centre: The robot's position, or else the middle of what is drawn.
        bounds: The robot's, as in `BOUND_NAMES`.
    """

    def __init__(
        self,
        assessment: Assessment,
        settings: NodeSettings,
        monitor: MonitorSettings,
        trail: Trail,
        suspects: list[tuple[str, str]] | None = None,
    ) -> None:
        """`suspects` name the two ends of each factor that the others contradict."""
        posterior, comparison = assessment.posterior, assessment.comparison
        self.stamp, self.frame_id = int(posterior.stamps[-1]), posterior.frame_id
        self._trail, self._world = trail, posterior.world.calibrated(*monitor.calibration)
        variables = posterior.variables
        self._sigmas = np.full(len(variables), np.nan)
        self._sigmas[assessment.rows] = in_sigmas(comparison.nees, comparison.dof)
        self._truth = np.full((len(variables), 3), np.nan)
        self._truth[assessment.rows] = comparison.truth.position

        placed = np.flatnonzero(
            (variables.owners == len(posterior) - 1) & HAS_POSITION[variables.kinds]
        )
        is_pose = HAS_ROTATION[variables.kinds[placed]]
        poses, points = placed[is_pose], placed[~is_pose]
        self._groups = {
            "poses": poses[thinned(len(poses), settings.max_pose_markers)],
            "landmarks": points[thinned(len(points), settings.max_landmark_markers)],
        }
        positions = self._world.poses.position
        self._path = posterior.path(settings.max_path_poses)[1].position
        self._links = None
        if suspects is not None:
            row_of = dict(zip(variables.names[placed], placed.tolist(), strict=True))
            ends = [
                row_of[name] for pair in suspects if set(pair) <= row_of.keys() for name in pair
            ]
            self._links = positions[np.array(ends, dtype=np.int64)].reshape(-1, 2, 3)

        self.places = np.vstack(
            [*(positions[rows] for rows in self._groups.values()), self._path, trail.positions]
        )
        self.centre = np.median(self.places, axis=0) if len(self.places) else np.zeros(3)
        self.bounds, self._heading, self._robot = np.full(3, np.inf), None, placed[:0]
        if robot := robot_poses(posterior[-1:], monitor):
            self.centre, self.bounds = robot.poses.position[0], monitor.error_bound.of(robot)[0]
            self._robot = placed[(positions[placed] == self.centre).all(axis=1)][-1:]
            if HAS_ROTATION[robot.kinds[0]]:
                self._heading = robot.poses.rotation.as_rpy()[0, 2]

    @property
    def robot_truth(self) -> Floats:
        """A row for the robot's true position, if that is known."""
        truth = self._truth[self._robot]
        return truth[~np.isnan(truth).any(axis=1)]

    def shapes(self, width: float) -> list[Shape]:
        """Return everything. A shape that has no lines is there too, so that it can be erased."""
        found = [
            shape
            for name, rows in self._groups.items()
            for shape in self._variables(name, rows, width)
        ]
        found += [Shape("estimated path", "unchecked", self._path[None]), *self._trails()]
        if self._links is not None:
            found.append(Shape("suspect factors", "suspect", self._links, _SUSPECT_WIDTHS))
        return [*found, *self._bound(width)]

    def robot_shapes(self, width: float) -> list[Shape]:
        return [*self._variables("robot", self._robot, width), *self._bound(width)]

    def _variables(self, name: str, rows: Ints, width: float) -> list[Shape]:
        """Return ellipses in the colours of their errors, and a tie from each to its truth."""
        world, states = self._world[rows], _states(self._sigmas[rows])
        centres, covariances = world.poses.position, world.covariances[:, :3, :3]
        shapes = [
            Shape(name, state, ellipses(centres[states == state], covariances[states == state]))
            for state in _STATES
        ]
        ties = _known(np.stack([centres, self._truth[rows]], axis=1))
        crosses = (ties[:, 1, None, None] + _CROSS_WIDTHS * width * _CROSS).reshape(-1, 2, 3)
        return [*shapes, Shape(f"true {name}", "truth", np.concatenate([crosses, ties]))]

    def _trails(self) -> list[Shape]:
        own, true = (
            np.stack([points[:-1], points[1:]], axis=1)
            for points in (self._trail.positions, self._trail.truth)
        )
        states = _states(self._trail.sigmas[1:])
        coloured = [Shape("trail", state, own[states == state], _TRAIL_WIDTHS) for state in _STATES]
        return [Shape("true path", "truth", _known(true)), *coloured]

    def _bound(self, width: float) -> list[Shape]:
        """Return the horizontal bound's circle, and the heading with its bound as a wedge."""
        horizontal, _, turn = self.bounds
        circle: Floats = np.empty((0, 2, 3))
        wedge = circle
        if np.isfinite(horizontal):
            circle = self._arc(horizontal, np.pi * _ROUND)[None]
        if self._heading is not None:
            length, half = _HEADING_WIDTHS * width, min(turn, np.pi)
            arc = self._arc(length, self._heading + half * _ROUND[::2])
            tip = self._arc(1.3 * length, np.array([self._heading]))
            wedge = np.vstack([self.centre, arc, self.centre, tip])[None]
        return [Shape("bound", "bound", circle), Shape("heading", "bound", wedge)]

    def _arc(self, radius: float, angles: Floats) -> Floats:
        return self.centre + radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])


def _states(sigmas: Floats) -> np.ndarray:
    return np.where(
        np.isnan(sigmas), _STATES[-1], np.take(_STATES, (sigmas > 2) * 1 + (sigmas > 3))
    )


def _known(lines: Floats) -> Floats:
    return lines[~np.isnan(lines).any(axis=(1, 2))]
