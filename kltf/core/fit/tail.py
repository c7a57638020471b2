"""Late in a fit, few rows violate the tolerance. Going over just those again is cheap."""

from __future__ import annotations

import numpy as np

from kltf.core.arrays import Array, Floats
from kltf.core.engine.interface import Engine

TIGHTENING = 0.3  # of the tolerance: a row left just inside it would soon be outside again

# All as shares of the work of one sweep.
_FEW = 0.5  # the most that the violating rows may hold
_BUDGET = 1.5  # for all visits after one sweep
_PER_VISIT = 0.04  # beside the rows themselves


def plan_visits(
    engine: Engine, violations: dict[int, Floats], tol: float
) -> tuple[dict[int, Array], int]:
    """The violating rows by mode, and how often to visit them before the next whole sweep."""
    rows = {mode: np.flatnonzero(found > tol) for mode, found in violations.items()}
    held = sum(engine.lengths[mode][chosen].sum() for mode, chosen in rows.items())
    share = held / (engine.nonzeros * len(rows))
    cost = share + _PER_VISIT + sum(engine.shape) / engine.nonzeros
    visits = int(_BUDGET / cost) if share <= _FEW and held else 0
    return {mode: chosen for mode, chosen in rows.items() if len(chosen)}, visits
