"""Cheap multiplicative sweeps, for finding a start. They need no more than float32."""

from typing import NamedTuple

from kltf.core.arrays import Array
from kltf.core.engine import Engine
from kltf.core.factors import Factors
from kltf.core.rows.batch import VALUE
from kltf.core.rows.jit import jitable_methods, kernel
from kltf.core.rows.machine import pointer
from kltf.core.rows.problem import Problem
from kltf.core.rows.simd import at_least, at_most, lanes, load, store, total, zeros

_LEAST_RATE = {4: 1e-30, 8: 1e-290}  # by item size
_LEAST_SHARE = 1e-7  # of a row's count: no entry falls below, so that each can still come back
_MOST_PUSH = 2.0


@jitable_methods
class Multiply(NamedTuple):
    """One over-relaxed step on a row. With `logs`, its value is sum_j x_j log m_j before it.

    The step is b *= Phi^2 where Phi is near 1, scaled back to the row's count. That need not
    lower the objective, so the start compares objectives before it keeps anything.
    """

    least_rate: float
    logs: bool

    def needs(self, width: int) -> tuple[int, bool]:
        return 1, False

    def solve_row(self, row: Problem, b: Array, aux: Array, stats: Array, scratch: Array) -> None:
        stats[VALUE] = row.scan(b, self.least_rate, scratch[0], True, self.logs)
        _multiply(b, scratch[0], self.least_rate)


@kernel
def _multiply(row: Array, factors: Array, least: float) -> None:
    b, phi = pointer(row), pointer(factors)
    plain = pushed = zeros(b, 1)
    for r in range(0, len(row), lanes(b)):
        entries = load(b + r) * load(phi + r)
        plain += entries
        entries *= at_most(at_least(load(phi + r), 1 / _MOST_PUSH), _MOST_PUSH)
        pushed += entries
        store(b + r, entries)
    count = total(plain)
    scale = count / max(total(pushed), least)
    for r in range(0, len(row), lanes(b)):
        store(b + r, at_least(load(b + r) * scale, _LEAST_SHARE * count))


def coarse_sweep(engine: Engine, factors: Factors, logs: bool = False) -> float:
    """One step in every mode. With `logs`, return the objective as it was before."""
    value, least_rate = float(factors.weights.sum()), _LEAST_RATE[factors.array.itemsize]
    for mode in range(len(factors)):
        with factors.block(mode, engine.marginals[mode]):
            value -= engine.run(Multiply(least_rate, logs and mode == 0), mode, factors)[
                :, VALUE
            ].sum()
    return value
