"""Estimates that come as factors: through the message, the pipeline and the service's answers."""

import numpy as np
import oracle
import pytest
import scipy.sparse as sp
from scenes import loosely_held_pair, ring

from constrained_cov_ros import (
    Conditioner,
    ConstrainedCovError,
    Estimate,
    Factors,
    UnobservableError,
)
from constrained_cov_ros.consistency.channels.constraint_distance import ConstraintDistances
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.typestore import decoder, serialize
from constrained_cov_ros.io.inputs import Input
from constrained_cov_ros.posterior.solution import solve

TYPE = messages.LEAST_SQUARES_ESTIMATE


def received(fields):
    source = Input.of("estimate", "estimate", TYPE, decoder(TYPE, "", True))
    return source.read(source.decode(serialize(TYPE, fields)))


def test_every_field_survives_the_message():
    sent = loosely_held_pair()
    estimate = received(messages.least_squares_fields(sent))
    for name in ("residuals", "sizes", "names", "stamps", "groups", "group_names"):
        np.testing.assert_array_equal(getattr(estimate.factors, name), getattr(sent.factors, name))
    assert (estimate.child_frame_id, estimate.cost, estimate.residual_count) == ("base", 2, 6)
    np.testing.assert_allclose(np.diag(solve(estimate).blocks[1]), [1e14, 1e14, 0.01])


def test_factors_give_what_their_information_gives():
    root, jacobian, sizes = oracle.random_least_squares(1, 12, local=3, links=4)
    residuals = np.random.default_rng(0).normal(size=len(root))
    estimate = Estimate(np.zeros(sizes.sum()), Factors(root, residuals), jacobian, sizes=sizes)
    plain = messages.ESTIMATE
    plain = messages.read_estimate(
        decoder(plain, "", True)(serialize(plain, messages.estimate_fields(estimate)))
    )
    assert plain.factors is None
    assert (plain.cost, plain.residual_count) == (pytest.approx(residuals @ residuals), len(root))
    ours, theirs = solve(estimate), solve(plain)
    oracle.assert_close(ours.blocks.flat, theirs.blocks.flat)
    distances = [vars(ConstraintDistances().of(solution)[0]) for solution in (ours, theirs)]
    assert distances[0] == pytest.approx(distances[1])


def test_setting_the_information_replaces_the_factors():
    estimate = loosely_held_pair()
    estimate.information = 4 * sp.identity(6)
    assert solve(estimate).blocks[1][0, 0] == pytest.approx(0.25)
    with pytest.raises(ConstrainedCovError, match="needs Factors"):
        messages.least_squares_fields(estimate)


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("whitened_jacobian", {}, "whitened_jacobian is empty"),
        ("residuals", [1.0], "residuals must have 6 entries"),
        ("residuals", [np.nan] * 6, "residuals is not finite"),
        ("factor_sizes", [3, 4], "factor_sizes add up to 7"),
        ("factor_sizes", [6, 0], "factor_sizes must be positive"),
        ("factor_names", ["a"], "factor_names has 1 entries for 2 factors"),
        ("factor_stamps", [1, 2, 3], "factor_stamps has 3 entries for 2 factors"),
        ("groups", [0], "groups has 1 entries for 6 rows"),
        ("groups", [0, 0, 0, 0, 0, 2], "groups has 2, outside -1 to 1"),
        ("groups", [], "group_names is given, but not groups"),
        ("group_names", ["a", "a"], "group_names repeats 'a'"),
        ("sizes", [3, 4], "mean must have 7 entries"),
    ],
)
def test_bad_fields_are_refused_by_name(field, value, cause):
    with pytest.raises(ConstrainedCovError, match=cause):
        received({**messages.least_squares_fields(loosely_held_pair()), field: value})


@pytest.mark.parametrize("as_factors", [False, True])
def test_a_ring_with_no_prior_has_the_relative_covariances_of_any_anchoring(as_factors):
    free, conditioner = ring(as_factors), Conditioner(allow_unobservable=True)
    found = solve(free, conditioner)
    for anchor in (0, 37):
        anchored = ring(as_factors, jacobian=sp.eye(3, 300, 3 * anchor))
        for pair in (("3", "4"), ("10", "60")):
            oracle.assert_close(found.relative(*pair), solve(anchored).relative(*pair))
    with pytest.raises(UnobservableError, match="variables 3, 4"):
        found.joint(["3", "4"])


def test_two_maps_that_nothing_ties_have_no_relative_covariance():
    one = ring(False)
    two = Estimate(np.tile(one.mean, 2), sp.block_diag([one.information] * 2), kinds=one.kinds[0])
    solution = solve(two, Conditioner(allow_unobservable=True))
    oracle.assert_close(solution.relative("103", "104"), solution.relative("3", "4"))
    with pytest.raises(UnobservableError, match="104 as seen from 3"):
        solution.relative("3", "104")
