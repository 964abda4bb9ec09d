"""`scipy_method`, called through `scipy.optimize.minimize`."""

import warnings

import numpy as np
import pytest
import scipy.optimize
from entry_points import SQUARE, Watched, never, s
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

import dsz_lit

pytestmark = pytest.mark.filterwarnings("error")


def through_scipy(fun=s, bounds=SQUARE, options=None, **arguments):
    options = {"rng": 0, "maxfev": 400} if options is None else options
    return scipy.optimize.minimize(
        fun, [1, 0], method=dsz_lit.scipy_method, bounds=bounds, options=options, **arguments
    )


@pytest.mark.parametrize(
    "bounds",
    [SQUARE, np.array(SQUARE), Bounds([-1, -1], [1, 1]), Bounds(-1, 1), [(-1, 1)], np.array([[-1, 1]])],
    ids=repr,
)
def test_it_is_the_same_run_as_minimize(bounds):
    result = through_scipy(bounds=bounds)
    assert isinstance(result, OptimizeResult) and result.x == pytest.approx(0.3)
    assert result.history == dsz_lit.minimize(s, SQUARE, x0=[1, 0], max_evals=400, rng=0).history


def test_args_and_dict_constraints():
    constraints = [
        {"type": "ineq", "fun": lambda x, least: x[0] - least, "args": (0.5,)},
        {"type": "eq", "fun": lambda x: x[0] + x[1]},
    ]
    result = through_scipy(lambda x, a: s(x) + a, args=7, constraints=constraints)
    assert result.x == pytest.approx([0.5, -0.5], abs=1e-6) and result.fun == s(result.x) + 7


def test_both_callbacks():
    points, values = [], []

    def with_result(intermediate_result):
        values.append(intermediate_result.fun)
        if len(values) == 9:
            raise StopIteration

    whole, stopped = through_scipy(callback=lambda xk: points.append(xk)), through_scipy(callback=with_result)
    assert len(points) == whole.nit and np.array_equal(points[-1], whole.x)
    assert stopped.nit == 9 and stopped.fun == values[-1]


def test_derivatives_are_not_used():
    assert through_scipy(jac=never, hess=never, hessp=never).fun < 1e-12
    assert through_scipy(lambda x: (s(x), 2 * (x - 0.3)), jac=True).fun < 1e-12


def test_unknown_keywords_warn_and_the_run_goes_on():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = through_scipy(tol=1e-3, options={"maxiter": 5, "future": 1, "unset": None, "maxfun": 30})
    assert result.nfev == 30
    assert [str(w.message).split("'")[1] for w in caught] == ["maxiter", "future", "tol"]
    assert {(w.category, w.filename) for w in caught} == {(OptimizeWarning, __file__)}
    assert "max_evals" in str(caught[0].message)


def test_two_budgets_are_refused():
    with pytest.raises(TypeError, match="only max_evals"):
        through_scipy(never, options={"maxfev": 10, "max_evals": 20})


def test_the_solver_s_own_options_and_disp(capsys):
    fun = Watched()
    result = through_scipy(fun, options={"integrality": True, "maximize": True, "disp": True})
    assert len(fun.points) == 9 and result.x.tolist() == [-1, -1]
    assert capsys.readouterr().out.strip() == result.message


@pytest.mark.parametrize("seed", range(3))
def test_basinhopping_keeps_the_best_value_seen_though_its_hops_leave_the_bounds(seed):
    def rastrigin(x):
        return np.sum((x - 1) ** 2 + 10 - 10 * np.cos(2 * np.pi * x))

    fun = Watched(rastrigin)
    options = {"maxfev": 20, "expensive": False, "rng": seed}
    local = {"method": dsz_lit.scipy_method, "bounds": [(-5, 5)] * 2, "options": options}
    result = scipy.optimize.basinhopping(
        fun, [4.5, 4.5], niter=10, stepsize=8, minimizer_kwargs=local, rng=seed
    )
    assert result.fun == min(map(rastrigin, fun.points)) and np.abs(fun.points).max() == 5
    assert not scipy.optimize.minimize(rastrigin, [4.5, 4.5], **local).confirmed


def test_x0_is_clipped_and_rounded():
    options = {"integrality": [False, True, True], "maxfev": 1}
    call = {"method": dsz_lit.scipy_method, "bounds": [(0.5, 3.5)], "options": options}
    assert scipy.optimize.minimize(s, [9, 1.6, -4], **call).x.tolist() == [3.5, 2, 1]


@pytest.mark.parametrize(("maxfev", "converged"), [(3, False), (12, False), (500, True)])
def test_a_run_that_was_cut_off_on_its_way_is_no_success(maxfev, converged):
    call = dict(bounds=[(-5, 5)] * 2, method=dsz_lit.scipy_method, options={"maxfev": maxfev, "rng": 0})
    assert scipy.optimize.minimize(scipy.optimize.rosen, [-3, 4], **call).success == converged
