"""After some sweeps, go further the same way, and stay there if the objective falls."""

import numpy as np

from kltf.core.arrays import Array
from kltf.core.compiler.jit import kernel
from kltf.core.engine.factors import Factors
from kltf.core.engine.interface import Engine
from kltf.core.engine.measure import expected_total, objective

_FIRST, _GROW, _SHRINK, _LEAST, _MOST = 0.5, 1.2, 0.6, 0.1, 1.0  # of beta
# A try costs a pass over the data, and pays only in a fit that over-relaxation leaves slow.
_FROM_SWEEP, _EVERY = 16, 4
_FLOOR = 0.1  # an entry keeps this share of itself, so that supports and positive rates stay


class Extrapolation:
    """Tries `max(c + beta (c - previous), c / 10)` on the weights and on the free modes."""

    def __init__(self, engine: Engine, free: list[int]) -> None:
        self._engine, self._free, self._beta = engine, free, _FIRST
        self._previous: Factors | None = None

    def forget(self) -> None:
        self._previous = None

    def after_sweep(self, number: int, factors: Factors, value: float) -> float:
        """Given the objective at `factors`, return it at the point where they are left."""
        if number < _FROM_SWEEP or number % _EVERY:
            return value
        if self._previous is None:
            self._previous = factors.copy()
            return value
        engine, previous, accepted = self._engine, self._previous, False
        leap(factors.weights, previous.weights, self._beta)
        for mode in self._free:
            leap(factors.padded(mode).reshape(-1), previous.padded(mode).reshape(-1), self._beta)
            factors.weights *= factors.normalize(mode, engine.marginals[mode])
        try:
            factors.weights *= engine.total / expected_total(engine, factors)
            tried = objective(engine, factors)
            accepted = tried < value
        finally:
            if not accepted:
                factors.assign(previous)
        self._beta = float(np.clip(self._beta * (_GROW if accepted else _SHRINK), _LEAST, _MOST))
        return tried if accepted else value


@kernel
def leap(current: Array, previous: Array, beta: float) -> None:
    """Move `current` on, and leave its old values in `previous`."""
    for k in range(len(current)):
        c = current[k]
        current[k] = max(c + beta * (c - previous[k]), _FLOOR * c)
        previous[k] = c
