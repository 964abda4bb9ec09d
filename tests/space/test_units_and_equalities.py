"""No verdict depends on the units of a constraint, and awkward bounds and calls of `tell` do no harm."""

import numpy as np
import pytest
from entry_points import SQUARE, Watched, both, never, s
from hypothesis import given, settings
from hypothesis import strategies as st
from ordinary import minimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

import dsz_lit
from dsz_lit import Optimizer, Real, load

INF = np.inf
quick = settings(max_examples=8, derandomize=True, deadline=None, database=None)
powers = st.integers(-30, 15).map(lambda k: 10.0**k)


@both
@pytest.mark.parametrize("high", [1e-8, 1])
@pytest.mark.parametrize(
    "limit",
    [
        LinearConstraint([1], lb=5e-9),
        NonlinearConstraint(lambda x: x[0], 5e-9, 5e-9),
        {"type": "ineq", "fun": lambda x: x[0] - 5e-9},
    ],
)
def test_a_tiny_limit_is_kept(solve, high, limit):
    result = solve(np.sum, [(0, high)], constraints=limit, max_evals=300)
    margin = 1e-13 * high  # By which a descent stays inside a limit, against rounding
    assert result.feasible and result.x[0] == pytest.approx(5e-9, rel=1e-5, abs=margin)


def test_a_tiny_limit_is_kept_on_a_logarithmic_scale_by_the_models():
    limit = {"type": "ineq", "fun": lambda v: v["gap"] - 5e-9}
    space = {"gap": Real(1e-12, 1, log=True)}
    result = dsz_lit.minimize(lambda v: np.log(v["gap"]), space, constraints=limit, max_evals=30, rng=0)
    assert 0.9999 * 5e-9 < result.x["gap"] < 1e-8


def test_a_large_constraint_does_not_excuse_a_small_one(tmp_path):
    limits = [LinearConstraint([1, 0], lb=2e-8), LinearConstraint([0, 1], ub=50)]
    path = tmp_path / "run.jsonl"
    result = minimize(
        np.sum, [(0, 1.5e-8), (0, 99)], constraints=limits, max_evals=200, checkpoint=path, rng=0
    )
    for found in result, load(path):
        assert not found.success and not found.feasible and "No feasible point" in found.message


def test_a_given_tolerance_keeps_its_meaning():
    limit = LinearConstraint([1], lb=5e-9)
    result = minimize(np.sum, [(0, 1e-8)], constraints=limit, constraint_tol=1e-8, max_evals=600, rng=0)
    assert result.feasible and result.x[0] < 1e-10


def test_a_steep_constraint_is_not_taken_for_a_large_one():
    steep = NonlinearConstraint(lambda x: np.sinh(50 * x[0]) - 1, 0, 0)
    assert minimize(s, SQUARE, constraints=steep, max_evals=1500, rng=0).maxcv <= 1e-8


def test_rounding_does_not_rule_out_a_point_that_came_first():
    weight = {"type": "ineq", "fun": lambda x: 0.3 - (0.1 * x[0] + 0.2 * x[1] + x[2])}
    call = dict(integrality=True, x0=[1, 1, 0], maximize=True, rng=0)
    result = minimize(lambda x: x[0] + x[1], [(0, 1)] * 3, constraints=weight, **call)
    assert result.success and result.x.tolist() == [1, 1, 0]


@quick
@given(unit=powers, factor=powers, worth=powers, shift=st.sampled_from([0, 1, 1000]), equality=st.booleans())
def test_units_and_offsets_change_no_verdict(unit, factor, worth, shift, equality):
    def radius(x):
        return factor * (np.sum((x / unit - shift) ** 2) + shift - 1)

    circle = NonlinearConstraint(radius, factor * shift if equality else -INF, factor * shift)
    bounds = [((shift - 2) * unit, (shift + 2) * unit)] * 2
    result = minimize(lambda x: worth * np.sum(x / unit - shift), bounds, constraints=circle, rng=0)
    assert result.success and result.fun / worth == pytest.approx(-np.sqrt(2), abs=1e-5)
    assert result.active_constraints == ["constraints[0]"]


@quick
@given(unit=powers, worth=powers, shift=st.sampled_from([0, 1e3, 1e6]), level=st.sampled_from([0, 1e3]))
def test_nor_without_constraints(unit, worth, shift, level):
    bounds = [((shift - 1) * unit, (shift + 1) * unit)] * 2
    result = minimize(lambda x: worth * (s(x / unit - shift) + level), bounds, rng=0)
    assert result.success and result.x / unit - shift == pytest.approx([0.3, 0.3], abs=1e-4)


def test_equalities_between_large_numbers_can_be_met():
    def balances(x):
        return 1e12 * np.array([x[0] * x[1] - 0.7, np.exp(x[2]) + x[3] - 2.1 + x[0]])

    limits = NonlinearConstraint(balances, 0, 0)
    result = minimize(lambda x: x @ x + x[0], [(-2, 2)] * 4, constraints=limits, rng=0)
    assert result.success and result.fun == pytest.approx(1.584161, abs=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("options", "error"), [({}, 0.05), ({"expensive": False, "max_evals": 300}, 1e-4)])
def test_every_experiment_keeps_a_linear_equality(options, error):
    total = LinearConstraint([1, 1, 1], 10, 10, keep_feasible=True)
    with Optimizer([(0, 10)] * 3, constraints=total, rng=0, **{"max_evals": 32} | options) as opt:
        while not opt.done:
            points = opt.ask(4)
            assert points.sum(axis=1) == pytest.approx(10, abs=1e-12) and points.min() >= 0
            opt.tell(points, ((points - [6, 5, -2]) ** 2).sum(axis=1))
    assert opt.result.x == pytest.approx([5.5, 4.5, 0], abs=error)


@pytest.mark.parametrize("integrality", [False, [True, False, False, False], True])
def test_several_equalities_are_kept(integrality):
    A, fun = np.array([[1, 1, 1, 1], [1, -1, 2, 0]]), Watched(lambda x: np.sum((x - [4, 3, 1, 2]) ** 2))
    limits = LinearConstraint(A, [10, 3], [10, 3], keep_feasible=True)
    result = minimize(fun, [(0, 8)] * 4, constraints=limits, integrality=integrality, rng=0)
    assert np.allclose(fun.points @ A.T, [10, 3], rtol=0, atol=1e-12)
    assert result.success and result.fun < 1e-9


def test_an_equality_that_cannot_be_kept_is_refused():
    with pytest.raises(ValueError, match="Write a LinearConstraint"):
        minimize(never, SQUARE, constraints=NonlinearConstraint(s, 1, 1, keep_feasible=True))


@pytest.mark.parametrize("options", [{}, {"max_evals": 100}, {"max_time": 30}, {"batch": 4}])
@pytest.mark.parametrize(
    ("bounds", "count"), [([(0.3, 0.1 + 0.2)], 2), ([(1e16, 1e16 + 8), (0.3, 0.1 + 0.2)], 10)]
)
def test_bounds_with_few_floats_between_them_are_exhausted(bounds, count, options):
    result = dsz_lit.minimize(lambda x: -x[0] * (x[-1] > 0.3), bounds, rng=0, **options)
    assert (result.nfev, result.status, result.success) == (count, 2, True)
    assert result.x.tolist() == [high for _, high in bounds]


@pytest.mark.parametrize("wrong", [[[1, 2], [3]], [[1, 2, 3], ["a", 2, 3]]])
def test_a_refused_tell_changes_nothing(wrong):
    with Optimizer(SQUARE, constraints=NonlinearConstraint(None, -INF, 5), rng=0) as opt:
        points = opt.ask(2)
        with pytest.raises(ValueError):
            opt.tell(points, [1, 2], constraint_values=wrong)
        opt.tell(points, [1, 2], constraint_values=[[1], [3]])
        assert opt.result.nfev == 2 and opt.result.fun == 1


def test_a_kept_equality_costs_little_and_makes_no_false_minima():
    def solve(keep):
        total = LinearConstraint(np.ones(8), 1, 1, keep_feasible=keep)
        return minimize(
            lambda x: ((x - np.arange(8) / 20) ** 2).sum(), [(0, 1)] * 8, constraints=total, rng=0
        )

    kept, free = solve(True), solve(False)
    assert kept.success and kept.fun == pytest.approx(free.fun) and len(kept.minima) == 1
    assert kept.nfev < 3 * free.nfev


def test_nor_does_it_change_the_errors_of_a_fit():
    def errors(keep):
        total = LinearConstraint([1, 1, 1], 1, 1, keep_feasible=keep)
        result = dsz_lit.fit(
            lambda x, a, b, c: a * x + b * x**2 + c / 10, x, y, [(0, 1)] * 3, constraints=total, rng=0
        )
        assert "do not hold" not in result.message
        return result.stderr

    x = np.linspace(0, 1, 20)
    y = 0.5 * x + 0.3 * x**2 + 0.02 + 0.01 * np.sin(40 * x)
    assert errors(True) == pytest.approx(errors(False), rel=1e-3)


def test_a_tiny_limit_is_kept_however_it_is_written():
    below = {"type": "ineq", "fun": lambda v: 1e-9 - v["c"]}
    space = {"c": Real(1e-12, 1, log=True)}
    result = minimize(lambda v: -np.log(v["c"]), space, constraints=below, max_evals=500, rng=0)
    assert result.x["c"] == pytest.approx(1e-9, rel=1e-5, abs=0)
    band = NonlinearConstraint(lambda x: x[0], 0, 1e-9)
    assert minimize(np.sum, [(-1, 1)], constraints=band, max_evals=500, rng=0).x[0] > -1e-14
