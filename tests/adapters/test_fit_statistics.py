"""Losses, several data sets, bands, intervals and warnings, against closed forms, SciPy and lmfit."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint, brentq, curve_fit, least_squares

from dsz_lit import Choice, Integer, Real, Simplex, fit
from dsz_lit.bench.fits import intervals_hold

T = np.linspace(0, 10, 40)
NOISE = np.random.default_rng(0).standard_normal(40)
BOUNDS = {"a": (0, 100), "k": (0, 10), "c": (0, 10)}
LINE = [(-10, 10)] * 2
QUICK = {"max_evals": 200, "rng": 0}
ROBUST = "soft_l1", "huber", "cauchy"


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def line(t, slope, level):
    return slope * t + level


Y = decay(T, 3, 0.7, 1) + 0.05 * NOISE
WILD = [5, 17, 18, 30]
SPOILT = Y + np.isin(np.arange(40), WILD) * 4
COUNTS = np.random.default_rng(1).poisson(decay(T, 20, 0.7, 0.4))


def values(named):
    return np.array([*named.values()])


@pytest.fixture(scope="module")
def plain():
    return fit(decay, T, Y, BOUNDS, **QUICK)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


# Counts


def test_counts_maximise_the_likelihood_and_have_fishers_errors():
    result = fit(decay, T, COUNTS, BOUNDS, loss="poisson", rng=0)
    (a, k, _), mu = values(result.x), result.predict()
    J = np.column_stack([np.exp(-k * T), -a * T * np.exp(-k * T), T**0])
    assert result.success and (COUNTS == 0).sum() > 10 and not result.warnings
    assert (COUNTS / mu - 1) @ J == approx(0, abs=1e-3)
    assert result.covariance == approx(np.linalg.inv(J.T / mu @ J), rel=1e-3)
    deviance = 2 * np.sum(stats.poisson.logpmf(COUNTS, COUNTS) - stats.poisson.logpmf(COUNTS, mu))
    assert [result.fun, result.chi2, result.aic] == approx([deviance, deviance, deviance + 6])


@pytest.mark.parametrize("mean", [0.05, 1, 1e9])
def test_a_constant_rate(mean):
    counts = np.random.default_rng(0).poisson(mean, 2000)
    result, found = fit(lambda x, m: m, None, counts, [(0, 9 * mean)], loss="poisson", **QUICK), counts.mean()
    assert [*result.x, *result.stderr] == approx([found, np.sqrt(found / 2000)], rel=1e-4)
    assert result.p_value > 0.01 and not result.warnings and not result.outliers
    for end in result.interval(0):
        u = end / found - 1
        assert 2 * counts.sum() * (u - np.log1p(u)) == approx(stats.chi2.ppf(0.95, 1), rel=2e-3)
    low, high = result.band([0.0], kind="prediction")
    assert [*low, *high] == approx(stats.poisson.interval(0.95, found), rel=1e-7)


def test_a_line_of_counts_on_no_background():
    def peak(t, height, centre, width, level):
        return height * np.exp(-0.5 * ((t - centre) / width) ** 2) + level

    counts = np.random.default_rng(0).poisson(peak(T, 30, 4, 0.5, 0))
    result = fit(peak, T, counts, [(0, 1000), (0, 10), (0.05, 5), (0, 10)], loss="poisson", rng=0)
    assert result.success and result.x[1] == approx(np.average(T, weights=counts), abs=1e-3)
    assert result.stderr[1] == approx(result.x[2] / np.sqrt(counts.sum()), rel=0.02)
    low, high = result.interval("level")
    assert low == -np.inf and 1.92 / 40 < high < 1.92 / 20  # A background costs 2 in each empty bin


# Outliers


@pytest.mark.parametrize("f_scale", [0.1, None])
@pytest.mark.parametrize("loss", ROBUST)
def test_a_robust_fit_is_scipys_at_its_scale(loss, f_scale, plain):
    result = fit(decay, T, SPOILT, BOUNDS, loss=loss, f_scale=f_scale, rng=0)
    options = {"loss": loss, "f_scale": result.f_scale, "ftol": 1e-14, "xtol": 1e-14}
    theirs = least_squares(lambda b: SPOILT - decay(T, *b), [3, 0.7, 1], **options)
    assert result.success and values(result.x) == approx(theirs.x, rel=1e-4)
    assert f_scale is None or result.fun == approx(2 * theirs.cost)
    assert result.residuals == approx(SPOILT - result.predict()) and result.outliers == WILD
    assert values(result.stderr) == approx(values(plain.stderr), rel=0.7) and not result.warnings


@pytest.mark.parametrize("loss", ROBUST)
def test_the_scale_follows_the_units_and_not_the_outliers(loss):
    clean, wild = line(T, 2, 1) + NOISE, np.isin(np.arange(40), WILD)
    near, far = (
        fit(line, T, unit * (clean + size * wild), unit * np.array(LINE), loss=loss, **QUICK)
        for unit, size in ((1, 100), (1e-9, 1e5))
    )
    assert [*far.x, *far.stderr, far.f_scale] == approx(1e-9 * np.r_[near.x, near.stderr, near.f_scale], 0.02)


@pytest.mark.parametrize("loss", ROBUST)
@pytest.mark.parametrize("size", [0, 5])
def test_exact_data_with_or_without_an_outlier(loss, size):
    result = fit(line, T, line(T, 2, 1) + size * (T == 0), LINE, loss=loss, max_evals=1000, rng=0)
    assert result.x == approx([2, 1], rel=1e-6) and result.outliers == [0] * bool(size)


# Gaps, and several data sets


@pytest.mark.parametrize("pack", [np.array, pd.Series, lambda t: pd.DataFrame({"t": t}), lambda t: [t, t]])
def test_gaps_are_omitted_value_by_value(pack):
    def model(x, a, k, c):
        t = x["t"] if hasattr(x, "columns") else np.atleast_2d(x)[0]
        assert np.isfinite(t).all()
        return np.column_stack([decay(t, a, k, c)] * 2)

    t, y, sigma = T.copy(), np.column_stack([Y, Y + (T == 10)]), np.ones((40, 2))
    t[3] = y[5, 0] = sigma[8, 1] = np.nan
    result = fit(model, pack(t), y, BOUNDS, sigma=sigma, nan_policy="omit", **QUICK)
    kept = np.isfinite(t[:, None] + y + sigma)
    x, covariance = curve_fit(decay, np.column_stack([T, T])[kept], y[kept])
    assert values(result.x) == approx(x, rel=1e-4) and result.covariance == approx(covariance, rel=1e-3)
    assert result.dof == 80 - 4 - 3 and result.outliers == [(39, 1)] and "ydata[39, 1]" in repr(result)


def rise(t, k, b):
    return b * (1 - np.exp(-k * t))


U = np.linspace(0, 5, 13)
V = rise(U, 0.7, 2) + 0.1 * NOISE[:13]
SHARED = BOUNDS | {"b": (0, 10)}


def test_data_sets_share_parameters_by_name():
    result = fit([decay, rise], [T, U], [Y, V], SHARED, sigma=[0.05, np.full(13, 0.1)], **QUICK)
    x, covariance = curve_fit(
        lambda _, a, k, c, b: np.r_[decay(T, a, k, c), rise(U, k, b)], None, np.r_[Y, V],
        sigma=np.repeat([0.05, 0.1], [40, 13]),
    )
    assert values(result.x) == approx(x, rel=1e-4) and result.covariance == approx(covariance, rel=1e-3)
    assert result.predict([T, U])[1] == approx(rise(U, x[1], x[3]), rel=1e-4) and result.dof == 49
    low, high = result.band([1.0, 2.0], kind="prediction")
    assert np.subtract(high, low) == approx(
        4 * np.sqrt(result.reduced_chi2) * np.outer([0.05, 0.1], [1, 1]), 0.1
    )
    top, _ = result.plot()
    assert top.get_legend_handles_labels()[1] == ["data set 0", "data set 1"] and len(top.collections) >= 2


def test_data_sets_that_scatter_unequally():
    result = fit([decay, rise], [T, U], [Y, V + 0.5 * NOISE[13:26]], SHARED, **QUICK)
    assert "give each its own sigma" in result.warnings[-1]


@pytest.mark.parametrize("loss", ["linear", "poisson", "huber"])
def test_every_loss_with_sets_constraints_workers_and_checkpoints(loss, tmp_path):
    data = [decay, rise], [T, U], [np.where(T == 0, np.nan, COUNTS), np.round(3 * V).clip(0)], SHARED
    tied = NonlinearConstraint(lambda p: p["a"] - 3 * p["b"], 0, 0)
    options = {"loss": loss, "nan_policy": "omit", "constraints": tied, "batch": 2, "rng": 0}
    whole = fit(*data, max_evals=300, **options)
    with ThreadPoolExecutor(2) as threads:
        for budget in 40, 300:
            resumed = fit(*data, max_evals=budget, workers=threads, checkpoint=tmp_path / "a", **options)
    assert resumed.history == whole.history and resumed.stderr == approx(whole.stderr) and whole.dof == 52 - 3
    assert whole.stderr["a"] == approx(3 * whole.stderr["b"], rel=1e-4)
    assert whole.interval("a") == approx(3 * np.array(whole.interval("b")), rel=1e-3)
    with pytest.raises(ValueError, match="another problem"):
        fit(*data, checkpoint=tmp_path / "a", **options | {"loss": "cauchy"})


def test_other_processes_and_vectorized_calls():
    bounds, options = [*BOUNDS.values()], {"loss": "cauchy", "batch": 2} | QUICK
    alone = fit(decay, T, SPOILT, bounds, **options)
    for how in {"workers": 2}, {"vectorized": True}:
        assert fit(decay, T, SPOILT, bounds, **options | how).stderr == approx(alone.stderr, rel=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"loss": "l2"}, "loss must be one of 'linear', 'poisson'"),
        ({"f_scale": 2}, "belongs to a robust loss"),
        ({"loss": "huber", "f_scale": 0}, "f_scale"),
        ({"los": "huber"}, "loss"),
        ({"loss": "poisson"}, "in data set 0, ydata is not a count in row 0"),
        (
            {"loss": "poisson", "ydata": [COUNTS, -np.arange(13)]},
            "in data set 1, ydata is not a count in row 1",
        ),
        ({"loss": "poisson", "sigma": 1}, "leave out sigma"),
        ({"nan_policy": "propagate"}, '"raise" or "omit"'),
        ({"nan_policy": "omit", "ydata": [Y, V + np.inf]}, "Only NaN is omitted"),
        ({"xdata": T}, "xdata must be a list with an item for each"),
        ({"sigma": [1, None]}, "for all or for none"),
        ({"bounds": [(0, 1)] * 4}, "must be a dict"),
        ({"bounds": BOUNDS}, "'b'"),
        ({"bounds": SHARED | {"d": (0, 1)}}, r"\['d'\], which no model takes"),
        ({"model": [decay, None]}, r"model\[1\]"),
    ],
)
def test_bad_input_is_refused_before_any_call(change, message):
    def first(t, a, k, c):
        pytest.fail("the model was called")

    with pytest.raises((ValueError, TypeError), match=message):
        fit(**{"model": [first, rise], "xdata": [T, U], "ydata": [Y, V], "bounds": SHARED} | change)


# Bands and intervals


@pytest.mark.parametrize(("known", "offset"), [(False, 0), (True, 0), (False, 1.7e9)])
def test_a_line_has_its_closed_forms(known, offset):
    y, grid = line(T, 2, 1) + 0.5 * NOISE, np.linspace(-5, 15, 7)
    result = fit(line, T + offset, y, [(-10, 10), (-1e11, 1e11)], sigma=0.5, absolute_sigma=known, rng=0)
    best = np.polyfit(T, y, 1)
    chi2, spread = np.sum((y - line(T, *best)) ** 2) / 0.25, np.sum((T - 5) ** 2)
    s, t = (0.5, stats.norm.ppf(0.95)) if known else (0.5 * np.sqrt(chi2 / 38), stats.t.ppf(0.95, 38))
    for kind, own in ("confidence", 0), ("prediction", 1):
        low, high = result.band(grid + offset, 0.9, kind)
        assert (high - low) / 2 == approx(t * s * np.sqrt(own + 1 / 40 + (grid - 5) ** 2 / spread), rel=5e-3)
    assert result.interval("slope", 0.9) == approx(
        best[0] + t * s / np.sqrt(spread) * np.array([-1, 1]), 1e-4
    )
    assert result.derived(lambda m, b: m * (offset + 5) + b) == approx((y.mean(), s / np.sqrt(40)), rel=5e-3)
    assert (result.dof, result.reduced_chi2) == approx((38, chi2 / 38), rel=1e-4)
    assert result.p_value == approx(stats.chi2.sf(chi2, 38) if known else np.nan, nan_ok=True)


def test_it_agrees_with_lmfit(plain):
    lmfit = pytest.importorskip("lmfit")
    model = lmfit.Model(decay)
    parameters = model.make_params(a=3, k=1, c=1)
    parameters.add("half", expr="log(2) / k")
    theirs = model.fit(Y, parameters, t=T)
    assert [plain.dof, plain.reduced_chi2, plain.aic, plain.bic] == approx(
        [theirs.nfree, theirs.redchi, theirs.aic, theirs.bic]
    )
    half = theirs.params["half"]
    assert plain.derived(lambda k: np.log(2) / k) == approx((half.value, half.stderr), rel=1e-3)
    assert plain.band(T, 0.9545)[1] - plain.predict(T) == approx(theirs.eval_uncertainty(sigma=2), rel=1e-3)
    (_, low), _, (_, high) = theirs.conf_interval(p_names=["k"], sigmas=[0.95])["k"]
    assert plain.interval("k") == approx((low, high), rel=1e-4)


def test_an_interval_that_the_data_leave_open():
    c = np.linspace(0.1, 1, 10)
    y = 10 * c / (5 + c) + 0.08 * np.random.default_rng(4).standard_normal(10)
    result = fit(
        lambda c, V, K: V * c / (K + c), c, y, {"V": (0, 1e5), "K": Real(0.01, 1e4, log=True)}, rng=0
    )

    def excess(K):
        return np.linalg.lstsq((c / (K + c))[:, None], y)[1][0] - result.fun * (
            1 + stats.f.ppf(0.95, 1, 8) / 8
        )

    assert result.interval("K") == approx((brentq(excess, 0.01, result.x["K"]), np.inf), rel=1e-3)
    assert result.interval("V")[1] == np.inf


def test_an_interval_without_bounds(plain):
    result = fit(decay, T, Y, dict.fromkeys(BOUNDS, (None, None)), x0=dict.fromkeys(BOUNDS, 1), **QUICK)
    assert result.interval("k") == approx(plain.interval("k"), rel=1e-4)


def test_what_the_data_fix_keeps_its_error_beside_a_product(plain):
    result = fit(lambda t, a, b, k, c: decay(t, a * b, k, c), T, Y, BOUNDS | {"b": (0, 10)}, **QUICK)
    assert result.derived(lambda a, b: a * b) == approx((plain.x["a"], plain.stderr["a"]), rel=1e-3)
    assert result.derived(lambda a, b: a / b)[1] == np.inf and result.interval("b")[1] == np.inf
    assert result.band(T)[0] == approx(plain.band(T)[0], rel=1e-4) and result.dof == plain.dof


def test_other_kinds_of_parameter():
    def model(t, w, n, shape, level, at):
        return w[0] * np.exp(-t) + w[1] * shape(n * t) + level * (t > at)

    bounds = {"w": Simplex(2), "n": Integer(1, 3), "shape": Choice([np.cos]), "level": (1, 1), "at": (0, 10)}
    y = model(T, [0.3, 0.7], 2, np.cos, 1, 4) + 0.01 * NOISE
    result = fit(model, T, y, bounds, max_evals=1000, rng=0)
    assert result.dof == 37 and result.derived(lambda w: w)[1] == approx(result.stderr["w"])
    assert np.isnan(result.derived(lambda at: 2 * at)[1]) and result.interval("level") == (1, 1)
    assert result.interval("at") == approx((T[15], T[16]), abs=0.01)
    with pytest.raises(ValueError, match="continuous parameter"):
        result.interval("n")


def test_the_interval_of_a_phase_crosses_the_seam():
    def turned(low):
        bounds = {"size": (0, 9), "phase": Real(low, low + 2 * np.pi, periodic=True)}
        result = fit(
            lambda t, size, phase: size * np.sin(t + phase), T, np.sin(T) + NOISE / 3, bounds, **QUICK
        )
        return np.sin(result.interval("phase"))

    assert turned(0) == approx(turned(-3), rel=1e-3) and turned(0).prod() < 0


@pytest.mark.parametrize("kind", ["normal errors", "counts", "outliers, huber"])
def test_the_intervals_hold_the_truth(kind):
    """In a sample of the benchmark's data sets, whose five intervals mostly hold or fail together."""
    *held, warned = np.sum([intervals_hold((kind, seed)) for seed in range(12)], axis=0)
    assert min(held) >= stats.binom.ppf(0.005, 12, 0.95) and warned <= 1


def test_no_call_leaves_the_bounds():
    def model(t, slope, level):
        assert 0 <= slope <= 1.9 and -10 <= level <= 10
        return line(t, slope, level)

    result = fit(model, T, line(T, 2, 1) + NOISE, [(0, 1.9), (-10, 10)], loss="huber", **QUICK)
    assert np.isfinite(result.band(T)).all() and result.interval("slope")[1] == np.inf


def test_a_profile_keeps_a_linear_equality():
    result = fit(line, T, line(T, 2, 1) + NOISE, LINE, constraints=LinearConstraint([1, 1], 3, 3), **QUICK)
    assert np.ptp(result.interval(0)) == approx(2 * stats.t.ppf(0.975, 39) * result.stderr[0], rel=1e-3)


def test_a_prediction_band_needs_the_sigma_of_a_new_value():
    result = fit(line, T, line(T, 2, 1) + (1 + T) * NOISE, LINE, sigma=1 + T, **QUICK)
    with pytest.raises(ValueError, match="give band its own sigma"):
        result.band([1.5], kind="prediction")
    assert result.band(10, kind="prediction", sigma=11)[1] == approx(result.band(kind="prediction")[1][-1])
    assert len(result.plot(band="prediction")[0].collections) == 2  # The error bars and the band


def test_each_part_of_complex_data_has_its_band():
    result = fit(lambda t, a, b: a + 1j * b * t, T, 1 + 2j * T + NOISE + 1j * NOISE[::-1], LINE, **QUICK)
    reach = stats.t.ppf(0.975, 78) * (result.stderr[0] + 1j * T * result.stderr[1])
    assert result.band(T)[1] - result.predict(T) == approx(reach) and len(result.plot()[0].collections) == 2


def test_mistakes_after_the_fit_are_named(plain):
    for call, message in [
        (lambda: plain.band(T, level=95), "such as 0.95"),
        (lambda: plain.band(T, kind="credible"), '"confidence" or "prediction"'),
        (lambda: plain.plot(band=True), '"prediction" or None'),
        (lambda: plain.interval("tau"), "choose from"),
        (lambda: plain.derived(lambda tau: tau), r"takes \['tau'\]"),
        (lambda: fit(lambda t, a: np.nan, T, Y, [(0, 1)], max_evals=5).predict(T), "no fit to use"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()


def test_an_unfinished_fit_has_no_band():
    result = fit(decay, T, Y, BOUNDS, max_evals=3, rng=0)
    assert np.isnan(result.band(T)).all() and len(result.plot()) == 2 and "dof" in repr(result)


def test_a_model_that_fails_after_the_run_does_not_lose_it():
    calls = iter(range(100))
    options = {"loss": "huber", "max_evals": 100, "rng": 0}
    result = fit(lambda t, *b: line(t, *b) + 0 * next(calls), T, 2 * T + NOISE, LINE, **options)
    assert result.x[0] == approx(2, abs=0.2) and np.isnan(result.stderr).all() and "failed" in repr(result)


def test_a_pickled_fit():
    result = fit(lambda t, *b: line(t, *b), T, 2 * T + NOISE, LINE, **QUICK)
    assert np.array_equal(pickle.loads(pickle.dumps(result)).band(T), result.band(T))
    locked = fit(lambda t, a, lock: a * t, T, 2 * T + NOISE, [(0, 9)], args=threading.Lock(), **QUICK)
    copy = pickle.loads(pickle.dumps(locked))
    assert repr(copy) == repr(locked) and len(copy.plot()[0].lines) == 2
    with pytest.raises(ValueError, match="could not be pickled"):
        copy.predict(T)


# What is printed


def test_a_printed_fit_has_statistics_and_no_search(plain):
    names = [row.split(":")[0].strip() for row in repr(plain).splitlines()]
    assert {"dof", "reduced_chi2", "aic", "bic"} <= {*names} and not {"nit", "status", "warning"} & {*names}
    assert "between slope and level" in repr(fit(line, T + 50, NOISE + T / 9, LINE, **QUICK))


@pytest.mark.parametrize(
    ("model", "y", "options", "words"),
    [
        (line, Y, {}, "does not describe the data"),
        (line, Y, {"loss": "huber"}, "does not describe the data"),
        (line, T + NOISE, {"sigma": 0.3, "absolute_sigma": True}, "on 38 degrees of freedom"),
        (lambda t, a, b: a**2 + b**2 * t, COUNTS, {"loss": "poisson"}, "does not describe the data"),
        (line, NOISE[::-1] * (-1) ** np.arange(40), {}, "no better than a constant"),
        (lambda t, h, c: h / (1 + (t - c) ** 2), 5 + NOISE, {}, "no better than a constant"),
    ],
)
def test_a_poor_fit_says_so_first(model, y, options, words):
    result = fit(model, T, y, LINE, **options, **QUICK)
    assert words in result.warnings[0] and repr(result).split()[0] == "warning:"


def test_least_squares_names_its_outliers():
    result = fit(line, T, line(T, 2, 1) + NOISE + 9 * (np.arange(40) == 17), LINE, **QUICK)
    assert result.outliers == [17] and "ydata[17]" in repr(result) and "ydata[17]" in result._repr_html_()
