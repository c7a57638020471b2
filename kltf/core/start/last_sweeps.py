"""The coarse sweeps after the search. They are far cheaper than the method's, and gain as much."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from kltf.core.engine.factors import Factors
from kltf.core.engine.interface import Engine
from kltf.core.start.coarse_sweeps import CoarseSweeps, Turn

CHECK_EVERY, MOST_CHECKS = 8, 20  # the second while settling
USUAL_POLISHING = 100  # sweeps; for showing the progress
FINEST = 3e-5  # a tolerance that is still above the rounding of float32
_SETTLED, _SETTLED_OF_TOL = 5e-6, 0.05  # gains per nonzero, between two checks
_NOTHING = 1e-7  # a gain per nonzero that may be rounding
_FEW, _LINGERING = 1e-3, 10  # after so many sweeps with this share unsolved, the method takes over
_PATIENCE = 4  # checks with neither a gain nor fewer unsolved rows

Tell = Callable[[float], None]


def settling(
    sweeps: CoarseSweeps, smoothing: float, checks: int, tol: float, tell: Tell
) -> Iterator[Turn]:
    """Multiplicative sweeps, until they gain little.

    The pseudo-counts fade only at the end: an entry comes back from them sooner than from 0.
    """
    before = math.inf
    for _ in range(checks):
        yield from [Turn(smoothing)] * (CHECK_EVERY - 1)
        yield Turn(smoothing, measured=True)
        tell(sweeps.value)
        gain, before = before - sweeps.value, sweeps.value
        if gain < max(_SETTLED, _SETTLED_OF_TOL * tol) * sweeps.engine.nonzeros:
            break
    yield from (Turn(smoothing / 2**k) for k in range(1, CHECK_EVERY))


def polishing(sweeps: CoarseSweeps, most: int, tell: Tell) -> Iterator[Turn]:
    """Until few rows are left to solve, or the sweeps get no further."""
    least, fewest, idle, nothing = math.inf, math.inf, 0, _NOTHING * sweeps.engine.nonzeros
    few = 0
    for number in range(most):
        measured = number % CHECK_EVERY == 2
        yield Turn(measured=measured)
        if not sweeps.unsolved or (few := few + (sweeps.unsolved < _FEW)) == _LINGERING:
            return
        if measured:
            tell(sweeps.value)
            better = sweeps.value < least - nothing or sweeps.unsolved < 0.9 * fewest
            least, fewest = min(least, sweeps.value), min(fewest, sweeps.unsolved)
            if (idle := 0 if better else idle + 1) == _PATIENCE:
                return


def is_polished(engine: Engine, factors: Factors) -> bool:
    """Whether polishing has begun: before that, only empty rows or a dead column hold zeros."""
    filled = sum(np.count_nonzero(lengths) for lengths in engine.lengths)
    return bool(factors.zeros() > (len(factors.array) - filled) * factors.rank + filled)
