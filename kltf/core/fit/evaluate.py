"""How well a model fits a tensor."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import ExitStack, closing

import numpy as np

from kltf.core.arrays import Floats
from kltf.core.engine.exposed import ExposedEngine, exposed
from kltf.core.engine.factors import Factors
from kltf.core.engine.interface import Engine
from kltf.core.engine.local import LocalEngine
from kltf.core.engine.measure import measure
from kltf.core.exposure import Exposure
from kltf.core.model import Model
from kltf.core.result import Evaluation
from kltf.core.tensor import Tensor

_ROUNDING = 1e-12  # of the objective: a rank-1 deviance below this leaves nothing to explain


def evaluate(
    model: Model, tensor: Tensor, threads: int | None = None, exposure: Exposure | None = None
) -> Evaluation:
    """The model must have the tensor's rows, in their order."""
    with ExitStack() as stack:
        engine: Engine = stack.enter_context(closing(LocalEngine(tensor, threads)))
        if exposure:
            engine = stack.enter_context(exposed(engine, tensor, exposure, _ROUNDING))
        factors = Factors.of(model.weights, model.factors)
        return judge(engine, *measure(engine, factors), range(tensor.order))


def judge(
    engine: Engine, objective: float, violations: list[Floats], free: Sequence[int]
) -> Evaluation:
    by_mode = tuple(float(rows.max()) for rows in violations)
    deviance = max(2 * (objective - engine.saturated), 0.0)
    null = 2 * (_rank_one_objective(engine) - engine.saturated)
    rounding = _ROUNDING * max(abs(engine.saturated), engine.total)
    return Evaluation(
        objective=objective,
        kkt=max(by_mode[mode] for mode in free),
        kkt_by_mode=by_mode,
        deviance=deviance,
        deviance_explained=1 - deviance / null if null > rounding else math.nan,
    )


def _rank_one_objective(engine: Engine) -> float:
    """At the product of the marginals."""
    if isinstance(engine, ExposedEngine):
        return engine.rank_one_objective
    total = engine.total
    filled = (marginal[marginal > 0] for marginal in engine.marginals)
    return total * (1 - math.log(total)) - sum(float((m * np.log(m / total)).sum()) for m in filled)
