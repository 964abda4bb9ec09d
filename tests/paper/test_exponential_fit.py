"""The fit of §3.2's law is accurate, and its test is honest."""

import numpy as np
import pytest
from scipy.stats import kstest

from dsz_lit.paper.distribution import fit_exponential


def test_true_exponentials_give_the_rate_and_uniform_p_values():
    rng, edges = np.random.default_rng(0), np.linspace(0, 1, 11)
    fits = [fit_exponential(np.histogram(rng.exponential(1 / 3, 2000), edges)[0], 0.1) for _ in range(300)]
    rates = np.array([fit.rate for fit in fits])
    assert abs(rates.mean() - 3) < 4 * rates.std() / np.sqrt(len(rates))
    assert kstest([fit.p_value for fit in fits], "uniform").pvalue > 0.001


@pytest.mark.parametrize(("counts", "rate"), [([5, 5, 5], 0), ([1, 2, 4, 8], -np.log(2))])
def test_flat_and_rising_counts(counts, rate):
    fit = fit_exponential(counts, 1)
    assert (fit.rate, fit.r_squared) == pytest.approx((rate, 1), abs=1e-9)


@pytest.mark.parametrize("counts", [[0, 0, 0], [9, 1, 0, 0]])
def test_too_few_bins_in_use_give_no_fit(counts):
    assert np.isnan(fit_exponential(counts, 1).rate)


@pytest.mark.parametrize(("counts", "width", "name"), [
    ([1, 2], 1, "counts"), ([3, -1, 1], 1, "counts"), ([3, np.nan, 1], 1, "counts"), ([3, 2, 1], 0, "width"),
])
def test_bad_input(counts, width, name):
    with pytest.raises(ValueError, match=name):
        fit_exponential(counts, width)
