"""Fits that once gave a wrong answer or a needless refusal, and their relatives."""

import threading
from datetime import date, timedelta
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import curve_fit, root

from dsz_lit import Choice, Real, fit, load, minimize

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
    with pytest.raises(ValueError, match='nan_policy="omit"'):
        fit(both, T, y, BOUNDS)
    assert_as_curve_fit(fit(both, T, y, BOUNDS, nan_policy="omit", **QUICK))
    assert_as_curve_fit(fit(both, T, np.ma.masked_invalid(y), BOUNDS, **QUICK))


def test_the_advice_on_empty_bins_leads_to_the_poisson_estimate():
    counts, bounds = np.random.default_rng(0).poisson(decay(T, 20, 0.5)), BOUNDS[:2]
    with pytest.raises(ValueError, match=r'keep the empty bins.*loss="poisson"'):
        fit(decay, T, counts, bounds, sigma=np.sqrt(counts))
    result = fit(decay, T, counts, bounds, loss="poisson", **QUICK)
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


# The stop


def peak(x, height, centre, width, level=0, slope=0):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + level + slope * x


def test_descents_that_all_miss_a_peak_confirm_nothing():
    x = np.linspace(0, 100, 400)
    y = peak(x, 4, 63, 1.5, 10, 0.05) + np.random.default_rng(12).normal(0, 0.3, 400)
    bounds = [(0, 100), (0, 100), (0.1, 30), (-100, 100), (-5, 5)]
    for seed in range(6):  # The target saves the cost of confirming the peak, and hinders no false claim
        assert fit(peak, x, y, bounds, target=36, rng=seed).x[1] == approx(63, abs=0.5)


def test_one_of_many_wrong_frequencies_is_not_confirmed(monkeypatch):
    monkeypatch.setattr("dsz_lit.search.confirmation.PATIENCE", 1000)  # The same rule, in a shorter run
    t = np.sort(np.random.default_rng(1).uniform(0, 40, 40))
    result = fit(lambda t, f: 0.3 * np.sin(f * t), t, NOISE, [(0, 6)], max_evals=2000, rng=0)
    assert not result.success and "a better one may remain" in result.message


@pytest.mark.parametrize(("slope", "kind"), [(0, "flat"), (2, "line")])
def test_an_option_without_parameters(slope, kind):
    bounds = {"kind": Choice(["flat", "line"]), "a": Real(1, 5, when={"kind": ["line"]})}
    result = fit(lambda t, kind, a=0: a * t, T, slope * T + NOISE, bounds, rng=0)
    assert result.success and result.x["kind"] == kind


# Units and offsets


def lorentzian(x, height, centre, width, level):
    return height / (1 + ((x - centre) / width) ** 2) + level


@pytest.mark.parametrize(
    ("model", "offset", "width", "reach"),
    [(peak, 1.7e9, 3e-3, 0.1), (peak, 1.7e9, 3e-3, 1), (lorentzian, 2e7, 1, 3000), (peak, 2e7, 1, 2e7)],
)
def test_a_peak_far_from_zero_has_the_errors_of_one_at_zero(model, offset, width, reach, tmp_path):
    x = offset + width * (T - 5)
    y = model(x - offset, 2, 0, width, 1) + 0.05 * NOISE
    _, covariance = curve_fit(model, x - offset, y, [2, width / 9, width, 1])
    bounds = [(0, 10), (offset - reach, offset + reach), (width / 10, 10 * width), (-5, 5)]
    start = [1, offset + width, 2 * width, 0]
    result = fit(model, x, y, bounds, x0=start, max_evals=250, checkpoint=tmp_path / "a", rng=0)
    assert result.stderr == approx(np.sqrt(np.diag(covariance)), rel=1e-3) and not result.undetermined
    assert load(tmp_path / "a").stderr == approx(result.stderr, rel=1e-6)


def test_an_error_that_the_floats_cannot_resolve():
    x = 1.7e9 + 1e-6 * T
    y = peak(x, 2, x[20], 1e-6) + 0.01 * NOISE
    result = fit(lambda x, h, c: peak(x, h, c, 1e-6), x, y, [(0, 9), (x[0], x[-1])], **QUICK)
    assert np.isnan(result.stderr[1]) and "Floating point cannot resolve the error of c" in result.message


@pytest.mark.parametrize("seconds", [1, 10])
def test_a_line_through_unix_times(seconds):
    t = 1.7e9 + seconds * T / 10
    y = 2 * (t - t[0]) + 0.05 * NOISE
    (slope, _), covariance = np.polyfit(t - t.mean(), y, 1, cov=True)
    result = fit(line, t, y, [(-10, 10), (-1e11, 1e11)], rng=0)
    assert result.success and not result.undetermined
    assert result.stderr[0] == approx(np.sqrt(covariance[0, 0]), rel=1e-3)
    assert result.x[0] == approx(slope, abs=0.1 * result.stderr[0])


UNITS = st.integers(-12, 12).map(lambda power: 10.0**power)
OFFSETS = st.sampled_from([0, 1, -30, 1e3, -1e5, 1e7, 1e9])  # In those units
SEEDED = settings(max_examples=6, deadline=None, derandomize=True, database=None)
BUMP = peak(T, 2, 4, 1.5, 1) + 0.05 * NOISE


@SEEDED
@given(UNITS, OFFSETS, UNITS, OFFSETS)
def test_a_peak_in_any_units(x_unit, x_offset, y_unit, y_offset):
    best, covariance = curve_fit(peak, T, BUMP, [2, 4, 1.5, 1])
    unit, offset = np.array([y_unit, x_unit, x_unit, y_unit]), np.array([0, x_offset, 0, y_offset])
    bounds = (np.array([[0, 0, 0.5, -5], [10, 10, 5, 5]]) + offset) * unit
    result = fit(peak, (T + x_offset) * x_unit, (BUMP + y_offset) * y_unit, bounds, rng=0)
    stderr = np.sqrt(np.diag(covariance))
    assert result.success and not result.undetermined and result.stderr / unit == approx(stderr, rel=1e-3)
    assert (np.abs(result.x / unit - offset - best) < 0.1 * stderr).all()


@SEEDED
@given(UNITS, OFFSETS, UNITS, st.booleans())
@example(1e-6, 1e9, 1e6, False)
def test_residuals_of_a_line_in_any_units(x_unit, x_offset, y_unit, product):
    x, y = (T + x_offset) * x_unit, (2 * T + NOISE) * y_unit
    most = np.array([9 * y_unit / x_unit, 9 * y_unit * (1 + abs(x_offset))])
    bounds = [*zip(-most, most, strict=True), (1, 1 + product)]
    result = minimize(lambda b: y - b[0] * b[2] * x - b[1], bounds, residuals=True, rng=0)
    (slope, _), covariance = np.polyfit(T, 2 * T + NOISE, 1, cov=True)
    stderr = np.sqrt(covariance[0, 0])
    assert result.success and result.undetermined == [0, 2] * product
    assert result.x[0] * result.x[2] * x_unit / y_unit == approx(slope, abs=0.1 * stderr)
    assert result.stderr[0] * x_unit / y_unit == approx(np.inf if product else stderr, rel=1e-3)


# What the message says of the errors


def test_real_residuals_typed_as_complex():
    assert_as_curve_fit(minimize(lambda b: Y - decay(T, *b) + 0j, BOUNDS, residuals=True, **QUICK))


def test_bounds_narrower_than_the_error():
    rate = curve_fit(decay, T, Y)[0][1]
    result = fit(decay, T, Y, [(0, 100), (rate - 0.003, rate + 0.003), (-10, 10)], **QUICK)
    assert_as_curve_fit(result)
    assert "For k, the bounds are narrower than the error" in result.message
    assert "do not fix" not in result.message and not result.undetermined


@pytest.mark.parametrize("start", [0, 1.7e9])
def test_a_step_lies_between_two_data_points(start, tmp_path):
    t = start + np.arange(40) / 4
    y = 2 * (t > start + 4.1) + 0.05 * NOISE
    bounds = {"h": (0, 10), "c": (t[0], t[-1])}
    result = fit(lambda t, h, c: h * (t > c), t, y, bounds, max_evals=600, checkpoint=tmp_path / "a", rng=0)
    assert f"c lies between {t[16]} and {t[17]}." in result.message and "do not fix" not in result.message
    for each in result, load(tmp_path / "a"):
        assert not each.undetermined and np.isnan(each.stderr["c"]) and 0 < each.stderr["h"] < 0.02
