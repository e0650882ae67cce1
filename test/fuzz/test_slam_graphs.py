"""Whatever RTAB-Map or slam_toolbox sends or stores is served or refused."""

import sqlite3
from contextlib import closing

import fuzzing
import numpy as np
import pytest
from fuzzing import fuzz, pick

pytest.importorskip("gtsam")

from slam_systems import Listener, drive, wander, write_database

from benchmarks import slam_messages as sent
from constrained_cov_ros import ConstrainedCovError
from constrained_cov_ros.estimators.pose_graph import solve_graph
from constrained_cov_ros.io.graphs.sources import read_source
from constrained_cov_ros.io.messages import POSE

pytestmark = pytest.mark.filterwarnings("ignore")

POSES, LINKS = wander(7)
LINKS += [(4, 4, 7, POSES[4], np.eye(6)), (2, 2, 9, POSES[2], np.eye(6))]
LINKS += [(3, -3, 8, LINKS[0][3], np.diag([9, 9, 4, 1e-4, 1e-4, 1e-4]))]
STREAMS = {
    "MapGraph": [(sent.MAP_GRAPH, sent.map_graph({-3: POSES[3], **POSES}, LINKS))] * 2,
    "MapData": [record[1:] for record in drive("rtabmap", 4) if record[1] != POSE],
    "slam_toolbox": [record[1:] for record in drive("slam_toolbox", 26) if record[1] != POSE][-3:],
}


@pytest.mark.parametrize("name", STREAMS)
def test_messages(name):
    """A damaged one, and the sound ones after it."""
    outcomes = fuzzing.Outcomes()
    stream = [(kind, sent.serialized(kind, fields)) for kind, fields in STREAMS[name]]
    for seed, rng in fuzzing.rounds(100):
        damaged = rng.integers(len(stream))
        listener = Listener(planar=seed % 3 == 0, rtabmap_optimizer=pick(["gtsam", "g2o"], rng))
        for number, (kind, data) in enumerate(stream):
            data = fuzzing.damaged_message(data, rng) if number == damaged else data
            with outcomes.of(seed):
                if (solution := listener.hear(kind, data)) is None:
                    assert not listener.pipeline.rejection.startswith("unexpected")
                    raise ConstrainedCovError(listener.pipeline.rejection)
                assert not np.isnan(solution.blocks.flat).any()
    outcomes.assert_both_happened()


def test_databases(tmp_path):
    parameters = "Optimizer/Strategy:1;Optimizer/GravitySigma:0.3;Reg/Force3DoF:false"
    path = write_database(tmp_path / "map.db", POSES, LINKS, parameters=parameters)
    whole = path.read_bytes()

    def damage(rng):
        path.write_bytes(whole)
        if rng.random() < 0.3:
            return path.write_bytes(fuzzing.damaged_bytes(whole, rng))
        with closing(sqlite3.connect(path)) as database, database:
            table = pick(["Admin", "Info", *["Node", "Link"] * 4], rng)
            rows = database.execute(f"SELECT rowid, * FROM {table}")
            row, column = pick(rows.fetchall(), rng), rng.integers(1, len(rows.description))
            value = pick([None, "x", b"", *fuzzing.AWKWARD_REALS, *fuzzing.AWKWARD_INTEGERS], rng)
            if isinstance(row[column], bytes) and rng.random() < 0.8:
                numbers = np.frombuffer(row[column], "<f4" if len(row[column]) == 48 else "<f8")
                value = fuzzing.damaged_array(numbers, rng).tobytes()
            name = rows.description[column][0]
            database.execute(f"UPDATE {table} SET {name} = ? WHERE rowid = ?", [value, row[0]])

    def read():
        assert not np.isnan(solve_graph(read_source(path)).poses.covariances).any()

    fuzz(100, damage, read)
