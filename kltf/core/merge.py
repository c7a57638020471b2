"""Fewer components by pooling the most alike, and more by splitting."""

import numpy as np

from kltf.core.arrays import Array, Floats
from kltf.core.engine import Watch
from kltf.core.factors import RUN, Factors
from kltf.core.rows.jit import kernel
from kltf.core.rows.logarithm import log
from kltf.core.rows.machine import pointer
from kltf.core.rows.simd import at_least, lanes, load, store, zeros

_TINY = 1e-30


def merge(factors: Factors, rank: int, watch: Watch) -> Factors:
    """Pool the cheapest pair until `rank` components are left. The argument is used up.

    Pooling takes the weighted mean of the columns. With h the sum of a component's column
    entropies, w = w1 + w2 and H2 the entropy of (w1, w2) / w, it costs
    w (h_pooled - H2) - w1 h1 - w2 h2: the loss in likelihood, if the two did not overlap.
    """
    size, weights = factors.rank, factors.weights
    alive = np.ones(size, bool)
    pooled = np.zeros((size, size))  # the entropy of each pair's pool, less H2, times its weight
    own = np.zeros(size)

    def price(a: int, first: int) -> None:
        watch(0.0)
        shares = np.zeros((2, factors.width), factors.array.dtype)
        both = np.maximum(weights + weights[a], _TINY)
        shares[0, :size], shares[1, :size] = weights[a] / both, weights / both
        entropy = np.zeros(factors.width)
        _pooled_entropies(factors.array, a, first, shares, np.empty_like(shares[0]), entropy)
        split = -(shares * np.log(np.maximum(shares, _TINY))).sum(axis=0)
        pooled[a, first:] = pooled[first:, a] = (both * (entropy - split)[:size])[first:]
        own[a] = weights[a] * entropy[a]

    for a in range(size):
        price(a, a)
    for _ in range(size - rank):
        costs = np.where(np.triu(alive & alive[:, None], 1), pooled - own - own[:, None], np.inf)
        a, b = divmod(int(costs.argmin()), size)
        share = weights[b] / max(weights[a] + weights[b], _TINY)
        factors.array[:, a] += share * (factors.array[:, b] - factors.array[:, a])
        weights[a], alive[b] = weights[a] + weights[b], False
        price(a, 0)
    return factors.take(np.flatnonzero(alive))


@kernel
def _pooled_entropies(
    array: Array, a: int, first: int, shares: Array, room: Array, out: Floats
) -> None:
    rows, width = array.shape
    entries, mine, step = pointer(array), pointer(shares), lanes(pointer(array))
    for top in range(0, rows, RUN):
        for r in range(first & -step, width, step):
            sums = zeros(entries, 1)
            for i in range(top, min(top + RUN, rows)):
                line = entries + i * width
                pool = line[a] * load(mine + r) + load(mine + (width + r)) * load(line + r)
                sums += pool * log(at_least(pool, _TINY))
            store(pointer(room), sums)
            for k in range(step):
                out[r + k] -= room[k]


def split(factors: Factors, a: int, b: int, mode: int, rng: np.random.Generator) -> None:
    """Deal component a's rows of one mode between a and the unused b. No rate changes."""
    factors.array[:, b] = factors.array[:, a]
    column, dealt = factors[mode][:, a].copy(), rng.uniform(0.05, 0.95, factors.shape[mode])
    weight = factors.weights[a]
    for r, part in ((a, column * dealt), (b, column * (1 - dealt))):
        factors[mode][:, r], factors.weights[r] = part / part.sum(), weight * part.sum()
