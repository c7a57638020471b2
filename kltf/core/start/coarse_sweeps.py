"""Cheap multiplicative sweeps, for finding a start. They need no more than float32."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kltf.core.arrays import Array
from kltf.core.compiler.jit import jitable_methods, kernel
from kltf.core.compiler.machine import pointer
from kltf.core.compiler.simd import at_least, at_most, lanes, load, store, total, zeros
from kltf.core.engine.factors import Factors
from kltf.core.engine.interface import Engine
from kltf.core.engine.measure import linear_term
from kltf.core.rows.batch import VALUE
from kltf.core.rows.problem import Problem

_LEAST_RATE = {4: 1e-30, 8: 1e-290}  # by item size
_LEAST_SHARE = 1e-7  # of a row's count: no entry falls below, so that each can still come back
_MOST_PUSH = 2.0
_LEAST_SAMPLE = 64  # nonzeros of a row, and no fewer than there are components
# A sample's Phi is noisy: it pushes less, and cannot cut an entry to nothing.
_SAMPLE_PUSH, _LEAST_SAMPLE_PHI = 0.5, 0.1


@jitable_methods
class Multiply(NamedTuple):
    """One over-relaxed step on a row, whose total count is in `aux`.

    The step is b *= Phi^2 where Phi is near 1, scaled back to the row's count. That need not
    lower the objective, so the start compares objectives before it keeps anything. A long row
    looks at only one of up to `subsets` interleaved subsets of its nonzeros, another at each
    `turn` (Hudson and Larkin's ordered subsets). With `logs`, the value is sum_j x_j log m_j.
    """

    scales: Array  # the products of the other modes' column sums, and below them their inverses
    sample: float  # the least number of nonzeros in a subset
    subsets: int
    turn: int
    least_rate: float
    logs: bool

    def needs(self, width: int) -> tuple[int, bool]:
        return 1, False

    def solve_row(self, row: Problem, b: Array, aux: Array, stats: Array, scratch: Array) -> None:
        every, phi = max(min(int(row.nonzeros() / self.sample), self.subsets), 1), scratch[0]
        seen = row.thinned(every, self.turn % every)
        stats[VALUE] = seen.scan(b, self.least_rate, phi, True, self.logs)
        _multiply(b, phi, self.scales, aux[0], every > 1, self.least_rate)


@kernel
def _multiply(
    row: Array, sums: Array, scales: Array, count: float, sampled: bool, least: float
) -> None:
    b, phi, width = pointer(row), pointer(sums), len(row)
    sizes, inverses = pointer(scales), pointer(scales) + width
    push, least_phi, to_all = 1.0, 0.0, 1.0
    if sampled:
        seen = zeros(b, 1)
        for r in range(0, width, lanes(b)):
            seen += load(b + r) * load(phi + r)
        push, least_phi, to_all = _SAMPLE_PUSH, _LEAST_SAMPLE_PHI, count / max(total(seen), least)
    pushed = zeros(b, 1)
    for r in range(0, width, lanes(b)):
        ratio = at_least(load(phi + r) * load(inverses + r) * to_all, least_phi)
        more = at_most(at_least(ratio * push + (1 - push), 1 / _MOST_PUSH), _MOST_PUSH)
        counts = load(b + r) * load(sizes + r) * ratio * more
        pushed += counts
        store(b + r, counts)
    scale = count / max(total(pushed), least)
    for r in range(0, width, lanes(b)):
        store(b + r, at_least(load(b + r) * scale, _LEAST_SHARE * count) * load(inverses + r))


def prepare(engine: Engine, dtype: Any) -> None:
    engine.prepare(Multiply(np.zeros((2, 1), dtype), 1.0, 1, 0, 0.0, False), dtype)


def coarse_sweeps(
    engine: Engine, factors: Factors, subsets: Sequence[int], logs: bool, enter: Callable[[], None]
) -> float:
    """A sweep for each number of `subsets`. With `logs`, return the objective before the last.

    Columns are scaled to sum 1 only at the end: until then, a step divides by their sums.
    """
    dtype, modes = factors.array.dtype, range(len(factors))
    least = _LEAST_RATE[dtype.itemsize]
    sample = _least_sample(engine, factors.rank)
    counts = [marginal.astype(dtype)[:, None] for marginal in engine.marginals]
    sums, value = np.zeros((len(factors), factors.width)), math.nan
    sums[:, : factors.rank], sums[0, : factors.rank] = 1, factors.weights
    factors.scale(0, factors.weights)
    try:
        for turn, most in enumerate(subsets):
            enter()
            for mode in modes:
                weight, sums[mode] = sums[mode].copy(), 1
                sizes = sums.prod(axis=0)
                scales = np.array([sizes, (sizes > least) / np.maximum(sizes, least)], dtype)
                measured = logs and mode == 0 and turn == len(subsets) - 1
                job = Multiply(scales, sample, most, turn, least, measured)
                linear = linear_term(engine, factors, weight * sizes) if measured else math.nan
                stats = engine.run(job, mode, factors, counts[mode])
                if measured:
                    value = linear - float(stats[:, VALUE].sum())
                sums[mode] = factors.column_sums(mode)
    finally:
        factors.weights = np.prod([factors.normalize(n, engine.marginals[n]) for n in modes], 0)
    return value


def _least_sample(engine: Engine, rank: int) -> float:
    entropy = math.log(engine.total) - 1 + engine.saturated / engine.total
    # 1 if all counts are equal, and near 0 if a few cells, which a sample may miss, hold most.
    evenness = math.exp(entropy) / engine.nonzeros
    return max(_LEAST_SAMPLE, rank) / evenness


def sampling_pays(engine: Engine, rank: int) -> bool:
    """Not if some mode's rows are mostly short: the noise would then save little time."""
    long = 2 * _least_sample(engine, rank)
    return all(2 * lengths[lengths >= long].sum() > engine.nonzeros for lengths in engine.lengths)
