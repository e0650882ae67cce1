"""Reading and writing ROS bags, with no ROS install."""

import re
from contextlib import suppress
from importlib import metadata

from constrained_cov_ros.errors import ConstrainedCovError, pip_line

# setup.py asks for the same, but colcon does not, and so any release may be installed.
_OLDEST, _FIRST_UNKNOWN, _REQUIREMENT = (0, 11, 9), (0, 12), "rosbags>=0.11.9,<0.12"

with suppress(metadata.PackageNotFoundError):  # Its first import says what to do about that.
    _release = metadata.version("rosbags")
    if not _OLDEST <= tuple(map(int, re.findall(r"\d+", _release))) < _FIRST_UNKNOWN:
        raise ConstrainedCovError(
            f"this cannot use rosbags {_release}: {pip_line(repr(_REQUIREMENT))}"
        )
