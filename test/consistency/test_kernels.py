"""A robust kernel shrinks the residuals, and must not hide that the noise is too large."""

import numpy as np
import pytest
from oracle import assert_close
from scenes import under_kernel

from constrained_cov_ros import Estimate, Factors
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.estimators.examination import examine
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.typestore import decoder, serialize
from constrained_cov_ros.io.inputs import INPUTS
from constrained_cov_ros.posterior.solution import solve

KERNELS = "Cauchy", "Huber", "DCS"
FIELDS = {
    messages.ROBUST_ESTIMATE: messages.robust_fields,
    messages.ESTIMATE: messages.estimate_fields,
}


def received(estimate, type_name):
    message = decoder(type_name, "", True)(serialize(type_name, FIELDS[type_name](estimate)))
    return INPUTS["estimate"][type_name](message)


def cost_test(estimate):
    pipeline = Pipeline()
    pipeline.serve(estimate, 0)
    list(pipeline.assessments(flush=True))
    (test,) = pipeline.run.self_tests.whole_run()
    return test


@pytest.mark.parametrize("type_name", FIELDS)
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("scale", "verdict"), [(3, "overconfident"), (1, "consistent")])
def test_the_cost_is_that_of_the_noise_without_its_outliers(type_name, kernel, scale, verdict):
    test = cost_test(received(under_kernel(kernel, scale, share=0.1), type_name))
    assert (str(test.verdict), test.ratio**0.5) == (verdict, pytest.approx(scale, rel=0.1))


def test_the_covariance_keeps_the_weights_and_the_noise_does_not():
    sent = under_kernel("Cauchy", 3, share=0.1)
    estimate = received(sent, messages.ROBUST_ESTIMATE)
    rows = sent.factors.unweighted.whitened_jacobian.toarray()
    assert_close(solve(estimate).blocks[0], np.linalg.inv(rows.T * sent.factors.weights @ rows))
    noise = examine(estimate).noise
    assert noise.scales[0] == pytest.approx(3, rel=0.1)
    assert sorted(noise.suspects) == list(range(40))


@pytest.mark.parametrize("kernel", KERNELS)
def test_without_the_weights_clipped_residuals_are_not_judged(kernel):
    estimate = under_kernel(kernel, 3, tells_weights=False)
    test, noise = cost_test(estimate), examine(estimate).noise
    assert str(test.verdict) == ("overconfident" if kernel == "Huber" else "unknown")
    assert "cannot be judged" in test.text
    assert "cannot be judged, since the residuals look clipped" in noise.describe(0)


@pytest.mark.parametrize("draw", ["normal", "uniform", "laplace"])
def test_noise_that_is_merely_small_does_not_look_clipped(draw):
    rng = np.random.default_rng(0)
    rows, noise = rng.normal(size=(2000, 3)), getattr(rng, draw)(size=2000)
    estimate = Estimate(np.zeros(3), Factors(rows, 0.2 * (noise - noise.mean())), sizes=3)
    assert str(cost_test(estimate).verdict) == "underconfident"
