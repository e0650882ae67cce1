"""A problem that grows, against the same problem given whole."""

from concurrent.futures import ThreadPoolExecutor

import fuzzing
import numpy as np
import oracle
import pytest
import scipy.sparse as sp

from benchmarks.problems import no_slip_chain
from constrained_cov_ros import (
    Conditioner,
    ConstrainedCovError,
    ConstrainedCovWarning,
    IndefiniteError,
    LimitError,
    Limits,
    UnobservableError,
    condition_sparse,
)
from constrained_cov_ros.sparse.growing.result import GrownResult


def worst(found, expected):
    """The largest difference of an entry, against its two sigmas."""
    errors = [0.0]
    for ours, theirs in zip(found, expected, strict=True):
        sigmas = np.sqrt(np.diag(theirs))
        assert not ours[sigmas == 0].any()
        errors.append(np.max(np.abs(ours - theirs) / np.outer(*[sigmas + (sigmas == 0)] * 2)))
    return max(errors)


class World:
    """Variables of any size and unit, each tied to the one before, with loops and constraints."""

    def __init__(self, rng):
        self.rng, self.sizes, self.units = rng, [3], 10 ** rng.uniform(-3, 3, 3)
        self.information, self.jacobian = sp.diags(self.units**2).tocsr(), sp.eye(1, 3).tocsr()

    def rows(self, sizes, units, variables, count):
        ends = np.cumsum(sizes)
        columns = np.concatenate([np.arange(ends[v] - sizes[v], ends[v]) for v in variables])
        values = self.rng.normal(size=(count, len(columns))) * units[columns]
        arrays = values.ravel(), np.tile(columns, count), len(columns) * np.arange(count + 1)
        return sp.csr_matrix(arrays, shape=(count, ends[-1]))

    def propose(self):
        rng, old = self.rng, len(self.sizes)
        new = rng.integers(2, 5, rng.choice([0, 1, 1, 1, 2])).tolist()
        sizes, units = self.sizes + new, np.append(self.units, 10 ** rng.uniform(-3, 3, sum(new)))
        root, rows = [sp.csr_matrix((0, len(units)))], [sp.csr_matrix((0, len(units)))]
        for v in range(old, len(sizes)):
            root += [self.rows(sizes, units, [v - 1, v], 5), 0.3 * self.rows(sizes, units, [v], 5)]
            if (kind := rng.random()) < 0.4:
                rows.append(self.rows(sizes, units, [v - 1, v] if kind < 0.3 else [v], 1))
            elif kind < 0.45:
                rows.append(sp.eye(1, len(units), sum(sizes[:v])))
        change = (stacked := sp.vstack(root)).T @ stacked
        if old > 2 and rng.random() < 0.3:
            other = rng.integers(max(old - rng.choice([30, old]), 0), old - 1)
            loop = self.rows(sizes, units, [other, len(sizes) - 1], 2)
            change = change + loop.T @ loop
        return change.tocsr(), sp.vstack(rows, format="csr"), new, units

    def accept(self, change, rows, new, units):
        self.sizes, self.units = self.sizes + new, units
        self.information.resize(change.shape)
        self.jacobian.resize(self.jacobian.shape[0], len(units))
        self.information = self.information + change
        self.jacobian = sp.vstack([self.jacobian, rows], format="csr")

    def whole(self):
        return condition_sparse(self.information, self.jacobian, self.sizes)


def spoiled(change, rows, new, rng):
    size, how = change.shape[0], rng.integers(4)
    if how == 0:  # one more variable, which nothing determines
        change, rows = (
            sp.block_diag([change, [[0]]]),
            sp.hstack([rows, sp.csr_matrix((rows.shape[0], 1))]),
        )
        return change, rows, [*new, 1]
    entry = sp.csr_matrix(
        ([[np.nan, -1e12, 1e12][how - 1]], ([size - 1], [size - how // 3 - 1])), change.shape
    )
    return change + entry, rows, new


@pytest.mark.parametrize("seed", [seed for seed, _ in fuzzing.rounds(2)])
def test_thousands_of_updates_equal_the_batch(seed):
    rng, conditioner = np.random.default_rng(seed), Conditioner()
    world, kept, from_tree = World(rng), [], 0
    conditioner.condition(world.information, world.jacobian, world.sizes)
    for step in range(2000):
        change, rows, new, units = world.propose()
        if rng.random() < 0.02:
            with pytest.raises(ConstrainedCovError):
                conditioner.update(*spoiled(change, rows, new, rng))
        form = rng.choice([sp.csr_matrix, sp.tril, sp.triu])
        result = conditioner.update(form(change), rows if rows.shape[0] else None, new)
        world.accept(change, rows, new, units)
        from_tree += isinstance(result, GrownResult)
        if step % 200 < 60:
            result.blocks()
        if step % 50 == 9:
            whole = world.whole()
            assert worst(result.blocks([-1, 0]), whole.blocks([-1, 0])) < 1e-8
            assert result.dof == whole.dof
            kept.append((result, whole.blocks()))
    assert from_tree > 1800
    for result, expected in kept[::3]:  # of which some are first inverted now
        assert worst(result.blocks(), expected) < 1e-8


def chain(poses, count):
    """Whole problems of growing size, each a part of the next."""
    problem = no_slip_chain(poses + count)
    for size in range(3 * poses, 3 * (poses + count) + 1, 3):
        rows = 2 + size // 3
        yield problem.information[:size, :size], problem.jacobian[:rows, :size], 3


@pytest.mark.parametrize("form", [sp.csr_matrix, sp.tril, sp.triu])
def test_condition_finds_what_has_grown(form):
    conditioner, rng = Conditioner(), np.random.default_rng(0)
    for step, (information, jacobian, sizes) in enumerate(chain(400, 5)):
        mean, gradient = rng.normal(size=(2, information.shape[0]))
        given = {"residual": rng.normal(size=jacobian.shape[0]), "gradient": gradient, "mean": mean}
        result = conditioner.condition(form(information), jacobian, sizes, **given)
        whole = condition_sparse(information, jacobian, sizes, **given)
        assert isinstance(result, GrownResult) == (step > 0)
        assert worst(result.blocks(), whole.blocks()) < 1e-8
        oracle.assert_close(result.mean, whole.mean)
    oracle.assert_close(result.times_covariance(mean), whole.times_covariance(mean))
    oracle.assert_close(result.joint([3, -1]), whole.joint([3, -1]))
    assert result.mahalanobis(mean).distance == pytest.approx(whole.mahalanobis(mean).distance)


def test_a_grown_matrix_is_checked_as_any_other():
    first, second, (information, *rest) = chain(400, 2)
    lopsided = information.tolil()
    lopsided[-3:, :-3] = 0
    moved = sp.diags(np.arange(rest[0].shape[0]) != 7, dtype=float) @ rest[0]
    for change, cause in ((lopsided, "not symmetric"), (-information, "indefinite")):
        conditioner = Conditioner()
        conditioner.condition(*first), conditioner.condition(*second)
        with pytest.raises(ConstrainedCovError, match=cause):
            conditioner.condition(change, *rest)
    conditioner = Conditioner(warn=False)
    conditioner.condition(*second)
    assert "row 7: all zero" in conditioner.condition(information, moved, 3).warnings[0]


def test_an_update_keeps_the_mean_and_the_step():
    conditioner, tie = Conditioner(), np.array([[0, 0, 0], [0, 1, -1], [0, -1, 1]])
    conditioner.condition(np.eye(2), [[1, 0]], mean=[5, 7], residual=[2], gradient=[0, 3])
    result = conditioner.update(tie)
    np.testing.assert_allclose(result.mean, [3, 4, -3])
    np.testing.assert_allclose(np.ravel(result.blocks()), [0, 1, 2])


def test_what_the_tree_cannot_do_is_done_whole():
    conditioner = Conditioner(allow_unobservable=True)
    conditioner.condition_least_squares(np.eye(2))
    assert conditioner.update(np.zeros((2, 2)), [[1, 1], [2, 2]]).dof == 1
    assert conditioner.update(np.zeros((3, 3))).unobservable == [2]
    np.testing.assert_allclose(
        np.ravel(conditioner.update(np.diag([0, 0, 4])).blocks()), [0.5, 0.5, 0.25]
    )


def test_a_factor_can_be_taken_out_again():
    conditioner, loop = Conditioner(), 9 * np.array([[1, -1], [-1, 1]])
    conditioner.condition(np.eye(2))
    assert conditioner.update(loop).blocks()[0] < 0.6
    np.testing.assert_allclose(np.ravel(conditioner.update(-loop).blocks()), 1)
    with pytest.raises(IndefiniteError):
        conditioner.update(-loop)


LOOSE = np.array([[2.3, -1.1], [-1.1, 1.1]])


def test_a_removal_that_cancels_every_digit_says_so():
    conditioner, prior = Conditioner(), np.diag([0, 1e16])
    conditioner.condition(LOOSE + prior)
    for change in (-prior, 0 * prior):  # and the next update does not forget it
        with pytest.warns(ConstrainedCovWarning, match="taking a stiff factor out"):
            assert conditioner.update(change).relative_error > 1
    assert conditioner.condition(LOOSE).relative_error < 1e-14


def test_a_removal_that_leaves_nothing_is_refused_with_that_cause():
    conditioner, prior = Conditioner(), np.diag([0, 1e18])
    conditioner.condition(LOOSE + prior)
    with pytest.raises(IndefiniteError, match="taking a stiff factor out"):
        conditioner.update(-prior)


@pytest.mark.parametrize("stiffness", [2.0**28, 2.0**40])  # for the tree, and for the whole engine
@pytest.mark.parametrize(("before", "after"), [(0, 0), (600, 0), (0, 600)])
def test_a_removal_counts_in_a_large_problem_and_over_many_updates(stiffness, before, after):
    """Each small change is lost whole beside the prior. After it has gone, none is."""
    size, small = 3000, 1e-16 * stiffness
    conditioner, entry = Conditioner(warn=False), sp.csr_matrix(([1.0], ([7], [7])), (size, size))
    conditioner.condition(1.1 * sp.identity(size) + stiffness * entry)
    for amount in [small] * before + [-stiffness] + [small] * after:
        result = conditioner.update(amount * entry)
    expected = 1 / (1.1 + (before + after) * small)
    for variance in (result.blocks([7])[0], result.joint([7])):
        error = abs(variance[0, 0] / expected - 1)
        assert result.relative_error / 1000 < error <= result.relative_error


def test_a_variable_that_loses_its_last_factor_costs_the_rest_no_digits():
    conditioner, prior = Conditioner(allow_unobservable=True), np.diag([0, 1e14])
    conditioner.condition(np.diag([1, 0]) + prior)
    result = conditioner.update(-prior)
    assert (result.unobservable, result.warnings) == ([1], [])


def test_threads_lose_no_update():
    conditioner, size, count = Conditioner(), 300, 100
    conditioner.condition(sp.identity(size))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(conditioner.update, [sp.identity(size, format="csr")] * count))
    found = sorted(1 / result.blocks([0])[0][0, 0] for result in results)
    np.testing.assert_allclose(found, 2 + np.arange(count))


def test_a_vague_point_tied_to_a_known_one_gets_its_variance():
    conditioner, turn = Conditioner(), np.array([[0.8, 0.6], [-0.6, 0.8]])
    conditioner.condition(1e4 * np.eye(2), None, 2)
    result = conditioner.update(np.diag([0, 0, 1e-12, 1e-12]), np.hstack([-np.eye(2), turn]), 2)
    oracle.assert_close(result.blocks()[1], 1e-4 * np.eye(2))


@pytest.mark.parametrize(
    ("arguments", "kind", "cause"),
    [
        ((np.eye(1),), ConstrainedCovError, "already has 2"),
        ((np.eye(4), None, [1]), ConstrainedCovError, "add up to 1, but information has 2 new"),
        ((np.eye(3), [[1, 0]]), ConstrainedCovError, "jacobian has 2 columns"),
        (([[1, 0.5], [0.1, 1]],), ConstrainedCovError, "not symmetric"),
        ((np.zeros((3, 3)),), UnobservableError, "variable 2"),
        ((np.eye(9),), LimitError, "max_states"),
    ],
)
def test_a_refused_update_changes_nothing(arguments, kind, cause):
    conditioner = Conditioner(limits=Limits(max_states=8))
    with pytest.raises(ConstrainedCovError, match="call condition first"):
        conditioner.update(np.eye(2))
    conditioner.condition(np.eye(2))
    conditioner.update(np.eye(2))
    with pytest.raises(kind, match=cause):
        conditioner.update(*arguments)
    np.testing.assert_allclose(np.ravel(conditioner.update(np.eye(2)).blocks()), [1 / 3] * 2)
