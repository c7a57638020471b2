"""Random components for the coarse sweeps."""

from collections.abc import Sequence

import numpy as np

from kltf.core.arrays import Floats
from kltf.core.engine.factors import Factors


def draw(
    factors: Factors, part: slice, means: Sequence[Floats], weight: float, rng: np.random.Generator
) -> None:
    """Very uneven multiples of the means: components that begin alike take long to part.

    The columns are left to be normalized.
    """
    factors.weights[part] = weight
    for factor, mean in zip(factors, means, strict=True):
        drawn = 1 - rng.random(factor[:, part].shape, factor.dtype)
        drawn *= drawn
        drawn *= drawn
        drawn *= (mean / mean.sum())[:, None].astype(factor.dtype)
        factor[:, part] = drawn
