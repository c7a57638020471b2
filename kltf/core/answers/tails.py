"""Poisson tail probabilities at any mean, and their correction for the number of cells."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kltf.core.arrays import Floats

_TINY = 1e-290  # below this, a probability is taken from its logarithm
_LARGE = 1e5  # SciPy cuts its series at 2000 terms, which is too few for counts far above this
_SMALL_EXCESS = 0.01  # below this, differences that would cancel are taken from their series


class Tail(NamedTuple):
    """`surprise` is -log10(p), and stays finite where `p` underflows to 0."""

    p: Floats
    surprise: Floats


def at_least(counts: Floats, expected: Floats) -> Tail:
    """P(X >= count) for Poisson X. A fraction is rounded up."""
    return _gamma_tail(np.ceil(counts), expected, lower=True)


def at_most(counts: Floats, expected: Floats) -> Tail:
    """P(X <= count) for Poisson X. A fraction is rounded down."""
    return _gamma_tail(np.floor(counts) + 1, expected, lower=False)


def _gamma_tail(a: Floats, x: Floats, lower: bool) -> Tail:
    """The regularized incomplete gamma function: P(a, x) if `lower`, else Q(a, x)."""
    from scipy.special import gammainc, gammaincc, gammaln

    x = np.maximum(x, np.finfo(float).tiny)
    near = (a > _LARGE) & (x > a / 2) & (x < 2 * a)
    p = (gammainc if lower else gammaincc)(a, np.where(near, 1, x))
    logs = np.log(np.maximum(p, _TINY))
    # Far out, the Poisson probabilities fall geometrically from that of the count k.
    far = (p < _TINY) & ~near
    k, mean = a[far] - (not lower), x[far]
    ratio = mean / (k + 1) if lower else k / mean
    logs[far] = k * np.log(mean) - mean - gammaln(k + 1) - np.log1p(-ratio)
    logs[near] = _uniform_expansion(a[near], x[near], lower)
    p[near] = np.exp(logs[near])
    return Tail(p, np.abs(logs) / math.log(10))


def _uniform_expansion(a: Floats, x: Floats, lower: bool) -> Floats:
    """The logarithm of P or Q, by the first term of Temme's expansion for large a."""
    from scipy.special import erfcx

    d = (x - a) / a
    small = np.abs(d) < _SMALL_EXCESS
    series = d**2 * np.polynomial.polynomial.polyval(-d, 1 / np.arange(2, 11))
    half_square = np.where(small, series, d - np.log1p(d))
    side = np.where(d < 0, -1, 1)
    eta = side * np.sqrt(2 * half_square)
    with np.errstate(divide="ignore", invalid="ignore"):
        c0 = np.where(small, -1 / 3 + eta / 12 - 2 * eta**2 / 135, 1 / d - 1 / eta)
    scaled = erfcx(np.sqrt(a * half_square)) / 2 + side * c0 / np.sqrt(2 * math.pi * a)
    outer = np.log(scaled) - a * half_square  # the tail that leads away from the mean
    return np.where((d < 0) == lower, outer, np.log1p(-np.exp(outer)))


def q_values(high: Floats, low: Floats, tests: float) -> Floats:
    """Benjamini and Hochberg's correction of both tails, with p = 1 for the tests not given."""
    p = 2 * np.minimum(high, low)
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    scaled = p[order] * (max(tests, len(order)) / np.arange(1, len(order) + 1))
    q = np.full(len(p), np.nan)
    q[order] = np.minimum.accumulate(np.minimum(scaled, 1)[::-1])[::-1]
    return q
