"""The objective and the KKT violation of the working factors."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from kltf.core.arrays import Array, Floats
from kltf.core.compiler.jit import jitable_methods, kernel
from kltf.core.engine.factors import Factors
from kltf.core.engine.interface import Engine
from kltf.core.rows.batch import KKT, VALUE
from kltf.core.rows.problem import Problem


@kernel
def violation(b: Array, phi: Array) -> float:
    """The KKT violation max_r |min(b_r, g_r)|, where g = 1 - phi; infinite if g is not finite."""
    worst = 0.0
    for r in range(len(b)):
        if not phi[r] < math.inf:
            return math.inf
        worst = max(worst, abs(min(b[r], 1 - phi[r])))
    return worst


@jitable_methods
class Measure(NamedTuple):
    """Changes no row. With `sums` it gives the violation, and Phi in `aux` if that has room.

    With `logs`, a row's value is sum_j x_j log m_j. Rates count as at least `floor`.
    """

    sums: bool
    logs: bool
    floor: float = 0.0

    def needs(self, width: int) -> tuple[int, bool]:
        return 1, False

    def solve_row(self, row: Problem, b: Array, aux: Array, stats: Array, scratch: Array) -> None:
        phi = aux if len(aux) else scratch[0]
        stats[VALUE] = row.scan(b, self.floor, phi, self.sums, self.logs)
        if self.sums:
            stats[KKT] = violation(b, phi)


@contextmanager
def _weights_in(factors: Factors, mode: int) -> Iterator[None]:
    """As `Factors.block`, but the factor comes back bit for bit."""
    before = factors.padded(mode).copy()
    factors.scale(mode, factors.weights)
    try:
        yield
    finally:
        factors.padded(mode)[:] = before


def measure_rows(
    engine: Engine, factors: Factors, mode: int, job: Measure, phi: Array | None = None
) -> Floats:
    with _weights_in(factors, mode):
        return engine.run(job, mode, factors, phi)


def _objective(factors: Factors, stats: Floats) -> float:
    value = float(factors.weights.sum() - stats[:, VALUE].sum())
    return value if math.isfinite(value) else math.inf


def objective(engine: Engine, factors: Factors, floor: float = 0.0) -> float:
    """Infinite if a nonzero has the rate zero."""
    return _objective(factors, measure_rows(engine, factors, 0, Measure(False, True, floor)))


def measure(engine: Engine, factors: Factors) -> tuple[float, list[Floats]]:
    """The objective, and every row's violation by mode."""
    first = measure_rows(engine, factors, 0, Measure(True, True))
    others = (
        measure_rows(engine, factors, mode, Measure(True, False))[:, KKT].copy()
        for mode in range(1, len(factors))
    )
    return _objective(factors, first), [first[:, KKT], *others]
