"""A model's expected counts at given cells, and the background that keeps them above zero."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kltf.core.arrays import Floats, Indices
from kltf.core.model import Model

# Exact zeros make some cells impossible. Such a cell gets this share of the background's rate.
BACKGROUND_SHARE = 0.01
_PSEUDO_COUNT = 0.5  # for each label: Jeffreys' prior
_CHUNK_ENTRIES = 1 << 18


def rates(model: Model, coords: Indices) -> Floats:
    """The expected count of each cell, in chunks: nothing holds cells x rank numbers."""
    out = np.empty(coords.shape[1])
    step = max(1, _CHUNK_ENTRIES // model.rank)
    for start in range(0, len(out), step):
        cells = coords[:, start : start + step]
        products = model.factors[0][cells[0]]
        for factor, rows in zip(model.factors[1:], cells[1:], strict=True):
            products *= factor[rows]
        out[start : start + step] = np.einsum("jr,r->j", products, model.weights)
    return out


def background(marginals: Sequence[Floats], coords: Indices) -> Floats:
    """The rank-1 model's rates, with half a count added to each label so that none is zero."""
    out = np.full(coords.shape[1], marginals[0].sum())
    for totals, rows in zip(marginals, coords, strict=True):
        smoothed = totals + _PSEUDO_COUNT
        out *= (smoothed / smoothed.sum())[rows]
    return out
