"""Whatever a topic carries is served or refused."""

import bags
import fuzzing
import numpy as np
import oracle
import pytest
import scipy.sparse as sp
from scenes import SECOND, Scene, planar

from constrained_cov_ros import Conditioner, Estimate, Factors, Kind
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.geometry.kinds import CORE_SIZE, EXTRA_STORED
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.typestore import build, serialize
from constrained_cov_ros.io.feed import feed
from constrained_cov_ros.io.inputs import INPUTS, Input
from constrained_cov_ros.io.outputs import OUTPUTS

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def random_fields(rng, type_name=messages.ESTIMATE):
    root, jacobian, sizes = oracle.random_least_squares(
        rng.integers(2**32),
        variables=int(rng.choice([2, 5, 12, 60], p=[0.3, 0.4, 0.25, 0.05])),
        **dict(zip(["local", "links", "dense", "redundant"], rng.integers(4, size=4), strict=True)),
    )
    information = root.T @ root
    kinds = np.array([rng.choice(np.flatnonzero(size >= CORE_SIZE)) for size in sizes])
    estimate = Estimate(
        rng.normal(size=np.sum(sizes + EXTRA_STORED[kinds])),
        rng.choice([np.array, np.triu, np.tril])(information),
        jacobian,
        kinds=kinds,
        sizes=sizes,
        stamps=np.where(kinds == Kind.POINT2, -1, rng.integers(2 * SECOND, size=len(kinds))),
        residual=jacobian @ rng.normal(0, 0.1, len(information)),
        curvature=sp.diags(rng.normal(0, 0.1, len(information))) if rng.random() < 0.2 else None,
        cost=10.0,
        residual_count=2 * len(information),
        gradient=jacobian.T @ rng.normal(size=len(jacobian)),
    )
    if type_name == messages.ESTIMATE:
        return messages.estimate_fields(estimate)
    rows = len(root)
    estimate.information = Factors(
        root,
        rng.normal(size=rows),
        sizes=[1, rows - 1],
        names=["a", "b"],
        stamps=[-1, 0],
        groups=rng.integers(-1, 2, rows),
        group_names=["a", "b"],
    )
    return messages.least_squares_fields(estimate)


def damage(fields, rng):
    matrices = [name for name in fields if name.endswith(("information", "jacobian"))]
    name = rng.choice([*fields, *matrices * 4])
    value = fields[name]
    if isinstance(value, dict):
        if value and name != "header":
            damage(value, rng)
    elif isinstance(value, list):
        fields[name] = rng.choice(["a", "b", ""], rng.integers(len(value) + 2)).tolist()
    elif isinstance(value, str):
        fields[name] = "other"
    elif np.ndim(value):
        fields[name] = fuzzing.damaged_array(value, rng)
    elif isinstance(value, float):
        fields[name] = float(rng.choice(fuzzing.AWKWARD_REALS))
    else:
        fields[name] = int(rng.choice(fuzzing.AWKWARD_INTEGERS)) % 2**32


def monitor_with_truth():
    monitor = Scene()
    for tenth in range(21):
        monitor.add_truth(tenth * SECOND // 10, planar(tenth))
    return monitor


def serve(estimate):
    monitor = monitor_with_truth()
    posterior = monitor.solve(estimate)
    (solution,) = posterior.solutions
    (assessment,) = monitor.assessments(flush=True)
    for output in OUTPUTS.values():
        result = assessment if output.awaits_truth else posterior
        list(output.build(result, monitor.pipeline.settings))
    assert not np.isnan(solution.blocks.flat).any()
    assert np.isfinite(solution.mean).all()
    return assessment


@pytest.mark.parametrize("type_name", [messages.ESTIMATE, messages.LEAST_SQUARES_ESTIMATE])
def test_damaged_fields(type_name):
    outcomes = fuzzing.Outcomes()
    for seed, rng in fuzzing.rounds(250):
        fields = random_fields(rng, type_name)
        for _ in range(rng.integers(1, 3)):
            damage(fields, rng)
        with outcomes.of(seed):
            serve(INPUTS["estimate"][type_name](build(type_name, fields)))
    outcomes.assert_both_happened()


def test_damaged_bytes_through_rclpy_to_the_markers():
    pytest.importorskip("rclpy")
    from drawings import drawn_both_ways

    from constrained_cov_ros.ros.conversion import decoded

    outcomes = fuzzing.Outcomes()
    for seed, rng in fuzzing.rounds(150):
        data = fuzzing.damaged_bytes(serialize(messages.ESTIMATE, random_fields(rng)), rng)
        with outcomes.of(seed):
            assessment = serve(messages.read_estimate(decoded(data, messages.ESTIMATE)))
            drawn = [marker for drawing in drawn_both_ways([assessment]) for marker in drawing]
            assert np.isfinite([[p.x, p.y, p.z] for marker in drawn for p in marker.points]).all()
    outcomes.assert_both_happened()


@pytest.mark.parametrize("truth_type", INPUTS["ground_truth"])
def test_plain_poses_and_each_kind_of_truth(truth_type):
    estimates = Input.of("estimate", "/filtered", messages.ODOMETRY, None)
    truth, stream = Input.of("ground_truth", "/truth", truth_type, None), []
    for _, _, stamp, fields in list(bags.drive(40))[1::2]:
        stream.append((truth, stamp, serialize(truth_type, as_truth(truth_type, fields))))
        stream.append((estimates, stamp, serialize(messages.ODOMETRY, fields)))
    outcomes = fuzzing.Outcomes()
    for seed, rng in fuzzing.rounds(20):
        damaged = [
            (source, stamp, fuzzing.damaged_message(data, rng) if rng.random() < 0.1 else data)
            for source, stamp, data in stream
        ]
        with outcomes.of(seed):
            list(feed(pipeline := Pipeline(MonitorSettings()), damaged))
            list(pipeline.assessments(flush=True))
            summary = pipeline.outcome().summary()
            assert summary["estimates"] + summary["rejected"] == 40
    assert outcomes.refused == 0  # a bad message is counted, and ends nothing


def as_truth(type_name, odometry):
    header, pose = odometry["header"], odometry["pose"]["pose"]
    return {
        messages.POSE: {"header": header, "pose": pose},
        messages.POINT: {"header": header, "point": pose["position"]},
        messages.TRANSFORM: {
            "header": header,
            "transform": {"translation": pose["position"], "rotation": pose["orientation"]},
        },
        messages.FIX: {"header": header, "latitude": 45 + header["stamp"]["sec"] % 100 / 1e5},
    }.get(type_name, odometry)


def test_wild_structures_in_the_kernel():
    """Valid matrices with any pattern, rank and scale, large enough for threads and BLAS."""
    conditioner, outcomes = Conditioner(allow_unobservable=True, warn=False), fuzzing.Outcomes()
    for seed, rng in fuzzing.rounds(300):
        sizes = rng.integers(
            1, rng.choice([2, 5, 40]), int(10 ** rng.uniform(0, 1.5 + (seed % 20 == 0)))
        )
        size = sizes.sum()

        def scattered(rows, rng=rng, size=size):
            count = int(rows * rng.uniform(0, 4))
            at = (
                rng.integers(max(rows, 1), size=count),
                (size * rng.random(count) ** rng.choice([1, 6])).astype(int),
            )
            values = rng.choice([1.0, -1.0], count) * 10 ** rng.normal(
                0, rng.choice([0, 1, 30]), count
            )
            return sp.csr_matrix((values, at), shape=(rows, size))

        root, jacobian = scattered(2 * size), scattered(int(rng.integers(size + 2)))
        information = root.T @ root + rng.choice([0, 1]) * sp.identity(size)
        with outcomes.of(seed):
            residual = rng.choice([0, 0, 1]) * rng.normal(size=jacobian.shape[0])
            if seed % 2:
                result = conditioner.condition(information, jacobian, sizes, residual=residual)
            else:
                root = sp.vstack([root, sp.identity(size)]) if seed % 4 else root
                result = conditioner.condition_least_squares(
                    root, jacobian, sizes, residual=residual
                )
            assert not np.isnan(result.leverages(root, size if seed % 3 else 1).flat).any()
            assert not np.isnan(result.covariance_of(scattered(3))).any()
            result.blocks(rng.integers(len(sizes), size=2))
            assert not np.isnan(result.blocks().flat).any()
            assert 0 <= result.dof <= size
            result.mahalanobis(np.ones(size // 2), np.arange(size // 2))
    outcomes.assert_both_happened()
