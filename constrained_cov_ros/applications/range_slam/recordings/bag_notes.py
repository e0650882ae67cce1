"""What a bag says about itself, in the custom data of its metadata.yaml."""

import json
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import yaml

from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.text import read_text

NOTES_KEY = "constrained_cov"
SIMULATED = "simulated"  # in place of a path: the built-in simulated run


@dataclass(frozen=True)
class BagNotes:
    description: str = ""
    simulated: bool = False
    calibration: dict[str, Any] = field(default_factory=dict)  # fields of SlamSettings

    def as_text(self) -> str:
        return json.dumps(asdict(self))


def read_notes(bag: Path) -> BagNotes:
    """Empty notes for a bag that has none."""
    metadata = (bag if bag.is_dir() else bag.parent) / "metadata.yaml"
    if not metadata.is_file():
        return BagNotes()
    text = read_text(metadata)
    try:
        information = yaml.safe_load(text)["rosbag2_bagfile_information"]
        if bag.is_file() and bag.name not in information["relative_file_paths"]:
            return BagNotes()
        stored = json.loads((information.get("custom_data") or {}).get(NOTES_KEY, "{}"))
        return _notes(stored)
    except Exception as error:  # PyYAML lets many types through, and so does a wrong structure
        raise ConstrainedCovError(f"{metadata} is damaged: {error}") from None


def _notes(stored: dict[str, Any]) -> BagNotes:
    """Without what a later release may have added."""
    values = asdict(BagNotes())
    for name, default in values.items():
        values[name] = stored.get(name, default)
        if type(values[name]) is not type(default):
            raise ConstrainedCovError(f"its {name} is {values[name]!r}")
    known = {entry.name for entry in fields(SlamSettings)}
    values["calibration"] = {k: v for k, v in values["calibration"].items() if k in known}
    SlamSettings(**values["calibration"])
    return BagNotes(**values)
