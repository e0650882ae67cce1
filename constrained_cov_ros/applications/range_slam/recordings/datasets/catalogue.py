"""Recognises a public data set by its files."""

from pathlib import Path

from constrained_cov_ros.applications.range_slam.learning.first_guess import STRETCH
from constrained_cov_ros.applications.range_slam.recordings.datasets import mrclam, plaza
from constrained_cov_ros.applications.range_slam.recordings.datasets.streams import calibrated
from constrained_cov_ros.applications.range_slam.recordings.datasets.woods import (
    load_mat,
    read_woods,
)
from constrained_cov_ros.applications.range_slam.recordings.recording import Recording
from constrained_cov_ros.errors import ConstrainedCovError, listing

KNOWN = "dataset2.mat, Plaza1_.mat, Plaza2_.mat or the folder of an MRCLAM run"


def read_dataset(
    source: Path, robot: int | None = None, calibration_seconds: float = STRETCH
) -> Recording:
    """A set that states no calibration has it measured on its first `calibration_seconds`."""
    if not source.exists():
        raise ConstrainedCovError(f"{source} does not exist")
    files = sorted(source.iterdir()) if source.is_dir() else [source]
    if any(map(mrclam.is_mrclam_file, files)):
        return calibrated(mrclam.read_mrclam(source, robot), calibration_seconds, mrclam.SETTINGS)
    path = _matlab_file(source, files)
    if robot is not None:
        raise ConstrainedCovError(f"--robot is for MRCLAM; {path} has one robot")
    if plaza.COLUMNS.keys() & load_mat(path).keys():
        return calibrated(plaza.read_plaza(path), calibration_seconds, plaza.SETTINGS)
    return read_woods(path)


def _matlab_file(source: Path, files: list[Path]) -> Path:
    found = [path for path in files if path.suffix.lower() == ".mat" and path.name[0] != "."]
    found = [path for path in found if path.name.lower() == "dataset2.mat"] or found
    if len(found) > 1:
        names = listing("data file", (path.name for path in found))
        raise ConstrainedCovError(f"{source} holds {names}; name one")
    if found:
        return found[0]
    if source.is_file():
        with source.open("rb") as file:
            if file.read(6) == b"MATLAB":
                return source
    raise ConstrainedCovError(f"{source} is not a known data set; give {KNOWN}")
