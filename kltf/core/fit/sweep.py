"""Alternating blocks: visit the modes in turn until every row of one model meets the tolerance."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from kltf.core.arrays import Floats
from kltf.core.engine.factors import Factors
from kltf.core.engine.interface import Engine
from kltf.core.engine.measure import measure, objective
from kltf.core.engine.monitor import Monitor, Stop
from kltf.core.fit.extrapolate import Extrapolation
from kltf.core.fit.revive import Revival
from kltf.core.fit.settle import Settling
from kltf.core.fit.tail import TIGHTENING, Tail, plan_visits
from kltf.core.methods.base import Update, Visit, solver_class
from kltf.core.options import Options
from kltf.core.result import Status, Sweep

# A fit has stalled after so many sweeps with neither a lower violation nor a real decrease.
_PATIENCE = 100
_REAL_DECREASE = 1e-14  # per sweep, as a share of the total count


class Descent:
    """The sweeps of one start. They change `factors` in place, and extend `history`."""

    def __init__(
        self,
        engine: Engine,
        options: Options,
        factors: Factors,
        free: list[int],
        monitor: Monitor,
        history: Sequence[Sweep] = (),
    ) -> None:
        self.engine, self.options, self.monitor = engine, options, monitor
        self.factors, self.free, self.history = factors, free, list(history)
        self._solver = solver_class(options)(engine, options)
        self._measured: tuple[float, list[Floats]] | None = None
        # `_checked`: the sweeps have measured the model as it is. A snapshot's measuring must not
        # count, or the clock would decide the next sweep.
        self._checked, self._polished = False, False
        alternating = options.accelerated and len(free) > 1
        self._extrapolation = Extrapolation(engine, free) if alternating else None
        whole = alternating and len(free) == len(factors)
        self._revival = Revival(options.seed) if whole else None
        self._settling = Settling(engine, options.tol, options.accelerated)
        if not self.history:
            self.history.append(self._line(0, *self.measured(), []))

    def measured(self) -> tuple[float, list[Floats]]:
        """The objective of the factors as they are now, and the rows' violations in every mode."""
        if self._measured is None:
            self.monitor.enter("check")
            with self.monitor.unstoppable():
                self._measured = measure(self.engine, self.factors)
        return self._measured

    def run(self, on_sweep: Callable[[Sweep], None], polished: bool = False) -> Status:
        """However it ends, the last line of the history is measured on the final model.

        A `polished` start has its exact zeros, and may have only a few rows left to solve.
        """
        value, _ = self.measured()
        self._checked = self._polished = polished
        status: Status
        try:
            on_sweep(self.history[-1])
            status = self._sweep_on(value, on_sweep)
        except Stop as stop:
            status = stop.status
        self.history[-1] = self.last_line()
        return "converged" if self.history[-1].kkt <= self.options.tol else status

    def last_line(self) -> Sweep:
        last = self.history[-1]
        work = Update(np.zeros(0), last.inner_steps, last.failed_searches, 0.0)
        return self._line(last.sweep, *self.measured(), [work])

    def _sweep_on(self, value: float, on_sweep: Callable[[Sweep], None]) -> Status:
        least_kkt, idle = math.inf, 0
        while self.history[-1].sweep < self.options.max_sweeps:
            self.monitor.check()
            before = value
            value, violations, updates = self._sweep(value)
            line = self._line(self.history[-1].sweep + 1, value, violations, updates)
            self.history.append(line)
            on_sweep(line)
            self._checked |= line.kkt <= self._settling.tol
            if self._revival and self._revival.attempt(self.factors) and self._extrapolation:
                self._measured, self._checked = None, False
                self._extrapolation.forget()
            elif line.kkt <= self._settling.tol and self.last_line().kkt <= self._settling.tol:
                if self._settling.is_over(value):
                    return "converged"
            elif line.inner_steps == 0:
                return "stalled"
            progress = line.kkt < least_kkt or before - value > _REAL_DECREASE * self.engine.total
            least_kkt, idle = min(least_kkt, 0.99 * line.kkt), 0 if progress else idle + 1
            if idle >= _PATIENCE:
                return "stalled"
        return "max_sweeps"

    def _sweep(self, value: float) -> tuple[float, list[Floats], list[Update]]:
        known = self.measured()[1] if self._checked else None
        self._measured, number = None, self.history[-1].sweep + 1
        default = self._extrapolation is not None
        tightening = self._settling.tol / self.options.tol
        cleaning = default and number == 1 and not self._polished
        visit = Visit(None, default and number > 1, tightening, cleaning)
        if default and known and (tail := self._tail(known)).nearly_none:
            updates = self._revisit(tail, visit)
            return *self.measured(), updates
        self._checked = False
        violations, updates = [np.zeros(0)] * len(self.factors), []
        for part, mode in enumerate(self.free):
            self.monitor.enter("sweep", part, len(self.free))
            updates.append(self._solver.update(self.factors, mode, visit))
            violations[mode] = updates[-1].violations
        self.monitor.enter("sweep", 1, 1)
        value += sum(update.change for update in updates)
        if math.isnan(value):
            value = objective(self.engine, self.factors)
        if self._extrapolation and any(update.steps for update in updates):
            value = self._extrapolation.after_sweep(number, self.factors, value)
            again = self._revisit(self._tail(violations), visit)
            updates += again
            value += sum(update.change for update in again)
        return value, violations, updates

    def _tail(self, violations: list[Floats]) -> Tail:
        entering = {mode: violations[mode] for mode in self.free}
        return plan_visits(self.engine, entering, self._settling.tol)

    def _revisit(self, tail: Tail, visit: Visit) -> list[Update]:
        tightening = visit.tightening * TIGHTENING
        visits = {mode: Visit(rows, visit.relaxed, tightening) for mode, rows in tail.rows.items()}
        updates = []
        for _ in range(tail.visits):
            again = [self._solver.update(self.factors, *each) for each in visits.items()]
            if not any(update.steps for update in again):
                break
            updates += [update._replace(violations=np.zeros(0)) for update in again]
        return updates

    def _line(
        self, sweep: int, value: float, violations: list[Floats], updates: list[Update]
    ) -> Sweep:
        by_mode = tuple(float(rows.max()) if len(rows) else math.nan for rows in violations)
        return Sweep(
            sweep=sweep,
            seconds=self.monitor.seconds(),
            objective=value,
            kkt=max(by_mode[mode] for mode in self.free),
            zeros=self.factors.zeros(),
            rows_over_tol=sum(int((violations[n] > self.options.tol).sum()) for n in self.free),
            inner_steps=sum(update.steps for update in updates),
            failed_searches=sum(update.failures for update in updates),
            kkt_by_mode=by_mode,
        )
