"""How many entries of a factor are exactly zero, and how many are only small."""

from __future__ import annotations

import numpy as np

from kltf.core.arrays import Array, Floats

THRESHOLDS = ("1e-3", "1e-4", "1e-5")  # those that Hansen, Plantenga and Kolda compare
_BLOCK_ROWS = 8192


def count_small(factor: Floats) -> Array:
    """A row per component: its exact zeros, then its entries below each threshold, zeros too."""
    counts = np.zeros((1 + len(THRESHOLDS), factor.shape[1]), np.int64)
    for first in range(0, len(factor), _BLOCK_ROWS):
        block = factor[first : first + _BLOCK_ROWS]
        counts[0] += (block == 0).sum(axis=0)
        for n, threshold in enumerate(THRESHOLDS, 1):
            counts[n] += (block < float(threshold)).sum(axis=0)
    return counts.T
