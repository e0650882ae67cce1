"""Range SLAM on public recordings, calibrated on a first stretch and scored on the rest.

The figures are in docs/data.md.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import gtsam

from benchmarks.live import keep_to_loopback

_KNOWN, _NO_RANGES = ("-p", "known_landmarks:=true"), ("-p", "max_range:=0.001")


@dataclass(frozen=True)
class Case:
    source: str
    calibration_seconds: float
    command: Sequence[str] = ("report",)


CASES = {
    "woods": Case("woods/dataset2.mat", 210, ("replay", "--rate", "0")),
    "mrclam": Case("mrclam6", 120),
    "plaza1": Case(gtsam.findExampleDataFile("Plaza1_.mat"), 120),
    "plaza2": Case(gtsam.findExampleDataFile("Plaza2_.mat"), 120),
}


def _run(*arguments: object) -> None:
    line = [sys.executable, "-m", "constrained_cov_ros.cli.main", *map(str, arguments)]
    if (done := subprocess.run(line, capture_output=True, text=True, check=False)).returncode:
        raise SystemExit(done.stderr)


def _score(name: str, case: Case, data: Path, folder: Path) -> None:
    bag, seconds = folder / name, case.calibration_seconds
    _run("import", data / case.source, bag, "--overwrite")

    def row(what: str, command: Sequence[str], *options: object) -> None:
        out = folder / f"{name} {what}".replace(",", "").replace(" ", "_")
        _run(*command, bag, "--start", seconds, *options, "--out", out)
        found = json.loads((out / "summary.json").read_text())
        figures = [f"{found[key]:.3g}" for key in ("position_rmse", "nees_per_dof")]
        print("|", " | ".join([name, what, *figures, found["verdict"]]), "|", flush=True)

    def calibrated(suffix: str, *options: object) -> tuple[object, ...]:
        file = folder / f"{name}{suffix}.yaml"
        _run("calibrate", bag, "--duration", seconds, *options, "--out", file)
        return "--params-file", file

    row("as imported", ["report"])
    with_truth = calibrated("")
    row("dead reckoning", ["report"], *with_truth, *_NO_RANGES)
    row("SLAM", case.command, *with_truth)
    row("known map", case.command, *with_truth, *_KNOWN)
    if name == "woods":
        without = calibrated("_blind", "--truth", "none", "--landmark-truth", "none")
        row("SLAM, calibrated without truth", ["report"], *without)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.recordings", description=__doc__)
    parser.add_argument("data", type=Path, help="holds woods/dataset2.mat and mrclam6")
    parser.add_argument("--only", choices=CASES, action="append")
    parser.add_argument("--out", type=Path, help="keeps the bags, calibrations and reports")
    arguments = parser.parse_args()
    keep_to_loopback()
    print("| Recording | Estimator | Position RMSE (m) | NEES per dof | Verdict |")
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.only or CASES:
            _score(name, CASES[name], arguments.data, arguments.out or Path(scratch))


if __name__ == "__main__":
    main()
