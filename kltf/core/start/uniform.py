"""The paper's random start, and a start that the user supplies."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from kltf.core.engine.factors import Factors
from kltf.core.engine.interface import Engine
from kltf.core.model import Model


def uniform(engine: Engine, rank: int, seed: int) -> Factors:
    """Entries uniform on [0, 1) and weights of 1; then the column sums move into the weights."""
    factors = Factors(engine.shape, rank)
    _draw(engine, factors, range(len(factors)), seed)
    return factors


def supplied(engine: Engine, model: Model, drawn: tuple[int, ...], seed: int) -> Factors:
    """The model, but with the `drawn` modes as in `uniform`."""
    factors = Factors.of(np.ones(model.rank) if drawn else model.weights, model.factors)
    _draw(engine, factors, drawn, seed)
    return factors


def _draw(engine: Engine, factors: Factors, modes: Iterable[int], seed: int) -> None:
    rng = np.random.default_rng(seed)
    for mode in modes:
        factors[mode][:] = rng.random(factors[mode].shape)
        factors.weights *= factors.normalize(mode, engine.marginals[mode])
