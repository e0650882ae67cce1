"""One bag in, one folder of results out."""

from contextlib import ExitStack
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from constrained_cov_ros.applications.range_slam.bag_notes import BagNotes, read_notes
from constrained_cov_ros.applications.range_slam.sensors import SENSORS
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.consistency.monitor import Assessment, Monitor, MonitorSettings
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.bags.reader import Bag, open_bag
from constrained_cov_ros.io.bags.topics import NO_TOPIC, Topics, find_topics
from constrained_cov_ros.io.bags.writer import new_bag
from constrained_cov_ros.progress import progress_bar
from constrained_cov_ros.report import exports
from constrained_cov_ros.report.offline import OfflineRun
from constrained_cov_ros.report.page import Link, Section
from constrained_cov_ros.report.run_report import write_run_report
from constrained_cov_ros.sparse import Limits

SAMPLES_FILE, OUTPUT_BAG = "samples.csv", "outputs"


@dataclass(frozen=True)
class BagJob:
    bag: Path
    out: Path
    topics: dict[str, str] = field(default_factory=dict)  # by role, those not left to be found
    slam: dict[str, Any] = field(default_factory=dict)  # the settings that the user gave
    monitor: dict[str, Any] = field(default_factory=dict)
    limits: dict[str, Any] = field(default_factory=dict)
    duration: float = 0.0
    write_bag: bool = False
    overwrite: bool = False


def report_bag(job: BagJob, *, show_progress: bool = False) -> dict[str, Any]:
    """Returns the summary."""
    warnings: list[str] = []
    monitor = Monitor(MonitorSettings(**job.monitor), Limits(**job.limits))
    chosen = {"ground_truth": NO_TOPIC} if monitor.settings.truth_frame else {}
    with ExitStack() as stack:
        bag = stack.enter_context(open_bag(job.bag, warnings.append))
        topics = find_topics(bag, chosen | job.topics, SENSORS)
        if not (monitor.settings.truth_frame or "ground_truth" in topics.roles):
            topics.transforms = []  # they serve only to place truth
        notes = _read_notes(job.bag, warnings)
        slam = None if "estimate" in topics.roles else _slam_settings(job, topics, notes)
        run = OfflineRun(bag, topics, monitor, slam)
        _connect_exports(run, job, stack)
        length = min(job.duration or bag.seconds, bag.seconds)
        with progress_bar("report", length, "s", shown=show_progress) as progress:
            run.play(job.duration, progress)
        if slam and not notes.calibration and not job.slam:
            warnings.append("the bag has no calibration, so range SLAM ran on its defaults; see -p")
        if job.slam and not slam:
            warnings.append(f"range SLAM did not run, so it ignored {', '.join(job.slam)}")
        details = {
            "warnings": [*dict.fromkeys(warnings), *run.warnings],
            "bag": str(job.bag),
            "duration": length,
            "topics": topics.roles,
            "parameters": {**job.slam, **job.monitor, **job.limits},
        }
        return write_run_report(
            job.out,
            monitor,
            run.counts,
            run.record,
            [_introduction(bag, topics, notes, monitor), *topics.remarks, *_hints(monitor)],
            details=details,
            appendix=_appendix(bag, topics, {**(vars(slam) if slam else {}), **job.monitor}),
        )


def _read_notes(bag: Path, warnings: list[str]) -> BagNotes:
    try:
        return read_notes(bag)
    except ConstrainedCovError:
        if not warnings:
            warnings.append("the description and calibration in metadata.yaml are damaged")
        return BagNotes()


def _slam_settings(job: BagJob, topics: Topics, notes: BagNotes) -> SlamSettings:
    known = {entry.name for entry in fields(SlamSettings)}
    calibration = {name: value for name, value in notes.calibration.items() if name in known}
    has_truth = "ground_truth" in topics.roles
    return SlamSettings(**{**calibration, "start_from_truth": has_truth, **job.slam})


def _connect_exports(run: OfflineRun, job: BagJob, stack: ExitStack) -> None:
    """They are written as the run goes, and appear when `stack` closes without an error."""
    outputs = None
    if job.write_bag:
        if job.bag.resolve().is_relative_to((job.out / OUTPUT_BAG).resolve()):
            raise ConstrainedCovError(f"--write-bag would replace {job.bag}; choose another --out")
        outputs = stack.enter_context(new_bag(job.out / OUTPUT_BAG, overwrite=job.overwrite))
    table = stack.enter_context(exports.new_table(job.out / SAMPLES_FILE, exports.SAMPLE_COLUMNS))

    def export(time: int, assessment: Assessment, samples: Any) -> None:
        exports.write_samples(table, assessment, samples)
        if outputs:
            exports.write_outputs(outputs, time, assessment, run.counts)

    run.on_assessment = export


def _introduction(bag: Bag, topics: Topics, notes: BagNotes, monitor: Monitor) -> str:
    subject = topics.roles.get("estimate", "range SLAM on its sensors")
    truth = topics.roles.get("ground_truth")
    if frame := monitor.settings.truth_frame:
        truth = f"the TF frame {frame}"
    against = f"against {truth}" if truth else "without ground truth"
    description = f" {notes.description}." if notes.description else ""
    return f"{bag.path.resolve().name}: {subject}, {against}.{description}"


def _hints(monitor: Monitor) -> list[str]:
    """How to get a verdict, where truth is there but could not be used."""
    if monitor.statistics.matched:
        return []
    if monitor.settings.truth_frame:
        return [f"The bag's TF has the frames: {', '.join(monitor.transforms.frames) or 'none'}."]
    if "truth_frame_offset" in monitor.judge_run().reason:
        return [
            "If the two frames coincide, pass -p 'truth_frame_offset:=[0,0,0]'. "
            "To fit the offset, pass -p 'truth_fit:=[frame]'."
        ]
    return []


def _appendix(bag: Bag, topics: Topics, settings: dict[str, Any]) -> list[Section]:
    roles = {
        **{t: role for role, t in topics.roles.items()},
        **dict.fromkeys(topics.transforms, "TF"),
    }
    rows = [(role, topic, bag.types[topic], bag.counts[topic]) for topic, role in roles.items()]
    files = [
        (Link(SAMPLES_FILE, SAMPLES_FILE), "A row for every pose."),
        (Link("summary.json", "summary.json"), "The numbers on this page."),
    ]
    sections = [Section("Topics read", table=[("Role", "Topic", "Type", "Messages"), *rows])]
    if settings:
        values = [(name, str(value)) for name, value in settings.items()]
        sections.append(Section("Parameters", table=[("Name", "Value"), *values]))
    return [*sections, Section("Files beside this page", table=[("File", "Holds"), *files])]
