"""The command to run next, when a report has nothing to judge by."""

import json
import re
import shlex
from contextlib import suppress
from difflib import SequenceMatcher
from itertools import islice
from pathlib import Path
from typing import Any

from constrained_cov_ros.cli.report.recording import Recording
from constrained_cov_ros.cli.report.sources import Sources
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.bags.topics import NO_TOPIC, is_named_like_truth
from constrained_cov_ros.io.trajectories.reader import is_trajectory_file, read_trajectory

_MOST_NEIGHBOURS, _LARGEST_NEIGHBOUR = 8, 2**24  # files that are read to suggest one, and bytes


def next_steps(
    sources: Sources, given: dict[str, Any], recording: Recording, pipeline: Pipeline, run: Run
) -> list[str]:
    """Suggest what to run next, with the `given` parameters. A command ends its sentence."""

    def command(*more: str, path: Path = sources.path, **topics: str) -> str:
        words = ["constrained-cov", "report", str(path)]
        for role, name in (sources.topics | topics).items():
            words += [f"--{role.removeprefix('ground_').replace('_', '-')}", name]
        words += [word for topic in sources.transforms for word in ("--tf", topic)]
        for option in ("start", "duration", "align"):
            words += [f"--{option}", str(value)] if (value := getattr(sources, option)) else []
        for name, value in (sources.estimator_settings | given).items():
            words += ["-p", f"{name}:={value if isinstance(value, str) else json.dumps(value)}"]
        return shlex.join([*words, *more])

    if run.accuracy.matched or (matcher := pipeline.matcher) is None:
        return []
    if pipeline.settings.truth_frame:
        frames = pipeline.truth.transforms.frames
        return [f"The bag's TF has the frames: {', '.join(frames) or 'none'}."]
    if matcher.source.obstacle:
        return [
            f"If the two frames coincide, run: {command('-p', 'truth_frame_offset:=[0,0,0]')}",
            f"To fit the offset between them, run: {command('-p', 'truth_fit:=[frame]')}",
        ]
    if "ground_truth" in recording.roles or sources.topics.get("ground_truth") == NO_TOPIC:
        return []
    if run.judgement().verdict.alarming:
        return []
    if neighbour := _neighbour(sources.path, recording):
        estimate, truth = sources.path, neighbour
        if _is_reference(estimate.name):
            estimate, truth = truth, estimate
        return [
            f"If {truth.name}, which covers the same times, is the truth of {estimate.name}, run: "
            + command(path=estimate, ground_truth=str(truth))
        ]
    # A file's other tracks are more often other estimates.
    tracks = [name for name in recording.topics.spare if recording.is_file and _is_reference(name)]
    if spare := recording.topics.offered or tracks:
        return [f"If {spare[0]} is the truth, run: {command(ground_truth=spare[0])}"]
    if run.agreement.whole_run():
        return []
    return [f"With a better track of the same run as TRUTH, run: {command(ground_truth='TRUTH')}"]


def _is_reference(name: str) -> bool:
    name = re.sub(r"\W", "_", name.lower())
    return is_named_like_truth(name) or bool({"ref", "reference"} & {*name.split("_")})


def _neighbour(path: Path, recording: Recording) -> Path | None:
    """Find a file beside this one that covers its times. One of the two is named as truth."""
    if not recording.is_file:
        return None
    with suppress(OSError):
        others = [
            other
            for other in path.parent.iterdir()
            if _is_reference(other.name) != _is_reference(path.name)
        ]
        others.sort(key=lambda o: (-SequenceMatcher(None, path.name, o.name).ratio(), o.name))
        small = (
            o for o in others if is_trajectory_file(o) and o.stat().st_size < _LARGEST_NEIGHBOUR
        )
        own = recording.estimates.stamps
        for other in islice(small, _MOST_NEIGHBOURS):
            with suppress(ConstrainedCovError, ModuleNotFoundError):
                stamps = read_trajectory(other, lambda _: None).stamps
                if stamps.min() < own.max() and own.min() < stamps.max():
                    return other
    return None
