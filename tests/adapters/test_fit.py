"""`fit`: its data, its agreement with `curve_fit`, its table and its picture."""

import inspect
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import Bounds, NonlinearConstraint, curve_fit
from scipy.stats import binom, t

from dsz_lit import fit, load, minimize

X = np.linspace(0, 10, 30)
BOUNDS = [(0, 100), (0, 10), (-10, 10)]
SIGMA = np.linspace(0.02, 0.1, 30)
QUICK = {"max_evals": 150, "rng": 0}


def decay(x, size, rate, level):
    return size * np.exp(-rate * x) + level


Y = decay(X, 3, 0.7, 1) + SIGMA * np.random.default_rng(0).standard_normal(30)
CORRELATED = np.outer(SIGMA, SIGMA) * 0.5 ** np.abs(np.subtract.outer(range(30), range(30)))


@pytest.fixture(scope="module")
def plain():
    return fit(decay, X, Y, BOUNDS, **QUICK)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("absolute_sigma", [False, True])
@pytest.mark.parametrize("sigma", [None, 0.05, SIGMA, CORRELATED])
def test_it_agrees_with_curve_fit(sigma, absolute_sigma, tmp_path):
    weights = {"sigma": sigma, "absolute_sigma": absolute_sigma}
    result = fit(decay, X, Y, BOUNDS, checkpoint=tmp_path / "a", **weights, **QUICK)
    x, covariance = curve_fit(decay, X, Y, **weights)
    assert result.x == approx(x, rel=1e-5) and result.covariance == approx(covariance, rel=1e-3)
    assert load(tmp_path / "a").stderr == approx(result.stderr)
    assert result.plot()[0].lines[-1].get_xdata().size > 30 and result.predict() == approx(
        decay(X, *result.x)
    )


def test_lists_and_pandas_columns(plain):
    table = pd.DataFrame({"x": X, "y": Y}, index=range(100, 130))
    assert fit(decay, X.tolist(), tuple(Y), BOUNDS, **QUICK).history == plain.history
    assert fit(decay, table.x, table.y.astype("Float64"), BOUNDS, **QUICK).history == plain.history
    by_column = fit(lambda data, *b: decay(data["x"], *b), table, table[["y"]], BOUNDS, **QUICK)
    assert by_column.x == approx(plain.x)


def test_names_several_predictors_and_extra_arguments(plain):
    named = fit(decay, X, Y, {"level": (-10, 10), "size": (0, 100), "rate": (0, 10)}, **QUICK)
    assert [named.stderr[name] for name in ("size", "rate", "level")] == approx(plain.stderr, rel=1e-4)
    two = fit(lambda x, a, k, c, power: decay(x[0] * x[1] ** power, a, k, c), [X / 2, X * 0 + 4], Y, BOUNDS,
              args=(0.5,), **QUICK)
    assert two.x == approx(plain.x, rel=1e-5)


def test_the_options_of_minimize(plain):
    assert fit(decay, X, Y, BOUNDS, vectorized=True, **QUICK).x == approx(plain.x, rel=1e-5)
    assert fit(decay, X, Y, BOUNDS, workers=2, batch=1, **QUICK).history == plain.history
    limit = NonlinearConstraint(None, -np.inf, 2.5)
    held = fit(lambda x, *b: (decay(x, *b), [b[0]]), X, Y, BOUNDS, constraints=limit, **QUICK)
    assert held.x[0] == approx(2.5) and len(held.plot()[0].lines[-1].get_xdata()) == 400
    others = {"fun", "bounds", "residuals", "maximize", "rng", "max_evals"}
    defaults = {
        name: p.default for name, p in inspect.signature(minimize).parameters.items() if name not in others
    }
    assert fit(decay, X, Y, BOUNDS, **defaults, **QUICK).history == plain.history


def test_a_model_may_overflow_divide_by_zero_and_change_its_data():
    def model(x, a, b):
        x *= 2
        return np.exp(a * x) + 1 / b

    result = fit(model, X, np.exp(-X) + 0.5, {"a": (-100, 100), "b": (-9, 9)}, rng=0)
    assert result.success and result.failures and [*result.x.values()] == approx([-0.5, 2])


def spoilt(values, row, by=np.nan):
    return np.where(np.arange(len(values)) == row, by, values)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ydata": spoilt(Y, 7)}, "ydata is NaN or infinite in row 7,"),
        ({"xdata": spoilt(X, 3, np.inf)}, "xdata is NaN or infinite in row 3,"),
        ({"xdata": [X, spoilt(X, 4)]}, "xdata is NaN or infinite in row 4,"),
        ({"xdata": pd.DataFrame({"x": X, "z": spoilt(X, 5)})}, "xdata is NaN or infinite in row 5,"),
        ({"ydata": pd.Series(spoilt(Y, 2), range(70, 100), "Float64")}, r"row 2 \(index 72\)"),
        ({"ydata": [None, None, *Y[2:]]}, "in row 0 and in 1 more"),
        ({"ydata": ["1,5"] * 30}, "ydata must be a list, an array or a column of numbers"),
        ({"sigma": SIGMA[:-1]}, "sigma and ydata differ in length"),
        ({"sigma": spoilt(SIGMA, 9, 0)}, "sigma is zero or negative in row 9"),
        ({"sigma": spoilt(SIGMA, 9)}, "sigma is NaN in row 9"),
        ({"sigma": -CORRELATED}, "positive definite"),
        ({"bounds": BOUNDS[:2]}, "bounds has 2 parameters.*level"),
        ({"bounds": dict(zip(["size", "rate", "offset"], BOUNDS, strict=True))}, "offset"),
        ({"p0": [1, 1, 1]}, r"fit\(\) has no argument 'p0': write x0"),
        ({"maxfev": 100}, "write max_evals"),
        ({"maximize": True}, "no argument 'maximize'"),
    ],
)
def test_bad_input_is_refused_before_any_call(change, message):
    def model(x, size, rate, level):
        pytest.fail("the model was called")

    with pytest.raises((ValueError, TypeError), match=message):
        fit(**{"model": model, "xdata": X, "ydata": Y, "bounds": BOUNDS} | change)


def test_a_wrong_shape_from_the_model():
    with pytest.raises(ValueError, match=r"model returned the shape \(29,\), but ydata calls for \(30,\)"):
        fit(lambda x, a: a * x[1:], X, Y, [(0, 1)])


def test_bounds_that_could_be_read_both_ways():
    with pytest.raises(ValueError, match="two ways"):
        fit(lambda x, a, b: a * x + b, X, Y, ([-1, 0], [1, 9]), max_evals=5)
    assert fit(lambda x, a, b: a * x + b, X, X + 5, Bounds([-1, 0], [2, 9]), rng=0).x == approx([1, 5])


def test_the_table_and_the_message_use_the_names_in_the_model(plain):
    assert f"level = {plain.x[2]:.3f} ± {plain.stderr[2]:.3f}" in repr(plain)
    assert "level" in plain._repr_html_()
    result = fit(lambda x, a, b, rate, level: decay(x, a * b, rate, level), X, Y, [(0, 10), *BOUNDS], **QUICK)
    assert result.undetermined == [0, 1] and "combination of a, b" in result.message
    assert "undetermined, trades off with b" in repr(result)


def test_the_picture_has_the_data_the_curve_and_the_residuals():
    result = fit(decay, X, Y, BOUNDS, sigma=SIGMA, **QUICK)
    top, bottom = result.plot()
    data, curve = top.lines
    assert data.get_ydata() == approx(Y) and curve.get_ydata() == approx(decay(curve.get_xdata(), *result.x))
    assert bottom.lines[0].get_ydata() == approx(result.residuals) and len(curve.get_xdata()) > len(X)
    with pytest.raises(TypeError, match="pair of axes"):
        result.plot(top)


@pytest.mark.parametrize(
    ("model", "x", "series"),
    [
        (lambda x, a: a / (1 + 1j * x), np.geomspace(1e-3, 1e3, 30), 2),
        (lambda x, a: np.column_stack([a * x, a + x, a - x]), X, 3),
        (lambda x, a: np.array([a * x, a + x]), X, 2),
        (lambda x, a: a * x[0] + x[1], np.array([X, X**2]), 1),
        (lambda x, a: a * X, None, 1),
        (lambda x, a: a * x + X, X[::-1], 1),
    ],
)
def test_other_kinds_of_data_are_fitted_and_drawn(model, x, series):
    result = fit(model, x, model(x, 2.0), [(0, 9)], rng=0)
    assert result.x == approx([2])
    for each in result, pickle.loads(pickle.dumps(result)):
        top, bottom = each.plot()
        assert len(top.lines) == 2 * series and np.abs(bottom.lines[0].get_ydata()).max() < 1e-12


def test_the_intervals_hold_the_truth_95_times_in_100():
    """Of 40 intervals for the rate. The benchmark has more."""
    rng, covered = np.random.default_rng(1), 0
    for _ in range(40):
        y = decay(X, 3, 0.7, 1) + 0.1 * rng.standard_normal(30)
        result = fit(decay, X, y, BOUNDS, x0=[2, 1, 0], max_evals=45, rng=rng)
        covered += abs(result.x[1] - 0.7) < t.ppf(0.975, 27) * result.stderr[1]
    assert covered >= binom.ppf(0.001, 40, 0.95)


def test_bounds_a_trillion_times_too_wide(plain):
    result = fit(decay, X, Y, [(-1e12, 1e12), (0, 1000), (-1e12, 1e12)], max_evals=1000, rng=0)
    assert result.stderr == approx(plain.stderr, rel=0.01) and "flat" not in result.message
