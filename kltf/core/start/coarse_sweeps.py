"""Cheap sweeps, for finding a start and for polishing it. float32 is enough for them."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from kltf.core.arrays import Array, Floats
from kltf.core.compiler.jit import kernel
from kltf.core.compiler.machine import pointer
from kltf.core.compiler.simd import VECTOR_BYTES, lanes, load, store, zeros
from kltf.core.engine.factors import RUN, Factors
from kltf.core.engine.interface import Engine, Exposing
from kltf.core.engine.measure import linear_term, measure_rows
from kltf.core.rows.batch import KKT, VALUE
from kltf.core.rows.workspace import aligned_zeros
from kltf.core.start.coarse_step import CoarseStep
from kltf.core.start.coarse_terms import (
    BASE,
    BASE_SHARE,
    COUNT,
    DRIFT,
    INVERSES,
    NOTES,
    PRIOR,
    SIZES,
    Terms,
)
from kltf.core.start.polish import memory_size

_LEAST_RATE = {4: 1e-30, 8: 1e-290}  # by item size
_SAMPLE, _SUBSETS = 256, 4  # the least nonzeros in a subset, and the most subsets
_HESSIANS_PER_NONZERO, _HESSIANS = 48, 2**27  # the most bytes that they take: in a mode, and in all
_COPIED = 0.1  # of the first, under an exposure: there every pass copies them


class Turn(NamedTuple):
    """One sweep. Pseudo-counts add up to the share `smoothing` to the counts.

    Components get equal parts of them, but none more than `reach` times its part of the counts.
    """

    smoothing: float = 0.0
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


def _measuring(dtype: Any) -> CoarseStep:
    terms = Terms(np.zeros((4, 1), dtype), _LEAST_RATE[np.dtype(dtype).itemsize], 1.0)
    return CoarseStep(terms, logs=True, moves=False)


class CoarseSweeps:
    """`value` is the objective at the beginning of the last measured sweep.

    `unsolved` is the share of the nonzeros whose rows the last polishing sweep found above its
    tolerance. `bases` has each row's count, but for any heavy cells.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine, self.value, self.unsolved = engine, math.inf, 1.0
        rows = list(zip(engine.marginals, engine.lengths, strict=True))
        # The mean count of a nonzero, but for any heavy cells.
        self.usual_count = min(float(np.median(x[n > 0] / n[n > 0])) for x, n in rows)
        self.bases = [np.minimum(x, n * self.usual_count) for x, n in rows]
        entropy = math.log(engine.total) - 1 + engine.saturated / engine.total
        # 1 if all counts are equal, and near 0 if a few cells, which a sample may miss, hold most.
        self._evenness = math.exp(entropy) / engine.nonzeros
        self._aux: list[Array] = []

    def objective(self, factors: Factors) -> float:
        """In the factors' own precision."""
        mode, job = int(np.argmin(factors.shape)), _measuring(factors.array.dtype)
        logs = measure_rows(self.engine, factors, mode, job)[:, VALUE].sum()
        return linear_term(self.engine, factors, factors.weights) - float(logs)

    def run(
        self, factors: Factors, turns: Iterable[Turn], enter: Callable[[], None], tol: float = 0.0
    ) -> float:
        """Return `value`. `enter` comes before each sweep. With a `tol`, the sweeps polish.

        While this runs, the weights are 1, and the columns' sums hold them.
        """
        engine, dtype, width = self.engine, factors.array.dtype, factors.width
        least, unit = _LEAST_RATE[dtype.itemsize], min(self.usual_count, 1.0)
        sample, aux = max(_SAMPLE, 3 * factors.rank) / self._evenness, self._room(factors, tol > 0)
        sums, columns = np.zeros((len(factors), width)), np.zeros((len(factors), 4, width), dtype)
        sums[:, : factors.rank], sums[0, : factors.rank] = 1, factors.weights
        factors.scale(0, factors.weights)
        factors.weights, room = np.ones(factors.rank), np.zeros((2, width), dtype)
        try:
            for number, turn in enumerate(turns):
                enter()
                weights, unsolved = sums.prod(axis=0), 0
                shares = np.minimum(turn.reach * weights / engine.total, 1 / factors.rank)
                columns[:, PRIOR] = prior = turn.smoothing * shares
                settings = least, unit, float(prior.sum()), number, tol
                for mode, own in enumerate(columns):
                    measured = turn.measured and mode == 0
                    linear = linear_term(engine, factors, weights) if measured else math.nan
                    _set_sizes(sums, mode, least, own)
                    subsets = _SUBSETS if turn.sampled and not measured else 1
                    job = CoarseStep(Terms(own, *settings), measured, True, subsets, sample)
                    stats = engine.run(job, mode, factors, aux[mode])
                    if measured:
                        self.value = linear - float(stats[:, VALUE].sum())
                    if tol:
                        unsolved += engine.lengths[mode] @ (stats[:, KKT] > tol)
                        sums[mode] = factors.column_sums(mode)
                    else:
                        _add_up(factors.padded(mode), aux[mode], room, sums[mode], own[DRIFT])
                self.unsolved = unsolved / (len(factors) * engine.nonzeros)
        finally:
            factors.settle(engine.marginals)
        return self.value

    def _room(self, factors: Factors, polishing: bool) -> list[Array]:
        """Each mode's `aux`. The multiplicative sweeps use the same again."""
        engine, dtype, line = self.engine, factors.array.dtype, NOTES + factors.width
        if not polishing and self._aux and self._aux[0].shape[1] >= line:
            return self._aux
        self._aux, made, step = [], [], VECTOR_BYTES // dtype.itemsize
        share = _COPIED if isinstance(engine, Exposing) else 1
        budget = int(min(share * _HESSIANS_PER_NONZERO * engine.nonzeros, _HESSIANS / len(factors)))
        for marginal, base in zip(engine.marginals, self.bases, strict=True):
            spare = min(memory_size(factors.rank, step), budget // VECTOR_BYTES // len(base) * step)
            aux = aligned_zeros((len(base), line + polishing * spare), dtype)
            aux[:, COUNT], aux[:, BASE] = marginal, base
            aux[:, BASE_SHARE] = base / np.where(marginal > 0, marginal, 1)
            made.append(aux)
        self._aux = [] if polishing else made
        return made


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
    (rows, width), entries, moves = block.shape, pointer(block), pointer(aux) + NOTES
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
