"""Hostile scales against multiple precision: right within the claimed error, or it says so."""

from collections import Counter

import fuzzing
import numpy as np
import oracle
import pytest
import scipy.sparse as sp
from scipy.stats import special_ortho_group

from constrained_cov_ros import Conditioner, ConstrainedCovError


def rotation(size, rng):
    return special_ortho_group.rvs(size, random_state=rng) if size > 1 else np.ones((1, 1))


class Scene:
    """A few points with priors, soft ties and hard rows, whose sigmas span `decades`."""

    def __init__(self, rng, decades):
        self.rng, self.decades = rng, decades
        self.size, self.count = int(rng.integers(1, 4)), int(rng.integers(2, 8))
        self.offset = 10 ** rng.choice([0, 0, 3, 6.7])
        priors = [self.weighted(self.on({v: np.eye(self.size)})) for v in range(self.count)]
        ties = [self.weighted(self.rotated_link()) for _ in range(rng.integers(self.count))]
        self.root = np.vstack(priors + ties)
        kinds = [
            *[self.rotated_link] * 3,
            *(self.one_axis, self.local_row, self.fixed, self.sum_of_three, self.distance),
            *(self.centroid, self.moment),
        ]
        chosen = rng.integers(len(kinds), size=rng.integers(1, self.count + 1))
        self.independent = self.without_dependent_rows(np.vstack([kinds[k]() for k in chosen]))
        repeats = self.independent[rng.integers(len(self.independent), size=rng.choice([0, 0, 2]))]
        repeats *= 2.0 ** rng.integers(-30, 30, (len(repeats), 1))
        self.jacobian = rng.permutation(np.vstack([self.independent, repeats]))
        self.sizes = np.full(self.count, self.size)
        if rng.random() < 0.25:
            self.sizes = np.ones(self.count * self.size, dtype=int)

    @staticmethod
    def without_dependent_rows(rows):
        """Rows that are dependent but for their rounding have no one right answer."""
        kept = []
        for row in rows:
            trial = np.array([*kept, row])
            trial /= np.abs(trial).max(axis=1, keepdims=True)
            if np.linalg.matrix_rank(trial, tol=1e-9) == len(trial):
                kept.append(row)
        return np.array(kept)

    def on(self, blocks):
        rows = np.zeros((len(next(iter(blocks.values()))), self.count * self.size))
        for v, block in blocks.items():
            rows[:, v * self.size : (v + 1) * self.size] = block
        return rows

    def some(self, count):
        return self.rng.permutation(self.count)[:count]

    def weighted(self, rows):
        shape = (len(rows), 1) if self.rng.random() < 0.3 else ()
        return rows * 10 ** (self.decades * self.rng.uniform(-0.5, 0.5, shape))

    def rotated_link(self):
        p, q = self.some(2)
        return self.on({p: -np.eye(self.size), q: rotation(self.size, self.rng)})

    def one_axis(self):
        return self.rotated_link()[:1]

    def local_row(self):
        return self.on({self.some(1)[0]: rotation(self.size, self.rng)[: max(self.size - 1, 1)]})

    def fixed(self):
        return self.on({self.some(1)[0]: np.eye(self.size)[: self.rng.integers(self.size) + 1]})

    def sum_of_three(self):
        return self.on({v: rotation(self.size, self.rng) for v in self.some(3)})

    def distance(self):
        (p, q), direction = self.some(2), rotation(self.size, self.rng)[:1]
        return self.on({p: -direction, q: direction})

    def centroid(self):
        return self.on({v: np.eye(self.size) for v in range(self.count)})

    def moment(self):
        """An inner constraint on scale, far from the origin."""
        points = self.offset + self.rng.normal(size=(self.count, 1, self.size))
        return self.on(dict(enumerate(points)))


def conditioned(root, jacobian, sizes, from_root):
    if from_root:
        return Conditioner(warn=False).condition_least_squares(root, jacobian, sizes)
    return Conditioner(warn=False).condition(root.T @ root, jacobian, sizes)


def few_points(rng, decades, from_root):
    """The result, the error that it claimed at first, and its true error."""
    scene = Scene(rng, decades)
    return judged(conditioned(scene.root, scene.jacobian, scene.sizes, from_root), scene)


def stiff_removals(rng, decades, from_root):
    """The same after stiff factors have come and gone, between which the scene's own came in."""
    scene, conditioner = Scene(rng, decades), Conditioner(warn=False)
    kinds = scene.rotated_link, scene.one_axis, scene.local_row, scene.fixed
    top = np.abs(scene.root).max()
    stiff = [top * 10 ** rng.uniform(-1, 7) * fuzzing.pick(kinds, rng)() for _ in range(3)]
    first, *later = np.split(scene.root, range(scene.count * scene.size, len(scene.root), 4))
    start = np.vstack([first, stiff[0]])
    if from_root:
        conditioner.condition_least_squares(start, scene.jacobian, scene.sizes)
    else:
        conditioner.condition(start.T @ start, scene.jacobian, scene.sizes)
    added = [(1, rows) for rows in (*stiff[1 : rng.integers(1, 4)], *later)]
    removed = [(-1, rows) for rows in stiff[: len(added) - len(later) + 1]]
    for sign, rows in [*added, *removed[:: rng.choice([1, -1])], (1, 0 * first)]:
        result = conditioner.update(sign * rows.T @ rows)
    return judged(result, scene)


def judged(result, scene):
    claimed = result.relative_error
    blocks, joint = result.blocks(), result.joint(range(len(scene.sizes)))
    expected = oracle.exact_covariance(scene.independent, root=scene.root)
    pairs = [
        (joint, expected),
        *zip(blocks, oracle.diagonal_blocks(expected, scene.sizes), strict=True),
    ]
    assert result.warnings or result.dof == len(expected) - len(scene.independent)
    return result, claimed, max(oracle.error_in_sigmas(*pair) for pair in pairs)


def wide_rows(rng, decades, from_root, count=400):
    """The same for a chain in stretches of like sigmas, with rows that go to the border."""

    def weights(length):
        levels = 10 ** (decades * rng.uniform(-0.5, 0.5, rng.integers(1, 6)))
        return levels[np.sort(rng.integers(len(levels), size=length))] * rng.uniform(1, 2, length)

    priors, ties = weights(count), weights(count - 1)
    if rng.random() < 0.5:
        priors[1:] = 0
    else:
        ties *= rng.random(count - 1) < 0.9
    steps = sp.diags(ties) @ (sp.eye(count - 1, count, 1) - sp.eye(count - 1, count))
    rows = rng.normal(size=(rng.integers(1, 5), count))
    rows *= rng.random(rows.shape) < rng.uniform(0.6, 1)
    if rng.random() < 0.5:
        rows = np.vstack([np.ones(count), 10 ** rng.uniform(0, 6.7) + rows])
    result = conditioned(sp.vstack([sp.diags(priors), steps]), rows, 1, from_root)
    claimed, expected = result.relative_error, oracle.exact_chain_variances(priors, ties, rows)
    some = rng.choice(count, 24)
    errors = result.blocks().flat / expected - 1, np.diag(result.joint(some)) / expected[some] - 1
    return result, claimed, np.abs(np.concatenate(errors)).max()


def outcome(scene, *arguments):
    """Its name, and the true error over the claimed one."""
    try:
        result, claimed, error = scene(*arguments)
    except ConstrainedCovError:
        return "refused", 0
    return ("warned", 0) if result.warnings else ("answered", error / claimed)


@pytest.mark.parametrize(("scene", "rounds"), [(few_points, 80), (wide_rows, 20)])
@pytest.mark.parametrize(
    ("decades", "from_root", "least_answered"),
    [(2, False, 0.9), (8, False, 0.7), (18, False, 0.4), (8, True, 0.9), (18, True, 0.7)],
)
def test_right_within_the_claimed_error_or_says_so(
    scene, rounds, decades, from_root, least_answered
):
    assert_right_or_says_so(scene, rounds, decades, from_root, least_answered)


@pytest.mark.parametrize("from_root", [False, True])
@pytest.mark.parametrize(("decades", "least_answered"), [(2, 0.45), (6, 0.25)])
def test_a_removal_is_right_within_the_claimed_error_or_says_so(decades, from_root, least_answered):
    assert_right_or_says_so(stiff_removals, 50, decades, from_root, least_answered)


def assert_right_or_says_so(scene, rounds, decades, from_root, least_answered):
    outcomes = Counter()
    for seed, rng in fuzzing.rounds(rounds, fewest=20):  # or the share below means nothing
        name, excess = outcome(scene, rng, decades, from_root)
        assert excess <= 10, f"seed {seed}"
        outcomes[name] += 1
    assert outcomes["answered"] >= least_answered * sum(outcomes.values()), outcomes
