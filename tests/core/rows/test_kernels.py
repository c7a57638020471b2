from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kltf
from kltf.core.engine import local
from kltf.core.engine.factors import Factors
from kltf.core.engine.local import LocalEngine
from kltf.core.engine.measure import Measure
from kltf.core.fit.evaluate import evaluate
from kltf.core.fit.revive import share_out
from kltf.core.methods import lbfgs
from kltf.core.methods.cholesky import solve_damped
from kltf.core.methods.pdn import Direction
from kltf.core.methods.whole_block import Gain
from kltf.core.model import Model
from kltf.core.rows.batch import VALUE
from tests import oracle

ranks = st.sampled_from([1, 3, 8, 9, 40, 70, 130])
fills = st.sampled_from([0.1, 1.0])
long_tensors = st.builds(
    oracle.random_tensor,
    st.sampled_from([(2, 900), (3, 40, 40), (2, 12, 12, 12), (30, 2, 5)]),
    st.sampled_from([7, 33, 2500]),
    oracle.seeds,
)


def run(tensor, model, job, aux):
    factors = Factors.of(model.weights, model.factors)
    factors.scale(0, model.weights)
    with closing(LocalEngine(tensor)) as engine:
        return engine.run(job, 0, factors, aux)


@given(oracle.tensors | long_tensors, ranks, fills, oracle.seeds)
def test_objective_and_violation(tensor, rank, fill, seed):
    model = oracle.random_model(tensor, rank, seed, fill)
    found = evaluate(model, tensor)
    assert found.objective == pytest.approx(
        oracle.objective(tensor, model), abs=1e-11 * tensor.total
    )
    assert found.kkt == pytest.approx(oracle.kkt(tensor, model), rel=1e-10, abs=1e-12)


@pytest.mark.parametrize("capacity", [2**16, 50])
@given(long_tensors, ranks, fills, oracle.seeds)
def test_gradient_hessian_and_gain(monkeypatch, capacity, tensor, rank, fill, seed):
    """Dense and sparse products, of rows that fit the workspace and of streamed ones."""
    monkeypatch.setattr(local, "longest_buffered_row", lambda width: capacity)
    model = oracle.random_model(tensor, rank, seed, fill)
    rows, width, damping = tensor.shape[0], -(-rank // 8) * 8, 0.01
    aux = np.zeros((rows, 2 * width))
    run(tensor, model, Direction(0.0, damping), aux)
    phi, block = oracle.phi(tensor, model, 0), model.factors[0] * model.weights
    assert np.allclose(aux[:, :rank], phi, rtol=1e-11, atol=0)

    products, rates = oracle.products(tensor, model.factors, 0), oracle.rates(tensor, model)
    for i in range(rows):
        own, free = tensor.coords[0] == i, (block[i] > 0) | (phi[i] >= 1)
        scaled = products[own][:, free] * (np.sqrt(tensor.values) / rates)[own, None]
        hessian = scaled.T @ scaled + damping * np.eye(free.sum())
        expected = np.linalg.solve(hessian, phi[i, free] - 1)
        assert np.allclose(aux[i, width:][:rank][free], expected, rtol=1e-6, atol=1e-7)

    step = np.zeros((rows, width))
    step[:, :rank] = 1e-9 * block * np.random.default_rng(seed).random(block.shape)
    change = (products * step[tensor.coords[0], :rank]).sum(axis=1)
    gain = run(tensor, model, Gain(), step)[:, VALUE].sum()
    assert gain == pytest.approx(tensor.values @ np.log1p(change / rates), rel=1e-11)


def test_a_rate_of_zero_is_infinite():
    tensor = oracle.random_tensor((2, 2), 50)
    model = Model(np.ones(2), (np.eye(2), np.eye(2)), tensor.modes)
    found = evaluate(model, tensor)
    assert found.objective == found.kkt == found.deviance == np.inf


def test_cholesky_refuses_a_singular_matrix():
    hessian, x = np.ones((8, 8)), np.ones(8)
    assert not solve_damped(hessian, 3, 0.0, np.zeros((8, 8)), x.copy())
    assert solve_damped(hessian, 3, 1.0, np.zeros((8, 8)), x)
    assert np.allclose(x[:3], 1 / 4)


@given(st.integers(1, 6), oracle.seeds)
def test_two_loop_recursion_is_bfgs(pairs, seed):
    rng = np.random.default_rng(seed)
    steps = rng.normal(size=(pairs, 8))
    changes = steps * rng.uniform(1, 3, 8)
    memory, stored = np.zeros((3 * lbfgs.LINES_PER_PAIR, 8)), 0
    for s, y in zip(steps, changes, strict=True):
        stored = lbfgs.remember(memory, stored, s, y, np.zeros(8))
        assert lbfgs.remember(memory, stored, s, -y, np.zeros(8)) == stored
    inverse = np.eye(8) * (s @ y) / (y @ y)
    for s, y in zip(steps[-3:], changes[-3:], strict=True):
        turn = np.eye(8) - np.outer(s, y) / (s @ y)
        inverse = turn @ inverse @ turn.T + np.outer(s, s) / (s @ y)
    descent = rng.normal(size=8)
    direction = descent.copy()
    assert lbfgs.bend(memory, stored, np.arange(8.0), 5, direction, np.zeros(8))
    assert np.allclose(direction, [*inverse[:5, :5] @ descent[:5], *descent[5:]])


@given(oracle.tensors, oracle.seeds)
def test_a_split_changes_no_rate(tensor, seed):
    model = oracle.random_model(tensor, 3, seed)
    model.weights[2] = 0
    factors = Factors.of(model.weights, model.factors)
    share_out(factors, 1, 2, 0, np.random.default_rng(seed))
    after = Model(factors.weights, tuple(factors), model.modes)
    assert after.weights[2] > 0
    assert np.allclose(oracle.rates(tensor, after), oracle.rates(tensor, model))


@pytest.mark.parametrize("shape", [(2, 90), (2, 9, 10), (2, 4, 5, 6), (2, 3, 3, 3, 4)])
@pytest.mark.parametrize("rank", [5, 12, 20, 30, 50])
def test_a_row_has_the_same_bits_at_the_end_of_a_workers_share(shape, rank):
    tensor = oracle.random_tensor(shape, 150, rank)
    model, first = oracle.random_model(tensor, rank, rank), tensor.coords[0] == 0
    alone = kltf.Tensor.from_coords(tensor.coords[:, first], tensor.values[first], shape)
    phi = np.zeros((2, 2, -(-rank // 8) * 8))
    stats = [
        run(part, model, Measure(True), out) for part, out in zip((tensor, alone), phi, strict=True)
    ]
    assert np.array_equal(phi[0, 0], phi[1, 0]) and np.array_equal(stats[0][0], stats[1][0])
