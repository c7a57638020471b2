"""The objective and the KKT violation of any program's model, recomputed with NumPy alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from kltf.core.arrays import Array, Floats
from kltf.core.tensor import Tensor


class Checker:
    """Judges models of one tensor. Their columns may have any scale."""

    def __init__(self, tensor: Tensor) -> None:
        self._coords = tensor.coords.astype(np.intp)
        self._counts = tensor.values

    def objective(self, weights: Floats, factors: Sequence[Floats]) -> float:
        weights, columns = _normalised(weights, factors)
        return self._objective(weights, self._rates(weights, columns))

    def __call__(self, weights: Floats, factors: Sequence[Floats]) -> dict[str, float]:
        """Both are infinite if a rate at a nonzero is zero or no number."""
        weights, columns = _normalised(weights, factors)
        rates = self._rates(weights, columns)
        objective = self._objective(weights, rates)
        if objective == math.inf:
            return {"objective": math.inf, "kkt": math.inf}
        ratios, kkt = self._counts / rates, 0.0
        for r, weight in enumerate(weights):
            entries = self._entries(columns, r)
            for n, index in enumerate(self._coords):
                terms = reduce(np.multiply, entries[:n] + entries[n + 1 :], ratios)
                gradient = 1 - np.bincount(index, terms, columns[n].shape[1])
                kkt = max(kkt, np.abs(np.minimum(weight * columns[n][r], gradient)).max())
        return {"objective": objective, "kkt": float(kkt)}

    def _entries(self, columns: list[Floats], r: int) -> list[Array]:
        return [mode[r][index] for mode, index in zip(columns, self._coords, strict=True)]

    def _rates(self, weights: Floats, columns: list[Floats]) -> Floats:
        rates = np.zeros(len(self._counts))
        for r, weight in enumerate(weights):
            rates += weight * reduce(np.multiply, self._entries(columns, r))
        return rates

    def _objective(self, weights: Floats, rates: Floats) -> float:
        if not (np.isfinite(rates).all() and rates.min() > 0):
            return math.inf
        return float(weights.sum() - (self._counts * np.log(rates)).sum())


def _normalised(weights: Floats, factors: Sequence[Floats]) -> tuple[Floats, list[Floats]]:
    """Move the column sums into the weights. The factors come back transposed."""
    columns = []
    for factor in factors:
        sums = factor.sum(axis=0)
        weights = weights * sums
        columns.append(np.ascontiguousarray((factor / np.where(sums > 0, sums, 1)).T))
    return weights, columns
