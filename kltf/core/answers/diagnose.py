"""Signs that a model has more components than it uses."""

from __future__ import annotations

import numpy as np

from kltf.core.compare.congruence import congruence
from kltf.core.model import Model

DEAD_SHARE = 1e-6
DEAD_COUNT = 0.01
DUPLICATE_CONGRUENCE = 0.9


def dead_components(model: Model) -> list[int]:
    """Components, from 1, that expect next to nothing: both in counts and as a share of all."""
    limit = min(DEAD_COUNT, DEAD_SHARE * model.weights.sum())
    return (np.flatnonzero(model.weights <= limit) + 1).tolist()


def near_duplicates(model: Model) -> list[tuple[int, int, float]]:
    """Pairs of live components, from 1, with their congruence. The most alike come first."""
    table = np.triu(congruence(model, model), 1)
    dead = np.array(dead_components(model), int) - 1
    table[dead, :] = table[:, dead] = 0
    first, second = np.nonzero(table >= DUPLICATE_CONGRUENCE)
    order = np.argsort(-table[first, second], kind="stable")
    return [
        (int(first[k]) + 1, int(second[k]) + 1, float(table[first[k], second[k]])) for k in order
    ]
