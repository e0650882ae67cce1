"""constrained-cov calibrate"""

import argparse
import sys
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from constrained_cov_ros.calibration.against_truth import UnsupportedError, calibrate, tails_under
from constrained_cov_ros.calibration.correction import Correction
from constrained_cov_ros.calibration.drift import calibrate_drift
from constrained_cov_ros.calibration.offsets import as_parameter
from constrained_cov_ros.calibration.pool import MOST_RUNS, Pool
from constrained_cov_ros.cli.calibrate.runs import Played, learn_estimator, play
from constrained_cov_ros.cli.calibrate.sheet import ESTIMATOR, MONITOR, WRITTEN_BY, Sheet
from constrained_cov_ros.cli.report.source_options import add_source_options, sources_of
from constrained_cov_ros.cli.report.sources import Sources
from constrained_cov_ros.consistency.channels.pose import POSE
from constrained_cov_ros.consistency.explain.reasons import judge
from constrained_cov_ros.consistency.explain.words import figure
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.statistics.evidence import Evidence
from constrained_cov_ros.consistency.verdict import Bounds, Verdict
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.files import require_writable_folder
from constrained_cov_ros.parallel import one_blas_thread
from constrained_cov_ros.posterior.error_model import ErrorModel
from constrained_cov_ros.sparse import Limits

_EARLIER_CALIBRATION = (
    "sigma_scales",
    "sigma_floors",
    *vars(ErrorModel()),
    "calibration_stamps",
    "calibration_marks",
    "bound_scales",
    "bound_scales_probability",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE.yaml", help="gets the ROS parameters"
    )
    add_source_options(parser)


def run(arguments: argparse.Namespace) -> None:
    sources, given, limits = sources_of(arguments)
    _check(arguments, sources)
    sheet = Sheet()
    given = {name: value for name, value in given.items() if name not in _EARLIER_CALIBRATION}
    asked = given.pop("truth_fit", ())
    if len(sources) > 1 and "frame" in asked:  # each run may have its own origin
        given["truth_fit"] = ("frame",)
    settings = MonitorSettings(**given)
    with one_blas_thread():
        learnt = learn_estimator(sources, settings, sheet.warnings.append)
        if learnt is not None:
            sheet.carry(ESTIMATOR, sources[0].estimator_settings)
            for name, (value, comment) in learnt.items():
                sheet.set(ESTIMATOR, name, value, comment)
            values = sheet.sections.get(ESTIMATOR, {})
            sources = [replace(source, estimator_settings=values) for source in sources]
        runs = [play(source, settings, Limits(**limits), len(sources)) for source in sources]
        sheet.findings += [played.introduction for played in runs]
        sheet.warnings += [warning for played in runs for warning in played.warnings]
        sheet.carry(MONITOR, {**runs[0].implied, **given, **limits})
        if learnt is None:
            _calibrate_poses(runs, asked, sheet)
            if "step_noise" in sheet.sections[MONITOR]:
                _check_drift(sources, Limits(**limits), sheet)
        else:
            _check_estimator(runs, asked, sheet)
    _note_data(runs, sheet, with_marks=learnt is None)
    sheet.write(arguments.out)
    print(*sheet.findings, *(_shown(*item) for item in sheet.fitted.items()), sep="\n")
    print(f"Wrote {arguments.out}. Check it on other data: report --params-file {arguments.out}")
    for warning in dict.fromkeys(sheet.warnings):
        print(f"constrained-cov: warning: {warning}", file=sys.stderr)


def _check(arguments: argparse.Namespace, sources: list[Sources]) -> None:
    out = arguments.out
    if out.suffix.lower() not in (".yaml", ".yml") or out.is_dir():
        raise ConstrainedCovError(f"--out must name a .yaml file, not {out}")
    inputs = [item for item in arguments.param if isinstance(item, Path)]
    inputs += [source.path / "metadata.yaml" for source in sources]
    if out.resolve() in [path.resolve() for path in inputs]:
        raise ConstrainedCovError(f"--out would replace {out}, which is an input; name another")
    if out.is_file() and not _is_ours(out):
        raise ConstrainedCovError(
            f"--out would replace {out}, which calibrate did not write; name another, or remove it"
        )
    if len(set(arguments.estimate)) > 1:
        raise ConstrainedCovError("a calibration is of one estimator; give one --estimate")
    if len({(source.path.resolve(), str(source.topics)) for source in sources}) < len(sources):
        raise ConstrainedCovError("a SOURCE is given twice, and would be checked against itself")
    if len(sources) > MOST_RUNS:
        raise ConstrainedCovError(f"calibrate takes at most {MOST_RUNS} sources")
    require_writable_folder(out.parent)


def _is_ours(path: Path) -> bool:
    """An empty file holds nothing to lose."""
    try:
        with path.open("rb") as file:
            first = file.readline(200)
    except OSError:
        return False
    return not first or WRITTEN_BY.encode() in first


def _calibrate_poses(runs: list[Played], asked: tuple[str, ...], sheet: Sheet) -> None:
    for played in runs:
        played.require_truth()
    _note_figures("Before", runs, sheet)
    pool = Pool([played.trial for played in runs if played.trial])
    if pool.own_frames:
        sheet.findings.append("Each run's frame was fitted by itself, and is not in this file.")
    elif "frame" in (aligned := pool.trials[0].offsets).fitted and not runs[0].is_geodetic:
        sheet.set(MONITOR, "truth_frame_offset", as_parameter(aligned.frame), "From --align.")
    advice = {name: text for played in runs for name, text in played.offsets.items()}
    if drift := calibrate_drift(pool, asked):
        sheet.add_drift(drift)
        advice.pop("truth_frame_offset", None)  # Some frame fits any drift.
    else:
        try:
            calibration = calibrate(pool, asked)
        except UnsupportedError as error:
            error.args = (". Also: ".join([str(error), *advice.values()]),)
            raise
        trial = pool.trials[0]
        sheet.add(calibration, None if trial.has_covariance else trial.world.sigmas.max(axis=0))
    sheet.warnings += [
        f"not applied, so the error stays the estimator's: {text.rstrip('.')}"
        for name, text in advice.items()
        if name not in sheet.fitted
    ]


def _check_drift(sources: list[Sources], limits: Limits, sheet: Sheet) -> None:
    """The steps were fitted, so the poses that they add up to are a test of the model."""
    names = {field.name for field in fields(MonitorSettings)}
    values = {name: value for name, value in sheet.sections[MONITOR].items() if name in names}
    if "truth_frame_offset" in sheet.fitted:  # Only a scale is left for --align to find.
        sources = [own if own.align == "sim3" else replace(own, align="") for own in sources]
    runs = [play(source, MonitorSettings(**values), limits, len(sources)) for source in sources]
    if _note_figures("After, on the same data", runs, sheet) == Verdict.OVERCONFIDENT:
        sheet.warnings.append(
            "the learnt noise does not explain all errors; `report` with this file says why"
        )


def _check_estimator(runs: list[Played], asked: tuple[str, ...], sheet: Sheet) -> None:
    """On the data that it has learnt from it looks better than it is, so sigmas only ever grow."""
    verdict = _note_figures("With the learnt parameters, on the same data", runs, sheet)
    trials = [played.trial for played in runs if played.trial]
    if not trials:
        return
    pool = Pool(trials)
    offsets, correction = pool.offsets, Correction()
    if asked or verdict == Verdict.OVERCONFIDENT:
        try:
            calibration = calibrate(pool, asked)
            scales = tuple(max(scale, 1.0) for scale in calibration.correction.scales)
            offsets, correction = (
                calibration.offsets,
                replace(calibration.correction, scales=scales),
            )
            sheet.add(replace(calibration, correction=correction))
        except UnsupportedError as error:
            sheet.warnings.append(f"the estimator's parameters stand, but for its sigmas {error}")
    tails = tails_under(pool, offsets, correction)
    sheet.add_tails(replace(tails, scales=tuple(max(scale, 1.0) for scale in tails.scales)))


def _note_figures(title: str, runs: list[Played], sheet: Sheet) -> Verdict:
    evidence = [played.run.evidence for played in runs if played.run.evidence.findings(POSE)]
    if not evidence:
        return Verdict.UNKNOWN
    judgement = judge(Evidence.pooled(evidence), Bounds(runs[0].run.settings.sigma_tolerance))
    sheet.findings.append(
        f"{title}: NEES per dof {figure(judgement.nees_per_dof)}, verdict {judgement.verdict}."
    )
    return judgement.verdict


def _note_data(runs: list[Played], sheet: Sheet, with_marks: bool) -> None:
    """An estimator that is run again may give other poses, so its runs get no marks."""
    comment = "What it was fitted to, so that a report on the same data can warn: first, last (s)."
    stamps = [stamp for played in runs for stamp in played.stamps]
    sheet.set(MONITOR, "calibration_stamps", stamps, comment, shown=False)
    if with_marks:
        marks = np.concatenate([played.marks.ravel() for played in runs]).tolist()
        comment = "Stamp, x and y of a few of those poses, for runs that share their stamps."
        sheet.set(MONITOR, "calibration_marks", marks, comment, shown=False)


def _shown(name: str, value: Any) -> str:
    return f"  {name}: {list(value) if isinstance(value, tuple) else value}"
