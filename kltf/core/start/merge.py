"""Fewer components by pooling the most alike, and more by splitting."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kltf.core.arrays import Array, Floats
from kltf.core.compiler.jit import inlined, kernel
from kltf.core.compiler.logarithm import log
from kltf.core.compiler.machine import lowest_bit, pointer
from kltf.core.compiler.simd import (
    Vector,
    at_least,
    lanes,
    load,
    nonzero_bits,
    store,
    unless_zero,
    zeros,
)
from kltf.core.engine.factors import Factors
from kltf.core.engine.interface import Watch

_TINY = 1e-30
_ROWS = 4096  # summed in the factors' own precision, before the sum goes on in float64
_UNEVEN = 0.8  # of a split row, one half gets nine tenths
_CLOSE = 1.35  # estimates within this factor of the least may be in the wrong order
_MOST_JUDGED = 5


def merge(
    factors: Factors,
    rank: int,
    slight: list[Array],
    watch: Watch,
    twins: Array | None = None,
    objective: Callable[[Factors], float] | None = None,
) -> tuple[Factors, Array]:
    """Pool the cheapest pairs until `rank` components are left. Say where each one went.

    `slight` has, by mode and row, the expected count below which an entry overlaps with nothing.
    Of the pairs in the columns of `twins`, the dearest stays apart. The `objective` itself chooses
    the last pair, which is the closest call.
    """
    homes, weights = np.arange(factors.rank), factors.weights + _TINY
    costs = merge_costs(factors, slight, watch)
    if twins is not None and (parted := twins[:, twins[0] != twins[1]]).size:
        a, b = parted[:, costs[*parted].argmax()]
        costs[a, b] = costs[b, a] = np.inf
    np.fill_diagonal(costs, np.inf)
    for due in range(factors.rank - rank, 0, -1):
        a, b = np.unravel_index(costs.argmin(), costs.shape)
        if objective and due == 1:
            a, b = _judged(factors, homes, costs, objective)
        _join(costs, weights, a, b, len(factors) - 1)
        homes[homes == b] = a
    return _gathered(factors, homes)


def _join(costs: Floats, weights: Floats, a: Any, b: Any, most: int) -> None:
    """Let a stand for both, with costs that follow from theirs.

    A cost over g at the two weights is a distance: like a squared one between similar components,
    and `most` between all that share nothing. So the pair's is the mean of its parts', less what
    Ward's clustering takes off for their centre, as far as they are similar to the third.
    """
    both = weights[a] + weights[b]
    from_a, from_b = (costs[k] / _g(weights[k], weights) for k in (a, b))
    mean = (weights[a] * from_a + weights[b] * from_b) / both
    centring = weights[a] * weights[b] / both**2 * from_a[b] * np.clip(1 - mean / most, 0, 1)
    costs[a] = costs[:, a] = (mean - centring) * _g(both, weights)
    costs[b] = costs[:, b] = np.inf
    weights[a] = both


def _g(x: Any, y: Any) -> Floats:
    """x + y times the entropy of (x, y) / (x + y)"""
    return x * np.log1p(y / x) + y * np.log1p(x / y)


def _gathered(factors: Factors, homes: Array) -> tuple[Factors, Array]:
    """Pool the components that have the same home."""
    went, weights = np.unique(homes, return_inverse=True)[1], factors.weights + _TINY
    pooled = np.bincount(went, weights).astype(np.float64)
    made = _mixed(factors, len(pooled), np.arange(factors.rank), went, weights / pooled[went])
    made.weights = pooled
    return made, went


def _judged(
    factors: Factors, homes: Array, costs: Floats, objective: Callable[[Factors], float]
) -> Array:
    """The best of the cheapest pairs."""
    close = np.argwhere(np.triu(costs <= max(_CLOSE * costs.min(), costs.min())))
    if len(close) == 1:
        return close[0]
    close = close[np.argsort(costs[*close.T], kind="stable")[:_MOST_JUDGED]]
    factors, went = _gathered(factors, homes)
    return close[np.argmin([_pooled(factors, went[a], went[b], objective) for a, b in close])]


def _pooled(factors: Factors, a: int, b: int, objective: Callable[[Factors], float]) -> float:
    """The objective with a pair pooled. The factors come back as they were."""
    first, second = factors.array[:, a].copy(), factors.array[:, b].copy()
    share = float(factors.weights[b] / (factors.weights[a] + factors.weights[b] + _TINY))
    factors.array[:, a] = factors.array[:, b] = (1 - share) * first + share * second
    try:
        return objective(factors)
    finally:
        factors.array[:, a], factors.array[:, b] = first, second


def merge_costs(factors: Factors, slight: list[Array], watch: Watch) -> Floats:
    """For each pair, about how much the objective rises if their weighted mean replaces both.

    The overlap o of two columns is the sum of g over their rows' expected counts, as a share of g
    at the two weights. Pooling loses the share 1 - o of that in each mode. But the data never said
    which of the two an event came from, which gives back 1 less the product of all o. So twins
    cost nothing.
    """
    rank, width, dtype = factors.rank, factors.width, factors.array.dtype
    weights = np.maximum(factors.weights, _TINY)
    whole = _g(weights[:, None], weights)
    scales, room = np.zeros(width, dtype), np.zeros((3, width), dtype)
    scales[:rank] = weights
    lost, shared = -1.0, 1.0
    for mode in range(len(factors)):
        block, sums = factors.padded(mode), np.zeros((width, width))
        for first in range(0, len(block), _ROWS):
            watch(0.0)
            rows, part = slice(first, first + _ROWS), np.zeros((width, width), dtype)
            _overlap(block[rows], scales, slight[mode][rows], room, part)
            sums += part
        overlap = np.clip((sums + sums.T)[:rank, :rank] / whole, 0, 1)
        lost, shared = lost + 1 - overlap, shared * overlap
    return whole * (lost + shared)


@kernel
def _overlap(block: Array, weights: Array, slight: Floats, room: Array, out: Array) -> None:
    """Add g to out[a, b] in the rows where a is not slight; half of it, if b is not either."""
    width, counts = block.shape[1], pointer(room)
    terms, halves, step = counts + width, counts + 2 * width, lanes(counts)
    for i in range(len(block)):
        for r in range(0, width, step):
            count = load(pointer(block) + (i * width + r)) * load(pointer(weights) + r)
            store(counts + r, count)
            store(terms + r, _x_log_x(count))
            store(halves + r, unless_zero(zeros(counts, 1) + 0.5, at_least(count - slight[i], 0.0)))
        for first in range(0, width, step):
            bits = nonzero_bits(load(halves + first))
            while bits:
                a, bits = first + lowest_bit(bits), bits & (bits - 1)
                for r in range(0, width, step):
                    g = _x_log_x(load(counts + r) + counts[a]) - load(terms + r) - terms[a]
                    sums = pointer(out) + (a * width + r)
                    store(sums, load(sums) + g * (1 - load(halves + r)))


@inlined
def _x_log_x(x: Vector) -> Vector:
    return x * log(at_least(x, _TINY))


def split(factors: Factors, chosen: Array, rank: int, rng: np.random.Generator) -> Factors:
    """Deal the rows of each chosen component between it and a new one, in every mode.

    Columns then sum to about 1. Any further components up to `rank` are left empty.
    """
    old, new = factors.rank, len(chosen)
    sources, swings = np.concatenate([np.arange(old), chosen]), np.zeros(old + new)
    swings[chosen], swings[old:] = _UNEVEN, -_UNEVEN
    coins = rng.integers(2**63, size=len(factors.array))
    wide = _mixed(factors, rank, sources, np.arange(old + new), np.ones(old + new), swings, coins)
    wide.weights[: old + new] = factors.weights[sources] / (1 + (swings != 0))
    return wide


def _mixed(
    factors: Factors,
    rank: int,
    sources: Array,
    targets: Array,
    shares: Floats,
    swings: Floats | None = None,
    coins: Array | None = None,
) -> Factors:
    """Add a share of each source to its target. A row's coin moves the share by the swing."""
    made = Factors(factors.shape, rank, factors.array.dtype)
    swings = 0 * shares if swings is None else swings
    by_coin = np.array([shares - swings, shares + swings], made.array.dtype)
    coins = np.zeros(len(made.array), np.int64) if coins is None else coins
    _mix(
        factors.array,
        sources.astype(np.int64),
        targets.astype(np.int64),
        by_coin,
        coins,
        made.array,
    )
    return made


@kernel
def _mix(
    old: Array, sources: Array, targets: Array, shares: Array, coins: Array, new: Array
) -> None:
    size, source, target, share = len(sources), pointer(sources), pointer(targets), pointer(shares)
    for i in range(len(old)):
        before, after = pointer(old) + i * old.shape[1], pointer(new) + i * new.shape[1]
        bits = coins[i]
        for k in range(size):
            coin = (bits >> (source[k] & 31)) & 1
            after[target[k]] += share[coin * size + k] * before[source[k]]
