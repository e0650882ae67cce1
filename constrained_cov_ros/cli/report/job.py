"""One recording in, one folder of results out."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from constrained_cov_ros.advice import advise
from constrained_cov_ros.cli.report.next_step import next_steps
from constrained_cov_ros.cli.report.recording import Recording, Sources, open_recording
from constrained_cov_ros.cli.report.sources import path_and_topic
from constrained_cov_ros.consistency.assessment import Assessment
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.examination import Examination, can_examine, examine
from constrained_cov_ros.io import exports
from constrained_cov_ros.io.bags.writer import new_bag
from constrained_cov_ros.report.baseline.comparison import Baseline
from constrained_cov_ros.report.baseline.intervals import Intervals
from constrained_cov_ros.report.fix_types import FixTypes, fix_type_warnings
from constrained_cov_ros.report.page import Link, Section
from constrained_cov_ros.report.run_report import write_run_report
from constrained_cov_ros.sparse import Limits

SAMPLES_FILE, OUTPUT_BAG = "samples.csv", "outputs"


@dataclass(frozen=True)
class Job:
    sources: Sources
    out: Path
    monitor: dict[str, Any] = field(default_factory=dict)  # the settings that the user gave
    limits: dict[str, Any] = field(default_factory=dict)
    write_bag: bool = False
    overwrite: bool = False
    storage: str = "mcap"
    baseline: Baseline | None = None


def report_run(job: Job, *, show_progress: bool = False) -> tuple[dict[str, Any], Run]:
    """Write one run's report, and return its summary and the run."""
    settings = MonitorSettings(**job.monitor)
    with ExitStack() as stack:
        recording = stack.enter_context(open_recording(job.sources, settings))
        pipeline = Pipeline(settings, Limits(**job.limits))
        intervals, types = Intervals(settings.error_bound), FixTypes(*recording.estimates.fix_types)
        played = recording.play(pipeline, show_progress=show_progress)
        for assessment in _exported(played, job, settings, stack):
            intervals.add(assessment.samples)
            types.add(assessment)
        run, aligned = pipeline.outcome(), recording.aligned
        examination = _examination(pipeline, recording.warnings)
        details = {
            "bag": str(job.sources.path),
            "duration": recording.seconds,
            "topics": recording.roles,
            "parameters": {
                **recording.implied,
                **job.sources.estimator_settings,
                **job.monitor,
                **job.limits,
            },
            "alignment": aligned.as_dict() if aligned else None,
            "intervals": intervals.of(run),
            "fix_types": (by_type := types.findings(run)),
        }
        summary = write_run_report(
            job.out,
            run,
            advise(run, pipeline.matcher),
            examination=examination,
            name=job.sources.name,
            notes=[
                recording.introduction,
                *recording.topics.remarks,
                *([aligned.note] if aligned else []),
                *next_steps(job.sources, job.monitor, recording, pipeline, run),
            ],
            warnings=[*dict.fromkeys(recording.warnings), *fix_type_warnings(by_type, run)],
            details=details,
            appendix=_appendix(recording, job),
            baseline=job.baseline,
        )
    return summary, run


def _exported(
    assessments: Iterator[Assessment], job: Job, settings: MonitorSettings, stack: ExitStack
) -> Iterator[Assessment]:
    """Write each assessment and pass it on. The files appear if `stack` closes without error."""
    outputs = None
    _require_inputs_safe(job)
    if job.write_bag:
        bag = new_bag(job.out / OUTPUT_BAG, overwrite=job.overwrite, storage=job.storage)
        outputs = stack.enter_context(bag)
    table = stack.enter_context(exports.new_table(job.out / SAMPLES_FILE, exports.SAMPLE_COLUMNS))
    for assessment in assessments:
        exports.write_samples(table, assessment)
        if outputs:
            exports.write_outputs(outputs, assessment, settings)
        yield assessment


def _require_inputs_safe(job: Job) -> None:
    sources = job.sources
    truth = path_and_topic(sources.topics.get("ground_truth", ""), sources.folder)
    for source in (sources.path, *(truth[:1] if truth else ())):
        if source.resolve() == (job.out / SAMPLES_FILE).resolve():
            raise ConstrainedCovError(f"the report would replace {source}; choose another --out")
        if job.write_bag and source.resolve().is_relative_to((job.out / OUTPUT_BAG).resolve()):
            raise ConstrainedCovError(f"--write-bag would replace {source}; choose another --out")


def _examination(pipeline: Pipeline, warnings: list[str]) -> Examination | None:
    if pipeline.settings.examine_factors and pipeline.latest and can_examine(pipeline.latest):
        try:
            return examine(pipeline.latest, pipeline.limits)
        except ConstrainedCovError as error:
            warnings.append(f"the last estimate's factors could not be examined: {error}")
    return None


def _appendix(recording: Recording, job: Job) -> list[Section]:
    files = [
        (Link(SAMPLES_FILE, SAMPLES_FILE), "A row for every pose."),
        (Link("summary.json", "summary.json"), "The numbers on this page."),
    ]
    heading = ("Role", "Topic", "Type", "Messages")
    sections = [Section("What was read", table=[heading, *recording.listing])]
    if settings := {**recording.implied, **recording.estimator_settings, **job.monitor}:
        values = [(name, str(value)) for name, value in settings.items()]
        sections.append(Section("Parameters", table=[("Name", "Value"), *values]))
    return [*sections, Section("Files beside this page", table=[("File", "Holds"), *files])]
