import math

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import false_discovery_control, poisson

from kltf.core.answers.tails import at_least, at_most, q_values


def one(tail, count, mean):
    return [float(each[0]) for each in tail(np.array([float(count)]), np.array([float(mean)]))]


def log_tails(count, mean):
    """Both tails, by summing ratios of neighbouring probabilities outward from the mean."""
    reach = int(abs(count - mean) + 12 * math.sqrt(max(mean, count))) + 50
    above = np.cumsum(-np.log1p(np.arange(1, reach) / mean))
    below = np.cumsum(np.log1p(-np.arange(min(reach, mean)) / mean))
    logs, at = np.r_[below[::-1], 0, above], len(below) + count - mean
    return logsumexp(logs[at:]) - logsumexp(logs), logsumexp(logs[: at + 1]) - logsumexp(logs)


@pytest.mark.parametrize("mean", [3, 2000, 90_000, 110_000, 3 * 10**6, 10**8])
@pytest.mark.parametrize("z", [-50, -6, -1, 0, 0.5, 5, 30, 50])
def test_both_tails_are_right_at_any_mean(mean, z):
    count = max(round(mean + z * math.sqrt(mean)), 0)
    for tail, log in zip((at_least, at_most), log_tails(count, mean), strict=True):
        p, surprise = one(tail, count, mean)
        assert p == pytest.approx(math.exp(log), rel=1e-6, abs=1e-290)
        assert surprise == pytest.approx(-log / math.log(10), rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("mean", [1e10, 1e20])
def test_five_standard_deviations(mean):
    assert one(at_least, mean + 5 * mean**0.5, mean)[0] == pytest.approx(2.87e-7, rel=2e-3)
    assert one(at_most, mean - 5 * mean**0.5, mean)[0] == pytest.approx(2.87e-7, rel=2e-3)


def test_the_ends():
    assert one(at_least, 0, 5) == [1, 0] == one(at_least, 0, 0)
    assert one(at_most, 0, 1e12) == [0, pytest.approx(1e12 / math.log(10))]
    assert one(at_most, 1e100, 1)[0] == 1 and 1e100 < one(at_least, 1e100, 1)[1] < math.inf
    assert one(at_least, 2.5, 1)[0] == pytest.approx(poisson.sf(2, 1))
    assert one(at_most, 2.5, 1)[0] == pytest.approx(poisson.cdf(2, 1))


def test_q_values_count_the_cells_that_are_not_given():
    high, low = np.random.default_rng(0).random((2, 50)) ** 12
    everything = np.r_[np.minimum(2 * np.minimum(high, low), 1), np.ones(950)]
    found = q_values(np.r_[high, np.nan], np.r_[low, np.nan], 1000)
    assert found[:50] == pytest.approx(false_discovery_control(everything)[:50])
    assert np.isnan(found[50])
