import numpy as np
import pytest
import trajectory_files as files

from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.trajectories import reader, trajectory

TRACK = files.flight(12)[0]
ROW = "1 2 3 0 0 0 1"


@pytest.fixture
def read(tmp_path):
    def run(text, warnings=None):
        (path := tmp_path / "poses.txt").write_bytes(
            text.encode() if isinstance(text, str) else text
        )
        return reader.read_trajectory(path, pytest.fail if warnings is None else warnings.append)

    return run


@pytest.mark.parametrize("write", [files.tum, files.euroc, files.ov_eval, files.rostopic_csv])
def test_every_digit_comes_back(tmp_path, write):
    found = reader.read_trajectory(write(tmp_path / "poses", TRACK), pytest.fail)
    assert found.stamps.tolist() == TRACK.stamps.tolist()
    assert np.array_equal(found.xyz_xyzw, TRACK.poses.xyz_xyzw)
    assert found.is_on_body == (write is files.ov_eval)


@pytest.mark.parametrize(
    "text",
    [
        "t,x,y,yaw,sigma_x\n1.5,1,2,0.5,0.1\n",
        "Run 7\n\nYaw [deg];Y (mm);X (mm);frame;Time_ms;std_x [cm]\n"
        "28.64788975654;2000;1000;map;1500;10;\n",
        '"sec","nanosec","pos_x","pos_y","theta","var_x"\n"1","500000000","1","2",".5","1e-2"\n',
        "time\tx\ty\tyaw\tcov_xx\nms\tm\tm\trad\tm^2\n1500\t1\t2\t0.5\t0.01\n".encode("utf-16"),
        "# stamp px py yaw cov_0_0\r1.5 1 2 0.5 0.01 # the first\r",
    ],
)
def test_columns_are_found_by_name(read, text):
    poses = read(text).poses(np.zeros(1))
    assert poses.stamps.tolist() == [1_500_000_000]
    assert poses.xyz_xyzw[0] == pytest.approx([1, 2, 0, 0, 0, np.sin(0.25), np.cos(0.25)])
    assert poses.covariances[0] == pytest.approx(np.diag([0.01, 0, 0, 0, 0, 0]))


@pytest.mark.parametrize(
    "time", ["1700000000.25", "1700000000250", "1.70000000025e15", "1700000000250000000"]
)
def test_a_date_tells_its_unit(read, time):
    assert read(f"{time} {ROW}").stamps.tolist() == [1_700_000_000_250_000_000]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rows of numbers"),
        ("1 2 3 4 5\n", "5 values, and no header names them all; positions has 4, TUM has 8"),
        (f"0 {ROW}\n1 1 2\n2 {ROW}\n", "line 2: expected 8 values, found 3"),
        (f"0 {ROW}\n1 abc 2 3 0 0 0 1\n", "line 2: x is 'abc', not a number"),
        ("t,x,y\n0,1,2\n1,#N/A,2\n", "line 3: x is '#N/A'"),
        (f"0 {ROW}\nnan {ROW}\n", "line 2: time is 'nan', not a time"),
        (f"0 {ROW}\n50000000 {ROW}\n", "name its unit"),
        ("0 1 2 3 4 5 6 7\n", "far from unit length"),
        ("1 2 3 4 5 6 7 8 9 10 11 12\n", "holds no rotation"),
        ("a,b,c,d\n0,1,2,3\n", "(a, b, c, d) do not include x and y"),
        ("x,y,z\n0,1,2\n", "no column named time"),
        ("t,x,y,qx,qy,qz\n0,1,2,0,0,0\n", "no column qw"),
        ("t,x,y,pos_x\n0,1,2,3\n", "both x and pos_x"),
        ("t,x [ft],y\n0,1,2\n", "use metres"),
        ("t,x,y,pxx,pxy\n0,1,2,1,0\n", "variance of y"),
        ("1 " * 40_000, "a line of over"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_named(read, text, cause):
    with pytest.raises(ConstrainedCovError) as error:
        read(text)
    assert cause in str(error.value)


def test_too_many_poses_are_refused(read, monkeypatch):
    monkeypatch.setattr(trajectory, "MOST_POSES", 2)
    with pytest.raises(ConstrainedCovError, match="over 2 poses"):
        read(f"0 {ROW}\n" * 3)


def test_a_log_that_was_cut_or_shuffled_is_read_with_a_warning(read):
    warnings = []
    assert read(f"2 {ROW}\n1 {ROW}\n3 1 2", warnings).stamps.tolist() == [10**9, 2 * 10**9]
    assert ["cut short" in warnings[0], "sorted" in warnings[1]] == [True, True]


def test_laps_are_not_interleaved(read):
    lap = "".join(f"{k} {ROW}\n" for k in range(30))
    assert (read(lap + lap).stamps // 10**9).tolist() == [*range(30)] * 2
