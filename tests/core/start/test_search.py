"""The default start: its steps against plain NumPy, and what it has to find."""

import shutil
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kltf
from kltf.core.engine import local
from kltf.core.engine.factors import Factors
from kltf.core.engine.local import LocalEngine
from kltf.core.rows.batch import VALUE
from kltf.core.start.coarse_sweeps import CoarseSweeps, Turn
from kltf.core.start.merge import merge, merge_costs, split
from kltf.core.start.multiply import Multiply
from kltf.io.models import checkpoint
from tests import oracle


def factors_of(model, dtype=np.float64):
    return Factors.of(model.weights, model.factors, dtype)


def nothing_slight(model):
    return [np.zeros(size) for size in model.shape]


@pytest.mark.parametrize("shape", [(9, 40), (9, 8, 7), (5, 4, 6, 3), (3,) * 5, (3,) * 6])
@pytest.mark.parametrize("rank", [3, 20, 40, 60, 90])
@pytest.mark.parametrize("cache", [0, 2**30])
def test_a_first_step_at_every_width_and_order(monkeypatch, shape, rank, cache):
    monkeypatch.setattr(local, "_CACHED_FACTOR_BYTES", cache)
    tensor = oracle.random_tensor(shape, 300, rank)
    model = oracle.random_model(tensor, rank, rank)
    rates = oracle.rates(tensor, model)
    parts = model.weights * np.prod(
        [f[i] for f, i in zip(model.factors, tensor.coords, strict=True)], 0
    )
    new = np.zeros_like(model.factors[0])
    np.add.at(new, tensor.coords[0], parts * (tensor.values / rates)[:, None])
    old = model.factors[0] * model.weights
    move = (new - old) / (new + old) / 2
    moved = new * (1 + move) / (1 - move)
    wanted = moved * (new.sum(1) / np.maximum(moved.sum(1), 1e-30))[:, None]

    factors = factors_of(model, np.float32)
    factors.scale(0, model.weights)
    columns, aux = (
        np.zeros((4, factors.width), "f4"),
        np.zeros((shape[0], factors.width + 16), "f4"),
    )
    columns[:2, :rank], aux[:, factors.width] = 1, new.sum(1)
    with closing(LocalEngine(tensor)) as engine:
        stats = engine.run(Multiply(columns, 0.0, 1.0, 1e9, 1, 0, 1e-30, True), 0, factors, aux)
    assert np.allclose(factors[0], wanted, rtol=1e-4)
    assert stats[:, VALUE].sum() == pytest.approx(tensor.values @ np.log(rates), rel=1e-5, abs=1e-2)


@pytest.mark.parametrize("capacity", [2**16, 200])
def test_the_subsets_of_a_row_divide_it_evenly(monkeypatch, capacity):
    monkeypatch.setattr(local, "longest_buffered_row", lambda width: capacity)
    tensor = kltf.generate((40, 45, 50), 4, 40_000, boost_scale=1.0)[0]
    model = oracle.random_model(tensor, 8, 0)
    factors = factors_of(model)
    factors.scale(0, model.weights)
    with closing(LocalEngine(tensor)) as engine:
        jobs = [
            Multiply(np.ones((4, 8)), 0.0, 1.0, 1.0, 3, k, 1e-290, True, False) for k in range(3)
        ]
        parts = np.array([engine.run(job, 0, factors)[:, VALUE] for job in jobs])
    whole = np.bincount(tensor.coords[0], tensor.values * np.log(oracle.rates(tensor, model)))
    assert parts.sum(axis=0) == pytest.approx(whole, rel=1e-10)
    assert parts.sum(axis=1) == pytest.approx([whole.sum() / 3] * 3, rel=0.25)


def test_momentum_stays_stable_over_many_sweeps():
    tensor, truth = kltf.generate((12, 14, 9, 10, 8), 12, 200_000, boost_scale=0.3)
    best = kltf.fit(tensor, init=truth).objective
    with closing(LocalEngine(tensor)) as engine:
        turns = [Turn(1e-6)] * 150 + [Turn(1e-6, measured=True)]
        value = CoarseSweeps(engine).run(factors_of(truth, np.float32), turns, lambda: None)
    assert value == pytest.approx(best, abs=5)


@given(oracle.seeds, st.sampled_from([3, 20]))
def test_merge_costs(seed, rank):
    model = oracle.random_model(oracle.random_tensor((70, 9, 8), 99), rank, seed)

    def g(counts):
        x, y = counts[..., :, None], counts[..., None, :]
        return x * np.log1p(y / x) + y * np.log1p(x / y)

    overlaps = np.array([g(f * model.weights).sum(0) / g(model.weights) for f in model.factors])
    wanted = g(model.weights) * ((1 - overlaps).sum(0) - 1 + overlaps.prod(0))
    found = merge_costs(factors_of(model), nothing_slight(model), lambda _: None)
    assert np.allclose(found, wanted, atol=1e-9 * model.weights.sum())


def test_twins_are_merged_first_unless_they_must_stay_apart():
    model = kltf.generate((30, 40, 50), 4, 1000)[1]
    twice = factors_of(model).take(np.array([0, 1, 2, 3, 1]))
    twice.weights[[1, 4]] /= 2
    merged, went = merge(twice, 4, nothing_slight(model), lambda _: None)
    assert went[1] == went[4]
    assert np.allclose(
        merged[0][:, went[:4]] * merged.weights[went[:4]], model.factors[0] * model.weights
    )
    _, went = merge(twice, 4, nothing_slight(model), lambda _: None, np.array([[1], [4]]))
    assert went[1] != went[4]


def test_a_split_deals_each_row_unevenly():
    model = kltf.generate((30, 40, 50), 4, 1000)[1]
    wide = split(factors_of(model), np.array([2]), 6, np.random.default_rng(0))
    for before, after in zip(model.factors, wide, strict=True):
        assert np.allclose(after[:, 2] + after[:, 4], 2 * before[:, 2])
        assert set((after[:, 4] / before[:, 2]).round(6)) == {0.2, 1.8}
        assert np.array_equal(after[:, [0, 1, 3]], before[:, [0, 1, 3]]) and not after[:, 5].any()


def draw(seed, total, heavy=None):
    """Three patterns, and perhaps a heavy cell or flow. Gives the counts and the true model."""
    rng = np.random.default_rng(seed)
    columns = [rng.dirichlet(np.full(size, 0.4), 3).T for size in (16, 14, 10)]
    weights = total * np.array([0.5, 0.3, 0.2])
    if heavy:
        count, flow = heavy
        own = [np.eye(len(factor))[rng.integers(len(factor))] for factor in columns]
        own[2] = rng.dirichlet(np.ones(10)) if flow else own[2]
        columns = [np.c_[factor, column] for factor, column in zip(columns, own, strict=True)]
        weights = np.r_[weights, count]
    counts = rng.poisson(np.einsum("r,ir,jr,kr->ijk", weights, *columns))
    return counts, kltf.Model.from_factors(weights, columns)


@pytest.mark.parametrize("heavy", [(1e5, False), (1e6, True), (1e9, False), (1e12, True)])
@pytest.mark.parametrize("seed", range(3))
def test_a_heavy_cell_or_flow_takes_one_component(heavy, seed):
    counts, truth = draw(seed, 20_000, heavy)
    right = kltf.fit(counts, init=truth).deviance
    assert kltf.fit(counts, 4, seed=seed).deviance <= 1.02 * right


@pytest.mark.parametrize("total", [1e9, 1e12])
def test_large_counts_settle_but_not_with_plain(total):
    counts, truth = draw(0, total)
    right = kltf.fit(counts, init=truth, tol=1e-9).deviance
    result = kltf.fit(counts, 3)
    assert result.converged and result.options.tol == 1e-4
    assert result.deviance == pytest.approx(right, rel=1e-3)
    plain = kltf.fit(counts, init=truth, plain=True)
    assert sum(line.kkt <= 1e-4 for line in plain.history[1:]) <= 2


def test_a_fit_that_is_killed_in_its_start_goes_on_from_a_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_WORK_PER_CHECKPOINT", 0)
    tensor, out, offers = kltf.generate((20, 30, 40), 5, 20_000)[0], tmp_path / "fit", []

    def kill(report):
        offers.extend([report.phase] * bool(report.snapshot))
        if len(offers) == 6:
            shutil.copytree(tmp_path / "killed.checkpoint", tmp_path / "fit.checkpoint")
            raise SystemExit

    with pytest.raises(SystemExit):
        kltf.fit(tensor, 5, out=tmp_path / "killed", checkpoint_every=0, progress=kill)
    kept = kltf.load_result(tmp_path / "fit.checkpoint")
    assert (set(offers), kept.status, kept.sweeps, kept.model.rank) == (
        {"start"},
        "interrupted",
        0,
        5,
    )
    assert kltf.evaluate(kept, tensor).objective == pytest.approx(kept.objective)
    reports = []
    result = kltf.fit(tensor, out=out, resume=True, progress=reports.append)
    assert any(report.phase == "start" for report in reports)
    assert result.objective == pytest.approx(kltf.fit(tensor, 5).objective, abs=1)


def test_patterns_that_lie_far_apart_are_all_found():
    tensor, truth = kltf.generate((100, 120, 140), 30, 50_000, boost_fraction=0.04)
    right = kltf.fit(tensor, init=truth).objective
    assert kltf.fit(tensor, 30).objective <= right + 1e-3 * tensor.total
