"""The adapter against gtsam.Marginals where that is right, and the dense oracle where it is not."""

import numpy as np
import pytest
from oracle import assert_close, conditioned

from constrained_cov_ros import (
    Conditioner,
    ConstrainedCovError,
    ContradictionError,
    Kind,
    UnobservableError,
)
from constrained_cov_ros.estimators.gtsam_adapter import covariances, to_estimate

gtsam = pytest.importorskip("gtsam")
X, L, V = (getattr(gtsam.symbol_shorthand, letter) for letter in "XLV")
Sigmas = gtsam.noiseModel.Diagonal.Sigmas

# Size, kind, and a value from that many numbers.
TYPES = {
    "Pose2": (3, Kind.POSE2_BODY, gtsam.Pose2.Expmap),
    "Pose3": (6, Kind.POSE3_GTSAM, gtsam.Pose3.Expmap),
    "Rot2": (1, Kind.ROTATION2, gtsam.Rot2.Expmap),
    "Rot3": (3, Kind.ROTATION3, gtsam.Rot3.Expmap),
    "Point2": (2, Kind.POINT2, np.array),
    "Point3": (3, Kind.POINT3, np.array),
    "NavState": (9, Kind.NAV_STATE, lambda numbers: gtsam.NavState().retract(numbers)),
    "Vector": (5, Kind.VECTOR, np.array),
}
NAV_STATE = pytest.param("NavState", marks=pytest.mark.gtsam_4_3)
every_type = pytest.mark.parametrize("name", [*(n for n in TYPES if n != "NavState"), NAV_STATE])


def graph_of(*factors):
    graph = gtsam.NonlinearFactorGraph()
    for factor in factors:
        graph.add(factor)
    return graph


def values_of(by_key):
    values = gtsam.Values()
    for key, value in by_key.items():
        values.insert(key, value)
    return values


def ring(name, hard=()):
    """Five variables in a loop. `hard` lists (factor, row) pairs that get sigma 0."""
    size, _, make = TYPES[name]
    rng = np.random.default_rng(0)
    states = [make(rng.normal(size=size)) for _ in range(5)]
    sigmas = rng.uniform(0.1, 1, (6, size))
    for factor, row in hard:
        sigmas[factor, row] = 0
    factors = [getattr(gtsam, f"PriorFactor{name}")(X(0), states[0], Sigmas(sigmas[0]))]
    for i, a in enumerate(states):
        b = states[(i + 1) % 5]
        step = b - a if make is np.array else a.between(b)
        between = getattr(gtsam, f"BetweenFactor{name}")
        factors.append(between(X(i), X((i + 1) % 5), step, Sigmas(sigmas[i + 1])))
    return graph_of(*factors), values_of({X(i): state for i, state in enumerate(states)})


def unit_prior(key, value):
    return gtsam.PriorFactorVector(key, np.array(value, float), Sigmas(np.ones(len(value))))


@every_type
def test_equals_marginals_without_constraints(name):
    graph, values = ring(name)
    ours, theirs = covariances(graph, values), gtsam.Marginals(graph, values)
    assert list(ours) == list(values.keys())
    assert set(ours.estimate.kinds) == {TYPES[name][1]}
    for key, covariance in ours.items():
        assert_close(covariance, theirs.marginalCovariance(key))
    joint = theirs.jointMarginalCovariance([X(1), X(3)])
    order = (X(3), X(1))
    assert_close(ours.joint(order), np.block([[joint.at(a, b) for b in order] for a in order]))


@every_type
def test_equals_the_oracle_with_constraints(name):
    size = TYPES[name][0]
    hard = [(0, 0), (2, size - 1), *((4, row) for row in range(size))]
    # The same rows come from a graph in which all of them are soft.
    graph, values = ring(name)
    rows, _ = graph.linearize(values).jacobian()
    is_hard = np.isin(np.arange(len(rows)), [factor * size + row for factor, row in hard])
    expected, _, rank = conditioned(rows[~is_hard].T @ rows[~is_hard], rows[is_hard])
    ours = covariances(*ring(name, hard))
    assert_close(ours.joint(ours), expected)
    assert_close(ours["x2"], expected[2 * size : 3 * size, 2 * size : 3 * size])
    assert ours.solution.result.dof == rank


@pytest.mark.parametrize("name", ["Pose2", "Pose3", "Rot2", "Rot3", "Point3", NAV_STATE])
def test_relative_covariance_of_one_link_is_its_noise(name):
    graph, values = ring(name, hard=[(2, 0)])
    graph.remove(5)
    expected = np.diag(graph.at(2).noiseModel().sigmas() ** 2)
    assert_close(covariances(graph, values).relative(X(1), X(2)), expected)


@pytest.mark.parametrize("robust", [False, True])
def test_partly_constrained_prior(robust):
    pose, model = gtsam.Pose2(1, 2, 0.7), Sigmas([1, 0, 0.1])
    if robust:
        model = gtsam.noiseModel.Robust.Create(gtsam.noiseModel.mEstimator.Huber(1), model)
    found = covariances(graph_of(gtsam.PriorFactorPose2(7, pose, model)), values_of({7: pose}))
    assert_close(found[7], np.diag([1, 0, 0.01]))
    assert found.estimate.constraint_names == ["factor 0 (7) row 1"]


def test_nonlinear_equalities():
    pose = gtsam.Pose2(1, 2, 0.7)
    graph = graph_of(
        gtsam.NonlinearEqualityPose2(0, pose),
        gtsam.BetweenFactorPose2(0, 1, gtsam.Pose2(), Sigmas([1, 2, 3])),
        gtsam.NonlinearEquality2Pose2(1, 2),
    )
    found = covariances(graph, values_of(dict.fromkeys(range(3), pose)))
    assert not found[0].any()
    assert_close(found[2], np.diag([1, 4, 9]))
    with pytest.raises(ConstrainedCovError, match=r"factor 0 \(0\).*not feasible"):
        covariances(graph, values_of(dict.fromkeys(range(3), gtsam.Pose2())))


def test_means_and_world_covariances_follow_ros():
    pose = gtsam.Pose3(gtsam.Rot3.Yaw(np.pi / 2), [1, 2, 3])
    prior = gtsam.PriorFactorPose3(X(0), pose, Sigmas(np.sqrt(np.arange(1, 7))))
    placed = covariances(graph_of(prior), values_of({X(0): pose})).solution.in_world(np.array([0]))
    assert_close(placed.poses.xyz_xyzw[0], [1, 2, 3, 0, 0, 0.5**0.5, 0.5**0.5])
    assert_close(placed.covariances[0], np.diag([5, 4, 6, 2, 1, 3]))


def test_mixed_types_and_stamps():
    bias, state, unit = gtsam.imuBias.ConstantBias(), gtsam.Cal3_S2(), gtsam.noiseModel.Unit.Create
    graph, values = ring("Pose2")
    for key, value in {1: bias, 2: state, L(0): np.ones(2), V(0): np.ones(3), 99: 1.0}.items():
        values.insert(key, value)
    graph.add(gtsam.PriorFactorConstantBias(1, bias, unit(6)))
    graph.add(gtsam.PriorFactorCal3_S2(2, state, unit(5)))
    graph.add(gtsam.BearingRangeFactor2D(X(2), L(0), gtsam.Rot2(0.1), 1, unit(2)))
    graph.add(unit_prior(V(0), [1, 1, 1]))
    found = covariances(graph, values, stamps={X(0): 5, X(1): 9}, frame_id="odom")
    estimate, theirs = found.estimate, gtsam.Marginals(graph, values)
    assert estimate.names[:5] == ["1", "2", "l0", "v0", "x0"]
    assert list(estimate.kinds[:4]) == [Kind.VECTOR, Kind.VECTOR, Kind.POINT2, Kind.VECTOR]
    assert (estimate.stamp, estimate.frame_id) == (9, "odom")
    assert estimate.cost == pytest.approx(2 * graph.error(values))
    for key in found:
        assert_close(found[key], theirs.marginalCovariance(key))
    assert_close(found.relative(X(2), L(0)).trace(), 1 + values.atPose2(X(2)).range([1, 1]) ** 2)
    assert 99 not in found
    with pytest.raises(ConstrainedCovError, match=r"^no factor or constraint touches 99"):
        found[99]


def test_smart_factors_come_as_singular_hessians():
    graph, values = ring("Pose3")
    calibration = gtsam.Cal3_S2(500, 500, 0, 320, 240)
    kind = getattr(gtsam, "SmartProjectionPoseFactorCal3_S2", None)
    smart = (kind or gtsam.SmartProjectionPose3Factor)(gtsam.noiseModel.Unit.Create(2), calibration)
    for i in range(3):
        values.update(X(i), gtsam.Pose3(gtsam.Rot3(), [i, 0, 0]))
        camera = gtsam.PinholeCameraCal3_S2(values.atPose3(X(i)), calibration)
        smart.add(camera.project([1, 1, 5]), X(i))
    without = covariances(graph, values)[X(2)]
    graph.add(smart)
    found = covariances(graph, values)[X(2)]
    assert_close(found, gtsam.Marginals(graph, values).marginalCovariance(X(2)))
    assert found.trace() < without.trace()


def test_isam2():
    graph, values = ring("Pose2", hard=[(2, 1)])
    parameters = gtsam.ISAM2Params()
    parameters.setFactorization("QR")
    isam = gtsam.ISAM2(parameters)
    isam.update(graph, values)
    keys = values.keys()
    assert_close(covariances(isam).joint(keys), covariances(graph, values).joint(keys))


@pytest.mark.parametrize("kind", ["IncrementalFixedLagSmoother", "BatchFixedLagSmoother"])
def test_fixed_lag_smoother_keeps_what_it_marginalised(kind):
    home = gtsam if hasattr(gtsam, kind) else pytest.importorskip("gtsam_unstable")
    smoother, noise = getattr(home, kind)(2.0), Sigmas([1, 1])
    for i in range(8):
        link = i and gtsam.BetweenFactorPoint2(i - 1, i, np.ones(2), noise)
        factor = link or gtsam.PriorFactorPoint2(0, np.zeros(2), noise)
        stamps = {i: float(i)}
        if home is not gtsam:
            (stamps := home.FixedLagSmootherKeyTimestampMap()).insert((i, float(i)))
        smoother.update(graph_of(factor), values_of({i: np.full(2, float(i))}), stamps)
    if not hasattr(smoother, "getFactors"):
        with pytest.raises(ConstrainedCovError, match="use an IncrementalFixedLagSmoother"):
            covariances(smoother)
        return
    found = covariances(smoother)
    assert 0 not in found
    assert_close(found[7], 8 * np.eye(2))


def test_any_factor_passes_as_a_constraint():
    graph, values = ring("Pose2")
    distance = values.atPose2(X(0)).range(values.atPose2(X(2)).translation())
    soft, hard = (gtsam.RangeFactorPose2(X(0), X(2), distance, Sigmas([s])) for s in (0.5, 0))
    given = [
        covariances(graph, values, constraints=form)[X(2)]
        for form in (soft, [soft], graph_of(soft), soft.linearize(values))
    ]
    graph.add(hard)
    for covariance in given:
        assert_close(covariance, covariances(graph, values)[X(2)])


@pytest.mark.gtsam_4_3
@pytest.mark.parametrize(
    ("sense", "binds"), [("Equal", True), ("LessEqual", True), ("GreaterEqual", False)]
)
def test_constraints_of_a_quadratic_programme(sense, binds):
    unit = gtsam.noiseModel.Unit.Create
    cost = gtsam.QpCost(gtsam.JacobianFactor(0, np.eye(2), np.array([2.0, 2.0]), unit(2)))
    row = gtsam.JacobianFactor(0, np.ones((1, 2)), np.ones(1), unit(1))
    constraint = getattr(gtsam.LinearConstraint, sense)(row)
    problem = gtsam.QpProblem()
    problem.addCost(cost)
    problem.addConstraint(constraint)
    found = covariances(graph_of(cost), problem.optimize(), constraints=[constraint])
    assert_close(found[0], np.eye(2) - 0.5 * binds)
    assert_close(found.solution.mean, [0.5, 0.5] if binds else [2, 2])
    assert_close(found.estimate.gradient, [-1.5, -1.5] if binds else [0, 0], scale=1)
    with pytest.raises(ConstrainedCovError, match="pass its costs"):
        covariances(problem, problem.optimize())


@pytest.mark.gtsam_4_3
def test_quadratic_constraint_on_a_matrix():
    state, weights = np.array([[1.0, 2], [3, 4]]), np.diag([1.0, 10])
    values = values_of({0: state})
    constraint = gtsam.QuadraticConstraint.Equal(0, weights, 255.0)
    problem = gtsam.QcqpProblem()
    problem.addConstraint(constraint)
    identity = gtsam.JacobianFactor(0, np.eye(4), np.zeros(4), gtsam.noiseModel.Unit.Create(4))
    found = covariances(
        graph_of(gtsam.LinearContainerFactor(identity)), values, constraints=constraint
    )
    assert np.linalg.matrix_rank(found[0], 1e-9) == 3
    for direction in found[0]:  # GTSAM itself sees no first-order violation along any of them
        step = gtsam.VectorValues()
        step.insert(0, 1e-5 * direction)
        assert problem.evaluate(values.retract(step))[1] < 1e-8


def test_unobservable_variables_are_named():
    graph, values = ring("Pose2")
    graph.remove(0)
    with pytest.raises(UnobservableError, match="x0, x1"):
        covariances(graph, values)
    found = covariances(graph, values, conditioner=Conditioner(allow_unobservable=True))
    assert found[X(0)][0, 0] == np.inf


def test_contradictions_name_their_factors():
    graph = graph_of(*(gtsam.PriorFactorVector(L(1), [x], Sigmas([0])) for x in (0.0, 1.0)))
    with pytest.raises(ContradictionError, match=r"factor 0 \(l1\) row 0; factor 1 \(l1\) row 0"):
        covariances(graph, values_of({L(1): np.zeros(1)}))


def test_bad_input_is_named():
    graph, values = ring("Pose2")
    variances = gtsam.noiseModel.Diagonal.Variances([1, 0, 1])
    unit = gtsam.noiseModel.Unit.Create(1)
    narrow = gtsam.JacobianFactor(X(0), np.ones((1, 2)), [0], unit)
    for arguments, constraints, message in [
        ((graph,), (), "values must be"),
        (("graph.g2o", values), (), "graph must be"),
        ((graph_of(), values), (), "no factors"),
        ((graph, gtsam.Values()), (), "values lack variables x0"),
        ((graph_of(unit_prior(X(0), [0, 0, 0])), values), (), r"linearise factor 0 \(x0\)"),
        ((graph_of(unit_prior(0, [0])), values_of({0: np.array([np.nan])})), (), "0 is not finite"),
        ((graph_of(gtsam.PriorFactorPose2(X(0), gtsam.Pose2(), variances)), values), (), "zero v"),
        ((graph, values), np.eye(3), "constraints must be"),
        ((graph, values), narrow, "2 columns, but its variables have 3"),
    ]:
        with pytest.raises(ConstrainedCovError, match=message):
            to_estimate(*arguments, constraints=constraints)


@pytest.mark.gtsam_4_3
def test_a_linear_constraint_on_a_pose_is_refused():
    row = gtsam.JacobianFactor(X(0), np.ones((1, 3)), [0], gtsam.noiseModel.Unit.Create(1))
    with pytest.raises(ConstrainedCovError, match="x0 is not a point"):
        to_estimate(*ring("Pose2"), constraints=gtsam.LinearConstraint.Equal(row))


def test_a_loose_prior_falls_back_to_extended_precision_by_itself():
    from benchmarks.long_chains import lidar_keyframes, odometry

    chain = lidar_keyframes(600)
    found = covariances(chain.graph, chain.values)
    assert found.solution.result.extended
    assert not found.solution.warnings
    np.testing.assert_allclose(np.diag(found[599]), np.diag(chain.propagated()[599]), rtol=1e-9)
    np.testing.assert_allclose(
        found.relative(598, 599), np.diag([1e-6] * 3 + [1e-4] * 3), atol=1e-13
    )
    factors = found.estimate.factors
    assert factors.group_names == ["PriorFactorPose3", "BetweenFactorPose3"]
    assert (factors.sizes.tolist(), factors.groups[5:7].tolist()) == ([6] * 600, [0, 1])

    short = odometry(50, [1e-2] * 3, [1e-4] * 3)
    assert not covariances(short.graph, short.values).solution.result.extended
    short.graph.remove(0)
    free = covariances(short.graph, short.values, conditioner=Conditioner(allow_unobservable=True))
    np.testing.assert_allclose(free.relative(7, 8), 1e-4 * np.eye(3), atol=1e-12)
