"""The default start: fit too many components coarsely, merge them, and repeat while that pays.

A random start of the right rank often ends with two patterns fused and another split. With room
to spare, each pattern finds a component, and merging undoes the splits. Each later round adds
fresh components to the best model so far. When that gains nothing, a round first drops some
components, which lets the others settle differently.
"""

from __future__ import annotations

import math
from contextlib import suppress
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from kltf.core.engine.factors import Factors
from kltf.core.engine.interface import Engine
from kltf.core.engine.monitor import Monitor, Stop
from kltf.core.start import coarse_sweeps
from kltf.core.start.merge import merge
from kltf.core.start.off_zero import lift

_MOST_EXTRA = 256  # components; merging costs their square
_WHOLE_VECTORS = 16  # components up to a multiple of this cost nothing in float32
_FRESH_SHARE = 0.2  # of the total count, for the fresh components together
_DROPPED_SHARE = 0.4
# Differences of the objective, as shares of the total count.
_OTHER_MINIMUM, _WORTHWHILE = 1e-3, 1e-4
# The most rounds of each kind, and a limit on their work in product entries per sweep. So a
# small tensor is searched more thoroughly, and the clock never decides a result.
_ADDING = (8, 2e10)
_DROPPING = (12, 2.5e8)


class _Sweeps(NamedTuple):
    """The sweeps of a round, each given by the most subsets into which it may cut a row."""

    first: tuple[int, ...]  # before the first round's merging
    later: tuple[int, ...]  # before a later round's
    stages: tuple[tuple[int, ...], ...]  # after each stage of the merging


_WHOLE = _Sweeps((1,) * 15, (1,) * 10, ((1, 1), (1, 1), (1, 1), (1,) * 6))
_SAMPLED = _Sweeps(
    (8,) * 10 + (4,) * 6, (8,) * 6 + (4,) * 4, ((4, 4), (4, 4), (4, 4), (4, 4, 1, 1, 1, 1))
)
_LONGER_FROM = 40  # components; more of them need more sampled sweeps to sort themselves out


def _stretched(subsets: tuple[int, ...], rank: int) -> tuple[int, ...]:
    size = round(len(subsets) * math.sqrt(max(rank / _LONGER_FROM, 1)))
    return tuple(subsets[k * len(subsets) // size] for k in range(size))


def _plan(engine: Engine, rank: int, widest: int) -> _Sweeps:
    if not coarse_sweeps.sampling_pays(engine, widest):
        return _WHOLE
    first, later, *stages = (_stretched(s, rank) for s in (*_SAMPLED[:2], *_SAMPLED.stages))
    return _Sweeps(first, later, tuple(stages))


def precision(engine: Engine) -> Any:
    """float32, unless the rates could leave its range."""
    typical_rate = math.log10(engine.total) - sum(map(math.log10, engine.shape))
    ordinary = typical_rate > -16 and 1e-6 < engine.total < 1e15
    return np.float32 if ordinary else np.float64


def prepare(engine: Engine) -> None:
    coarse_sweeps.prepare(engine, precision(engine))


def wide_start(engine: Engine, rank: int, seed: int, monitor: Monitor) -> Factors:
    """If the fit has to stop meanwhile, this is the best model so far."""
    if rank == 1:
        shares = [marginal[:, None] / engine.total for marginal in engine.marginals]
        return Factors.of(np.array([engine.total]), shares)
    search = _Search(engine, rank, seed, monitor)
    with suppress(Stop):
        search.run()
    monitor.message = ""
    found = search.best.take(np.argsort(-search.best.weights, kind="stable")[:rank], np.float64)
    del search
    for mode in range(len(found)):
        found.normalize(mode, engine.marginals[mode])
    found.weights *= engine.total / found.weights.sum()
    with monitor.unstoppable():
        lift(engine, found, list(range(len(found))))  # float32 may have lost a tiny count
    return found


class _Search:
    def __init__(self, engine: Engine, rank: int, seed: int, monitor: Monitor) -> None:
        self._engine, self._rank, self._monitor = engine, rank, monitor
        self._rng, self._rounds = np.random.default_rng([seed, 1]), 0
        self.best = self._widen(Factors(engine.shape, 0, precision(engine)), rank)
        self._sweeps = _plan(engine, rank, self.best.rank)

    def run(self) -> None:
        engine, rank = self._engine, self._rank
        work = engine.nonzeros * len(engine.shape) * self.best.width
        adding, dropping = (min(most, int(limit / work)) for most, limit in (_ADDING, _DROPPING))
        self.best, value = self._round(self.best, self._sweeps.first)
        self._monitor.found(value)
        gaining, rugged = True, False
        while dropping or (gaining and adding):
            if adds := gaining and adding:
                adding, wide = adding - 1, self._widen(self.best, rank // 2)
            else:
                kept = self._rng.permutation(rank)[: round(rank * (1 - _DROPPED_SHARE))]
                dropping, wide = dropping - 1, self._widen(self.best.take(kept), rank)
            tried, tried_value = self._round(wide, self._sweeps.later)
            gain = (value - tried_value) / engine.total
            if gain > 0:
                self.best, value = tried, tried_value
                self._monitor.found(value)
            rugged = rugged or abs(gain) > _OTHER_MINIMUM
            if not (adds or rugged):
                return  # three different roads have led to one minimum
            gaining = rugged and gain > _WORTHWHILE

    def _widen(self, factors: Factors, extra: int) -> Factors:
        """Fill up to `extra` components over the rank with random multiples of the marginals."""
        engine, kept = self._engine, factors.rank
        size = -(-(self._rank + min(extra, _MOST_EXTRA)) // _WHOLE_VECTORS) * _WHOLE_VECTORS
        wide = Factors(engine.shape, size, factors.array.dtype)
        wide.weights[:kept] = factors.weights
        wide.weights[kept:] = engine.total * (_FRESH_SHARE if kept else 1) / (size - kept)
        for mode, marginal in enumerate(engine.marginals):
            fresh = 1 - self._rng.random((len(marginal), size - kept), factors.array.dtype)
            fresh *= (marginal / engine.total)[:, None]
            wide[mode][:, :kept], wide[mode][:, kept:] = factors[mode], fresh
            wide.normalize(mode, marginal)
        return wide

    def _round(self, factors: Factors, sweeps: tuple[int, ...]) -> tuple[Factors, float]:
        """Merge in stages, the first the largest, and let the components settle between them."""
        stages, extra, value = (sweeps, *self._sweeps.stages), factors.rank - self._rank, math.nan
        self._rounds += 1
        self._monitor.message = f"round {self._rounds}"
        numbers = count()

        def enter() -> None:
            self._monitor.enter("start", next(numbers), sum(map(len, stages)))

        for stage, subsets in enumerate(stages):
            left = int(extra * (1 - stage / len(self._sweeps.stages)) ** 2)
            if self._rank + left < factors.rank:
                factors = merge(factors, self._rank + left, self._monitor.watch)
            last = stage == len(self._sweeps.stages)
            value = coarse_sweeps.coarse_sweeps(self._engine, factors, subsets, last, enter)
        return factors, value
