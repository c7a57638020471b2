"""Fewer components by pooling the most alike, and more by splitting."""

import math

import numpy as np

from kltf.core.arrays import Array, Floats
from kltf.core.compiler.jit import inlined, kernel
from kltf.core.compiler.logarithm import log
from kltf.core.compiler.machine import pointer
from kltf.core.compiler.simd import Vector, at_least, lanes, load, store, zeros
from kltf.core.engine.factors import RUN, Factors
from kltf.core.engine.interface import Watch

_TINY = 1e-30


def merge(factors: Factors, rank: int, watch: Watch) -> Factors:
    """Pool the cheapest pair until `rank` components are left. The argument is used up.

    Pooling takes the weighted mean of the columns. With h the sum of a component's column
    entropies, w = w1 + w2 and H2 the entropy of (w1, w2) / w, it costs
    w (h_pooled - H2) - w1 h1 - w2 h2: the loss in likelihood, if the two did not overlap.
    """
    size, weights = factors.rank, factors.weights
    alive, own = np.ones(size, bool), np.zeros(size)  # own: w h
    pooled = np.zeros((size, size))  # w (h_pooled - H2)
    room, entropies = np.zeros((3, factors.width), factors.array.dtype), np.zeros(factors.width)

    def price(a: int, first: int) -> None:
        watch(0.0)
        _price(factors.array, weights, a, first, room, entropies, pooled, own)

    for a in range(size):
        price(a, a)
    for _ in range(size - rank):
        a, b = _cheapest(alive, pooled, own)
        share = weights[b] / max(weights[a] + weights[b], _TINY)
        factors.array[:, a] += share * (factors.array[:, b] - factors.array[:, a])
        weights[a], alive[b] = weights[a] + weights[b], False
        price(a, 0)
    return factors.take(np.flatnonzero(alive))


@kernel
def _cheapest(alive: Array, pooled: Floats, own: Floats) -> tuple[int, int]:
    least, pair = math.inf, (0, 0)
    for a in range(len(own)):
        for b in range(a + 1, len(own) if alive[a] else 0):
            if alive[b] and pooled[a, b] - own[a] - own[b] < least:
                least, pair = pooled[a, b] - own[a] - own[b], (a, b)
    return pair


@kernel
def _price(
    array: Array,
    weights: Floats,
    a: int,
    first: int,
    room: Array,
    entropies: Floats,
    pooled: Floats,
    own: Floats,
) -> None:
    """Price the pools of component a with those from `first` on."""
    rows, width = array.shape
    entries, step = pointer(array), lanes(pointer(array))
    mine, theirs, sums = pointer(room), pointer(room) + width, pointer(room) + 2 * width
    for b in range(first, len(own)):
        both = max(weights[a] + weights[b], _TINY)
        mine[b], theirs[b], entropies[b] = weights[a] / both, weights[b] / both, 0.0
    for top in range(0, rows, RUN):
        for r in range(first & -step, width, step):
            run = zeros(entries, 1)
            for i in range(top, min(top + RUN, rows)):
                line = entries + i * width
                run += _x_log_x(line[a] * load(mine + r) + load(theirs + r) * load(line + r))
            store(sums + r, run)
        for b in range(first, width):
            entropies[b] -= sums[b]
    for r in range(first & -step, width, step):
        store(sums + r, _x_log_x(load(mine + r)) + _x_log_x(load(theirs + r)))
    for b in range(first, len(own)):
        pooled[a, b] = pooled[b, a] = (weights[a] + weights[b]) * (entropies[b] + sums[b])
    own[a] = weights[a] * entropies[a]


@inlined
def _x_log_x(x: Vector) -> Vector:
    return x * log(at_least(x, _TINY))


def split(factors: Factors, a: int, b: int, mode: int, rng: np.random.Generator) -> None:
    """Deal component a's rows of one mode between a and the unused b. No rate changes."""
    factors.array[:, b] = factors.array[:, a]
    column, dealt = factors[mode][:, a].copy(), rng.uniform(0.05, 0.95, factors.shape[mode])
    weight = factors.weights[a]
    for r, part in ((a, column * dealt), (b, column * (1 - dealt))):
        factors[mode][:, r], factors.weights[r] = part / part.sum(), weight * part.sum()
