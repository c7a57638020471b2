"""The mathematics in a few lines of NumPy, which the kernels are tested against."""

import numpy as np
from hypothesis import strategies as st

import kltf


def products(tensor, factors, mode):
    others = [factor[index] for factor, index in zip(factors, tensor.coords, strict=True)]
    return np.prod(others[:mode] + others[mode + 1 :], axis=0)


def rates(tensor, model):
    return (products(tensor, model.factors, 0) * model.factors[0][tensor.coords[0]]) @ model.weights


def objective(tensor, model):
    return model.weights.sum() - tensor.values @ np.log(rates(tensor, model))


def phi(tensor, model, mode):
    terms = products(tensor, model.factors, mode) * (tensor.values / rates(tensor, model))[:, None]
    sums = np.zeros_like(model.factors[mode])
    np.add.at(sums, tensor.coords[mode], terms)
    return sums


def kkt(tensor, model, modes=None):
    return max(
        np.abs(np.minimum(model.factors[n] * model.weights, 1 - phi(tensor, model, n))).max()
        for n in modes or range(tensor.order)
    )


def dense(model, skip=None):
    """The rates of all cells; or, without the mode `skip`, every component's products."""
    cells = np.ones(model.rank)
    for n, factor in enumerate(model.factors):
        cells = cells[..., None, :] * (np.ones_like(factor) if n == skip else factor)
    return cells @ model.weights if skip is None else cells


def observed(x, w, model, held=None):
    """A model's figures on dense counts under a dense exposure. `held` counts columns by mode."""
    m, seen = dense(model), x > 0
    slope = w - np.where(seen, x / np.where(seen, m, 1), 0)
    by_mode = []
    for n, factor in enumerate(model.factors):
        others = tuple(k for k in range(x.ndim) if k != n)
        gradient = (slope[..., None] * dense(model, n)).sum(axis=others)
        worst = np.abs(np.minimum(factor * model.weights, gradient))[:, (held or {}).get(n, 0) :]
        by_mode.append(worst.max(initial=0))
    mean = w * m
    return {
        "objective": mean.sum() - x[seen] @ np.log(mean[seen]),
        "deviance": 2 * (mean.sum() - x.sum() + x[seen] @ np.log(x[seen] / mean[seen])),
        "kkt_by_mode": tuple(by_mode),
    }


def random_tensor(shape, nonzeros, seed=0, scale=1.0):
    rng = np.random.default_rng(seed)
    coords = [rng.integers(size, size=nonzeros) for size in shape]
    return kltf.Tensor.from_coords(coords, scale * rng.integers(1, 6, nonzeros), shape)


def random_model(tensor, rank, seed=0, fill=1.0):
    """Component 1 is dense, so that no rate is zero."""
    rng = np.random.default_rng(seed)
    factors = [(0.1 + rng.random((n, rank))) * (rng.random((n, rank)) < fill) for n in tensor.shape]
    for factor in factors:
        factor[:, 0] = 1
    model = kltf.Model.from_factors(np.ones(rank), factors)
    return kltf.Model(tensor.total * rng.dirichlet(np.ones(rank)), model.factors, model.modes)


seeds = st.integers(0, 2**16)
tensors = st.builds(
    random_tensor,
    st.lists(st.integers(1, 7), min_size=2, max_size=5),
    st.integers(1, 120),
    seeds,
    st.sampled_from([1e-3, 1.0, 1.0, 1e3, 1e9]),
)
