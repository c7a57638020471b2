"""What a model expects in each cell of a tensor, and how surprising the cell's count is."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from kltf.core.arrays import Array, Floats
from kltf.core.compare.align import find_rows, match_modes
from kltf.core.compare.rates import BACKGROUND_SHARE, background, rates
from kltf.core.errors import ModelError
from kltf.core.model import Model
from kltf.core.tensor import Tensor

_TINY = 1e-290  # below this, a tail probability is taken from its logarithm


@dataclass(frozen=True, eq=False)
class Prediction:
    """One entry for each nonzero of the tensor; NaN where the model has not seen a label.

    `surprise` is -log10(p_value), and stays finite where `p_value` underflows to 0. `floored`
    marks the cells whose expected count is the floor. `unseen[n]` marks the labels of mode n.
    """

    expected: Floats
    p_value: Floats
    surprise: Floats
    floored: Array
    unseen: tuple[Array, ...]


def predict(model: Model, tensor: Tensor, exposure: float = 1.0) -> Prediction:
    """Expect `exposure` times the model's rate, or times a small share of the background's.

    A floor, unlike a blend, leaves the other cells' rates exact: at counts in the millions a
    shift of 1% would itself be a surprise.
    """
    model = match_modes(model, tensor.modes)
    if not model.weights.sum() > 0:
        raise ModelError("every weight of the model is zero, so it expects nothing")
    rows = [find_rows(model, n, labels) for n, labels in enumerate(tensor.labels)]
    coords = np.stack([r.astype(np.int32)[c] for r, c in zip(rows, tensor.coords, strict=True)])
    known = (coords >= 0).all(axis=0)
    own = rates(model, coords)
    marginals = [factor @ model.weights for factor in model.factors]
    floor = BACKGROUND_SHARE * background(marginals, coords)
    expected = np.where(known, exposure * np.maximum(own, floor), np.nan)
    p_value, surprise = tail(tensor.values, expected)
    floored = known & (own < floor)
    return Prediction(expected, p_value, surprise, floored, tuple(r < 0 for r in rows))


def tail(counts: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """P(X >= count) for Poisson X, and -log10 of it."""
    from scipy.special import gammaln, pdtrc

    least = np.ceil(counts)
    p_value = pdtrc(least - 1, expected)
    logs = np.log(np.maximum(p_value, _TINY))
    # Far out, the terms of the tail fall geometrically, by expected / (count + 1).
    far = p_value < _TINY
    k, mean = least[far], np.maximum(expected[far], np.finfo(float).tiny)
    logs[far] = k * np.log(mean) - mean - gammaln(k + 1) - np.log1p(-mean / (k + 1))
    return p_value, np.abs(logs) / math.log(10)
