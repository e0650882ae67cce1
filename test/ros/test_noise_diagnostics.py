"""A LeastSquaresEstimate whose noise is wrong, live and from a bag."""

import command
import numpy as np
import pytest
from bags import write_ros2
from scenes import under_kernel

from benchmarks.simulated_graphs import line_network
from constrained_cov_ros import Estimate, Factors
from constrained_cov_ros.io import messages
from constrained_cov_ros.ros.conversion import message_class
from constrained_cov_ros.ros.publisher import EstimatePublisher, to_message


def network(scale=1.0, blunder=0.0):
    """Odometry, fixes whose sigmas are `scale` times too small, and one fix that is off."""
    rows, groups = line_network(400)
    residuals = np.random.default_rng(0).normal(size=len(groups)) * np.where(groups, scale, 1)
    residuals[500] += blunder
    groups[-1] = -1
    names = [f"{'fix' if row >= 399 else 'step'} {row % 399}" for row in range(len(groups))]
    factors = Factors(rows, residuals, names=names, groups=groups, group_names=["wheels", "gnss"])
    return Estimate(np.zeros(400), factors, stamp=10**9)


def send(peer, estimate):
    outlet = peer.outlet("estimate", message_class(messages.LEAST_SQUARES_ESTIMATE))
    outlet.publish(to_message(estimate, least_squares=True))


def test_diagnostics_name_the_group_its_scale_and_the_worst_factor(peer):
    peer.start_and_listen(stale_timeout=600.0)
    send(peer, network(scale=4, blunder=60))
    status = peer.diagnostic("noise of gnss: multiply its sigmas by")
    values = {pair.key: pair.value for pair in status.values}
    assert (values["noise_group"], values["worst_factor"]) == ("gnss", "fix 101")
    assert float(values["noise_scale"]) == pytest.approx(4, rel=0.1)
    assert "contradict factor fix 101" in status.message
    assert status.level == status.ERROR

    send(peer, network())
    peer.until(lambda: any("noise of" not in s.message for s in peer.heard["diagnostics"]))
    assert {pair.key: pair.value for pair in peer.heard["diagnostics"][-1].values}[
        "suspects"
    ] == "0"


def test_the_publisher_sends_a_kernels_weights_and_the_node_looks_behind_them(peer):
    peer.start_and_listen(stale_timeout=600.0)
    publisher = EstimatePublisher(peer.node, robust=True)
    peer.until(lambda: publisher.connected)
    publisher.publish(under_kernel("Cauchy", 3, share=0.05))
    values = {pair.key: pair.value for pair in peer.diagnostic("multiply its sigmas by").values}
    assert float(values["noise_scale"]) == pytest.approx(3, rel=0.1)
    assert values["suspects"] == "20"


@pytest.mark.parametrize("is_wanted", [True, False])
def test_a_report_examines_the_last_estimate(tmp_path, is_wanted):
    fields = messages.least_squares_fields(network(scale=4, blunder=60))
    write_ros2(tmp_path / "bag", [("/estimate", messages.LEAST_SQUARES_ESTIMATE, 10**9, fields)])
    wish = f"examine_factors:={is_wanted}"
    summary = command.summary_of("report", tmp_path / "bag", "-p", wish, out=tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text()
    assert ("Noise by group" in page) == ("fix 101" in page) == is_wanted
    if is_wanted:
        assert summary["noise"]["suspects"] == ["fix 101"]
        assert summary["noise"]["groups"][1]["scale"] == pytest.approx(4, rel=0.1)
