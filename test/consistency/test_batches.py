"""Nothing depends on how a stream was cut into batches, and no odd stamp loses a run."""

import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import simulated_runs as runs
from scenes import SECOND, Scene, approximately, one_pose, plain_pose, planar
from simulated_runs import Recording, correlated

from constrained_cov_ros import Estimate, Kind
from constrained_cov_ros.consistency.assessment import Assessment
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.typestore import decoder, serialize
from constrained_cov_ros.io.feed import feed
from constrained_cov_ros.io.inputs import Input
from constrained_cov_ros.io.outputs import OUTPUTS
from constrained_cov_ros.posterior.poses import Poses
from constrained_cov_ros.posterior.posterior import Posterior


def looped(laps):
    """The same stamps again and again, arriving one lap after another."""
    length = int(laps[0].truth.stamps[-1] - laps[0].truth.stamps[0]) + SECOND // 10

    def joined(streams):
        return Poses.joined(
            [replace(s, arrivals=s.arrivals + k * length) for k, s in enumerate(streams)]
        )

    return Recording(joined([lap.estimates for lap in laps]), joined([lap.truth for lap in laps]))


def unruly(rng):
    faults = rng.choice(runs.TRUTH_FAULTS[:4], rng.integers(1, 3))
    laps = [runs.with_faulty_truth(rng, fault) for fault in faults]
    for lap in laps:
        lap.truth = replace(lap.truth, stamps=lap.truth.stamps + 7_000_000)
        lap.truth = lap.truth[np.r_[:300, 300 + rng.integers(30) : len(lap.truth)]]
        lap.estimates.xyz_xyzw[rng.integers(300, size=5)] = np.nan
        lap.estimates.xyz_xyzw[200 : 200 + rng.choice([0, 20]), 0] += 1
        lap.estimates.covariances[rng.integers(300, size=3)] = 0
    run = looped(laps)
    for stream in (run.estimates, run.truth):
        rows = rng.integers(20, len(stream) - 20, size=4)
        stream.stamps[rows] += np.array([-SECOND // 5, -3 * SECOND, 1000 * SECOND, -(10**18)])
    return run


def published(topic, assessments, settings):
    def plain(value):
        if isinstance(value, dict):
            return {name: plain(item) for name, item in value.items() if name != "solve_seconds"}
        return np.asarray(value).tolist()

    output = OUTPUTS[topic]
    results = [one if output.awaits_truth else one.posterior for one in assessments]
    return [plain(fields) for result in results for fields in output.build(result, settings)]


@pytest.mark.parametrize(
    ("seed", "settings"),
    [*enumerate([{}, {"fixed_axes": ("yaw",), "verdict_memory": 100}, {"truth_fit": ("frame",)}])],
)
def test_outputs_do_not_depend_on_the_batches(seed, settings):
    run, results = unruly(np.random.default_rng(seed)), []
    for batch in (10**9, 5, 97):
        pipeline = run.played(batch, **settings)
        outputs = published("consistency", run.assessments, pipeline.settings)
        outcome = pipeline.outcome()
        results.append([outcome.summary(), outcome.warnings(), outputs])
    assert results[0][0]["matched"] > 200
    assert results[1] == approximately(results[0])
    assert results[2] == approximately(results[0])


def test_waiting_for_truth_is_bounded_and_ends_at_the_same_poses():
    run, found = Recording.of(correlated(np.random.default_rng(0), 9000), rate=200), []
    run.truth = replace(run.truth, arrivals=run.truth.arrivals + 25 * SECOND)
    for batch in (10**9, 1000):
        found.append(run.played(batch).outcome().summary())
    assert 4000 < found[0]["matched"] < 9000
    assert found[1] == approximately(found[0])


@pytest.mark.parametrize(
    "shift", [-SECOND, -SECOND // 1000 - SECOND // 10, 500 * SECOND, -runs.START]
)
@pytest.mark.parametrize("stream", ["estimates", "truth"])
def test_one_stray_stamp_is_no_restart(stream, shift):
    errors = correlated(np.random.default_rng(0), 301)
    errors[:250, 0] += 5
    run = Recording.of(errors)
    getattr(run, stream).stamps[250] += shift
    summary = run.summary()
    assert (summary["verdict"], summary["laps"]) == ("overconfident", 1)
    assert summary["matched"] == (300 if stream == "estimates" else 301)
    assert run.live[-1].verdict.alarming


def test_a_whole_estimate_that_is_a_millisecond_late_is_no_restart():
    scene = Scene()
    for seconds in [*range(20), 18.999, *range(20, 25)]:
        scene.add_truth(round(seconds) * SECOND, planar(5 if seconds < 20 else 0.5))
        scene.assess(one_pose(seconds))
    summary = scene.summary()
    assert (summary["verdict"], summary["matched"], summary["laps"]) == ("overconfident", 25, 1)


@pytest.mark.parametrize("truth_lag", [-SECOND, 0, SECOND])
def test_after_a_reset_each_lap_meets_its_own_truth_and_all_are_covered(truth_lag):
    rng = np.random.default_rng(0)
    laps = [runs.white(rng, 100, scale) for scale in (4, 1, 1)]
    for number, lap in enumerate(laps):
        for poses in (lap.estimates, lap.truth):
            poses.xyz_xyzw[:, 0] += 10 * number
    run = looped(laps)
    run.truth = replace(run.truth, arrivals=run.truth.arrivals + truth_lag)
    summary = run.summary()
    assert (summary["laps"], summary["matched"], summary["verdict"]) == (3, 300, "overconfident")
    assert summary["position_max"] < 1
    assert str(run.live[-1].verdict) == "consistent"


def test_truth_that_alone_steps_back_is_followed():
    run = runs.white(np.random.default_rng(0))
    again = np.r_[:300, 260:599]
    run.truth = replace(run.truth[again], arrivals=run.truth.arrivals[np.maximum.accumulate(again)])
    assert run.summary()["matched"] == 300


@pytest.mark.parametrize(
    ("variances", "height", "expected"),
    [
        ([0] * 6, 0, [0] * 6),
        ([-1, 1, 1, 1, 1, 1], 0.5, [0] * 6),
        ([1, 1, 1e6, 1, 1, 1], 0.5, [1, 1, 1e6, 1, 1, 1]),
        ([1, 1, 1e6, 0, 0, 1], 0, [1, 1, 1e6, 1e6, 1e6, 1]),
        ([1, 1, 0, 0, 0, 1e6], 0, [1, 1, 0, 0, 0, 1e6]),
        ([1, 1, 1e6, 1e6, 1e6, 1], 0, [1, 1, 0, 0, 0, 1]),
        ([9999] * 6, 0, [1e6, 1e6, 0, 0, 0, 1e6]),
    ],
)
def test_what_came_as_unknown_leaves_as_unknown(variances, height, expected):
    scene = Scene()
    solved = scene.solve(plain_pose(1, [1, 2, height, 0, 0, 0, 1], variances))
    (fields,) = OUTPUTS["pose"].build(solved, scene.pipeline.settings)
    assert fields["pose"]["covariance"].tolist() == np.diag(expected).ravel().tolist()


def test_an_undecodable_estimate_is_rejected_and_not_also_lost():
    source = Input.of(
        "estimate", "/estimate", messages.ESTIMATE, decoder(messages.ESTIMATE, "", True)
    )
    fields = [messages.estimate_fields(one_pose(k, sequence=k)) for k in range(1, 6)]
    data = [serialize(messages.ESTIMATE, one) for one in fields]
    data[2] = data[2][:40]
    list(feed(pipeline := Pipeline(), [(source, k, one) for k, one in enumerate(data)]))
    assert vars(pipeline.run.counts) == {"served": 4, "skipped": 0, "rejected": 1, "lost": 0}


def filter_messages(run):
    """Its poses as whole estimates, with a landmark and a cost, and its truth, as they arrive."""
    estimates = Input("estimate", "/estimate", read=lambda made: made())
    truth = Input("ground_truth", "/truth", read_many=lambda _, rows: [run.truth[np.array(rows)]])
    found = [(truth, int(arrival), row) for row, arrival in enumerate(run.truth.arrivals)]
    poses = run.estimates
    for row, pose in enumerate(SE3(poses.xyz_xyzw).as_planar().xy_yaw):
        variances = [*np.diag(poses.covariances[row])[[0, 1, 5]] + 1e-9, 1, 1]
        made = partial(
            Estimate,
            [*pose, row, 0],
            np.diag(1 / np.array(variances)),
            kinds=[Kind.POSE2_WORLD, Kind.POINT2],
            stamp=int(poses.stamps[row]),
            frame_id=poses.frame_id,
            cost=row % 9,
            residual_count=9,
        )
        found.append((estimates, int(poses.arrivals[row]), made))
    return sorted(found, key=lambda message: message[1])


@pytest.mark.parametrize(
    ("seed", "truth_lag", "settings"), [(0, 0, {}), (1, 55, {}), (2, 1, {"truth_fit": ("frame",)})]
)
def test_whole_estimates_score_alike_singly_and_gathered(seed, truth_lag, settings):
    run, results, longest = unruly(np.random.default_rng(seed)), [], []
    run.truth = replace(run.truth, arrivals=run.truth.arrivals + truth_lag * SECOND)
    stream = filter_messages(run)
    for batch in (1, len(stream)):
        pipeline, found = Pipeline(MonitorSettings(**settings)), []
        pipeline.truth.expected = True
        with pytest.MonkeyPatch.context() as patch:
            if batch == 1:
                patch.setattr(Posterior, "can_follow", lambda *_: False)
            for start in range(0, len(stream), batch):
                found += feed(pipeline, stream[start : start + batch])
            found += pipeline.assessments(flush=True)
        assessments = [result for result in found if isinstance(result, Assessment)]
        outputs = {topic: published(topic, assessments, pipeline.settings) for topic in OUTPUTS}
        outcome = pipeline.outcome()
        results.append([outcome.summary(), outcome.warnings(), outputs, outcome.landmarks.names])
        longest.append(max(len(one.posterior) for one in assessments))
    assert results[0][0]["matched"] > 50
    assert longest[0] == 1
    assert longest[1] > 20
    assert results[1] == approximately(results[0])


def test_the_evidence_and_the_poses_that_wait_for_it_do_not_grow_with_the_run():
    pipeline, rng = Pipeline(MonitorSettings(truth_buffer_size=2000)), np.random.default_rng(0)
    covariances, sizes = np.tile(np.diag([0.01, 0.01, 0, 0, 0, 0.01]), (1000, 1, 1)), []
    for batch in range(16):
        numbers = 1000 * batch + np.arange(1000)
        true = np.column_stack([numbers / 4, np.zeros((1000, 2))])
        stamps, estimated = numbers * SECOND // 4, true + rng.normal(0, 0.1, true.shape)
        pipeline.truth.add(Poses.of(stamps, SE3.from_planar(true).xyz_xyzw, None))
        pipeline.serve_poses(Poses.of(stamps, SE3.from_planar(estimated).xyz_xyzw, covariances))
        list(pipeline.assessments())
        sizes.append(len(pickle.dumps(pipeline.run.live)))
    assert pipeline.run.accuracy.matched > 15_000
    assert max(sizes) < 3 * 1000 * 1000, "bytes; keeping every pose would take over 20 MB"
