"""Awkward values, awkward variables and bad arguments, for one run and for several."""

import itertools
from functools import partial

import numpy as np
import pytest
from entry_points import never
from scipy.optimize import Bounds

from dsz_lit import independent_runs, practical_model

SQUARE = [(-1, 1)] * 2


def s(x):
    return ((x - 0.3) ** 2).sum(axis=0)


@pytest.fixture(params=[practical_model, partial(independent_runs, K=2)], ids=["one", "several"])
def run(request):
    return partial(request.param, max_iter=80, rng=0)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("sign", [1, -1])
def test_failures_on_half_of_the_box_are_counted_and_avoided(run, bad, sign):
    result = run(lambda x: bad if x[0] < 0 else sign * s(x), SQUARE, maximize=sign < 0, trace=True)
    assert result.success and np.allclose(result.x, 0.3, atol=1e-3)
    assert result.failures == np.sum(result.history.points[:, 0] < 0) > 0


def test_nan_everywhere_is_no_success(run):
    result = run(lambda x: np.nan, SQUARE)
    assert not result.success and "NaN" in result.message and np.all(np.isnan(result.fun))


def test_runs_that_saw_no_finite_value_are_reported():
    result = independent_runs(lambda x: np.nan if x[0] < 0 else 1, SQUARE, 40, m=1, max_iter=1, rng=0)
    assert not result.success and f"{np.isnan(result.fun).sum()} of the 40 runs" in result.message


@pytest.mark.parametrize("wrap", [lambda v: np.array([v]), np.float32, np.array, lambda v: int(1e9 * v)])
def test_any_wrapping_of_one_number_is_accepted(wrap):
    result = practical_model(lambda x: wrap(s(x)), SQUARE, max_iter=80, rng=0)
    assert type(result.fun) is float and np.allclose(result.x, 0.3, atol=1e-3)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    ("returned", "shown"), [(np.ones(2), r"shape \(2,\)"), (None, "None"), ("1.5", "'1.5'"), (1 + 2j, "2j")]
)
def test_anything_else_is_shown_at_the_first_call(run, returned, shown, vectorized):
    calls = []
    with pytest.raises((TypeError, ValueError), match=shown):
        run(lambda x: calls.append(x) or returned, SQUARE, vectorized=vectorized)
    assert len(calls) == 1


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_objective_may_change_or_keep_its_argument(run, vectorized):
    kept = []

    def vandal(x):
        value = s(x)
        x[:] = len(kept)
        kept.append(x)
        return value

    assert np.array_equal(run(vandal, SQUARE, vectorized=vectorized).x, run(s, SQUARE).x)
    assert all(np.all(x == i) for i, x in enumerate(kept))


@pytest.mark.parametrize("calls", [0, 3, 47])
def test_an_exception_carries_the_evaluations_so_far(run, calls):
    seen, error = [], KeyError("mine")

    def fun(x):
        if len(seen) == calls:
            raise error
        seen.append(s(x))
        return seen[-1]

    with pytest.raises(KeyError) as caught:
        run(fun, SQUARE)
    result = error.dsz_result
    assert caught.value is error and result.nfev == calls and not result.success
    assert not seen or np.nanmin(result.fun) == min(seen)


@pytest.mark.parametrize(
    "change", [lambda v: 1e-200 * v, lambda v: 1e200 * v, lambda v: v + 1e6, lambda v: float(f"{v:.6g}")]
)
def test_no_tolerance_is_absolute(run, change):
    assert np.allclose(run(lambda x: change(s(x)), SQUARE).x, 0.3, atol=1e-3)


def test_a_plateau_brings_no_claim_of_convergence(run):
    assert "does not test whether it has found the optimum" in run(lambda x: 1.0, SQUARE).message


@pytest.mark.parametrize("n", [1, 1000])
def test_one_variable_or_a_thousand(run, n):
    result = run(s, [(-1, 1)] * n, vectorized=True)
    assert result.x.shape[-1] == n and np.all(result.fun < 0.35 * n)  # A random point: 423 ± 14


def test_equal_bounds_hold_a_variable_exactly(run):
    assert np.all(run(s, [(-1, 1), (0.1, 0.1)], trace=True).history.points[:, 1] == 0.1)
    result = run(s, [(1, 1), (2, 2)])
    assert result.nfev == np.size(result.fun) and np.all(result.x == [1, 2])


def test_no_call_leaves_the_box(run):
    result = run(lambda x: np.sqrt(x[0]) - x[1], [(0, 1), (0.1, 0.7)], shrink=1e-18, trace=True)
    points = result.history.points
    assert np.all((points >= [0, 0.1]) & (points <= [1, 0.7]))


def test_variables_of_very_different_sizes(run):
    size = np.array([1e-12, 1e12])
    assert np.allclose(run(lambda x: s(x / size), Bounds(-size, size)).x / size, 0.3, atol=1e-3)


@pytest.mark.parametrize("pair", [(0, np.inf), (None, 1), (np.nan, 1), (2, 1), ("0", 1), (0, 1j), (0,), 3])
def test_bad_bounds_name_the_variable(run, pair):
    with pytest.raises((TypeError, ValueError), match=r"x\[1\]"):
        run(never, [(0, 1), pair])


@pytest.mark.parametrize("bounds", [[], None, (0, 1), {"a": (0, 1)}, {(0, 1), (2, 3)}, "01"])
def test_bounds_that_are_no_list_of_pairs(run, bounds):
    with pytest.raises((TypeError, ValueError), match=r"\(low, high\) pair"):
        run(never, bounds)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"m": 0}, "m must"),
        ({"max_iter": 2.5}, "max_iter must"),
        ({"c": 1}, "c must"),
        ({"shrink": 0}, "shrink must"),
        ({"c": 0.9, "shrink": 0.1}, "not both"),
        ({"k1": 3}, "k1 must"),
        ({"rng": -1}, "rng must"),
        ({"workers": 0}, "workers must"),
        ({"workers": 2, "vectorized": True}, "leave workers at 1"),
        ({"maximize": "no"}, "maximize must"),
        ({"maxiter": 5}, "write max_iter instead"),
        ({"seed": 5}, "write rng instead"),
        ({"m": 10**12}, "limit on this machine"),
        ({"max_iter": 10**13, "trace": True}, "limit on this machine"),
        ({"max_iter": 1e30}, "the limit is"),
    ],
)
def test_bad_settings_are_refused_before_any_call(run, settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(never, SQUARE, **settings)


def test_too_many_runs_are_refused():
    with pytest.raises(ValueError, match=r"K=1000000000000 .* limit on this machine"):
        independent_runs(never, SQUARE, 10**12)


def test_a_billion_variables_are_refused_unread(run):
    pairs = np.broadcast_to([0.0, 1.0], (10**9, 2))
    for bounds in pairs, Bounds(*pairs.T), itertools.repeat((0, 1)):
        with pytest.raises(ValueError, match="the limit is 1,000,000"):
            run(never, bounds)
