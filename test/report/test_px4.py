"""PX4's logs, as ULog and as the tables of ulog2csv."""

import gnss_files as files
import numpy as np
import pytest

from constrained_cov_ros.errors import LimitError
from constrained_cov_ros.geometry import SO3
from constrained_cov_ros.io.trajectories import px4
from constrained_cov_ros.io.trajectories.reader import read_trajectory

pytestmark = pytest.mark.usefixtures("no_figures")
convert_ulog2csv = pytest.importorskip("pyulog.ulog2csv").convert_ulog2csv
SAMPLE = "px4/sample_logging_tagged_and_default_params.ulg"


def as_tables(log, folder):
    topics = "vehicle_local_position,vehicle_local_position_groundtruth"
    folder.mkdir()
    times = (None, None) * ("time_s" in convert_ulog2csv.__code__.co_varnames)
    convert_ulog2csv(str(log), topics, str(folder), ",", *times)
    return next(folder.glob("*_vehicle_local_position_0.csv"))


@pytest.mark.parametrize(("error", "verdict"), [(1, "consistent"), (3, "overconfident")])
def test_a_flight_is_judged_against_the_simulator(report, tmp_path, error, verdict):
    log = files.ulog(tmp_path / "flight.ulg", files.px4_topics(error=error))
    for source in (log, as_tables(log, tmp_path / "tables")):
        summary = report(source).summary
        assert (summary["verdict"], summary["warnings"], summary["offsets"]) == (verdict, [], None)
        factors = {axis["axis"]: axis["factor"] for axis in summary["axes"]}
        assert factors == pytest.approx(dict.fromkeys(("x", "y", "z", "yaw"), error), rel=0.15)


def test_north_east_and_down_become_east_north_and_up(tmp_path):
    names = [f"{name}[{k}]" for name in ("position", "position_variance") for k in range(3)]
    header = ",".join(["timestamp", "pose_frame", *names, "q[0]", "q[1]", "q[2]", "q[3]"])
    (path := tmp_path / "odometry.csv").write_text(f"{header}\n2500,1,1,2,3,4,5,6,1,0,0,0\n")
    found = read_trajectory(path, pytest.fail)
    assert (found.stamps[0], *found.xyz_xyzw[0, :3]) == (2_500_000, 2, 1, -3)
    assert SO3(found.xyz_xyzw[:, 3:]).yaw == pytest.approx([np.pi / 2])
    assert found.entries[0, :3].tolist() == [5, 4, 6]


def test_a_position_that_px4_calls_invalid_earns_no_verdict(report, tmp_path):
    topics = files.px4_topics()
    topics["vehicle_local_position"]["xy_valid"][:75] = 0
    summary = report(files.ulog(tmp_path / "flight.ulg", topics)).summary
    assert (summary["verdict"], summary["coverage"]) == ("unknown", pytest.approx(0.5))


def test_too_large_a_log_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(px4, "MOST_BYTES", 1000)
    with pytest.raises(LimitError, match="over 1,000 bytes"):
        read_trajectory(files.ulog(tmp_path / "flight.ulg", files.px4_topics()), pytest.fail)


def test_a_public_log(report, shared_data, tmp_path):
    whole = report(shared_data(SAMPLE)).summary
    assert (whole["verdict"], whole["matched"]) == ("underconfident", 1267)
    tables = report(as_tables(shared_data(SAMPLE), tmp_path / "tables")).summary
    assert tables["position_rmse"] == pytest.approx(whole["position_rmse"], rel=1e-4)
    receiver = report(shared_data(SAMPLE), "--estimate", "vehicle_gps_position").summary
    assert receiver["position_max"] < 1  # Its simulator gives no altitude.
