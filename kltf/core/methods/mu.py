"""MU: multiplicative updates of a whole block (Chi and Kolda), as in the Tensor Toolbox."""

import math

import numpy as np

from kltf.core.arrays import Array
from kltf.core.engine.factors import Factors
from kltf.core.engine.interface import Engine
from kltf.core.engine.measure import Measure
from kltf.core.methods.base import BlockSolver, Update, Visit
from kltf.core.methods.line_search import MARGIN
from kltf.core.options import Options
from kltf.core.rows.batch import KKT, Job

# Chi and Kolda's constants: the least divisor, what counts as zero, and the shift away from it.
_PHI = Measure(sums=True, logs=False, floor=1e-10)
_INADMISSIBLE, _SHIFT = 1e-10, 0.01


class Solver(BlockSolver):
    def __init__(self, engine: Engine, options: Options) -> None:
        super().__init__(engine, options)
        self.phi: dict[int, Array] = {}  # each mode's last one

    @staticmethod
    def jobs(options: Options) -> list[Job]:
        return [_PHI]

    def update(self, factors: Factors, mode: int, visit: Visit) -> Update:
        factor = factors.padded(mode)
        phi = self.phi.setdefault(mode, np.zeros(factor.shape))
        factor[(factor < _INADMISSIBLE) & (phi > 1)] += _SHIFT
        steps, first = 0, None
        with factors.block(mode, self.engine.marginals[mode]) as block:
            for _ in range(self.options.max_inner or 1):
                violations = self.engine.run(_PHI, mode, factors, phi)[:, KKT]
                phi[:, : factors.held_in(mode)] = 1
                first = violations if first is None else first
                if violations.max() < MARGIN * self.options.tol:
                    break
                block *= phi
                steps += 1
        assert first is not None
        return Update(first, steps, 0, math.nan)
