"""Whatever the objective returns or does, the answer is right or the error is clear."""

from fractions import Fraction

import numpy as np
import pytest
from entry_points import SQUARE, Watched, both, s
from ordinary import Optimizer, minimize
from scipy.optimize import rosen


@both
@pytest.mark.parametrize("failure", [np.nan, np.inf])
@pytest.mark.parametrize("edge", [0.01, 0.3], ids=["centre fails", "optimum on the edge"])
def test_failures_on_half_the_box_are_counted_and_avoided(solve, failure, edge):
    fun = Watched(lambda x: failure if x[0] < edge else s(x))
    result = solve(fun, SQUARE, max_evals=3000, target=1e-7)
    assert result.fun <= 1e-7
    assert result.failures == sum(x[0] < edge for x in fun.points) > 0


@both
def test_infinity_is_a_failure_when_maximising_too(solve):
    result = solve(lambda x: np.inf if x[0] < 0.01 else -s(x), SQUARE, maximize=True, max_evals=500)
    assert -1e-8 < result.fun <= 0


@both
def test_nan_everywhere_is_no_success(solve):
    result = solve(lambda x: np.nan, SQUARE, max_evals=300)
    assert not result.success and "NaN" in result.message
    assert result.failures == result.nfev == 300


def test_nan_everywhere_ends_without_a_budget():
    result = minimize(lambda x: np.nan, [(-1, 1)], rng=0)
    assert not result.success and "NaN" in result.message


@both
@pytest.mark.parametrize(
    "wrap", [np.atleast_1d, np.asarray, np.float32, Fraction, lambda v: [v], lambda v: int(1e6 * v)]
)
def test_any_one_real_number_is_a_value(solve, wrap):
    result = solve(lambda x: wrap(s(x)), SQUARE, max_evals=20)
    assert type(result.fun) is float
    assert result.fun == float(np.ravel(wrap(s(result.x)))[0])


NOT_VALUES = [(np.array([1.5, 2.5]), "2.5"), (None, "None"), ("0.25", "'0.25'"), (1 + 2j, r"1\+2j")]


@pytest.mark.parametrize(("returned", "shown"), [*NOT_VALUES, ((1.0, [2.5]), "2.5")])
@pytest.mark.parametrize("on_error", ["raise", "skip"])
def test_anything_else_is_shown_at_the_first_call(returned, shown, on_error):
    fun = Watched(lambda x: returned)
    with pytest.raises((TypeError, ValueError), match=shown):
        minimize(fun, SQUARE, on_error=on_error, max_evals=50)
    assert len(fun.points) == 1


@pytest.mark.parametrize(("told", "shown"), NOT_VALUES)
def test_anything_else_is_refused_by_tell(told, shown):
    with Optimizer(SQUARE) as opt:
        with pytest.raises((TypeError, ValueError), match=shown):
            opt.tell(opt.ask(1), [told])
        assert opt.result.nfev == 0 and len(opt.pending) == 1


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_objective_may_change_its_array(vectorized):
    def vandal(x):
        value = s(x)
        x[:] = 99
        return value

    clean, changed = (minimize(f, SQUARE, max_evals=200, vectorized=vectorized, rng=0) for f in (s, vandal))
    assert changed.history == clean.history and np.array_equal(changed.x, clean.x)


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_array_that_the_objective_keeps_never_changes(vectorized):
    kept = []
    result = minimize(
        lambda x: kept.append((x, x.copy())) or s(x), SQUARE, max_evals=200, vectorized=vectorized, rng=0
    )
    result.x[:] = 99
    assert all(np.array_equal(x, copy) for x, copy in kept)


def test_the_arrays_of_ask_and_tell_belong_to_the_caller():
    with Optimizer(SQUARE, rng=0) as opt:
        points = opt.ask(5)
        asked, values = points.copy(), s(points.T)
        opt.tell(points, values)
        opt.ask(5)
        assert np.array_equal(points, asked)
        points[:] = values[:] = -99
        assert np.array_equal(opt.result.history.points, asked) and opt.result.fun == s(opt.result.x)


@pytest.mark.parametrize("kind", [ZeroDivisionError, StopIteration])
def test_an_exception_reaches_the_caller_with_the_evaluations_so_far(kind):
    error = kind("on the 31st call")

    def fragile(x):
        if len(fun.points) > 30:
            raise error
        return s(x)

    fun = Watched(fragile)
    with pytest.raises(kind) as caught:
        minimize(fun, SQUARE, rng=0)
    assert caught.value is error
    assert list(error.dsz_result.history.values[:30]) == [s(x) for x in fun.points[:30]]
    assert error.dsz_result.fun == min(map(s, fun.points[:30]))


@both
@pytest.mark.parametrize("factor", [1e-200, 1e-12, 1e12, 1e200])
def test_a_factor_changes_nothing(solve, factor):
    assert solve(lambda x: factor * s(x), SQUARE, max_evals=300).x == pytest.approx(0.3, abs=1e-6)


@pytest.mark.parametrize("factor", [1e-30, 1e30])
def test_a_factor_does_not_stop_a_run_early(factor):
    result = minimize(lambda x: factor * rosen(x), [(-2, 3)] * 2, rng=0)
    assert result.success and result.x == pytest.approx(1, abs=1e-4)


@both
@pytest.mark.parametrize("constant", [1e6, -1e9, 1e12])
def test_a_large_constant_costs_only_the_digits_that_floats_lose(solve, constant):
    result = solve(lambda x: constant + s(x), SQUARE, max_evals=3000, target=constant)
    assert result.fun == constant


@both
def test_a_plateau_is_not_convergence(solve):
    result = solve(lambda x: min(s(x), 0.05**2), SQUARE)
    assert result.x == pytest.approx(0.3, abs=1e-5)


@both
def test_a_basin_too_small_to_find_gives_no_success(solve):
    result = solve(lambda x: min(s(x), 1e-18), SQUARE, max_evals=2000)
    assert not result.success and "plateau" in result.message


@both
@pytest.mark.parametrize(("printed", "reach"), [("{:.6f}", 5e-7), ("{:.6g}", 5e-6)])
def test_six_printed_digits_give_as_good_a_point_as_they_can(solve, printed, reach):
    result = solve(lambda x: float(printed.format(1 + s(x))), SQUARE, max_evals=1000, target=1)
    assert s(result.x) <= reach


def test_a_zero_slope_is_not_convergence():
    result = minimize(lambda x: float(f"{1 + rosen(x):.6g}"), [(-2, 3)] * 2, rng=0)
    assert result.fun == 1


@both
def test_a_noisy_value_is_estimated_afresh(solve):
    errors = []
    for seed in range(6):
        noise = np.random.default_rng(100 + seed)
        result = solve(
            lambda x, noise=noise: s(x) + noise.normal(0, 0.1), SQUARE, noisy=True, max_evals=1500, rng=seed
        )
        assert s(result.x) < 0.05  # half the noise of one sample
        assert result.fun > result.history.values.min() and 0 < result.fun_stderr < 0.1
        errors.append((result.fun - s(result.x)) / result.fun_stderr)
    assert abs(np.mean(errors)) < 4 / np.sqrt(len(errors))  # four standard errors; luck would give far more
