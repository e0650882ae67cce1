"""The Koopman model file: a NumPy .npz of plain arrays, with no pickle."""

from dataclasses import asdict, fields
from pathlib import Path
from typing import Any
from zipfile import ZipFile, is_zipfile

import numpy as np

from constrained_cov_ros.applications.koopman.model import KoopmanModel
from constrained_cov_ros.errors import ConstrainedCovError, listing
from constrained_cov_ros.io.files import staged, write_arrays

FORMAT, FORMAT_VERSION = "constrained_cov_ros koopman model", 2
_LARGEST_BYTES = 2**26  # unpacked; a model has about 10 kB


def write_model(model: KoopmanModel, path: Path) -> None:
    with staged(path) as draft:
        write_arrays(draft, format=FORMAT, format_version=FORMAT_VERSION, **asdict(model))


def read_model(path: Path) -> KoopmanModel:
    stored = _arrays(path)
    if str(stored.get("format")) != FORMAT:
        raise ConstrainedCovError(f"{path} is not a model from `constrained-cov train`")
    if (version := str(stored.get("format_version"))) not in ("1", str(FORMAT_VERSION)):
        raise ConstrainedCovError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}"
        )
    if version == "1":
        stored["jitter_covariance"] = np.zeros((3, 3))
    names = [entry.name for entry in fields(KoopmanModel)]
    if missing := [name for name in names if name not in stored]:
        raise ConstrainedCovError(f"{path} is damaged: it lacks {listing('array', missing)}")
    try:
        return KoopmanModel(**{name: stored[name][()] for name in names})
    except ConstrainedCovError as error:
        raise ConstrainedCovError(f"{path} does not fit: {error}") from None


def _arrays(path: Path) -> dict[str, Any]:
    if not path.exists():
        raise ConstrainedCovError(f"{path} does not exist")
    try:
        if not is_zipfile(path):
            raise ValueError("it is not an .npz file, or is cut short")
        with ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _LARGEST_BYTES:
                raise ValueError("it is far too large")
        with np.load(path, allow_pickle=False) as arrays:
            return {name: np.asarray(arrays[name]) for name in arrays}
    except Exception as error:  # zipfile, zlib and NumPy each have their own types
        raise ConstrainedCovError(f"{path} is not a readable model: {error}") from None
