"""Of several starts: the one to keep, and how far the others agree with it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kltf.core.compare.congruence import score
from kltf.core.model import Model
from kltf.core.result import Result, Start

CUT_SHORT = ("interrupted", "time_limit")


def best_start(results: Sequence[Result], first_seed: int) -> Result:
    """The result of lowest objective, with every start's score and each component's stability."""
    best = min(results, key=lambda result: result.objective)
    if len(results) == 1:
        return best
    starts, witnesses = [], []
    for seed, result in enumerate(results, first_seed):
        found = score(best.model, result.model)
        starts.append(
            Start(seed=seed, status=result.status, objective=result.objective, score=found.score)
        )
        # A start that was cut short would make sound components look unstable.
        if result is not best and result.status not in CUT_SHORT:
            witnesses.append(found.congruences)
    stability = tuple(np.mean(witnesses, axis=0).tolist()) if witnesses else ()
    return replace(best, starts=tuple(starts), stability=stability)


def carried_stability(earlier: Result | None, model: Model) -> tuple[float, ...]:
    """The other starts are gone when a fit resumes, so each component keeps its earlier figure."""
    if earlier is None or not earlier.stability:
        return ()
    return tuple(earlier.stability[old - 1] for _, old in score(model, earlier.model).pairs)
