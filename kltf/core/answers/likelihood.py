"""How well a model predicts where events fall, however many there are."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kltf.core.answers.smooth import PSEUDO_COUNT
from kltf.core.answers.sums import expected_total
from kltf.core.arrays import Floats, Indices
from kltf.core.compare.rates import rates
from kltf.core.exposure import Exposure
from kltf.core.model import Model
from kltf.core.result import Evaluation


@dataclass(frozen=True, kw_only=True)
class Assessment(Evaluation):
    """The mean log-probability of an event's cell, in nats, under the predictive rates and under
    independent modes with the model's marginals. `gain` is the difference.

    Events with a label that the model has not seen are left out.
    """

    log_likelihood_per_event: float = math.nan
    independent_log_likelihood_per_event: float = math.nan
    gain: float = math.nan


class PerEvent(NamedTuple):
    """`rival` is the better of two sets of independent modes: the model's and the data's own."""

    own: float = math.nan
    independent: float = math.nan
    rival: float = math.nan


def per_event(
    model: Model, marginals: Model, coords: Indices, counts: Floats, exposure: Exposure
) -> PerEvent:
    """`coords` are the model's rows, or -1."""
    known = (coords >= 0).all(axis=0) & (counts > 0)
    if not known.any():
        return PerEvent()
    coords, counts = coords.compress(known, axis=1), counts[known]
    exposed = exposure.at(coords)

    def mean_log(of: Model) -> float:
        shares = exposed * rates(of, coords) / expected_total(of, exposure)
        return float(counts @ np.log(np.maximum(shares, np.finfo(float).tiny)) / counts.sum())

    independent = mean_log(marginals)
    rival = -math.inf if exposure else _from_other_cells(coords, counts, model.shape)
    return PerEvent(mean_log(model), independent, max(independent, rival))


def _from_other_cells(coords: Indices, counts: Floats, shape: tuple[int, ...]) -> float:
    """Each cell is predicted by the marginals of the others: its own would flatter few cells."""
    total, logs = counts.sum(), np.zeros(len(counts))
    for rows, size in zip(coords, shape, strict=True):
        others = np.bincount(rows, counts)[rows] - counts
        logs += np.log((others + PSEUDO_COUNT) / (total - counts + PSEUDO_COUNT * size))
    return float(counts @ logs / total)
