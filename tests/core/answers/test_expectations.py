"""Smoothing, sums under an exposure and the search for absent cells, against dense arrays."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import gammaln

from kltf.core.answers.absent import highest
from kltf.core.answers.dispersion import OVERDISPERSED, dispersion
from kltf.core.answers.hold_out import by_cells, by_events, restrained
from kltf.core.answers.predict import absent
from kltf.core.answers.smooth import concentration, predictive
from kltf.core.answers.sums import Lookup, Sums, expected_total, observed_cells
from kltf.core.exposure import Exposure, Table
from kltf.core.model import Model
from tests import oracle


def every_cell(shape):
    return np.indices(shape).reshape(len(shape), -1).astype(np.int32)


def dense(model):
    cells = every_cell(model.shape)
    products = np.prod([f[index] for f, index in zip(model.factors, cells, strict=True)], axis=0)
    return (products @ model.weights).reshape(model.shape)


def some_modes(random, order):
    return random.permutation(order)[: random.integers(1, order + 1)].tolist()


def some_exposure(random, shape):
    tables = []
    for _ in range(random.integers(3)):
        modes = sorted(some_modes(random, len(shape)))
        cells = every_cell([shape[n] for n in modes])
        cells = cells[:, random.random(cells.shape[1]) < 0.4]
        values = random.choice([0, 0.5, 3], cells.shape[1])
        tables.append(Table(tuple(modes), cells, values, float(random.random() < 0.8)))
    return Exposure(tuple(tables))


@given(oracle.tensors, oracle.seeds)
def test_predictive_rates_are_positive_and_keep_the_total(tensor, seed):
    model = oracle.random_model(tensor, 3, seed, fill=0.4)
    rates = dense(predictive(model))
    assert rates.min() > 0 and rates.sum() == pytest.approx(model.weights.sum())


def test_the_concentration_is_the_most_likely_one():
    random = np.random.default_rng(0)
    prior = random.dirichlet(np.full(300, 5))
    counts = random.multinomial(500, random.dirichlet(40 * prior, 30)).T.astype(float)

    def likelihood(alpha):
        means = alpha * prior[:, None]
        columns = gammaln(alpha) - gammaln(500 + alpha)
        return (gammaln(counts + means) - gammaln(means)).sum() + 30 * columns

    alpha = concentration(counts, prior)
    assert alpha == pytest.approx(40, rel=0.15)
    assert likelihood(alpha) > max(likelihood(0.99 * alpha), likelihood(1.01 * alpha))


@given(oracle.tensors, oracle.seeds)
def test_sums_over_the_other_modes(tensor, seed):
    random, model = np.random.default_rng(seed), oracle.random_model(tensor, 3, seed)
    exposure, modes = some_exposure(random, tensor.shape), some_modes(random, tensor.order)
    w = exposure.at(every_cell(tensor.shape)).reshape(tensor.shape)
    right = np.einsum(w * dense(model), range(tensor.order), modes)
    found = Sums(model, exposure, modes).expected(every_cell(right.shape))
    assert found == pytest.approx(right.ravel(), abs=1e-12 * tensor.total)
    assert observed_cells(tensor.shape, exposure, range(tensor.order)) == pytest.approx(
        np.count_nonzero(w), abs=1e-9
    )


def test_cells_are_found_in_a_shape_beyond_64_bits():
    shape = [2**31 - 1] * 5
    cells = np.random.default_rng(0).choice([0, 5, 2**31 - 2], (5, 200)).astype(np.int32)
    lookup, listed = Lookup(cells[:, :100], shape), set(map(tuple, cells.T[:100]))
    found = lookup.find(cells)
    assert (found[:100] == lookup.places).all() and lookup.count == len(listed)
    assert (found < lookup.count).tolist() == [tuple(cell) in listed for cell in cells.T]


@given(st.sampled_from([(60, 70), (40, 5, 45), (7, 8, 9, 10)]), oracle.seeds, st.integers(1, 200))
def test_the_absent_cells_are_the_highest(shape, seed, count):
    tensor = oracle.random_tensor(shape, 2000, seed)
    model = oracle.random_model(tensor, 4, seed, fill=0.5)
    exposure = some_exposure(np.random.default_rng(seed), shape)
    right = dense(model) * exposure.at(every_cell(shape)).reshape(shape)
    right[tuple(tensor.coords)] = 0
    found = absent(Sums(model, exposure, range(len(shape))), tensor.coords, count)
    assert found.certain and len(np.unique(found.coords, axis=1).T) == len(found.coords.T)
    assert right[tuple(found.coords)] == pytest.approx(np.sort(right[right > 0])[::-1][:count])


def test_a_search_that_is_cut_short_says_so():
    model = oracle.random_model(oracle.random_tensor((200, 200, 200), 10), 12)
    found = highest(model, Sums(model, Exposure(), range(3)).expected, 5, effort=1)
    assert not found.certain and found.coords.shape == (3, 5)


@pytest.mark.parametrize("level", [0.01, 1, 1e6])
def test_dispersion_tells_clumps_from_poisson_counts(level):
    random = np.random.default_rng(0)
    means = level * random.gamma(1, size=50_000)
    counts = random.poisson(means).astype(float)
    assert dispersion(counts, means) < 1.05
    assert dispersion(4.0 * random.poisson(means / 4), means, outliers=0.01) > OVERDISPERSED
    counts[counts.argmax()] += 1e7
    assert dispersion(counts, means, outliers=0.01) < 1.05


def test_dispersion_of_sparse_clumps_is_their_size():
    assert dispersion(np.full(100, 4.0), np.full(100, 1e-5)) == 4


@pytest.mark.parametrize("split", [by_events, by_cells])
def test_a_split_loses_nothing(split):
    tensor = oracle.random_tensor((19, 19, 19), 9000, scale=1.5)
    parts = split(tensor, Exposure(), 0.2, 0)
    assert parts.train.total + parts.test.total == tensor.total
    assert parts.test.total / tensor.total == pytest.approx(0.2, abs=0.02)
    assert parts.train_exposure.at(parts.train.coords).all()
    assert parts.test_exposure.at(parts.test.coords).all()


def test_a_fifth_of_an_astronomical_tensor_is_a_short_table():
    tensor = oracle.random_tensor([10**5] * 6, 20_000)
    diagonal = Table((0, 1), np.tile(np.arange(10**5, dtype=np.int32), (2, 1)), np.zeros(10**5))
    parts = by_cells(tensor, Exposure((diagonal,)), 0.2, 0)
    assert parts.test.nonzeros / tensor.nonzeros == pytest.approx(0.2, abs=0.04)
    share = observed_cells(tensor.shape, parts.test_exposure, range(6)) / 1e30
    assert share == pytest.approx(0.2, abs=0.04)
    terms = parts.train_exposure.terms(tensor.shape)
    assert sum(len(table.values) for term in terms for table in term.tables) < 400_000


def test_a_component_cannot_hide_in_the_held_out_cells():
    tensor = oracle.random_tensor((30, 30), 2000)
    parts, sound = by_cells(tensor, Exposure(), 0.2, 0), oracle.random_model(tensor, 2)
    assert np.array_equal(restrained(sound, parts, Exposure()).weights, sound.weights)
    columns = [1e-6 + (np.arange(30) == row)[:, None] for row in parts.test.coords[:, 0]]
    hidden = Model.from_factors([1e6], columns)
    seen = expected_total(hidden, parts.train_exposure)
    assert seen < 100 and restrained(hidden, parts, Exposure()).weights[0] < 3 * seen
