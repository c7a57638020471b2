import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kltf
from kltf.core.cells import sum_cells
from kltf.core.compare.congruence import congruence
from kltf.core.data.generate import Problem, draw_blocks, true_model
from kltf.core.engine.layout import Layout
from kltf.core.engine.schedule import Schedule
from tests import oracle


def test_the_standard_problem_has_the_papers_nonzeros():
    counts = [kltf.generate((200, 300, 400), 60, seed=seed)[0].nonzeros for seed in range(3)]
    assert np.mean(counts) == pytest.approx(464_443, rel=0.03)


@pytest.mark.parametrize("block", [10**6, 500])
def test_events_follow_the_model(block):
    truth = true_model(Problem((3, 4, 5), 2, 200_000))
    counts = np.zeros(truth.shape)
    for coords, values in draw_blocks(truth, 200_000, block_samples=block):
        assert not counts[tuple(coords)].any()
        counts[tuple(coords)] = values
    expected = np.einsum("r,ir,jr,kr->ijk", truth.weights, *truth.factors)
    assert counts.sum() == 200_000
    assert (np.abs(counts - expected) < 5 * np.sqrt(expected) + 3).all()


def test_collinearity():
    factor = true_model(Problem((50, 50, 50), 20, boost_fraction=0.1, collinearity=0.1)).factors[0]
    unit = factor / np.linalg.norm(factor, axis=0)
    assert (unit.T @ unit).mean() == pytest.approx(0.99, abs=0.01)


@given(oracle.seeds, st.integers(1, 5))
def test_the_score_is_that_of_the_best_matching(seed, rank):
    tensor = oracle.random_tensor((5, 6, 4), 9)
    a, b = (
        oracle.random_model(tensor, rank, seed, 0.5),
        oracle.random_model(tensor, 4, seed + 1, 0.5),
    )
    table = congruence(a, b) if rank <= 4 else congruence(b, a)
    rows = range(len(table))
    best = max(
        table[rows, p].mean() for p in itertools.permutations(range(table.shape[1]), len(rows))
    )
    assert kltf.score(a, b).score == pytest.approx(best)
    assert kltf.score(a, b, greedy=True).score <= best + 1e-12
    assert len(kltf.score(a, b).pairs) == min(rank, 4)


def test_the_score_goes_by_label_and_can_weigh():
    factor = np.array([[1.0, 0], [0, 1]])
    a = kltf.Model.from_factors([4, 2], [factor, factor], labels=[[1, 2], [1, 2]])
    b = kltf.Model.from_factors([4, 1], [factor[::-1], factor], labels=[[2, 1], [1, 2]])
    assert kltf.score(a, b).score == 1
    assert kltf.score(a, b, weight_penalty=True).score == 0.75


@given(st.lists(st.sampled_from([1, 3, 2**20, 2**31 - 1]), min_size=2, max_size=6), oracle.seeds)
def test_cells_are_sorted_and_summed_at_any_shape(shape, seed):
    rng = np.random.default_rng(seed)
    coords = np.array([rng.choice(rng.integers(size, size=3), 200) for size in shape])
    values = rng.integers(0, 3, 200) * rng.choice([1, 0.5])
    distinct, where = np.unique(coords, axis=1, return_inverse=True)
    sums = np.bincount(where.ravel(), values)
    cells = sum_cells(coords, values, shape)
    assert np.array_equal(cells.coords, distinct[:, sums > 0])
    assert np.array_equal(cells.values, sums[sums > 0])


def test_offsets_pass_two_to_the_31():
    assert Layout.of(np.zeros((2, 1)), np.ones(1), 1, 1).starts.dtype == np.int64
    lengths = np.full(100_000, 50_000)
    plan = Schedule.of(np.arange(len(lengths)), lengths, 2**16, 24, 2)
    assert sum(wave[-1] - wave[0] for wave in plan.waves) == len(lengths)
    assert max(wave[-1] - wave[0] for wave in plan.waves) < 100
