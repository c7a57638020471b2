"""A model's expected counts at given cells."""

from __future__ import annotations

import numpy as np

from kltf.core.arrays import Floats, Indices
from kltf.core.model import Model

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
