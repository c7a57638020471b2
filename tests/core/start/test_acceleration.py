"""What the default adds to the published methods."""

from contextlib import closing

import numpy as np
import pytest

import kltf
from kltf.core.engine import local
from kltf.core.engine.factors import Factors
from kltf.core.engine.local import LocalEngine
from kltf.core.methods.over_relax import FIRST_STRIDE, adapt_length
from kltf.core.rows.batch import VALUE
from kltf.core.start import coarse_sweeps
from tests import oracle
from tests.helpers import TINY


@pytest.fixture(scope="module")
def long_rows():
    return kltf.generate((40, 45, 50), 4, 40_000, boost_scale=1.0)[0]


def test_only_long_rows_of_even_counts_are_sampled(long_rows):
    def pays(tensor):
        with closing(LocalEngine(tensor)) as engine:
            return coarse_sweeps.sampling_pays(engine, 16)

    spiked = long_rows.values.copy()
    spiked[::1000] = 1e6
    assert pays(long_rows)
    assert not pays(kltf.Tensor.from_coords(long_rows.coords, spiked))
    assert not pays(kltf.generate((40, 45, 5000), 4, 40_000)[0])


@pytest.mark.parametrize("capacity", [2**16, 50])
def test_the_subsets_of_a_row_divide_it_evenly(long_rows, monkeypatch, capacity):
    monkeypatch.setattr(local, "longest_buffered_row", lambda width: capacity)
    tensor, model = long_rows, oracle.random_model(long_rows, 8, 0)

    def step(engine, turn):
        factors = Factors.of(model.weights, model.factors)
        factors.scale(0, model.weights)
        job = coarse_sweeps.Multiply(np.ones((2, 8)), 1.0, 3, turn, 1e-290, True)
        stats = engine.run(job, 0, factors, engine.marginals[0][:, None])
        assert factors[0].sum(axis=1) == pytest.approx(engine.marginals[0], rel=1e-5)
        return stats[:, VALUE]

    with closing(LocalEngine(tensor)) as engine:
        parts = np.array([step(engine, turn) for turn in range(3)])
    whole = np.bincount(tensor.coords[0], tensor.values * np.log(oracle.rates(tensor, model)))
    assert parts.sum(axis=0) == pytest.approx(whole, rel=1e-10)
    assert parts.sum(axis=1) == pytest.approx([whole.sum() / 3] * 3, rel=0.15)


def test_threads_change_no_bit_of_a_sampled_start(long_rows):
    one, three = (kltf.fit(long_rows, 4, threads=count).model for count in (1, 3))
    assert all(map(np.array_equal, one.factors, three.factors))


def test_the_start_reports_each_better_model(long_rows):
    reports = []
    result = kltf.fit(long_rows, 4, progress=reports.append)
    found = [report.objective for report in reports if report.objective is not None]
    assert found == sorted(found, reverse=True)
    assert found[-1] == pytest.approx(result.history[0].objective, abs=1e-3 * long_rows.total)


@pytest.mark.parametrize(("ratio", "length"), [(1.0, 1.9), (0.2, 1.5), (-1.0, 1.3)])
def test_a_creeping_row_lengthens_its_steps_and_a_swinging_one_shortens_them(ratio, length):
    stride = np.array(FIRST_STRIDE)
    for sweep in range(12):
        direction = np.array([0.0, 0.01 * ratio**sweep])
        adapt_length(np.ones(2), 1 + direction, direction, stride)
    assert stride[0] == pytest.approx(length)


@pytest.mark.parametrize("method", ["pdnr", "pqnr"])
@pytest.mark.parametrize("seed", range(3))
def test_a_start_that_meets_the_tolerance_still_ends_in_exact_zeros(method, seed):
    default = kltf.fit(TINY, 2, method=method, seed=seed)
    plain = kltf.fit(TINY, 2, plain=True)
    assert default.status == "converged"
    for ours, theirs in zip(default.model.factors, plain.model.factors, strict=True):
        assert (theirs == 0).any() and np.array_equal(ours == 0, theirs == 0)
