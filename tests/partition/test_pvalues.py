import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import log_ndtr

from glmmtree.partition.pvalues import adjust, log_chi2, log_max_at, log_sup_lm


def simulated_maxima(k, shares, size):
    rng = np.random.default_rng(0)
    steps = np.diff([0, *shares, 1]) ** 0.5
    walk = (rng.standard_normal((size, k, len(steps))) * steps).cumsum(axis=2)
    bridge = walk[..., :-1] - shares * walk[..., -1:]
    return ((bridge**2).sum(axis=1) / (shares * (1 - shares))).max(axis=1)


def test_chi2_does_not_underflow():
    x = np.array([3, 1200, 1500, 1e5])
    assert_allclose(log_chi2(x, 2), -x / 2)
    assert_allclose(log_chi2(x, 1), np.log(2) + log_ndtr(-(x**0.5)))


@pytest.mark.parametrize(("k", "size"), [(2, 4000), (45, 600)])
def test_sup_lm_matches_simulated_bridges(k, size):
    maxima = simulated_maxima(k, np.linspace(0.15, 0.85, 400), size)
    p = np.exp(log_sup_lm(np.quantile(maxima, [0.95]), k, 0.15))
    assert p == pytest.approx(0.05, abs=0.025)


@pytest.mark.parametrize("k", [1, 7, 60])
def test_sup_lm_falls_with_the_statistic_and_rises_with_less_trimming(k):
    x = np.linspace(0, 3000, 3001)
    wide, narrow = log_sup_lm(x, k, 0.005), log_sup_lm(x, k, 0.2)
    assert (np.diff(wide) <= 0).all()
    assert wide[2 * k + 10] > narrow[2 * k + 10]


def test_one_position_is_the_chi2_test():
    assert_allclose(log_sup_lm(np.array([4.0]), 3, 0.5), stats.chi2.logsf(4, 3))


@pytest.mark.parametrize("k", [1, 3])
def test_the_ordinal_p_value_matches_simulation(k):
    shares = np.array([0.1, 0.15, 0.5, 0.8])
    maxima = simulated_maxima(k, shares, 100_000)
    for x in np.quantile(maxima, [0.5, 0.99]):
        assert np.exp(log_max_at(x, k, shares)) == pytest.approx((maxima > x).mean(), rel=0.08)


def test_adjustment():
    assert_allclose(adjust(np.log([0.02, 1e-4]), 5), [1 - 0.98**5, 5e-4])
