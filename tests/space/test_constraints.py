"""Constraints hold in every spelling, and a problem with no feasible point says so."""

import numpy as np
import pytest
from entry_points import SQUARE, Watched, both, by_minimize, by_optimizer, never, s
from ordinary import minimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array

from dsz_lit import Choice, Integer, Real

INF = np.inf


@both
@pytest.mark.parametrize(
    "circle", [NonlinearConstraint(lambda x: x @ x, 1, 1), {"type": "eq", "fun": lambda x: x @ x - 1}]
)
def test_an_equality(solve, circle):
    result = solve(np.sum, SQUARE, constraints=circle, max_evals=1000)
    assert result.fun == pytest.approx(-np.sqrt(2), abs=1e-6)
    assert result.maxcv == abs(result.x @ result.x - 1) <= 1e-8


def test_an_equality_is_confirmed_without_a_budget():
    result = minimize(np.sum, SQUARE, constraints=NonlinearConstraint(lambda x: x @ x, 1, 1), rng=0)
    assert result.success and result.status == 0 and result.fun == pytest.approx(-np.sqrt(2), abs=1e-6)


HALF_OR_MORE = {  # Each puts the optimum at (0.5, 0.5)
    "linear": LinearConstraint([1, 1], lb=1),
    "sparse": LinearConstraint(csr_array([[1, 1], [1, -1]]), [1, 0], [INF, 0]),
    "nonlinear": NonlinearConstraint(np.sum, 1, 2, jac=never),
    "bounds": Bounds(0.5, INF),
    "dict": {"type": "ineq", "fun": lambda x, least: x.sum() - least, "args": (1,), "jac": never},
    "list": [Bounds([0.5, -INF], INF), {"type": "eq", "fun": lambda x: x[0] - x[1]}],
    "tuple": ({"type": "ineq", "fun": lambda x: x[0] - 0.5}, LinearConstraint([0, 1], 0.5)),
}


@both
@pytest.mark.parametrize("spelling", HALF_OR_MORE)
def test_every_spelling(solve, spelling):
    result = solve(s, SQUARE, constraints=HALF_OR_MORE[spelling], max_evals=1000, target=0.08 + 1e-7)
    assert result.success and result.maxcv <= 1e-8 and result.x == pytest.approx(0.5, abs=1e-3)


@both
@pytest.mark.parametrize("max_evals", [None, 500])
def test_with_nothing_feasible_the_least_violating_point_is_returned(solve, max_evals):
    constraints = [Bounds(-2, 2), LinearConstraint([1, 1], lb=5)]
    result = solve(s, SQUARE, constraints=constraints, max_evals=max_evals)
    assert result.x == pytest.approx(1) and result.maxcv == pytest.approx(3) and result.fun == s(result.x)
    assert not result.success and "constraints[1]" in result.message


@both
@pytest.mark.parametrize(("size", "scale"), [(1e12, 1), (1e-12, 1), (1, 1e6)])
def test_the_sizes_of_objective_and_constraint_do_not_matter(solve, size, scale):
    constraint = NonlinearConstraint(lambda x: scale * (x.sum() - 1), 0, INF)
    result = solve(lambda x: size * s(x), SQUARE, constraints=constraint, max_evals=500)
    assert constraint.fun(result.x) >= -1e-8 and result.x == pytest.approx(0.5, abs=1e-4)


@both
def test_every_value_of_a_constraint_is_enforced(solve):
    constraint = NonlinearConstraint(lambda x: [x[0] - 0.5, -x[1], 1.0], 0, INF)
    assert solve(s, SQUARE, constraints=constraint, max_evals=300).x == pytest.approx([0.5, 0], abs=1e-6)


@both
@pytest.mark.parametrize("keep_feasible", [False, True])
def test_nan_is_a_violation(solve, keep_feasible):
    constraint = NonlinearConstraint(
        lambda x: [1, np.nan if x[0] < 0.5 else 1], 0, INF, keep_feasible=keep_feasible
    )
    result = solve(s, SQUARE, constraints=constraint, max_evals=3000, target=0.04 + 1e-5)
    assert result.success and result.x[0] >= 0.5


@both
def test_a_constraint_that_is_always_nan_is_named(solve):
    result = solve(s, SQUARE, constraints=NonlinearConstraint(lambda x: np.nan, 0, 1), max_evals=200)
    assert not result.success and "constraints[0] is NaN" in result.message


@both
@pytest.mark.parametrize("x0", [None, [-1, -1]])
@pytest.mark.parametrize(
    "constraint",
    [
        NonlinearConstraint(np.sum, 1, INF, keep_feasible=True),
        LinearConstraint([[1, 1], [1, 0]], [1, 0.2], INF, keep_feasible=[True, False]),
    ],
)
def test_keep_feasible_shields_the_objective(solve, constraint, x0):
    fun = Watched()
    result = solve(fun, SQUARE, x0=x0, constraints=constraint, max_evals=2000, target=0.08 + 1e-6)
    assert min(map(np.sum, fun.points)) >= 1 and result.success and result.nfev == len(fun.points)


@both
def test_keep_feasible_finds_a_region_too_small_to_hit_by_chance(solve):
    ball = NonlinearConstraint(lambda x: np.sum((x + 0.5) ** 2), -INF, 1e-4, keep_feasible=True)
    fun = Watched(np.sum)
    result = solve(fun, [(-1, 1)] * 4, constraints=ball, max_evals=3000, target=-2.02 + 1e-5)
    assert result.success and max(map(ball.fun, fun.points)) <= 1e-4


@pytest.mark.parametrize(
    ("solve", "options"),
    [
        (by_minimize, {}),
        (by_minimize, {"noisy": True}),
        (by_minimize, {"integrality": True}),
        (by_optimizer, {"max_evals": 100}),
        (by_optimizer, {"integrality": True}),
    ],
)
def test_keep_feasible_ends_when_nothing_is_feasible(solve, options):
    constraints = [LinearConstraint([1, 1], lb=5, keep_feasible=True), NonlinearConstraint(never, 0, 1)]
    result = solve(never, SQUARE, constraints=constraints, **options)
    assert not result.success and result.nfev == 0 and "constraints[0]" in result.message
    assert result.maxcv == pytest.approx(3, abs=0.01)


@both
def test_one_simulation_runs_once_for_each_point(solve):
    fun = Watched(lambda x: (s(x), [x[0], x[0] - x[1]]))
    constraints = [NonlinearConstraint(None, [0.5, 0], [INF, 0]), LinearConstraint([1, 1], ub=1.5)]
    result = solve(fun, SQUARE, constraints=constraints, max_evals=300)
    assert len(fun.points) == result.nfev == 300 and result.x == pytest.approx(0.5, abs=1e-6)


def test_vectorized_constraints():
    constraints = [
        NonlinearConstraint(lambda x: np.stack([x[0], -x[1]]), [0.5, -INF], [INF, 0.9], keep_feasible=True),
        {"type": "eq", "fun": lambda x: x[0] - x[1]},
        LinearConstraint([1, 1], ub=1.5),
    ]
    result = minimize(s, SQUARE, constraints=constraints, vectorized=True, max_evals=1000, rng=0)
    assert result.x == pytest.approx(0.5, abs=1e-4) and result.maxcv <= 1e-8


@both
def test_constraints_on_named_and_discrete_variables(solve):
    space = {"n": Integer(0, 9), "x": Real(0, 1), "size": Choice([1, 5, 3])}
    load = NonlinearConstraint(lambda v: v["n"] * v["size"] + v["x"], 21.5, 21.5)
    result = solve(lambda v: v["n"], space, constraints=load, max_evals=3000, target=7)
    assert result.success and result.x == {"n": 7, "x": pytest.approx(0.5), "size": 3}


@both
def test_constraint_tol_decides_what_is_feasible(solve):
    result = solve(s, SQUARE, constraints=Bounds(1.005, INF), constraint_tol=0.01, max_evals=500, target=1)
    assert result.success and 0.005 - 1e-12 <= result.maxcv <= 0.01


@both
@pytest.mark.parametrize(
    ("constraint", "advice"),
    [
        (never, "NonlinearConstraint"),
        ({"fun": never}, "'ineq'"),
        ({"type": "ineq"}, "fun must be"),
        ({"type": "ineq", "fun": never, "lb": 1}, "unknown keys"),
        (NonlinearConstraint(never, 2, 1), "never hold"),
        (NonlinearConstraint(never, None, 1), "np.inf"),
        (NonlinearConstraint(never, [0, 0], [1, 1, 1]), "same length"),
        (LinearConstraint([1, 1, 1], 0, 1), "each of the 2 variables"),
    ],
)
def test_a_bad_constraint_is_refused_by_its_place(solve, constraint, advice):
    with pytest.raises((TypeError, ValueError), match=rf"constraints\[1\].*{advice}"):
        solve(never, SQUARE, constraints=[Bounds(0, 1), constraint])


def test_a_bad_constraint_value_is_never_skipped():
    with pytest.raises(TypeError, match="None"):
        minimize(s, SQUARE, constraints={"type": "eq", "fun": lambda x: None}, on_error="skip", max_evals=10)


@both
@pytest.mark.parametrize(("returned", "shown"), [(None, "None"), (1j, "1j"), ([0, 0, 0], "3 values")])
def test_a_bad_constraint_value_is_shown(solve, returned, shown):
    with pytest.raises((TypeError, ValueError), match=rf"constraints\[0\].*{shown}"):
        solve(s, SQUARE, constraints=NonlinearConstraint(lambda x: returned, [0, 0], 1), max_evals=10)
