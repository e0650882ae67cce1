import os
import sys
from pathlib import Path

import pytest

SHARED_DATA = Path(
    os.environ.get("CONSTRAINED_COV_DATA", Path(__file__).parents[2] / "shared/data")
)

# colcon test starts in the checkout, which has no kernel and would shadow the installed package.
# The benchmarks build large problems, and are not installed, so the checkout comes last.
ROOT = Path(__file__).resolve().parents[1]
sys.path[:] = [str(ROOT / "test"), *(p for p in sys.path if Path(p).resolve() != ROOT), str(ROOT)]

# Every packet stays on loopback, in a domain that a robot is unlikely to use.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(50 + os.getpid() % 50)
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
os.environ.pop("ROS_STATIC_PEERS", None)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already run side by side


def pytest_runtest_setup(item):
    if item.get_closest_marker("gtsam_4_3") and not hasattr(sys.modules["gtsam"], "QpProblem"):
        pytest.skip("GTSAM 4.2 lacks these types, or the exact Jacobian of the logarithm")


@pytest.fixture(scope="session", autouse=True)
def outside_the_checkout(tmp_path_factory):
    """For the same reason, as commands start with `python -m`."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("cwd"))
        yield


@pytest.fixture(scope="session")
def shared_data():
    """shared_data("woods/dataset2.mat") is its path, or skips the test."""

    def find(name):
        if not (SHARED_DATA / name).exists():
            pytest.skip(f"{name} is public data that cannot be shipped; set CONSTRAINED_COV_DATA")
        return SHARED_DATA / name

    return find
