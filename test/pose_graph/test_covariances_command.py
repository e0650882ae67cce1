import csv
import os

import numpy as np
import pytest
from command import refusal, run
from graphs import TRIANGLE, line, random_graph, upper
from oracle import assert_close

from constrained_cov_ros.cli.main import main
from constrained_cov_ros.estimators.pose_graph import solve_graph
from constrained_cov_ros.io.graphs.text_file import read_graph
from constrained_cov_ros.report.graph_plot import graph_figure


@pytest.fixture
def covariances(tmp_path, monkeypatch):
    """Runs the command in this process, and loads what it wrote."""
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def call(text, *options):
        (tmp_path / "graph.g2o").write_text(text)
        out = tmp_path / "out.npz"
        assert (
            main(["covariances", *map(str, [tmp_path / "graph.g2o", "--out", out, *options])]) == 0
        )
        with np.load(out) as arrays:
            return dict(arrays)

    return call


def test_writes_arrays_and_a_plot_without_gtsam(tmp_path):
    (tmp_path / "gtsam.py").write_text("raise ImportError")
    search = os.pathsep.join([str(tmp_path), *filter(None, [os.environ.get("PYTHONPATH")])])
    graph, out, plot = (tmp_path / name for name in ("café 1.g2o", "né w/result", "né w/map.PNG"))
    graph.write_text(TRIANGLE)
    environment = {**os.environ, "PYTHONPATH": search}
    done = run("covariances", graph, "--out", out, "--plot", plot, env=environment)
    assert done.returncode == 0, done.stderr
    assert "poses: 3, landmarks: 1, edges: 4; fixed: pose 0" in done.stdout
    assert plot.read_bytes().startswith(b"\x89PNG")
    with np.load(out) as arrays:
        assert {name: arrays[name].shape for name in arrays} == {
            **dict.fromkeys(["format_version", "kind", "cost", "redundancy", "converged"], ()),
            "ids": (3,),
            "means": (3, 3),
            "covariances": (3, 3, 3),
            "fixed": (3,),
            "landmark_ids": (1,),
            "landmark_means": (1, 2),
            "landmark_covariances": (1, 2, 2),
            "landmark_fixed": (1,),
        }
        assert_close(arrays["means"][0], [1, 2, 0.5])
        assert not arrays["covariances"][0].any()


def test_conventions_at_a_quarter_turn(covariances, tmp_path):
    information = upper(np.diag([1 / 4, 1 / 5, 1 / 6, 4 / 1, 4 / 2, 4 / 3]))
    text = line("EDGE_SE3:QUAT", [0, 1], [1, 0, 0, 0, 0, 0.5**0.5, 0.5**0.5], information)
    for options, kind, variances in (
        (["--plot", tmp_path / "a.svg"], "POSE3_ROS", [5, 4, 6, 2, 1, 3]),
        (["--convention", "gtsam"], "POSE3_GTSAM", [1, 2, 3, 4, 5, 6]),
        (["--planar", "--plot", tmp_path / "b.pdf"], "POSE2_WORLD", [5, 4, 3]),
        (["--planar", "--convention", "gtsam"], "POSE2_BODY", [4, 5, 3]),
    ):
        arrays = covariances(text, *options)
        assert arrays["kind"] == kind
        assert_close(arrays["covariances"][1], np.diag(variances))
    assert_close(arrays["means"][1], [1, 0, np.pi / 2])


@pytest.mark.parametrize(
    ("text", "options", "warning"),
    [
        ("My graph\n" + TRIANGLE, [], "skipped a title on line 1"),
        (TRIANGLE + "EDGE_GPS 1 2 3\n", ["--skip-unknown"], "skipped 'EDGE_GPS' on line 10"),
        ("EDGE2 0 1 1 0 0\n", [], "give no information"),
        (TRIANGLE, ["--max-iterations", "1"], "not converged"),
        (random_graph(3)[0], ["--planar"], "fixed pose 0: tilted"),
        (random_graph(2, noise=0.2)[0], [], "covariances are too small"),
    ],
    ids=range(6),
)
def test_what_was_skipped_or_is_doubtful_is_said(covariances, capsys, text, options, warning):
    covariances(text, *options)
    assert warning in capsys.readouterr().err


def test_a_sound_graph_gets_no_warning(covariances, capsys):
    assert covariances(random_graph(3, level=True)[0], "--planar")["converged"]
    assert capsys.readouterr().err == ""


def test_a_refusal_leaves_every_file_as_it_was(tmp_path):
    graph, out = tmp_path / "graph.g2o", tmp_path / "out.npz"
    out.write_text("earlier")
    graph.write_text(TRIANGLE + "EDGE_SE2 8 9 1 0 0 1 0 0 1 0 1\n")
    assert "disconnected" in refusal("covariances", graph, "--out", out)
    assert "overwrite the graph" in refusal("covariances", graph, "--out", graph)
    assert "must name a file" in refusal("covariances", graph, "--out", tmp_path)
    assert ".png" in refusal("covariances", graph, "--out", out, "--plot", tmp_path / "a.doc")
    assert out.read_text() == "earlier"
    assert sorted(tmp_path.iterdir()) == [graph, out]


@pytest.mark.parametrize("options", [[], ["--convention", "gtsam"], ["--planar"]])
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_csv_table_has_the_archives_numbers(covariances, tmp_path, dimension, options):
    arrays = covariances(random_graph(dimension, level=True)[0], *options)
    table = tmp_path / "table.CSV"
    assert main(["covariances", str(tmp_path / "graph.g2o"), "--out", str(table), *options]) == 0
    rows = list(csv.DictReader(table.read_text().splitlines()))
    for flag, prefix in (("0", ""), ("1", "landmark_")):
        own = [row for row in rows if row["landmark"] == flag]
        assert [int(row["id"]) for row in own] == arrays[prefix + "ids"].tolist()
        assert [float(row["y"]) for row in own] == arrays[prefix + "means"][:, 1].tolist()
        entries = [float(v) for k, v in own[-1].items() if k.startswith("cov_") and v]
        assert sorted(entries) == sorted(upper(arrays[prefix + "covariances"][-1]))
    assert float(rows[-1]["cov_x_y"]) == arrays["landmark_covariances"][-1, 0, 1]


@pytest.mark.parametrize(
    ("name", "held"),
    [
        ("other.g2o", None),
        ("x.json", None),
        ("x.csv.gz", None),
        ("x.csv.bak", None),
        ("other", "utf-8"),
        ("other.npz", "utf-16"),
    ],
)
def test_no_archive_goes_under_another_formats_name_or_over_a_graph(tmp_path, capsys, name, held):
    graph, out = tmp_path / "graph.g2o", tmp_path / name
    graph.write_text(TRIANGLE)
    if held:
        out.write_text(TRIANGLE, encoding=held)
    assert "--out" in refusal("covariances", graph, "--out", out)
    assert out.read_text(encoding=held) == TRIANGLE if held else not out.exists()


def test_angles_are_read_on_request_and_otherwise_mentioned(covariances, capsys):
    information = upper(np.diag([100, 100, 100, 400, 400, 400]))
    text = "".join(
        line("EDGE_SE3:QUAT", [i, i + 1], [1, 0, 0, 0, 0, 0, 1], information) for i in range(10)
    )
    assert_close(covariances(text)["covariances"][-1, 5, 5], 0.1)
    assert capsys.readouterr().out.count("--noise angles") == 1
    last = covariances(text, "--noise", "angles")["covariances"][-1]
    assert_close(last.diagonal(), [0.1, 0.8125, 0.8125, 0.025, 0.025, 0.025])
    assert "--noise" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("sigma", "words"), [(30, "times smaller"), (0.1, "pose, 3 sigma"), (1e-5, "times larger")]
)
def test_the_map_fills_the_plot_whatever_the_ellipses_size(tmp_path, sigma, words):
    information = upper(np.diag([1, 1, 1e4]) / sigma**2)
    text = "".join(line("EDGE_SE2", [i, i + 1], [1, 0, 0], information) for i in range(20))
    (tmp_path / "line.g2o").write_text(text)
    graph = read_graph(tmp_path / "line.g2o")
    top = graph_figure(graph, solve_graph(graph)).axes[0]
    assert 20 < top.dataLim.width < 24
    assert top.dataLim.height > 0.5
    assert any(label.endswith(words) for label in top.get_legend_handles_labels()[1])
