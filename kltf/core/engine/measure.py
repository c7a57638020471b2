"""The objective and the KKT violation of the working factors."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from kltf.core.arrays import Array, Floats
from kltf.core.compiler.jit import jitable_methods
from kltf.core.engine.factors import Factors
from kltf.core.engine.interface import Engine, Exposing
from kltf.core.rows.batch import KKT, VALUE, Job
from kltf.core.rows.problem import Problem


@jitable_methods
class Measure(NamedTuple):
    """Changes no row. It gives the violation, and Phi in `aux` if that has room.

    With `logs`, a row's value is sum_j x_j log m_j. Rates count as at least `floor`.
    """

    logs: bool
    floor: float = 0.0

    def needs(self, width: int) -> tuple[int, bool]:
        return 1, False

    def solve_row(self, row: Problem, b: Array, aux: Array, stats: Array, scratch: Array) -> None:
        phi = aux if len(aux) else scratch[0]
        stats[VALUE] = row.scan(b, self.floor, phi, self.logs)
        stats[KKT] = row.violation(b, phi)


@contextmanager
def _weights_in(factors: Factors, mode: int) -> Iterator[None]:
    """As `Factors.block`, but the factor comes back bit for bit."""
    before = factors.padded(mode).copy()
    factors.scale(mode, factors.weights)
    try:
        yield
    finally:
        factors.padded(mode)[:] = before


def measure_rows(engine: Engine, factors: Factors, mode: int, job: Job) -> Floats:
    with _weights_in(factors, mode):
        return engine.run(job, mode, factors)


def expected_total(engine: Engine, factors: Factors) -> float:
    """Of the observed cells. At a stationary point it is the total count."""
    if isinstance(engine, Exposing):
        return engine.expected(factors, factors.weights)
    return float(factors.weights.sum())


def linear_term(engine: Engine, factors: Factors, weights: Floats) -> float:
    """The objective but for sum x log m. `weights` are the components' totals at exposure 1."""
    if isinstance(engine, Exposing):
        return engine.linear_term(factors, weights)
    return float(weights.sum())


def _objective(engine: Engine, factors: Factors, stats: Floats) -> float:
    value = linear_term(engine, factors, factors.weights) - float(stats[:, VALUE].sum())
    return value if math.isfinite(value) else math.inf


def objective(engine: Engine, factors: Factors, floor: float = 0.0) -> float:
    """Infinite if a nonzero has the rate zero."""
    stats = measure_rows(engine, factors, 0, Measure(True, floor))
    return _objective(engine, factors, stats)


def measure(engine: Engine, factors: Factors) -> tuple[float, list[Floats]]:
    """The objective, and every row's violation by mode."""
    first = measure_rows(engine, factors, 0, Measure(True))
    others = (
        measure_rows(engine, factors, mode, Measure(False))[:, KKT].copy()
        for mode in range(1, len(factors))
    )
    return _objective(engine, factors, first), [first[:, KKT], *others]
