from dataclasses import replace

import numpy as np
import pytest
from graphs import TRIANGLE, line, random_graph, upper

from benchmarks.simulated_graphs import city_graph, errors_of, with_aliased_loops, with_false_loops
from constrained_cov_ros.cli.main import main
from constrained_cov_ros.estimators.pose_graph import solve_graph
from constrained_cov_ros.estimators.pose_graph.noise import learn_graph_noise
from constrained_cov_ros.geometry import SE2
from constrained_cov_ros.io.graphs.text_file import read_graph

SCALES = np.array([0.1, 1, 10, 5, 0.2, 1])


def variances(graph):
    return np.einsum("nii->ni", solve_graph(graph).poses.covariances)[1:]


def test_each_axis_of_odometry_and_of_loops_gets_its_scale():
    graph, _ = city_graph(np.random.default_rng(0), SCALES, 800)
    noise = learn_graph_noise(graph)
    assert noise.estimate.names[::5] == ["odometry x", "loop closure heading"]
    assert noise.estimate.scales == pytest.approx(SCALES, rel=0.3)
    assert len(noise.suspect_edges) == 0
    honest, _ = city_graph(np.random.default_rng(0), np.ones(6), 800)
    assert variances(noise.graph) == pytest.approx(variances(honest), rel=0.3)


@pytest.mark.parametrize("learn", [True, False])
def test_false_loops_are_named_and_leave_no_trace(learn):
    rng = np.random.default_rng(5)
    clean, _ = city_graph(rng, SCALES if learn else np.ones(6))
    graph, false = with_false_loops(clean, rng, 10)
    noise = learn_graph_noise(graph, learn=learn, robust=True)
    assert sorted(noise.suspects["motions"]) == false.tolist()
    expected = variances(learn_graph_noise(clean, learn=learn).graph)
    assert variances(noise.graph) == pytest.approx(expected, rel=0.02)


def test_false_loops_are_found_at_published_poses():
    rng = np.random.default_rng(2)
    clean, _ = city_graph(rng, np.ones(6))
    graph, false = with_false_loops(clean, rng, 3)
    for source in (clean, graph):  # as a robust back end publishes them, and a plain one
        published = replace(graph.poses, values=solve_graph(source).poses.means)
        noise = learn_graph_noise(replace(graph, poses=published), robust=True, optimise=False)
        assert sorted(noise.suspects["motions"][:3]) == false.tolist()
        assert noise.graph.poses is published


def test_a_slip_of_the_wheels_is_blamed_on_odometry():
    graph, _ = city_graph(np.random.default_rng(3), np.ones(6))
    graph.motions.measured[150] += [2, 0, 0.5]
    assert learn_graph_noise(graph, robust=True).suspect_edges.tolist() == [[150, 151]]


def test_false_loops_that_agree_with_each_other_are_still_found():
    graph, truth = city_graph(np.random.default_rng(4), np.ones(6))
    edges = graph.motions
    rows = np.arange(20, 25)
    seen = SE2(truth[200:205] + np.array([3, 2, 0]))
    false = rows, rows + 180, (SE2(truth[rows]).inverse() @ seen).xy_yaw, edges.whitening[-5:]
    joined = type(edges)(*map(np.concatenate, zip(vars(edges).values(), false, strict=True)))
    noise = learn_graph_noise(replace(graph, motions=joined), robust=True)
    assert sorted(noise.suspect_edges[:, 0]) == rows.tolist()


def test_a_third_of_the_loops_may_be_false():
    rng = np.random.default_rng(6)
    clean, truth = city_graph(rng, np.ones(6), 150)
    graph, _ = with_aliased_loops(clean, truth, rng, [10, 10, 5])
    graph, _ = with_false_loops(graph, rng, 25)
    edges = graph.motions
    errors = SE2(edges.measured).to(SE2(truth[edges.origins]).to(SE2(truth[edges.targets])))
    false = np.flatnonzero(np.abs(errors.log()).max(axis=1) > 0.5)  # one is true by chance
    assert len(false) == 49
    assert sorted(learn_graph_noise(graph, robust=True).suspects["motions"]) == false.tolist()


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def call(text, *options):
        source, out = tmp_path / "graph.g2o", tmp_path / "out.npz"
        source.write_text(text)
        assert main(["covariances", str(source), "--out", str(out), *options]) == 0
        with np.load(out) as arrays:
            return dict(arrays)

    return call


@pytest.mark.parametrize(("dimension", "options"), [(2, []), (3, []), (3, ["--planar"])])
def test_the_command_leaves_out_a_false_loop(command, capsys, dimension, options):
    text = random_graph(dimension, count=30, level=bool(options))[0]
    size, identity = (3, [0, 0, 0]) if dimension == 2 else (6, [0, 0, 0, 0, 0, 0, 1])
    tag = "EDGE_SE2" if dimension == 2 else "EDGE_SE3:QUAT"
    false = line(tag, [3, 17], identity, upper(2500 * np.eye(size)))
    for flags in (["--robust", *options], ["--robust", "--learn-noise", *options]):
        clean, found = command(text, *flags), command(text + false, *flags)
        assert clean["suspect_edges"].shape == (0, 2)
        assert found["suspect_edges"].tolist() == [[3, 17]]
        assert found["redundancy"] == clean["redundancy"]
        assert found["cost"] == pytest.approx(clean["cost"], rel=0.02)
        assert "edge 3-17" in capsys.readouterr().out
    assert found["cost"] == pytest.approx(found["redundancy"], rel=0.1)
    assert "landmark x" in found["noise_groups"]


@pytest.mark.parametrize("text", [TRIANGLE, "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n"])
def test_a_graph_with_little_to_spare_says_what_cannot_be_judged(command, capsys, text):
    arrays = command(text, "--learn-noise", "--robust")
    assert "cannot be judged" in capsys.readouterr().out
    assert np.isfinite(arrays["covariances"]).all()
    assert len(arrays["suspect_edges"]) == 0


def test_two_loops_that_only_contradict_each_other_give_a_warning(command, capsys):
    steps = [line("EDGE_SE2", [k, k + 1], [1, 0, 0], upper(100 * np.eye(3))) for k in range(30)]
    loops = [
        line("EDGE_SE2", ends, [20 + slip, 0, 0], upper(100 * np.eye(3)))
        for ends, slip in (([0, 20], 1.2), ([1, 21], -1.2))
    ]
    assert len(command("".join(steps + loops), "--robust")["suspect_edges"]) == 1
    warning = capsys.readouterr().err
    assert all(words in warning for words in ("two explanations", "edge 0-20", "edge 1-21"))


def test_aliased_loops_are_blamed_before_the_odometry_that_they_bend(command, capsys, shared_data):
    parts = "g2o/CSAIL.g2o", "../cases/aliased_loops_for_CSAIL.g2o"
    clean, aliased = (shared_data(name).read_text() for name in parts)
    found = command(clean + aliased, "--robust")
    assert sorted(found["suspect_edges"].tolist()) == [[663, 886], [664, 887], [665, 888]]
    assert "warning" not in capsys.readouterr().err
    assert found["means"] == pytest.approx(command(clean)["means"], abs=1e-3)


def test_a_run_that_fits_only_sigmas_which_are_far_too_wide_is_pointed_out():
    rng = np.random.default_rng(7)
    clean, truth = city_graph(rng, np.full(6, 0.05))
    graph, false = with_aliased_loops(clean, truth, rng, [4], slip=0.5)
    noise = learn_graph_noise(graph, learn=False, robust=True)
    assert len(noise.suspect_edges) == 0
    assert [rival.instead.tolist() for rival in noise.estimate.rivals] == [false.tolist()]


def test_m3500_becomes_consistent_without_truth(shared_data):
    graph = read_graph(shared_data("g2o/M3500.g2o"))
    truth = np.loadtxt(shared_data("g2o/M3500_nodes_groundtruth.dat"))
    solved = solve_graph(learn_graph_noise(graph).graph)
    distance = solved.solution.result.mahalanobis(errors_of(solved, truth).ravel()).distance
    assert distance == pytest.approx(1, abs=0.1)


def test_intel_with_one_false_loop_in_a_hundred_edges(shared_data):
    clean = read_graph(shared_data("g2o/intel.g2o"))
    graph, false = with_false_loops(clean, np.random.default_rng(10), 25)
    noise = learn_graph_noise(graph, robust=True)
    assert set(false) <= set(noise.suspects["motions"])
    assert len(noise.suspect_edges) - len(false) <= 0.002 * len(clean.motions)
    expected = variances(learn_graph_noise(clean).graph)
    assert variances(noise.graph) == pytest.approx(expected, rel=0.1)


def test_a_false_loop_that_folds_the_map_until_it_fits_is_found(shared_data, tmp_path):
    text = shared_data("g2o/intel.g2o").read_text()
    measurement = text.splitlines()[-1].split(maxsplit=3)[3]
    false = [[99, 499], [249, 819]]  # each joins two places that are 23 m apart
    path = tmp_path / "folded.g2o"
    path.write_text(text + "".join(f"EDGE_SE2 {a} {b} {measurement}\n" for a, b in false))
    assert sorted(learn_graph_noise(read_graph(path), robust=True).suspect_edges.tolist()) == false
