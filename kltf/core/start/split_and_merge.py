"""The default start: fit too many components coarsely, merge the most alike, and repeat.

A random start of the right rank often ends with two patterns fused and another split. So each
round adds components to the best model, lets all settle, merges back to the rank, and is kept if
the objective is lower. Pseudo-counts make the search hot at first and cold in the end, as in
deterministic annealing.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import count
from typing import NamedTuple

import numpy as np

from kltf.core.arrays import Array, Floats
from kltf.core.engine.factors import Factors
from kltf.core.engine.interface import Engine
from kltf.core.engine.monitor import Monitor, Stop
from kltf.core.start.coarse_sweeps import CoarseSweeps, Turn, precision, settle
from kltf.core.start.merge import merge, split
from kltf.core.start.off_zero import lift


class _Phase(NamedTuple):
    """What the rounds of a phase do to the best model, before they merge it back to the rank."""

    turn: Turn
    sweeps: int
    kept: float = 1.0  # the share of the components that stay
    splits: float = 0.0  # of the added ones; the others are drawn at random
    drawn: float = 0.015  # their weight together, as a share of the total
    insists: bool = False  # after a round without a gain, the next must keep one of its splits


# Hot, pseudo-counts keep short rows from clinging to a component, and the large patterns sort
# themselves out. Warm, they get the chance to regroup. Small patterns show only in the cold.
_HOT = _Phase(Turn(0.1, 1e3), 7, splits=1.0, insists=True)
_WARM = _Phase(Turn(0.015), 10, kept=0.5, drawn=0.2)
_COLD = _Phase(Turn(3e-4), 10, splits=0.4)
_FIRST_SMOOTHING, _FIRST_SWEEPS = 0.25, 25
# The rounds that are affordable: a limit on their product entries per sweep. So a small tensor
# is searched more thoroughly, and the clock never decides a result.
_WORK, _HOT_ROUNDS, _COLD_ROUNDS = 3.4e8, 8, 5
_PATIENCE = 3, 7  # rounds without a gain that end a phase: a fifth of those affordable
_WORTHWHILE, _SETTLED = 3e-4, 5e-6  # gains per nonzero: of a round, and of the last sweeps
_CHECK_EVERY, _MOST_CHECKS = 8, 20  # in the last sweeps
_EXTRA_SHARE, _EXTRA = 0.25, (4, 256)  # components over the rank; merging costs their square
_WHOLE_VECTORS = 16  # components up to a multiple of this cost nothing in float32
_ROUND_SWEEPS = 20  # about; for showing the progress

Offer = Callable[[Callable[[], Factors]], None]


class Search:
    """`offer` is often handed `found`. A later search can go on from that model, as `begun`."""

    def __init__(
        self, engine: Engine, rank: int, seed: int, monitor: Monitor, offer: Offer
    ) -> None:
        self._engine, self._rank, self._monitor, self._offer = engine, rank, monitor, offer
        self._rng, self._sweeps = np.random.default_rng([seed, 1]), CoarseSweeps(engine)
        extra = np.clip(_EXTRA_SHARE * rank, *_EXTRA)
        self._wide = math.ceil((rank + extra) / _WHOLE_VECTORS) * _WHOLE_VECTORS
        usual, rows = self._sweeps.usual_count, zip(engine.marginals, engine.lengths, strict=True)
        # Each row's count, but for any heavy cells.
        self._bases = [np.minimum(marginal, lengths * usual) for marginal, lengths in rows]
        self._slight = [np.minimum(base / 100, usual / 10) for base in self._bases]
        self._rounds, self._told = 0, math.inf
        self._waited = np.zeros(rank)  # rounds since each component was last split
        self._begin("", _ROUND_SWEEPS)

    def run(self, tol: float, begun: Factors | None = None) -> Factors:
        """If the fit has to stop meanwhile, this is the best model so far."""
        engine, rank = self._engine, self._rank
        if rank == 1:
            shares = [marginal[:, None] / engine.total for marginal in engine.marginals]
            return Factors.of(np.array([engine.total]), shares)
        self._best = begun.take(np.arange(rank), precision(engine)) if begun else self._first()
        affordable = int(_WORK / (engine.nonzeros * len(engine.shape) * self._wide))
        patience = int(np.clip(affordable // 5, *_PATIENCE))
        small = affordable > _HOT_ROUNDS
        # A sample's noise costs some of the best minima, so only a large tensor is sampled.
        hot, cold = (p._replace(turn=p.turn._replace(sampled=not small)) for p in (_HOT, _COLD))
        with suppress(Stop):
            self._search(hot, patience, min(affordable, _HOT_ROUNDS))
            if small:
                self._search(_WARM, patience, min(affordable, self._rounds + 2 * patience))
            self._search(cold, patience // 3, self._rounds + _COLD_ROUNDS)
            self._begin("settling", _CHECK_EVERY * _MOST_CHECKS)
            self._sweep(self._best, self._last_sweeps(tol))
        self._monitor.message = ""
        return self.found()

    def found(self) -> Factors:
        """The best model so far, in float64 and at the rank."""
        engine, best = self._engine, self._best
        with self._monitor.unstoppable():
            if best.rank > self._rank:
                settle(engine, best := best.copy())
                best, _ = merge(best, self._rank, self._slight, self._monitor.watch)
            found = best.take(np.arange(self._rank), np.float64)
            settle(engine, found)
            found.weights *= engine.total / found.weights.sum()
            lift(engine, found, list(range(len(found))))  # float32 may have lost a tiny count
        return found

    def _search(self, phase: _Phase, patience: int, last_round: int) -> None:
        """Rounds, until `patience` of them in a row gain nothing; one more, if any has gained.

        Early on, a round that gains is followed by another, whatever the `last_round`.
        """
        if self._best.rank > self._rank:
            self._best, value, _ = self._round(phase, math.inf, False)
        else:
            self._begin("settling", _ROUND_SWEEPS)
            value = self._sweep(self._best, self._catching_up(phase, math.inf))
        self._tell(value)
        idle, gained = 0, False
        while idle < patience + gained and self._rounds < max(
            last_round, _HOT_ROUNDS * (idle == 0)
        ):
            tried, tried_value, went = self._round(phase, value, phase.insists and idle > 0)
            idle += 1
            if value - tried_value > _WORTHWHILE * self._engine.nonzeros:
                idle, gained = 0, True
            if tried_value < value:
                self._best, value = tried, tried_value
                waited, self._waited = self._waited, np.full(self._rank, self._waited.max())
                self._waited[went[: self._rank]] = waited
                self._tell(value)
            del tried

    def _round(self, phase: _Phase, to_beat: float, insist: bool) -> tuple[Factors, float, Array]:
        """A model, its objective, and where each component went in the two stages of merging.

        The first round works on the best model itself, which is still wide.
        """
        rank, first, watch = self._rank, self._best.rank > self._rank, self._monitor.watch
        self._rounds += 1
        self._begin(f"round {self._rounds}", _ROUND_SWEEPS + first * _FIRST_SWEEPS)
        if first:
            cooling = np.linspace(_FIRST_SMOOTHING, phase.turn.smoothing, _FIRST_SWEEPS).tolist()
            factors, twins = self._best, np.zeros((2, 0), int)
            self._sweep(factors, (phase.turn._replace(smoothing=each) for each in cooling))
        else:
            factors, twins = self._widened(phase)
            self._sweep(factors, [phase.turn] * phase.sweeps)
        factors, went = merge(factors, rank + (self._wide - rank) // 3, self._slight, watch)
        self._best = factors if first else self._best
        self._sweep(factors, [phase.turn] * 2)
        apart = went[twins] if insist else None
        factors, further = merge(factors, rank, self._slight, watch, apart, self._sweeps.objective)
        self._best = factors if first else self._best
        return factors, self._sweep(factors, self._catching_up(phase, to_beat)), further[went]

    def _catching_up(self, phase: _Phase, to_beat: float) -> Iterator[Turn]:
        """A few sweeps, but no more once they gain too little to matter, or to win."""
        sweeps, whole, before = self._sweeps, phase.turn._replace(sampled=False), math.inf
        yield from [phase.turn] * 2
        for _ in range(3):
            yield from (whole, whole._replace(measured=True))
            gain, before = before - sweeps.value, sweeps.value
            if gain < max((sweeps.value - to_beat) / 4, _WORTHWHILE * self._engine.nonzeros / 4):
                return

    def _last_sweeps(self, tol: float) -> Iterator[Turn]:
        """Far cheaper than the method's, and at first they gain nearly as much.

        The pseudo-counts fade only at the end: an entry comes back from them sooner than from 0.
        """
        sweeps, smoothing, before = self._sweeps, _COLD.turn.smoothing, math.inf
        for _ in range(_MOST_CHECKS):
            yield from [Turn(smoothing)] * (_CHECK_EVERY - 1)
            yield Turn(smoothing, measured=True)
            self._tell(sweeps.value)
            gain, before = before - sweeps.value, sweeps.value
            if gain < max(_SETTLED, tol / 20) * self._engine.nonzeros:
                break
        yield from (Turn(smoothing / 2**k) for k in range(1, _CHECK_EVERY))

    def _begin(self, message: str, sweeps: int) -> None:
        self._monitor.message, self._done, self._due = message, count(), sweeps

    def _sweep(self, factors: Factors, turns: Iterable[Turn]) -> float:
        def enter() -> None:
            self._monitor.enter("start", next(self._done), self._due)
            self._offer(self.found)

        return self._sweeps.run(factors, turns, enter)

    def _tell(self, value: float) -> None:
        if value < self._told:
            self._told = value
            self._monitor.found(value)

    def _first(self) -> Factors:
        """Half of the components follow the counts, and half ignore any heavy cells."""
        engine, half = self._engine, self._wide // 2
        factors = Factors(engine.shape, self._wide, precision(engine))
        self._draw(factors, slice(half), engine.marginals, engine.total / self._wide)
        self._draw(factors, slice(half, None), self._bases, self._bases[0].sum() / self._wide)
        return self._normalized(factors)

    def _widened(self, phase: _Phase) -> tuple[Factors, Array]:
        """The best model with more components, and the pairs among them that come from a split."""
        best, rank, rng = self._best, self._rank, self._rng
        if phase.kept < 1:
            best = best.take(rng.permutation(rank)[: round(phase.kept * rank)])
        splits = min(round((self._wide - rank) * phase.splits), rank)
        self._waited += 1
        urgency = self._best.weights**0.25 * self._waited * rng.uniform(0.5, 1, rank)
        chosen = np.argsort(-urgency, kind="stable")[:splits]
        self._waited[chosen] = 0
        wide = split(best, chosen, self._wide, rng)
        if fresh := self._wide - best.rank - splits:
            share = phase.drawn / fresh
            means = self._engine.marginals if phase.kept < 1 else self._bases
            self._draw(wide, slice(-fresh, None), means, share * means[0].sum())
        return self._normalized(wide), np.array([chosen, rank + np.arange(splits)])

    def _draw(self, factors: Factors, part: slice, means: Sequence[Floats], weight: float) -> None:
        """Very uneven multiples of the means: components that begin alike take long to part."""
        factors.weights[part] = weight
        for factor, mean in zip(factors, means, strict=True):
            drawn = 1 - self._rng.random(factor[:, part].shape, factor.dtype)
            drawn *= drawn
            drawn *= drawn
            drawn *= (mean / mean.sum())[:, None].astype(factor.dtype)
            factor[:, part] = drawn

    def _normalized(self, factors: Factors) -> Factors:
        for mode, marginal in enumerate(self._engine.marginals):
            factors.normalize(mode, marginal)
        return factors
