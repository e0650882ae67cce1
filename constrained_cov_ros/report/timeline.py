"""When a run was scored, when it was in alarm, and when its truth was set aside."""

from collections.abc import Sequence

import numpy as np

from constrained_cov_ros.arrays import Floats, runs
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.explain.words import episode_text
from constrained_cov_ros.consistency.record.samples import Samples
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.report.charts import AMBER, GREEN, GREY, ORANGE, PURPLE, Panel, Series

_STATES = (("scored", GREEN), ("no covariance", AMBER), ("no truth", GREY))
_SILENCE = 10  # times the usual step between the poses that are drawn


def timeline(run: Run, samples: Samples) -> Panel:
    seconds = samples.times / SECOND
    states = np.where(samples.dof > 0, 0, np.where(np.isnan(samples.errors).all(axis=1), 2, 1))
    steps = np.diff(seconds)
    usual = np.median(np.diff(run.record.even.rows().times)) / SECOND if len(steps) else 0
    is_heard = np.append(steps <= max(_SILENCE * usual, 1), False)
    ends = np.where(is_heard, np.roll(seconds, -1), seconds)
    stretches = runs(states + len(_STATES) * np.cumsum(np.append(0, ~is_heard[:-1])))
    lanes, series = ["coverage"], []
    for state, (label, colour) in enumerate(_STATES):
        spans = [
            (seconds[s.start], ends[s.stop - 1]) for s in stretches if states[s.start] == state
        ]
        series.append(_bars(label, colour, 0, spans, [label] * len(spans)))
    if glitches := run.faults.glitches:
        origin = run.first_stamp - run.offsets.time
        spans = [((g.start - origin) / SECOND, (g.end - origin) / SECOND) for g in glitches]
        shown = [k for k, (start, end) in enumerate(spans) if end >= 0 and start <= seconds[-1]]
        texts = [f"truth {glitches[k].kind}" for k in shown]
        series.append(
            _bars("truth set aside", PURPLE, len(lanes), [spans[k] for k in shown], texts)
        )
        if shown:
            lanes.append("truth")
    if episodes := run.judgement().episodes:
        spans = [(episode.start / SECOND, episode.end / SECOND) for episode in episodes]
        series.append(
            _bars("episode", ORANGE, len(lanes), spans, list(map(episode_text, episodes)))
        )
        lanes.append("episodes")
    return Panel("", series, height=6 + 18 * len(lanes), lanes=lanes)


def _bars(
    label: str, colour: str, lane: int, spans: Sequence[tuple[float, float]], texts: Sequence[str]
) -> Series:
    """With points along each, so that hovering finds a long one."""
    count = max(2, min(40, 400 // max(len(spans), 1)))
    x: Floats = np.array([[*np.linspace(*span, count), np.nan] for span in spans]).ravel()
    each = [text for text in texts for _ in range(count + 1)]
    return Series(label, x, 0 * x + lane, colour, "bar", texts=each)
