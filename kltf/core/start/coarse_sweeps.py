"""Cheap multiplicative sweeps with momentum, for finding a start. float32 is enough for them."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from kltf.core.arrays import Array, Floats
from kltf.core.compiler.jit import kernel
from kltf.core.compiler.machine import pointer
from kltf.core.compiler.simd import lanes, load, store, zeros
from kltf.core.engine.factors import RUN, Factors
from kltf.core.engine.interface import Engine
from kltf.core.engine.measure import linear_term, measure_rows
from kltf.core.rows.batch import VALUE
from kltf.core.rows.workspace import aligned_zeros
from kltf.core.start.multiply import DRIFT, INVERSES, PRIOR, SIZES, Multiply

_LEAST_RATE = {4: 1e-30, 8: 1e-290}  # by item size
_SAMPLE, _SUBSETS = 32, 8  # the least nonzeros per component in a subset, and the most subsets
_COUNT_ROOM = 16  # in a row's `aux`: whole vectors, so that the next row stays aligned


class Turn(NamedTuple):
    """One sweep. Pseudo-counts add up to the share `smoothing` to the counts.

    Components get equal parts of them, but none more than `reach` times its part of the counts.
    """

    smoothing: float
    reach: float = 2.0
    sampled: bool = False
    measured: bool = False


def precision(engine: Engine) -> Any:
    """float32, unless the rates could leave its range, or the objective drown in its rounding."""
    typical_rate = math.log10(engine.total) - sum(map(math.log10, engine.shape))
    ordinary = typical_rate > -16 and 1e-6 < engine.total < 1e3 * engine.nonzeros
    return np.float32 if ordinary else np.float64


def prepare(engine: Engine) -> None:
    dtype = precision(engine)
    engine.prepare(_measuring(dtype), dtype)


def _measuring(dtype: Any) -> Multiply:
    least = _LEAST_RATE[np.dtype(dtype).itemsize]
    return Multiply(np.zeros((4, 1), dtype), 0.0, 1.0, 1.0, 1, 0, least, True, False)


class CoarseSweeps:
    """`value` is the objective at the beginning of the last measured sweep."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self.value = engine, math.inf
        # The mean count of a nonzero, but for any heavy cells.
        self.usual_count = min(
            float(np.median(marginal[lengths > 0] / lengths[lengths > 0]))
            for marginal, lengths in zip(engine.marginals, engine.lengths, strict=True)
        )
        entropy = math.log(engine.total) - 1 + engine.saturated / engine.total
        # 1 if all counts are equal, and near 0 if a few cells, which a sample may miss, hold most.
        self._evenness = math.exp(entropy) / engine.nonzeros

    def objective(self, factors: Factors) -> float:
        """In the factors' own precision."""
        mode, job = int(np.argmin(factors.shape)), _measuring(factors.array.dtype)
        logs = measure_rows(self._engine, factors, mode, job)[:, VALUE].sum()
        return linear_term(self._engine, factors, factors.weights) - float(logs)

    def run(self, factors: Factors, turns: Iterable[Turn], enter: Callable[[], None]) -> float:
        """Return `value`. `enter` comes before each sweep.

        While this runs, the weights are 1, and the columns' sums hold them.
        """
        engine, dtype, modes = self._engine, factors.array.dtype, range(len(factors))
        least, width = _LEAST_RATE[dtype.itemsize], factors.width
        sample = _SAMPLE * factors.rank / self._evenness
        aux = [aligned_zeros((size, width + _COUNT_ROOM), dtype) for size in engine.shape]
        for mode in modes:
            aux[mode][:, width] = engine.marginals[mode]
        sums, columns = np.zeros((len(factors), width)), np.zeros((len(factors), 4, width), dtype)
        sums[:, : factors.rank], sums[0, : factors.rank] = 1, factors.weights
        factors.scale(0, factors.weights)
        factors.weights, room = np.ones(factors.rank), np.zeros((2, width), dtype)
        try:
            for number, turn in enumerate(turns):
                enter()
                weights = sums.prod(axis=0)
                shares = np.minimum(turn.reach * weights / engine.total, 1 / factors.rank)
                prior = turn.smoothing * shares
                columns[:, PRIOR], settings = prior, (float(prior.sum()), self.usual_count, sample)
                for mode, own in enumerate(columns):
                    measured = turn.measured and mode == 0
                    linear = linear_term(engine, factors, weights) if measured else math.nan
                    _set_sizes(sums, mode, least, own)
                    subsets = _SUBSETS if turn.sampled and not measured else 1
                    job = Multiply(own, *settings, subsets, number, least, measured)
                    stats = engine.run(job, mode, factors, aux[mode])
                    if measured:
                        self.value = linear - float(stats[:, VALUE].sum())
                    _add_up(factors.padded(mode), aux[mode], room, sums[mode], own[DRIFT])
        finally:
            settle(engine, factors)
        return self.value


def settle(engine: Engine, factors: Factors) -> None:
    """Move the columns' sums into the weights."""
    for mode, marginal in enumerate(engine.marginals):
        factors.weights = factors.weights * factors.normalize(mode, marginal)


@kernel
def _set_sizes(sums: Floats, mode: int, least: float, columns: Array) -> None:
    for r in range(sums.shape[1]):
        size = 1.0
        for other in range(len(sums)):
            size *= 1.0 if other == mode else sums[other, r]
        columns[SIZES, r], columns[INVERSES, r] = size, 1 / size if size > least else 0.0


@kernel
def _add_up(block: Array, aux: Array, room: Array, sums: Floats, drift: Array) -> None:
    """Set each column's sum and its mean move."""
    (rows, width), entries, moves = block.shape, pointer(block), pointer(aux)
    for r in range(width):
        sums[r] = drift[r] = 0.0
    for top in range(0, rows, RUN):
        for r in range(0, width, lanes(entries)):
            run = moved = zeros(entries, 1)
            for i in range(top, min(top + RUN, rows)):
                entry = load(entries + (i * width + r))
                run, moved = run + entry, moved + entry * load(moves + (i * aux.shape[1] + r))
            store(pointer(room) + r, run)
            store(pointer(room) + (width + r), moved)
        for r in range(width):
            sums[r] += room[0, r]
            drift[r] += room[1, r]
    for r in range(width):
        drift[r] = drift[r] / sums[r] if sums[r] > 0 else 0.0
