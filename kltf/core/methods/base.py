"""What the sweep asks of a method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from importlib import import_module
from typing import NamedTuple

from kltf.core.arrays import Array, Floats
from kltf.core.engine import Engine
from kltf.core.factors import Factors
from kltf.core.options import Options
from kltf.core.rows.batch import FAILURES, KKT, STEPS, VALUE, Job


class Update(NamedTuple):
    """What solving one mode did."""

    violations: Floats  # each row's KKT violation beforehand
    steps: int
    failures: int
    change: float  # of the objective; NaN if the method does not know it

    @staticmethod
    def of(stats: Floats) -> Update:
        sums = stats.sum(axis=0)
        return Update(stats[:, KKT], int(sums[STEPS]), int(sums[FAILURES]), float(sums[VALUE]))


class BlockSolver(ABC):
    """One method, for the length of one fit. `options` has the method's defaults filled in."""

    def __init__(self, engine: Engine, options: Options) -> None:
        self.engine, self.options = engine, options

    @abstractmethod
    def jobs(self) -> list[Job]:
        """The jobs that `update` runs, to be compiled ahead."""

    @abstractmethod
    def update(self, factors: Factors, mode: int, rows: Array | None = None) -> Update:
        """Improve one mode with the others held. A baseline is never given `rows`."""


def make_solver(engine: Engine, options: Options) -> BlockSolver:
    return import_module(f"kltf.core.methods.{options.method}").Solver(engine, options)
