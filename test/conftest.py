import os
import sys
from pathlib import Path

import pytest

SHARED_DATA = Path(
    os.environ.get("CONSTRAINED_COV_DATA", Path(__file__).parents[2] / "shared/data")
)

# The benchmarks build large problems, and are not installed. Last, to shadow no installed package.
sys.path.append(str(Path(__file__).parents[1]))

# Every packet stays on loopback, in a domain that a robot is unlikely to use.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(50 + os.getpid() % 50)
os.environ.pop("ROS_STATIC_PEERS", None)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already run side by side


@pytest.fixture(scope="session")
def shared_data():
    """shared_data("woods/dataset2.mat") is its path, or skips the test."""

    def find(name):
        if not (SHARED_DATA / name).exists():
            pytest.skip(f"{name} is public data that cannot be shipped; set CONSTRAINED_COV_DATA")
        return SHARED_DATA / name

    return find
