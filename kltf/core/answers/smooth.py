"""Rates for prediction: exact zeros are right for reading a model, and call new cells impossible.

One step of empirical Bayes, from the model alone. In each mode, the counts that the components
expect of each label are taken as draws from columns with one Dirichlet prior. Its mean is the
mode's marginal, and its concentration is the one under which those counts are most likely.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from kltf.core.arrays import Floats
from kltf.core.errors import ModelError, OptionError
from kltf.core.model import Model

RATES = ("predictive", "fitted")
# With the fitted rates, a cell that they call impossible gets this share of the marginals' rate.
BACKGROUND_SHARE = 0.01
PSEUDO_COUNT = 0.5  # for each label: Jeffreys' prior
_LEAST_CONCENTRATION = 1e-3  # components that share no label would drive it to zero
_MOST_CONCENTRATION = 1e3  # times the total: the columns are then the marginal


def predictive(model: Model, events: float | None = None) -> Model:
    """The model with the posterior means for its columns. They sum to 1, and hold no zero.

    `events` is the number that the model rests on, if that is not the sum of its weights.
    """
    weights, factors = _evidence(model, events), []
    for factor in model.factors:
        counts = factor * weights
        prior = _shares(counts.sum(axis=1))
        alpha = concentration(counts, prior[:, 0])
        counts += alpha * prior
        counts /= weights + alpha
        factors.append(counts)
    return replace(model, factors=tuple(factors))


def marginals(model: Model, events: float | None = None) -> Model:
    """Independent modes with the model's marginals, and half a count more for each label."""
    columns = tuple(_shares(factor @ _evidence(model, events)) for factor in model.factors)
    return Model(model.weights.sum(keepdims=True), columns, model.modes, model.labels)


def _evidence(model: Model, events: float | None) -> Floats:
    if not model.weights.sum() > 0:
        raise ModelError("every weight of the model is zero, so it expects nothing")
    return model.weights if events is None else model.weights / model.weights.sum() * events


def _shares(totals: Floats) -> Floats:
    return ((totals + PSEUDO_COUNT) / (totals + PSEUDO_COUNT).sum())[:, None]


def concentration(counts: Floats, prior: Floats) -> float:
    """The alpha that maximises the Dirichlet-multinomial likelihood of the columns of `counts`."""
    from scipy.optimize import minimize_scalar
    from scipy.special import gammaln

    rows, columns = np.nonzero(counts)
    filled, means = counts[rows, columns], prior[rows]
    per_row, sums = np.bincount(rows, minlength=len(prior)), counts.sum(axis=0)

    def loss(log_alpha: float) -> float:
        alpha = math.exp(log_alpha)
        labels = gammaln(filled + alpha * means).sum() - per_row @ gammaln(alpha * prior)
        return float((gammaln(sums + alpha) - gammaln(alpha)).sum() - labels)

    bounds = np.log([_LEAST_CONCENTRATION, _MOST_CONCENTRATION * max(sums.sum(), 1)])
    return math.exp(minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-3}).x)


def check_rates(rates: str) -> None:
    if rates not in RATES:
        raise OptionError(f"--rates takes {' or '.join(RATES)}, not {rates!r}")
