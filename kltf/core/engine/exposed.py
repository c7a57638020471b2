"""An engine whose rows have an exposure or held entries, around one whose rows have neither."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from copy import copy
from typing import Any

import numpy as np

from kltf.core.arrays import Array, Floats
from kltf.core.engine.factors import Factors
from kltf.core.engine.interface import Engine, Exposing, Watch
from kltf.core.engine.local import RowRunner
from kltf.core.engine.mean_exposure import SUMS, MeanExposure
from kltf.core.errors import DataError
from kltf.core.exposure import Exposure
from kltf.core.rows.batch import Job
from kltf.core.rows.exposed_row import Exposed
from kltf.core.tensor import Tensor

# `Exposed.least`. In a fit it is a share of the tolerance, which it then cannot keep from being
# met. A start keeps every entry off zero, and would blow those up that have next to no exposure.
_LEAST_OF_TOL, _LEAST_IN_START = 0.1, 0.01
_SINGLE_FROM = 0.01  # a lower mean exposure may be a difference, which float32 would lose
_HARDLY_SEEN = 0.02
_RANK_ONE_SWEEPS, _RANK_ONE_GAIN = 200, 1e-13  # the gain as a share of the total count


@contextmanager
def exposed(engine: Engine, data: Any, exposure: Exposure | None, tol: float) -> Iterator[Engine]:
    """`data` is the engine's tensor, or a cluster's engine. The tables stay on this machine."""
    exposure, log_sum = exposure or Exposure(), 0.0
    if exposure and isinstance(data, Tensor):
        log_sum = exposure.log_sum(data.coords, data.values)
    elif exposure:
        log_sum = sum(data.map_cells(exposure.log_sum))
    with nullcontext(engine) if isinstance(engine, RowRunner) else closing(RowRunner()) as runner:
        yield ExposedEngine(engine, exposure, log_sum, runner, tol)


class ExposedEngine(Exposing):
    """`log_sum` is `exposure.log_sum` over the nonzeros. `runner` makes the passes over tables."""

    def __init__(
        self, engine: Engine, exposure: Exposure, log_sum: float, runner: RowRunner, tol: float
    ) -> None:
        if not math.isfinite(log_sum):
            raise DataError("The data has a count in a cell that was not observed.")
        self.modes, self.labels, self.shape = engine.modes, engine.labels, engine.shape
        self.nonzeros, self.total, self.saturated = engine.nonzeros, engine.total, engine.saturated
        self.lengths, self.marginals = engine.lengths, engine.marginals
        self._engine, self._runner, self._log_sum = engine, runner, log_sum
        self._means = MeanExposure(exposure, engine.shape, runner)
        self._least, self._unit = _LEAST_OF_TOL * tol, 1.0
        self._last: tuple[Any, list[Array], Array] | None = None
        self.rank_one_objective, weight = self._fit_rank_one()
        self.usual = self.total / weight if exposure else 1.0  # the mean exposure, by that model

    @property
    def watch(self) -> Watch:
        return self._engine.watch

    @watch.setter
    def watch(self, watch: Watch) -> None:
        self._engine.watch = watch

    def prepare(self, job: Job, dtype: Any) -> None:
        self._runner.prepare(SUMS, dtype)
        self._engine.prepare(Exposed(job, 0, 0.0, 0.0, False), dtype)

    def run(
        self,
        job: Job,
        mode: int,
        factors: Factors,
        aux: Array | None = None,
        rows: Array | None = None,
    ) -> Floats:
        own = 0 if aux is None else aux.shape[1]
        both = self._beside_exposure(own, factors, mode, rows)
        if aux is not None:
            both[:, :own] = aux
        usual, steps = min(self.usual / self._unit, 1.0), job.needs(factors.width)[1]
        exposed = Exposed(job, factors.held_in(mode), self._least, usual, steps)
        try:
            return self._engine.run(exposed, mode, factors, both, rows)
        finally:
            if aux is not None:
                aux[:] = both[:, :own]

    def _beside_exposure(self, own: int, factors: Factors, mode: int, rows: Array | None) -> Array:
        """Room for `own` numbers, and then c. A further pass over the same block reuses it."""
        key = mode, own, factors.rank, factors.array.dtype, self._unit
        others = [factors.padded(n) for n in range(len(factors)) if n != mode]
        if self._last and self._last[0] == key and all(map(np.array_equal, others, self._last[1])):
            return self._last[2]
        self._last = None
        both = np.zeros((self.shape[mode], own + factors.width), factors.array.dtype)
        means = self._means.by_row(factors, mode, rows, self._precision(factors))
        np.divide(means, self._unit, out=both[:, own : own + factors.rank])
        if rows is None:
            self._last = key, [other.copy() for other in others], both
        return both

    def _precision(self, factors: Factors) -> Any:
        return factors.array.dtype if self.usual > _SINGLE_FROM else np.float64

    def expected(self, factors: Factors, weights: Floats) -> float:
        means = self._means.by_component(factors, self._precision(factors))
        return float((weights[: factors.rank] * means).sum()) / self._unit

    def linear_term(self, factors: Factors, weights: Floats) -> float:
        return self.expected(factors, weights) - self._log_sum + self.total * math.log(self._unit)

    def for_start(self) -> ExposedEngine:
        """The same in units of the usual exposure, so that weights sum to about the total."""
        start = copy(self)
        start._least, start._unit = _LEAST_IN_START, self.usual
        return start

    def _fit_rank_one(self) -> tuple[float, float]:
        """The objective and the weight of independent modes, by iterative proportional fitting."""
        factors = Factors.of(np.ones(1), [m[:, None] / self.total for m in self.marginals])
        value = math.inf
        for _ in range(_RANK_ONE_SWEEPS):
            for mode, marginal in enumerate(self.marginals):
                means = self._means.by_row(factors, mode)
                factors[mode][:] = marginal[:, None] / np.where(means > 0, means, 1)
                factors.weights = factors.normalize(mode, marginal)
            logs = sum(
                float((marginal[marginal > 0] * np.log(factor[marginal > 0, 0])).sum())
                for marginal, factor in zip(self.marginals, factors, strict=True)
            )
            before, value = value, self.total * (1 - math.log(factors.weights[0])) - logs
            if before - value <= _RANK_ONE_GAIN * self.total:
                break
        return value - self._log_sum, float(factors.weights[0])

    def unobserved_rows(self) -> list[Array]:
        """By mode, the rows without one observed cell."""
        even = Factors.of(np.ones(1), [np.ones((size, 1)) for size in self.shape])
        found = []
        for mode, marginal in enumerate(self.marginals):
            means = self._means.by_row(even, mode)[:, 0]
            found.append(np.flatnonzero((means <= 1e-13 * min(self.usual, 1)) & (marginal == 0)))
        return found

    def unseen_shares(self, factors: Factors) -> Floats:
        """Each component's share that lies on rows where it, unlike others, was hardly observed."""
        shares = np.zeros(factors.rank)
        for mode, factor in enumerate(factors):
            means = self._means.by_row(factors, mode)
            usual = np.minimum(means.max(axis=0), means.max(axis=1, keepdims=True))
            shares = np.maximum(shares, (factor * (means < _HARDLY_SEEN * usual)).sum(axis=0))
        return shares
