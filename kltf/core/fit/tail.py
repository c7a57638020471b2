"""Late in a fit, few rows violate the tolerance. Going over just those again is cheap."""

from __future__ import annotations

import numpy as np

from kltf.core.arrays import Array, Floats
from kltf.core.engine.interface import Engine

TIGHTENING = 0.3  # of the tolerance: a row left just inside it would soon be outside again

# All as shares of the work of one sweep.
_FEW = 0.5  # the most that the violating rows may hold
NEARLY_NONE = 0.1  # below this, measuring all rows costs less than trying to solve them
_BUDGET = 1.5  # for all visits after one sweep
_PER_VISIT = 0.04  # beside the rows themselves


def violating(
    engine: Engine, violations: dict[int, Floats], tol: float
) -> tuple[dict[int, Array], float]:
    """The rows above the tolerance by mode, and the share of the nonzeros that they hold."""
    rows = {mode: np.flatnonzero(found > tol) for mode, found in violations.items()}
    held = sum(engine.lengths[mode][chosen].sum() for mode, chosen in rows.items())
    return rows, held / (engine.nonzeros * len(rows))


def plan_visits(
    engine: Engine, violations: dict[int, Floats], tol: float
) -> tuple[dict[int, Array], int]:
    """The violating rows by mode, and how often to visit them before the next whole sweep."""
    rows, share = violating(engine, violations, tol)
    cost = share + _PER_VISIT + sum(engine.shape) / engine.nonzeros
    visits = max(int(_BUDGET / cost), int(share < NEARLY_NONE)) if share <= _FEW else 0
    return {mode: chosen for mode, chosen in rows.items() if len(chosen)}, visits
