"""A label's mix: how its expected count divides among the components."""

from __future__ import annotations

import numpy as np

from kltf.core.arrays import Floats


def mixes(rows: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """For rows of a factor: their expected counts, and their mixes, which sum to 1 or are 0."""
    counts = rows * weights
    totals = counts.sum(axis=1)
    counts /= np.where(totals > 0, totals, 1)[:, None]
    return totals, counts
