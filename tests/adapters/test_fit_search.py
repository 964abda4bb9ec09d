"""What a default fit costs, and that it claims no wrong answer on the way."""

import numpy as np
import pytest
from pytest import approx

from dsz_lit import Real, fit, minimize
from dsz_lit.bench.default_fits import FIT, all_fits, peak, run_default, tone
from dsz_lit.harness.experiments import stored

X = np.linspace(0, 100, 200)
NOISE = np.random.default_rng(0).standard_normal(200)
LEAST = dict(stored("bench", "fits-default")["data"]["truth"])


@pytest.mark.parametrize(
    ("name", "most"), [("peak", 1000), ("decays", 1000), ("dip at a Unix time", 1500), ("two arcs", 4000)]
)
def test_an_easy_fit_is_claimed_soon(name, most):
    _, _, calls, _, f, claimed = zip(*(run_default(FIT, (name, seed)) for seed in range(3)), strict=True)
    assert all(claimed) and f == approx([LEAST[name]] * 3) and np.median(calls) < most


def test_a_wrong_period_that_leaves_noise_is_not_claimed():
    curve, wrong = all_fits()["uneven tone"], 0
    for seed in range(3):
        result = fit(curve.model, curve.x, curve.y, curve.bounds, max_evals=1500, rng=seed)
        assert not result.success
        wrong += result.fun > 2 * LEAST["uneven tone"] and not result.warnings[1:]
    assert wrong


def test_uneven_data_take_more_agreements_than_even_ones():
    bounds, found = [(0, 5), (0, 0.3), (-4, 4), (-5, 5)], []
    for x in X, np.random.default_rng(0).permutation(X):
        result = fit(tone, x, tone(x, 1, 0.21, 1, 0) + 0.3 * NOISE, bounds, rng=0)
        assert result.success and result.x[1] == approx(0.21, abs=0.002)
        found.append(result.confirmations)
    assert found == [4, 7]


def test_a_component_too_many_is_no_reason_for_a_long_search():
    bounds = [(0, 100), (0, 100), (2, 30), (-100, 100), (-5, 5)]
    runs = [fit(peak, X, 3 + 0.1 * X + NOISE, bounds, rng=seed) for seed in range(2)]
    assert all(run.success and run.nfev < 6000 for run in runs) and runs[0].fun == approx(runs[1].fun)


def test_heights_that_are_a_product_or_on_a_logarithmic_scale():
    def model(x, a, b, centre, level):
        return peak(x, a * b, centre, 1, level, 0)

    bounds = {"a": Real(1e-3, 1e3, log=True), "b": (0, 9), "centre": (0, 100), "level": (-1e6, 1e6)}
    result = fit(model, X, peak(X, 5, 71, 1, 300, 0) + 0.2 * NOISE, bounds, rng=0)
    assert result.success and result.x["centre"] == approx(71, abs=0.2) and result.nfev < 3000


def test_a_screen_keeps_to_the_bounds_and_survives_failures():
    bounds = np.array([(1, 3), (0, 100), (0.1, 30), (-100, 100), (-5, 5)])

    def residuals(b):
        assert (bounds[:, 0] <= b).all() and (b <= bounds[:, 1]).all()
        return np.nan if b[2] > 10 else peak(X, 4, 23, 1.5, 10, 0.05) + 0.3 * NOISE - peak(X, *b)

    result = minimize(residuals, bounds, residuals=True, max_evals=1500, rng=0)
    assert result.failures and result.x[:2] == approx([3, 23], abs=0.2)
