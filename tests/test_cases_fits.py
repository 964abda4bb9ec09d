"""Fits that once gave a wrong answer or a needless refusal, and their relatives."""

import threading
from datetime import date, timedelta
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import curve_fit, root

from dsz_lit import fit

T = np.linspace(0, 10, 40)
NOISE = np.random.default_rng(0).standard_normal(40)
BOUNDS = [(0, 100), (0, 10), (-10, 10)]
QUICK = {"max_evals": 150, "rng": 0}


def decay(t, a, k, c=0):
    return a * np.exp(-k * t) + c


def line(t, slope, level):
    return slope * t + level


Y = decay(T, 3, 0.7, 1) + 0.05 * NOISE


def assert_as_curve_fit(result, t=T, y=Y, **options):
    x, covariance = curve_fit(decay, t, y, **options)
    assert result.x == approx(x, rel=1e-4) and result.covariance == approx(covariance, rel=1e-3)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


# The bounds


@pytest.mark.parametrize("side", [list, tuple, np.array])
def test_bounds_with_two_readings_are_refused_with_both(side):
    with pytest.raises(ValueError, match=r"\[\(0.0, 5.0\), \(1.0, 10.0\)\].*\[\(0.0, 1.0\), \(5.0, 10.0\)\]"):
        fit(lambda t, a, k: pytest.fail("called"), T, Y, (side([0, 1]), side([5, 10])))


@pytest.mark.parametrize(
    "bounds", [([0, 0, -10], [100, 10, 10]), np.transpose(BOUNDS), (0, [100, 10, 10]), (0, 10)]
)
def test_the_bounds_of_curve_fit_are_accepted(bounds):
    assert_as_curve_fit(fit(decay, T, Y, bounds, **QUICK))


@pytest.mark.parametrize("bounds", [([1, 0], [5, 10]), ((0, 5), (0, 10)), (0, [5, 10]), [(0, 4), (0.5, 9)]])
def test_two_parameters_with_one_reading(bounds):
    assert fit(decay, T, decay(T, 3, 1), bounds, rng=0).x == approx([3, 1])


# The data


@pytest.mark.parametrize("retype", [lambda v: v + 0j, lambda v: np.fft.ifft(np.fft.fft(v))])
def test_real_values_typed_as_complex(retype):
    assert_as_curve_fit(fit(lambda t, *b: retype(decay(t, *b)), T, Y, BOUNDS, **QUICK))


def test_a_complex_model_of_real_data_is_refused():
    with pytest.raises(ValueError, match="imaginary part, but ydata is real"):
        fit(lambda t, a: a / (1 + 1j * t), T, Y, [(0, 9)])


@pytest.mark.parametrize(
    ("pack", "unpack"),
    [
        (lambda t: pd.DataFrame({"t": t}), lambda x: x),
        (lambda t: {"t": t}, lambda x: x),
        (lambda t: ({"t": t}, "label"), lambda x: x[0]),
        (lambda t: SimpleNamespace(t=t), vars),
    ],
)
def test_a_model_cannot_change_the_data_of_its_caller(pack, unpack):
    def model(x, a, k, c, factor):
        unpack(x)["t"] *= factor[0]
        factor += 1
        return decay(unpack(x)["t"], a, k, c)

    x, factor = pack(T / 2), np.array([2.0])
    assert_as_curve_fit(fit(model, x, Y, BOUNDS, args=(factor,), **QUICK))
    assert np.array_equal(unpack(x)["t"], T / 2) and factor == 2


def test_xdata_that_cannot_be_copied():
    assert_as_curve_fit(fit(lambda x, *b: decay(T, *b), threading.Lock(), Y, BOUNDS, **QUICK))


def test_only_the_output_must_match_ydata():
    binned = fit(lambda edges, a: a * np.diff(edges**2), T[:21], 3 * np.diff(T[:21] ** 2), [(0, 9)], rng=0)
    stacked = fit(lambda t, a, b: np.r_[a * t, b + t], T, np.r_[2 * T, 3 + T], [(0, 9)] * 2, rng=0)
    assert binned.x == approx([3]) and stacked.x == approx([2, 3])
    assert len(binned.plot()) == len(stacked.plot()) == 2
    with pytest.raises(ValueError, match=r"shape \(40,\), but ydata calls for \(39,\)"):
        fit(decay, T, Y[1:], BOUNDS)


OUT = np.arange(40) % 4 == 1
SPOILT = np.where(OUT, 99, Y)


@pytest.mark.parametrize(
    "change",
    [
        {"ydata": SPOILT, "sigma": np.where(OUT, np.inf, 1)},
        {"ydata": np.where(OUT, np.nan, Y), "sigma": np.where(OUT, np.inf, 1)},
        {"ydata": SPOILT, "sigma": np.ma.array(np.ones(40), mask=OUT)},
        {"ydata": SPOILT, "sigma": np.diag(np.where(OUT, np.inf, 1))},
        {"sigma": np.where(OUT, 0, 1)},
        {"xdata": np.ma.array(T, mask=OUT)},
        {"vectorized": True},
    ],
)
def test_values_without_weight_do_not_count(change):
    result = fit(
        decay, **{"xdata": T, "ydata": np.ma.array(SPOILT, mask=OUT)} | change, bounds=BOUNDS, **QUICK
    )
    assert_as_curve_fit(result, T[~OUT], Y[~OUT])
    assert len(result.residuals) == 30 and len(result.plot()[0].lines[-1].get_xdata()) > 300


def test_data_without_any_weight_are_refused():
    with pytest.raises(ValueError, match="nothing to fit"):
        fit(decay, T, Y, BOUNDS, sigma=np.inf)


def test_the_advice_on_gaps_leads_to_the_fit():
    def both(t, *b):
        return np.column_stack([decay(t, *b)] * 2)

    y = np.where(np.column_stack([OUT, ~OUT]), np.nan, Y[:, None])
    with pytest.raises(ValueError, match=r"np.ma.masked_invalid\(ydata\)"):
        fit(both, T, y, BOUNDS)
    assert_as_curve_fit(fit(both, T, np.ma.masked_invalid(y), BOUNDS, **QUICK))


def test_the_advice_on_empty_bins_leads_to_the_poisson_estimate():
    counts, bounds = np.random.default_rng(0).poisson(decay(T, 20, 0.5)), BOUNDS[:2]
    with pytest.raises(ValueError, match=r"keep the empty bins.*sigma=np.sqrt\(model\(xdata, \*result.x\)\)"):
        fit(decay, T, counts, bounds, sigma=np.sqrt(counts))
    result = fit(decay, T, counts, bounds, **QUICK)
    for _ in range(4):
        sigma = np.sqrt(decay(T, *result.x))
        result = fit(decay, T, counts, bounds, sigma=sigma, absolute_sigma=True, **QUICK)
    likeliest = root(lambda b: np.array([T**0, T]) @ (counts - decay(T, *b)), [20, 0.5]).x
    assert result.x == approx(likeliest, rel=1e-4)


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_a_covariance_need_only_be_symmetric_up_to_rounding(unit):
    banded = unit * (np.eye(40) + 0.4 * np.eye(40, k=1) + 0.4 * np.eye(40, k=-1))
    assert_as_curve_fit(
        fit(decay, T, Y, BOUNDS, sigma=np.linalg.inv(np.linalg.inv(banded)), **QUICK), sigma=banded
    )
    with pytest.raises(ValueError, match="symmetric"):
        fit(decay, T, Y, BOUNDS, sigma=np.tril(banded))


# The picture


@pytest.mark.parametrize(
    "model",
    [lambda t, a, b: a + b * (t - t.mean()), lambda t, a, b: a + b * np.cumsum(t), line],
)
def test_the_curve_goes_through_the_fitted_values(model):
    t = T**2
    result = fit(model, t, model(t, 1, 2) + NOISE, [(-9, 9)] * 2, **QUICK)
    assert np.interp(t, *result.plot()[0].lines[-1].get_data()) == approx(model(t, *result.x))


DAYS = pd.date_range("2024-03-01", periods=40)


@pytest.mark.parametrize(
    "days",
    [
        DAYS,
        DAYS.to_numpy(),
        pd.Series(DAYS.tz_localize("UTC")),
        [date(2024, 3, 1) + timedelta(i) for i in range(40)],
    ],
)
def test_dates_are_drawn_as_dates(days):
    top, bottom = fit(lambda days, *b: decay(T, *b), days, Y, BOUNDS, **QUICK).plot()
    for drawn in *top.lines, bottom.lines[0]:
        assert drawn.get_xydata()[:, 0] == approx((DAYS - pd.Timestamp(0)).days.to_numpy())
