"""`covariances` and `report` on RTAB-Map's databases, and on bags of it and of slam_toolbox."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest

pytest.importorskip("gtsam")

from oracle import assert_close
from rosbags import rosbag1
from scenes import SECOND
from slam_systems import (
    Listener,
    as_edges,
    drive,
    pose3,
    served,
    stored,
    wander,
    write_bag,
    write_database,
)

from benchmarks import slam_messages as sent
from constrained_cov_ros.cli.main import main
from constrained_cov_ros.io.bags.typestore import build
from constrained_cov_ros.io.graphs.stream import POSE_GRAPH


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """The arrays that `covariances` wrote, and all that it said; None for a refusal."""
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def call(source, *options):
        failed = main(["covariances", str(source), "--out", str(tmp_path / "o.npz"), *options])
        said = "".join(capsys.readouterr())
        if failed:
            return None, said
        with np.load(tmp_path / "o.npz") as arrays:
            return dict(arrays), said

    return call


def test_a_real_database_opens_and_stays_as_it_was(command, shared_data):
    path = shared_data("rtabmap/rtabmap.db")
    before = path.read_bytes(), sorted(path.parent.iterdir())
    arrays, said = command(path)
    assert (path.read_bytes(), sorted(path.parent.iterdir())) == before
    assert arrays["ids"][[0, 1, -1]].tolist() == [1, 69, 304]
    assert (np.linalg.eigvalsh(arrays["covariances"][1:]) > 0).all()
    assert abs(arrays["stamps"][0] - 1758022420172320400) < 1000
    assert "poses: 50, landmarks: 0, edges: 49" in said
    assert "no edge: poses 2 to 68" in said


@pytest.mark.parametrize(
    ("parameters", "settings"),
    [("", {}), ("Mem/X:1;Optimizer/Strategy:1;Reg/Force3DoF:false", {"rtabmap_optimizer": "g2o"})],
)
def test_a_database_is_optimised_as_its_parameters_say(command, tmp_path, parameters, settings):
    poses, links = wander(noise=0)
    links.append((7, -3, 8, links[0][3], np.diag([9, 9, 4, 1e-4, 1e-4, 1e-4])))
    odometry = dict.fromkeys(poses, poses[1])
    arrays, _ = command(write_database(tmp_path / "map", odometry, links, parameters=parameters))
    expected = served(
        {-3: stored(pose3(poses[7]).compose(pose3(links[0][3]))), **poses}, links, **settings
    )
    assert_close(arrays["means"][:, :3], [pose[:3] for pose in poses.values()], 1e-5)
    ours = np.append(arrays["covariances"], arrays["landmark_covariances"])
    assert_close(ours, expected.blocks.flat, 1e-5)
    assert arrays["stamps"][2] == 3_250_000_000


def test_a_database_says_whether_its_priors_count(command, tmp_path):
    poses, links = wander(8)
    links.append((4, 4, 7, poses[4], np.eye(6)))
    for ignored in ("true", "false"):
        parameters = f"Optimizer/PriorsIgnored:{ignored}"
        arrays, said = command(
            write_database(tmp_path / ignored, poses, links, "0.23.1", parameters)
        )
        assert arrays["fixed"][0] == ("PriorsIgnored" in said) == (ignored == "true")


@pytest.mark.parametrize(
    ("text", "width"), [("True", 3), ("1", 3), ("yes", 3), ("False", 6), ("0", 6)]
)
def test_a_flag_is_read_as_rtabmap_reads_it(command, tmp_path, text, width):
    path = write_database(tmp_path / "db", *wander(8), "0.24.1", f"Reg/Force3DoF:{text}")
    arrays, said = command(path)
    assert arrays["covariances"].shape == (8, width, width)
    assert "0.24.1, and is read as one from 0.23" in said


@pytest.mark.parametrize(("strategy", "has_gravity"), [(0, False), (3, True)])
def test_toro_and_ceres_leave_out_the_links_that_they_cannot_use(
    command, tmp_path, strategy, has_gravity
):
    poses, links = wander(8, noise=0)
    gravity = [(5, 5, 9, poses[5], np.eye(6))]
    others = [(4, 4, 7, poses[4], np.eye(6)), (7, -3, 8, links[0][3], np.eye(6))]
    parameters = f"Optimizer/Strategy:{strategy};Optimizer/PriorsIgnored:false"
    path = write_database(tmp_path / "all", poses, links + gravity + others, "0.21.4", parameters)
    arrays, said = command(path)
    expected, _ = command(write_database(tmp_path / "used", poses, links + gravity * has_gravity))
    assert_close(arrays["covariances"], expected["covariances"], 1e-6)
    assert f"{3 - has_gravity} links are left out" in said


def test_the_prior_of_a_deleted_node_is_left_out(command, tmp_path):
    poses, links = wander(8)
    expected, _ = command(write_database(tmp_path / "clean", poses, links))
    prior = (20, 20, 7, poses[4], np.eye(6))
    path = write_database(tmp_path / "db", {**poses, 20: poses[4]}, [*links, prior])
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("ALTER TABLE Node ADD weight DEFAULT 0")
        database.execute("UPDATE Node SET weight = -9 WHERE id = 20")
    arrays, _ = command(path)
    assert_close(arrays["covariances"], expected["covariances"])


@pytest.mark.parametrize("count", [1, 8])
def test_the_node_that_a_parked_rtabmap_drops_is_no_warning(count):
    poses, links = wander(8) if count > 1 else ({1: wander(8)[0][1]}, [])
    solution = served({**poses, 57: poses[count]}, links)
    assert solution.estimate.names[-1] == f"x{count}"
    assert not any("no edge" in warning for warning in solution.warnings)


def test_rtabmaps_export_has_its_own_tag_for_a_landmarks_pose(command, tmp_path):
    edge = "1 2 1 0 0 0 0 0 1 " + " ".join(
        map(str, np.diag([1, 2, 3, 4, 5, 6])[np.triu_indices(6)])
    )
    found = []
    for tag in ("EDGE_SE3", "EDGE_SE3:QUAT"):
        (tmp_path / "graph.g2o").write_text(f"PARAMS_SE3OFFSET 0 0 0 0 0 0 0 1\n{tag} {edge}\n")
        found.append(command(tmp_path / "graph.g2o")[0]["covariances"])
    assert_close(*found)
    assert found[0][1, 0, 0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("UPDATE Admin SET version = '1.0.0'", "1.0.0, which is newer"),
        ("UPDATE Admin SET version = '0.9.0'", "0.9.0, which is older"),
        ("DELETE FROM Admin", "damaged (it states no version)"),
        ("DELETE FROM Link", "no links"),
        ("DROP TABLE Link", "no RTAB-Map database"),
        ("UPDATE Link SET information_matrix = x'00' WHERE from_id = 2", "Link.information_matrix"),
        ("UPDATE Link SET transform = NULL WHERE from_id = 2", "from 2 to 1 has a pose"),
        ("UPDATE Link SET to_id = 'x' WHERE from_id = 2", "no 32-bit integer"),
        ("UPDATE Node SET pose = zeroblob(48) WHERE id = 2", "pose of node 2"),
    ],
)
def test_a_database_that_cannot_be_read_says_why(command, tmp_path, change, cause):
    path = write_database(tmp_path / "rtabmap.db", *wander(8))
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(change)
    arrays, said = command(path)
    assert arrays is None
    assert cause in said


def test_a_database_with_a_lost_end_or_start_is_called_damaged(command, tmp_path):
    path = write_database(tmp_path / "rtabmap.db", *wander())
    whole = path.read_bytes()
    for damaged in (whole[: len(whole) // 2], whole[:-1000], bytes(100) + whole[100:]):
        path.write_bytes(damaged)
        assert "damaged" in command(path)[1]


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3", "HUMBLE"])
def test_a_bag_gives_its_last_graph_with_every_stamp(command, tmp_path, storage):
    records = list(drive("rtabmap", 12))
    stray = ("/rtabmap/mapGraph", sent.MAP_GRAPH, sent.map_graph(*wander(3)))
    bag = write_bag(tmp_path / "bag", [*records, stray], storage.replace("HUMBLE", "SQLITE3"))
    if storage == "HUMBLE":  # which stores no definitions
        bag = next(bag.glob("*.db3"))
        with closing(sqlite3.connect(bag)) as database, database:
            database.execute("DROP TABLE message_definitions")
    arrays, said = command(bag)
    live = Listener().hear(*[record for record in records if record[1] == sent.MAP_DATA][-1][1:])
    assert_close(arrays["covariances"].ravel(), live.blocks.flat)
    assert arrays["stamps"].tolist() == [k * SECOND for k in range(1, 13)]
    assert "at the published poses" in said
    assert len(command(bag, "--estimate", "rtabmap/mapGraph")[0]["ids"]) == 3


def test_a_ros_1_bag(command, tmp_path):
    poses, links = wander(8)
    fields = sent.map_data(sent.map_graph(poses, links), {7: 7.5, 8: 8.5})
    with rosbag1.Writer(tmp_path / "run.bag") as writer:
        store = sent.store(is_ros2=False)
        connection = writer.add_connection("/mapData", sent.MAP_DATA, typestore=store)
        writer.write(
            connection, 1, store.serialize_ros1(build(sent.MAP_DATA, fields, store), sent.MAP_DATA)
        )
    arrays, _ = command(tmp_path / "run.bag")
    assert_close(arrays["covariances"].ravel(), served(poses, links).blocks.flat)
    assert arrays["stamps"][-3:].tolist() == [-1, 7_500_000_000, 8_500_000_000]


def test_two_robots_need_a_choice_and_no_graph_is_said(command, tmp_path):
    poses, links = wander(8, level=True)
    fields = sent.pose_graph(poses, as_edges(links))
    bag = write_bag(tmp_path / "two", [(f"/{r}/pose_graph", POSE_GRAPH, fields) for r in "ab"])
    assert "/a/pose_graph, /b/pose_graph" in command(bag)[1]
    assert command(bag, "--estimate", "/b/pose_graph")[0]["kind"] == "POSE2_WORLD"
    truth = [record for record in drive("rtabmap", 2) if record[0] == "/ground_truth"]
    assert "no graph of RTAB-Map" in command(write_bag(tmp_path / "none", truth))[1]


def test_a_false_closure_in_a_bag_is_named_by_its_ids(command, tmp_path):
    poses, links = wander(60, level=True)
    links.append((10, 41, 1, links[0][3], links[0][4]))
    bag = write_bag(tmp_path / "bag", [("/mapGraph", sent.MAP_GRAPH, sent.map_graph(poses, links))])
    arrays, _ = command(bag, "--robust", "--learn-noise", "--plot", str(tmp_path / "map.png"))
    assert arrays["suspect_edges"].tolist() == [[10, 41]]
    assert arrays["cost"] / arrays["redundancy"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("system", "noise"), [("rtabmap", 1), ("slam_toolbox", 10)])
def test_report_judges_a_graph_against_truth(tmp_path, monkeypatch, system, noise):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    bag = write_bag(tmp_path / "bag", drive(system, 60, noise))
    main(["report", str(bag), "--out", str(tmp_path / "report")])
    summary = json.loads((tmp_path / "report/summary.json").read_text())
    assert summary["coverage"] > 0.95
    assert (summary["verdict"] == "overconfident") == (noise == 10)
    assert "constant placeholder" in " ".join(summary["warnings"])


def test_a_graph_past_the_limit_is_refused(command, tmp_path, monkeypatch):
    poses, links = wander(10)
    monkeypatch.setattr("constrained_cov_ros.io.graphs.records.MOST_RECORDS", len(links) - 1)
    arrays, said = command(write_database(tmp_path / "map.db", poses, links))
    assert arrays is None
    assert "the limit is 13" in said
    for message in (
        (sent.MAP_GRAPH, sent.map_graph(poses, links)),
        (POSE_GRAPH, sent.pose_graph(poses, as_edges(links))),
    ):
        listener = Listener()
        assert listener.hear(*message) is None
        assert "14 nodes or links; the limit is 13" in listener.pipeline.rejection
