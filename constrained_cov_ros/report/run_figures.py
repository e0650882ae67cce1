"""The figures of a monitored run."""

from itertools import zip_longest

import numpy as np
from scipy.special import chdtri

from constrained_cov_ros.arrays import Floats, thinned
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.explain.words import percent
from constrained_cov_ros.consistency.record.samples import Samples
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.geometry import AXES
from constrained_cov_ros.posterior.display import ellipses
from constrained_cov_ros.posterior.error_bounds import BOUND_NAMES, bounded_errors
from constrained_cov_ros.report.charts import (
    BLACK,
    BLUE,
    GREEN,
    ORANGE,
    PURPLE,
    Chart,
    Panel,
    Series,
    drawable,
    joined,
)
from constrained_cov_ros.report.page import Section
from constrained_cov_ros.report.timeline import timeline

TIME = "time since the run's start (s)"
_ROUND_OFF = 1e-9  # metres or radians; drawn, it would look like a fault
_ELLIPSES = 40


def run_figures(run: Run) -> list[Section]:
    """The first belongs on the page's first screen."""
    if not run.record:
        return []
    samples = run.record.with_peaks()
    sections = [
        _overview(run, samples),
        _map(run, samples),
        _bounds(run, samples),
        _consistency(samples),
    ]
    return [section for section in sections if section.chart and section.chart.rows]


def map_axes(positions: Floats) -> list[int]:
    """x and y, unless the path lies in another plane, as it does in a camera's frame."""
    spread = np.ptp(positions, axis=0)
    flattest = int(np.argmin(spread[:2]))
    return [1 - flattest, 2] if spread[2] > 3 * spread[flattest] + 1 else [0, 1]


def _overview(run: Run, samples: Samples) -> Section:
    seconds, columns = samples.times / SECOND, []
    for axes, unit in ((range(3), "m"), (range(3, 6), "rad")):
        panels = []
        for axis in axes:
            errors, bound = samples.errors[:, axis], 3 * samples.bounds[:, axis]
            bound = np.where(bound > 0, bound, np.nan)
            if (np.abs(errors) > _ROUND_OFF).any() or np.isfinite(drawable(bound)).any():
                band = Series("3 sigma", seconds, bound, BLUE, "band", -bound)
                error = Series("error", seconds, errors, ORANGE)
                panels.append(Panel(f"{AXES[axis]} ({unit})", [band, error], height=105))
        columns.append(panels)
    rows = [[panel] for column in columns for panel in column]
    if len(rows) > 3:
        rows = [list(filter(None, pair)) for pair in zip_longest(*columns)]
    if run.circumstances.has_truth:
        rows.insert(0, [timeline(run, samples)])
    title, text = "Uncertainty", "What the estimator claims. No truth was matched with it."
    if (samples.dof > 0).any():
        title = "Errors in their envelope"
        text = "A consistent estimator's error stays inside the envelope, and uses much of it."
    elif np.isfinite(samples.errors).any():
        title, text = "Errors", "Truth minus estimate. There is no covariance to hold them against."
    text += f" Time counts from the first pose, stamped {run.first_stamp / SECOND:.3f} s."
    if (stride := run.record.even.stride) > 1:
        text += f" The figures show one pose in {stride}, and the worst; the numbers rest on all."
    return Section(title, text, chart=Chart(TIME, rows))


def _map(run: Run, samples: Samples) -> Section:
    world, landmarks = samples.world, run.landmarks
    axes = [0, 1] if landmarks.names else map_axes(world.poses.position)
    path, covariances = world.poses.position[:, axes], world.covariances[:, axes][:, :, axes]
    shown = thinned(len(path), _ELLIPSES)
    times = [f"{time / SECOND:.2f} s" for time in samples.times.tolist()]
    series = [
        Series.through("true path", samples.truth[:, axes], BLACK),
        Series.through("smoothed path", run.agreement.smoothed_path(), PURPLE),
        Series.through("estimated path", path, BLUE, texts=times),
        _outlines("pose, 3 sigma", path[shown], covariances[shown], GREEN),
        Series.through(
            "true landmark", landmarks.truth, BLACK, style="cross", texts=landmarks.names
        ),
        Series.through("landmark", landmarks.positions, ORANGE, style="dot", texts=landmarks.names),
        _outlines("landmark, 3 sigma", landmarks.positions, landmarks.covariances, ORANGE),
    ]
    text = "Poses as they were first estimated."
    if landmarks.names:
        text += " Landmarks as they were last."
    x_label, y_label = (f"{AXES[axis]} (m)" for axis in axes)
    return Section("Map", text, chart=Chart(x_label, [[Panel(y_label, series, 520)]], is_map=True))


def _outlines(label: str, centres: Floats, covariances: Floats, colour: str) -> Series:
    known = covariances.any(axis=(1, 2))
    rings = joined(ellipses(centres[known], covariances[known], points=32))
    return Series(label, rings[:, 0], rings[:, 1], colour, "outline")


def _bounds(run: Run, samples: Samples) -> Section:
    rule, seconds, rows = run.settings.error_bound, samples.times / SECOND, []
    columns = rule.of(samples.world).T, bounded_errors(samples.errors).T
    for name, unit, bound, errors in zip(BOUND_NAMES, ("m", "m", "rad"), *columns, strict=True):
        if (drawable(bound) > 0).any():
            band = Series("bound", seconds, bound, BLUE, "band", np.zeros(len(bound)))
            error = Series("error", seconds, errors, ORANGE)
            rows.append([Panel(f"{name} ({unit})", [band, error])])
    basis = "was fitted to measured errors" if rule.is_calibrated else "is not calibrated"
    text = f"An error should be under its bound for {percent(rule.probability)} of the poses."
    return Section("Error against its bound", f"{text} The bound {basis}.", chart=Chart(TIME, rows))


def _consistency(samples: Samples) -> Section:
    seconds, dof = samples.times / SECOND, np.where(samples.dof > 0, samples.dof, np.nan)
    kinds, which = np.unique(np.nan_to_num(dof), return_inverse=True)
    low, high = (chdtri(kinds, share)[which] / dof for share in (0.975, 0.025))
    nees = samples.nees / dof
    band = Series("95 % if consistent", seconds, high, BLUE, "band", low)
    line = Series("NEES per dof", seconds, np.maximum(nees, 1e-6), ORANGE)
    rows, text = [[Panel("NEES per dof", [band, line], 170, is_log=True)]], "1 is right."
    # For a lone pose, d_maha is only the root of that.
    if np.any(np.abs(samples.d_maha**2 - nees) > 1e-6 * nees):
        rows.append([Panel("d_maha", [Series("d_maha", seconds, samples.d_maha, GREEN)])])
        text += " d_maha can read near 1 while single poses are far outside their bounds."
    if np.any(samples.off_manifold > _ROUND_OFF):
        line = Series("off-manifold error", seconds, samples.off_manifold, BLACK)
        rows.append([Panel("off-manifold error", [line])])
        text += " Only the off-manifold error sees a direction that the constraints rule out."
    return Section("Consistency over time", text, chart=Chart(TIME, rows))
