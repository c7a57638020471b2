"""`kltf.score`."""

from __future__ import annotations

from typing import Any

from kltf.core.compare import congruence as core
from kltf.core.score import Score
from kltf.io.models.other_libraries import as_model


def score(model: Any, truth: Any, *, greedy: bool = False, weight_penalty: bool = False) -> Score:
    """How alike two models are, from 0 to 1. Each is a path, a `Model` or a `Result`.

    >>> import kltf
    >>> _, truth = kltf.generate((10, 12), rank=2, samples=1000)
    >>> score(truth, truth).pairs
    ((1, 1), (2, 2))
    """
    return core.score(as_model(model), as_model(truth), greedy, weight_penalty)
