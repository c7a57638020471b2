"""The default start: fit too many components coarsely, merge the most alike, and repeat.

A random start of the right rank often ends with two patterns fused and another split. So each
round adds components to the best model, lets all settle, merges back to the rank, and is kept if
the objective is lower. Pseudo-counts make the search hot at first and cold in the end, as in
deterministic annealing.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import count
from typing import NamedTuple

import numpy as np

from kltf.core.arrays import Array
from kltf.core.engine.factors import Factors
from kltf.core.engine.interface import Engine
from kltf.core.engine.monitor import Monitor, Stop
from kltf.core.start import last_sweeps
from kltf.core.start.coarse_sweeps import CoarseSweeps, Turn, precision
from kltf.core.start.draw import draw
from kltf.core.start.merge import merge, split
from kltf.core.start.off_zero import lift


class _Phase(NamedTuple):
    """What the rounds of a phase do to the best model, before they merge it back to the rank."""

    turn: Turn
    sweeps: int
    kept: float = 1.0  # the share of the components that stay
    splits: float = 0.0  # of the added ones; the others are drawn at random
    drawn: float = 0.015  # their weight together, as a share of the total
    insists: bool = False  # after a round that has led nowhere, the next must keep a split


class _Tried(NamedTuple):
    factors: Factors
    value: float
    went: Array  # where each component of the wide model went
    undone: bool  # whether every split was merged again


# Hot, pseudo-counts keep short rows from clinging to a component, and the large patterns sort
# themselves out. Warm, they get the chance to regroup. Small patterns show only in the cold.
_HOT = _Phase(Turn(0.1, 1e3, sampled=True), 9, splits=1.0, insists=True)
_WARM = _Phase(Turn(0.015), 10, kept=0.5, drawn=0.2)
_COLD = _Phase(Turn(3e-4, sampled=True), 9, splits=0.4)
_FIRST_SMOOTHING, _FIRST_SWEEPS = 0.25, 30
# The rounds that are affordable: a limit on their product entries per sweep. So a small tensor
# is searched more thoroughly, and the clock never decides a result.
_WORK, _HOT_ROUNDS, _COLD_ROUNDS = 3.4e8, (8, 14), 5  # hot ones: while each gains, and at most
_WARM_FROM = 40  # affordable rounds; in a larger tensor, a warm one hardly ever wins
_PATIENCE = 2, 6  # rounds without a gain that end a phase: a sixth of those affordable
_WORTHWHILE, _MOST_EVENTS = 3e-4, 30  # a round's gain per event, of up to so many per nonzero
_CATCHING_UP, _HOPE = 9, 10  # the most sweeps; a rival may trail by so many times its last gain
_EXTRA_SHARE, _EXTRA = 0.6, (4, 256)  # components over the rank; merging costs their square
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
        self._halfway = rank + (self._wide - rank) // 3
        usual, bases = self._sweeps.usual_count, self._sweeps.bases
        self._slight = [np.minimum(base / 100, usual / 10) for base in bases]
        self._worthwhile = _WORTHWHILE * min(engine.total, _MOST_EVENTS * engine.nonzeros)
        self._rounds, self._told = 0, math.inf
        self._waited = np.zeros(rank)  # rounds since each component was last split
        self._begin("", _ROUND_SWEEPS)

    def run(self, tol: float, polishing: int, begun: Factors | None = None) -> Factors:
        """With at most so many sweeps of `polishing`. If the fit has to stop: the best so far."""
        engine, rank = self._engine, self._rank
        if rank == 1:
            shares = [marginal[:, None] / engine.total for marginal in engine.marginals]
            return Factors.of(np.array([engine.total]), shares)
        self._best = begun.take(np.arange(rank), precision(engine)) if begun else self._first()
        with suppress(Stop):
            if not (begun and polishing and last_sweeps.is_polished(engine, self._best)):
                self._search()
                self._settle(tol, briefly=polishing > 0)
            if polishing:
                self._polish(tol, polishing)
        self._monitor.message = ""
        return self.found()

    def found(self) -> Factors:
        """The best model so far, in float64 and at the rank."""
        engine, best = self._engine, self._best
        with self._monitor.unstoppable():
            if best.rank > self._rank:
                (best := best.copy()).settle(engine.marginals)
                best, _ = merge(best, self._rank, self._slight, self._monitor.watch)
            found = best.take(np.arange(self._rank), np.float64)
            found.settle(engine.marginals)
            found.weights *= engine.total / found.weights.sum()
            lift(engine, found, list(range(len(found))))  # float32 may have lost a tiny count
        return found

    def _search(self) -> None:
        engine = self._engine
        affordable = int(_WORK / (engine.nonzeros * len(engine.shape) * self._wide))
        patience = int(np.clip(affordable // 6, *_PATIENCE))
        if self._best.rank > self._rank:
            self._first_round()
        self._phase(_HOT, patience, min(affordable, _HOT_ROUNDS[1]))
        if affordable > _WARM_FROM:
            self._phase(_WARM, patience, self._rounds + 2 * patience)
        self._phase(_COLD, max(patience // 3, 1), self._rounds + _COLD_ROUNDS)

    def _first_round(self) -> None:
        """It works on the best model itself, which is still wide."""
        self._rounds, watch = 1, self._monitor.watch
        self._begin("round 1", _FIRST_SWEEPS + 2)
        cooling = np.linspace(_FIRST_SMOOTHING, _HOT.turn.smoothing, _FIRST_SWEEPS).tolist()
        self._sweep(self._best, (_HOT.turn._replace(smoothing=each) for each in cooling))
        self._best, _ = merge(self._best, self._halfway, self._slight, watch)
        self._sweep(self._best, [_HOT.turn._replace(sampled=False)] * 2)
        judge = self._sweeps.objective
        self._best, _ = merge(self._best, self._rank, self._slight, watch, None, judge)

    def _phase(self, phase: _Phase, patience: int, last_round: int) -> None:
        """Rounds, until `patience` of them in a row gain nothing.

        Where splits win, the landscape is rugged: the first win, and every third after it, buys
        one more. Early on, a round that gains is followed by another, even past the `last_round`.
        """
        self._begin("settling", _ROUND_SWEEPS)
        value = self._sweep(self._best, self._catching_up(phase, math.inf))
        self._tell(value)
        idle, wins, stuck = 0, 0, False
        while idle < patience + (wins + 2) // 3 and self._rounds < max(
            last_round, _HOT_ROUNDS[0] * (idle == 0)
        ):
            tried = self._round(phase, value, phase.insists and stuck)
            gained = value - tried.value > self._worthwhile
            idle, wins = 0 if gained else idle + 1, wins + (gained and not tried.undone)
            stuck = tried.undone or not gained
            if tried.value < value:
                self._best, value = tried.factors, tried.value
                waited, self._waited = self._waited, np.full(self._rank, self._waited.max())
                self._waited[tried.went[: self._rank]] = waited
                self._tell(value)
            del tried

    def _round(self, phase: _Phase, to_beat: float, insist: bool) -> _Tried:
        self._rounds, watch = self._rounds + 1, self._monitor.watch
        self._begin(f"round {self._rounds}", _ROUND_SWEEPS)
        factors, twins = self._widened(phase)
        self._sweep(factors, [phase.turn] * phase.sweeps)
        factors, went = merge(factors, self._halfway, self._slight, watch)
        self._sweep(factors, [phase.turn._replace(sampled=False)] * 2)
        apart, judge = went[twins] if insist else None, self._sweeps.objective
        factors, further = merge(factors, self._rank, self._slight, watch, apart, judge)
        value, went = self._sweep(factors, self._catching_up(phase, to_beat)), further[went]
        return _Tried(factors, value, went, np.array_equal(*went[twins]))

    def _catching_up(self, phase: _Phase, to_beat: float) -> Iterator[Turn]:
        """A few sweeps, but no more once they gain too little to matter, or to win."""
        sweeps, whole, before = self._sweeps, phase.turn._replace(sampled=False), math.inf
        yield from (phase.turn, whole)
        for _ in range(_CATCHING_UP - 2):
            yield whole._replace(measured=True)
            gain, before = before - sweeps.value, sweeps.value
            if gain < max((sweeps.value - to_beat) / _HOPE, self._worthwhile / 4):
                return

    def _settle(self, tol: float, briefly: bool) -> None:
        smoothing, checks = _COLD.turn.smoothing, 0 if briefly else last_sweeps.MOST_CHECKS
        self._begin("settling", (checks + 1) * last_sweeps.CHECK_EVERY)
        turns = last_sweeps.settling(self._sweeps, smoothing, checks, tol, self._tell)
        self._sweep(self._best, turns)

    def _polish(self, tol: float, most: int) -> None:
        sweeps, before = self._sweeps, self._best.copy()
        self._begin("polishing", last_sweeps.USUAL_POLISHING)
        value, turns = sweeps.objective(before), last_sweeps.polishing(sweeps, most, self._tell)
        self._sweep(self._best, turns, max(tol, last_sweeps.FINEST))
        if not sweeps.objective(self._best) < value + self._worthwhile:
            self._best = before

    def _begin(self, message: str, sweeps: int) -> None:
        self._monitor.message, self._done, self._due = message, count(), sweeps

    def _sweep(self, factors: Factors, turns: Iterable[Turn], tol: float = 0.0) -> float:
        def enter() -> None:
            self._monitor.enter("start", next(self._done), self._due)
            self._offer(self.found)

        return self._sweeps.run(factors, turns, enter, tol)

    def _tell(self, value: float) -> None:
        if value < self._told:
            self._told = value
            self._monitor.found(value)

    def _first(self) -> Factors:
        """Half of the components follow the counts, and half ignore any heavy cells."""
        engine, half, bases = self._engine, self._wide // 2, self._sweeps.bases
        factors = Factors(engine.shape, self._wide, precision(engine))
        draw(factors, slice(half), engine.marginals, engine.total / self._wide, self._rng)
        draw(factors, slice(half, None), bases, bases[0].sum() / self._wide, self._rng)
        factors.normalize_all(engine.marginals)
        return factors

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
            means = self._engine.marginals if phase.kept < 1 else self._sweeps.bases
            draw(wide, slice(-fresh, None), means, phase.drawn / fresh * means[0].sum(), rng)
        wide.normalize_all(self._engine.marginals)
        return wide, np.array([chosen, rank + np.arange(splits)])
