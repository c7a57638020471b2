from __future__ import annotations
import numpy as np
from kltf.core.factors import Factors
from kltf.core.coarse import *
from kltf.core.merge import merge, split
def prepare(engine): engine.prepare(Multiply(True,True),np.float32)
def _draw(engine, factors, modes, rng):
    for mode in modes:
        factors[mode][:] = rng.random(factors[mode].shape)
        factors.weights *= factors.normalize(mode, engine.marginals[mode])
def uniform(engine, rank, seed, monitor, dtype=np.float64):
    factors = Factors(engine.shape, rank, dtype)
    _draw(engine, factors, range(len(factors)), np.random.default_rng(seed))
    return factors
def supplied(engine, model, drawn, seed):
    factors = Factors.of(model.weights, model.factors)
    if drawn:
        factors.weights[:] = 1
        _draw(engine, factors, drawn, np.random.default_rng(seed))
    return factors
def wide(engine, rank, seed, monitor):
    f = uniform(engine, 2*rank, seed, monitor, np.float32)
    f.weights[:] = engine.total/f.rank
    for k in range(30): coarse_sweep(engine, f)
    f = merge(f, rank, lambda x: None)
    for k in range(10): coarse_sweep(engine, f)
    f = f.copy(np.float64)
    for m in range(len(f)): f.weights *= f.normalize(m, engine.marginals[m])
    return f
